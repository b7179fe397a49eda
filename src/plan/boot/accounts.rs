//! The machine's users and groups, as its account files list them.

#[derive(Debug, Clone, Default)]
pub struct Accounts {
    pub users: Vec<Account>,
    pub groups: Vec<Group>,
}

#[derive(Debug, Clone, Default)]
pub struct Account {
    pub name: String,
    pub uid: u32,
    pub gid: u32,
    pub home: String,
    pub shell: String,
    pub has_password: bool,
    pub is_locked: bool,
    /// The day since 1970 from which nobody can use it.
    pub expires: Option<u64>,
}

#[derive(Debug, Clone)]
pub struct Group {
    pub name: String,
    pub gid: u32,
    pub members: Vec<String>,
}

impl Accounts {
    pub fn parse(passwd: &str, group: &str, shadow: &str) -> Self {
        let shadow = Vec::from_iter(shadow.lines().map(fields));
        let account = |line| {
            let [name, password, uid, gid, _, home, shell] = fields(line)[..] else { return None };
            let secret = shadow.iter().find(|entry| entry.first() == Some(&name));
            let hash = secret.and_then(|entry| entry.get(1).copied()).unwrap_or(password);
            Some(Account {
                name: name.to_owned(),
                uid: uid.parse().ok()?,
                gid: gid.parse().ok()?,
                home: home.to_owned(),
                shell: shell.to_owned(),
                // The shortest kind of hash has 13 characters; `*` and `x` stand for none.
                has_password: hash.trim_start_matches('!').len() >= 13,
                is_locked: hash.starts_with('!'),
                expires: secret.and_then(|entry| entry.get(7)?.parse().ok()),
            })
        };
        let group_of = |line| {
            let [name, _, gid, members] = fields(line)[..] else { return None };
            let members = members.split(',').filter(|name| !name.is_empty()).map(Into::into);
            Some(Group {
                name: name.to_owned(),
                gid: gid.parse().ok()?,
                members: members.collect(),
            })
        };
        Self {
            users: passwd.lines().filter_map(account).collect(),
            groups: group.lines().filter_map(group_of).collect(),
        }
    }

    pub fn user(&self, name: &str) -> Option<&Account> {
        self.users.iter().find(|user| user.name == name)
    }

    pub fn group(&self, name: &str) -> Option<&Group> {
        self.groups.iter().find(|group| group.name == name)
    }

    /// Of a name, or of a number that stands for itself.
    pub fn uid(&self, user: &str) -> Option<u32> {
        self.user(user).map(|found| found.uid).or_else(|| number(user))
    }

    pub fn gid(&self, group: &str) -> Option<u32> {
        self.group(group).map(|found| found.gid).or_else(|| number(group))
    }

    pub fn groups_of(&self, user: &Account) -> Vec<String> {
        let is_in = |group: &&Group| group.gid == user.gid || group.members.contains(&user.name);
        self.groups.iter().filter(is_in).map(|group| group.name.clone()).collect()
    }
}

fn fields(line: &str) -> Vec<&str> {
    line.split(':').collect()
}

fn number(name: &str) -> Option<u32> {
    if name == "root" { Some(0) } else { name.parse().ok() }
}

#[cfg(test)]
impl Accounts {
    /// root, `old` with a password, and a group `admin` without such a user.
    pub fn example() -> Self {
        Self::parse(
            "root:x:0:0::/root:/bin/sh\nold:x:1000:1000::/home/old:/bin/sh\nbroken line\n",
            "root:x:0:\nold:x:1000:\nadmin:x:110:\nsudo:x:27:old\n",
            "root:*:1::::::\nold:$6$salt$0123456789:1:::::20000:\n",
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_three_files() {
        let accounts = Accounts::example();
        let [root, old] = &accounts.users[..] else { panic!("{accounts:?}") };
        assert_eq!((root.has_password, root.expires), (false, None));
        assert_eq!((old.has_password, old.is_locked, old.expires), (true, false, Some(20000)));
        assert_eq!(accounts.groups_of(old), ["old", "sudo"]);
        let ids = ["old", "33", "nobody"].map(|name| accounts.uid(name));
        assert_eq!(ids, [Some(1000), Some(33), None]);
    }
}
