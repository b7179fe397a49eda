//! What goes wrong because cloud-init writes files first, then makes groups, and then users.

use super::config::{Command, Config, File, Group, User};
use super::report::{Place, Report};

/// Users and groups that the usual images have from the start.
const STOCK_ACCOUNTS: &str = "adm audio backup bin cdrom daemon dialout dip disk games kmem list lp \
                              mail man messagebus news nobody nogroup operator plugdev proxy root \
                              shadow src sshd staff sudo sync sys syslog systemd-journal \
                              systemd-network systemd-resolve tty users utmp uucp video wheel \
                              www-data";
/// Groups of Debian or Ubuntu that have no user of their name.
const LONE_GROUPS: [&str; 6] = ["adm", "admin", "operator", "staff", "sudo", "users"];

pub fn check(config: &Config, report: &Report) {
    let accounts = &config.accounts;
    // The comparisons grow with the square of the size, and real data is far below this.
    let limit = super::limits::MAX_KEYS;
    for file in config.files.iter().filter(|file| !file.defer).take(limit) {
        check_file(file, config, report);
    }
    for (index, user) in accounts.users.iter().enumerate() {
        check_own_group(user, &accounts.users[..=index], config, report);
        let lists_user = |group: &&Group| group.members.contains(&user.name);
        let is_new = !is_stock(&user.name);
        if let Some(group) = accounts.groups.iter().find(lists_user)
            && is_new
            && !user.groups.contains(&group.name)
        {
            let message = format!(
                "{} does not exist yet when cloud-init makes the group {}, and is left out of it; \
                 add the group to that user's `groups`",
                user.name, group.name
            );
            report.warn(Place::at(group.line), &message);
        }
    }
}

fn is_stock(name: &str) -> bool {
    STOCK_ACCOUNTS.split(' ').any(|known| known == name)
}

fn check_file(file: &File, config: &Config, report: &Report) {
    let accounts = &config.accounts;
    let is_missing = |name: &str| {
        let mentions = |command: &Command| command.text.expose().contains(name);
        !is_stock(name)
            && name.parse::<u32>().is_err()
            && !config.commands.bootcmd.iter().any(mentions)
    };
    let place = Place::at(file.line);
    if let Some(owner) = file.user.iter().chain(&file.group).find(|name| is_missing(name)) {
        let effect =
            "cloud-init leaves the file to root and drops the files after it; add `defer: true`";
        let is_made_later = accounts.groups.iter().any(|group| group.name == *owner)
            || accounts.users.iter().any(|user| user.name == *owner || user.groups.contains(owner));
        if is_made_later {
            report.error(
                place,
                &format!("this file's owner {owner} does not exist yet, so {effect}"),
            );
        } else {
            let message = format!(
                "unless the image has it, this file's owner {owner} does not exist yet, so {effect}"
            );
            report.warn(place, &message);
        }
    } else if let Some(user) = accounts.users.iter().find(|user| is_in_home(file, user))
        && is_missing(&user.name)
    {
        let message = format!(
            "this file is written before the user {} exists, so cloud-init leaves that home owned \
             by root; add `defer: true` and an `owner`",
            user.name
        );
        report.warn(place, &message);
    }
}

fn is_in_home(file: &File, user: &User) -> bool {
    let rest = match &user.homedir {
        Some(home) => file.path.strip_prefix(home.trim_end_matches('/')),
        None => file.path.strip_prefix("/home/").and_then(|rest| rest.strip_prefix(&user.name)),
    };
    !user.system && !user.no_create_home && rest.is_some_and(|rest| rest.starts_with('/'))
}

fn check_own_group(user: &User, so_far: &[User], config: &Config, report: &Report) {
    let name = &user.name;
    if user.primary_group.is_some() || user.no_user_group {
        return;
    }
    let is_made_here = config.accounts.groups.iter().any(|group| group.name == *name)
        || so_far.iter().any(|other| other.groups.contains(name));
    let effect = format!(
        "useradd fails, and cloud-init makes neither this user nor those after it; add \
         `primary_group: {name}`"
    );
    if is_made_here && !is_stock(name) {
        let message = format!("a group is also named {name} and is made first, so {effect}");
        report.error(Place::at(user.line), &message);
    } else if LONE_GROUPS.contains(&name.as_str()) {
        let message = format!("where the image has a group named {name}, as Ubuntu's do, {effect}");
        report.warn(Place::at(user.line), &message);
    }
}
