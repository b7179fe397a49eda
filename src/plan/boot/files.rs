//! `write_files`: which of the step's four passes writes a file.

use std::path::Path;

use super::Task;
use super::accounts::Accounts;
use crate::user_data::config::{File, User};

/// A file that its own program must accept before it goes in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Checked {
    Sudoers,
    Sshd,
}

pub struct Observed<'a> {
    pub accounts: &'a Accounts,
    pub has_visudo: bool,
}

#[derive(Debug, PartialEq)]
pub enum Turn {
    Now,
    Later,
    /// Later, where cloud-init would not have waited. The text names what for.
    Awaits(String),
}

pub fn checked(path: &str) -> Option<Checked> {
    let (folder, name) = path.rsplit_once('/')?;
    match (folder, name) {
        ("/etc", "sudoers") => Some(Checked::Sudoers),
        // sudo skips any other name.
        ("/etc/sudoers.d", _) if !name.contains('.') && !name.ends_with('~') => {
            Some(Checked::Sudoers)
        }
        ("/etc/ssh", "sshd_config") => Some(Checked::Sshd),
        ("/etc/ssh/sshd_config.d", _) if name.ends_with(".conf") => Some(Checked::Sshd),
        _ => None,
    }
}

/// A turn for each of `files`, which are those that are not yet written.
pub fn plan(files: &[&File], pass: Task, users: &[User], observed: &Observed) -> Vec<Turn> {
    let mut held: Vec<&str> = Vec::new();
    let turns = files.iter().map(|file| {
        let turn = match turn(file, pass, users, observed) {
            // An addition must not overtake the file that it adds to.
            Turn::Now if held.contains(&file.path.as_str()) => Turn::Later,
            turn => turn,
        };
        if turn != Turn::Now && !file.defer {
            held.push(&file.path);
        }
        turn
    });
    turns.collect()
}

fn turn(file: &File, pass: Task, users: &[User], observed: &Observed) -> Turn {
    let is_home_to_come = |user: &&User| {
        let home = user.homedir.clone().unwrap_or_else(|| format!("/home/{}", user.name));
        observed.accounts.user(&user.name).is_none()
            && !(user.system || user.no_create_home)
            && Path::new(&file.path).starts_with(home)
    };
    match (checked(&file.path), owner(file, observed.accounts)) {
        _ if pass == Task::DeferredFiles => Turn::Now,
        _ if file.defer => Turn::Later,
        (_, Err(missing)) => Turn::Awaits(missing),
        (Some(Checked::Sshd), _) if pass < Task::SshdFiles => Turn::Later,
        (Some(Checked::Sudoers), _) if !observed.has_visudo => Turn::Later,
        _ => match users.iter().find(is_home_to_come).filter(|_| pass == Task::Files) {
            Some(user) => Turn::Awaits(format!("the home of {}", user.name)),
            None => Turn::Now,
        },
    }
}

/// The ids, or else who is missing.
pub fn owner(file: &File, accounts: &Accounts) -> Result<(Option<u32>, Option<u32>), String> {
    let uid = file.user.as_ref().map(|name| accounts.uid(name).ok_or(format!("the user {name}")));
    let gid = file.group.as_ref().map(|name| accounts.gid(name).ok_or(format!("the group {name}")));
    Ok((uid.transpose()?, gid.transpose()?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::user_data::Secret;

    fn file(path: &str, user: &str, defer: bool) -> File {
        let (content, user) = (Secret::default(), Some(user.to_owned()));
        let path = path.to_owned();
        File { line: 1, path, content, user, group: None, mode: 0o644, append: false, defer }
    }

    fn turns(files: &[&File], pass: Task, has_visudo: bool) -> Vec<Turn> {
        let users = [User { name: "new".into(), ..User::default() }];
        plan(files, pass, &users, &Observed { accounts: &Accounts::example(), has_visudo })
    }

    #[test]
    fn a_file_comes_in_the_first_pass_that_can_write_it() {
        use Task::*;
        for (case, file, has_visudo, expected) in [
            ("plain", file("/etc/a", "old", false), true, Files),
            ("a number as owner", file("/etc/a", "4242", false), true, Files),
            ("deferred", file("/etc/a", "root", true), true, DeferredFiles),
            ("owner never made", file("/etc/a", "nginx", false), true, DeferredFiles),
            ("in a new home", file("/home/new/a", "root", false), true, UsersFiles),
            ("beside a new home", file("/home/newer/a", "root", false), true, Files),
            ("sshd", file("/etc/ssh/sshd_config.d/a.conf", "root", false), true, SshdFiles),
            ("sudoers", file("/etc/sudoers.d/a", "root", false), true, Files),
            ("sudo to come", file("/etc/sudoers.d/a", "root", false), false, DeferredFiles),
        ] {
            let is_turn = |pass: &Task| turns(&[&file], *pass, has_visudo) == [Turn::Now];
            let first = [Files, UsersFiles, SshdFiles, DeferredFiles].into_iter().find(is_turn);
            assert_eq!(first, Some(expected), "{case}");
        }
    }

    #[test]
    fn entries_for_one_path_keep_their_order() {
        let (waits, ready) = (file("/a", "new", false), file("/a", "root", false));
        let awaits = Turn::Awaits("the user new".into());
        assert_eq!(turns(&[&waits, &ready], Task::Files, true), [awaits, Turn::Later]);
        let deferred = file("/a", "root", true);
        assert_eq!(turns(&[&deferred, &ready], Task::Files, true), [Turn::Later, Turn::Now]);
    }
}
