//! Who can log in under which of sshd's settings, so that no change shuts out the last of them.

use crate::plan::sshd::{Account, Settings, fits, own_file, split};

/// The settings that can shut someone out, with the narrowest first.
const BARRIERS: [&str; 8] = [
    "permitrootlogin",
    "allowusers",
    "denyusers",
    "allowgroups",
    "denygroups",
    "passwordauthentication",
    "pubkeyauthentication",
    "usepam",
];

/// An account that has not expired, and has a shell that exists.
#[derive(Debug, Clone, Default)]
pub struct Login {
    pub name: String,
    pub is_root: bool,
    pub groups: Vec<String>,
    pub has_key: bool,
    pub has_password: bool,
    pub is_locked: bool,
}

/// sshd's main file, and the text of the files that each `Include` pattern names.
#[derive(Default)]
pub struct Policy {
    pub main: String,
    pub included: Vec<(String, Vec<String>)>,
}

impl Policy {
    fn for_user(&self, login: &Login) -> Settings {
        let include = |pattern: &str| {
            let found = self.included.iter().find(|(known, _)| known == pattern);
            found.map(|(_, texts)| texts.clone()).unwrap_or_default()
        };
        Settings::read(&self.main, &Account { name: &login.name, groups: &login.groups }, &include)
    }

    pub fn takes_passwords(&self) -> bool {
        value(&self.for_user(&Login::default()), "passwordauthentication") != "no"
    }

    /// Whether `login` is known to get in. Its keys follow sshd to any file of its own.
    pub fn admits(&self, login: &Login) -> bool {
        let settings = self.for_user(login);
        admits(&settings, login, login.has_key && own_file(&settings.key_files()).is_some())
    }

    /// As [`Self::admits`], but keys that sshd finds elsewhere are taken on trust.
    pub fn may_admit(&self, login: &Login) -> bool {
        let settings = self.for_user(login);
        let is_set = |keyword| !["", "none"].contains(&value(&settings, keyword).as_str());
        let is_shared = |file: &String| file.starts_with('/') && !file.contains('%');
        let has_other_keys = is_set("trustedusercakeys")
            || is_set("authorizedkeyscommand")
            || settings.key_files().iter().any(is_shared);
        self.admits(login) || has_other_keys && admits(&settings, login, true)
    }
}

/// In lower case, and empty where it is not set.
fn value(settings: &Settings, keyword: &str) -> String {
    let first = settings.get(keyword).and_then(<[_]>::first);
    first.map(|word| word.to_ascii_lowercase()).unwrap_or_default()
}

fn admits(settings: &Settings, login: &Login, has_key: bool) -> bool {
    let lists = |keyword, names: &[String]| {
        settings.get(keyword)?;
        let mut patterns = settings.all(keyword).filter_map(|word| word.split('@').next());
        Some(patterns.any(|pattern| names.iter().any(|name| fits(pattern, name))))
    };
    let name = std::slice::from_ref(&login.name);
    let is_listed = lists("allowusers", name) != Some(false)
        && lists("denyusers", name) != Some(true)
        && lists("allowgroups", &login.groups) != Some(false)
        && lists("denygroups", &login.groups) != Some(true);
    // Without PAM, sshd takes a locked password for a locked account.
    let is_open = !login.is_locked || value(settings, "usepam") == "yes";
    let by_key = has_key && value(settings, "pubkeyauthentication") != "no";
    let by_password =
        login.has_password && !login.is_locked && value(settings, "passwordauthentication") != "no";
    let by_any = match value(settings, "permitrootlogin").as_str() {
        _ if !login.is_root => by_key || by_password,
        "yes" => by_key || by_password,
        "no" | "forced-commands-only" => false,
        _ => by_key,
    };
    is_listed && is_open && by_any
}

/// Whether a change of settings leaves nobody able to log in, where somebody could.
pub fn shuts_all_out(logins: &[Login], before: &Policy, after: &Policy) -> bool {
    logins.iter().any(|it| before.may_admit(it)) && !logins.iter().any(|it| after.may_admit(it))
}

/// `text` with as few settings commented out as make it `is_safe`, and the names of those.
/// The rest still matters: the commands may open the firewall for its `Port` alone.
pub fn defused(text: &str, is_safe: &dyn Fn(&str) -> bool) -> Option<(String, Vec<String>)> {
    let without = |keywords: &[&str]| {
        let mut names = Vec::new();
        let lines = text.split_inclusive('\n').map(|line| match split(line) {
            Some((keyword, _)) if keywords.contains(&keyword.as_str()) => {
                names.push(line.trim_start()[..keyword.len()].to_owned());
                format!("# Would leave nobody able to log in: {line}")
            }
            _ => line.to_owned(),
        });
        (lines.collect::<String>(), names)
    };
    let mut keywords = BARRIERS.to_vec();
    for spared in BARRIERS.into_iter().rev() {
        let fewer = Vec::from_iter(keywords.iter().copied().filter(|it| *it != spared));
        if is_safe(&without(&fewer).0) {
            keywords = fewer;
        }
    }
    Some(without(&keywords)).filter(|(text, _)| is_safe(text))
}

pub fn sets(text: &str, keyword: &str) -> bool {
    text.lines().filter_map(split).any(|(found, _)| found == keyword)
}

/// `file` with the setting in force: in place of its first line for all users, or else on top.
pub fn with_setting(file: &str, keyword: &str, value: &str) -> String {
    let mut lines = Vec::from_iter(file.split_inclusive('\n'));
    let wanted = format!("{keyword} {value}\n");
    let first = lines.iter().enumerate().find_map(|(n, line)| {
        let (found, _) = split(line)?;
        let is_it = found.eq_ignore_ascii_case(keyword);
        (is_it || found == "match" || found == "include").then_some((n, is_it))
    });
    match first {
        Some((n, true)) => lines[n] = &wanted,
        _ => lines.insert(0, &wanted),
    }
    lines.concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn policy(text: &str) -> Policy {
        Policy { main: text.into(), ..Policy::default() }
    }

    fn logins() -> [Login; 3] {
        let login =
            |name: &str| Login { name: name.into(), groups: vec![name.into()], ..Login::default() };
        [
            Login { is_root: true, has_key: true, has_password: true, ..login("root") },
            Login { has_key: true, is_locked: true, ..login("keyed") },
            Login { has_password: true, ..login("typed") },
        ]
    }

    #[test]
    fn knows_who_gets_in() {
        for (settings, expected) in [
            ("", "root keyed typed"),
            ("UsePAM no", "root typed"),
            ("PermitRootLogin no\nPermitRootLogin yes", "keyed typed"),
            ("passwordauthentication=no", "root keyed"),
            ("PubkeyAuthentication no", "typed"),
            ("PubkeyAuthentication no\nPermitRootLogin yes", "root typed"),
            ("AllowUsers k*d@10.*\nAllowUsers r??t", "root keyed"),
            ("DenyUsers root\nDenyGroups typed", "keyed"),
            ("AllowGroups wheel", ""),
            ("AuthorizedKeysFile none", "typed"),
            ("Match User keyed,root\n  PubkeyAuthentication no\nMatch all", "typed"),
        ] {
            let policy = policy(&format!("{settings}\nUsePAM yes\n"));
            let admitted = logins().into_iter().filter(|it| policy.admits(it)).map(|it| it.name);
            assert_eq!(crate::text::join(admitted, " "), expected, "{settings}");
        }
    }

    #[test]
    fn only_the_lines_that_shut_everyone_out_are_left_out() {
        let (root, before) = (&logins()[..1], policy(""));
        let is_safe = |text: &str| !shuts_all_out(root, &before, &policy(text));
        let text = "Port 2222\nPermitRootLogin no\nPasswordAuthentication no\nAllowUsers ops\n";
        let (safe, names) = defused(text, &is_safe).unwrap();
        assert_eq!(names, ["PermitRootLogin", "AllowUsers"]);
        let kept = Vec::from_iter(safe.lines().filter(|line| !line.starts_with('#')));
        assert_eq!(kept, ["Port 2222", "PasswordAuthentication no"]);
        assert_eq!(defused("AuthorizedKeysFile none\n", &is_safe), None);
        assert!(is_safe("AuthorizedKeysFile none\nTrustedUserCAKeys /etc/ssh/ca\n"));
    }

    #[test]
    fn a_setting_goes_where_it_counts() {
        for (file, expected) in [
            ("", "A no\n"),
            ("B 1\na yes\nA yes\n", "B 1\nA no\nA yes\n"),
            ("#A yes\nMatch User x\n A yes\n", "A no\n#A yes\nMatch User x\n A yes\n"),
            ("Include x\nA yes\n", "A no\nInclude x\nA yes\n"),
        ] {
            assert_eq!(with_setting(file, "A", "no"), expected);
        }
    }
}
