//! Who can log in under which of sshd's settings, so that no change shuts out the last of them.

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

/// sshd's settings outside `Match` blocks, as lower-case keywords with their values.
pub struct Policy(Vec<(String, String)>);

impl Policy {
    /// `text` has its includes filled in.
    pub fn parse(text: &str) -> Self {
        let mut is_for_all = true;
        let settings = text.lines().filter_map(setting).filter(|(keyword, value)| {
            if keyword == "match" {
                is_for_all = value.eq_ignore_ascii_case("all");
            }
            is_for_all
        });
        Self(settings.map(|(keyword, value)| (keyword, value.to_owned())).collect())
    }

    /// The first value counts.
    fn value(&self, keyword: &str) -> Option<String> {
        let (_, value) = self.0.iter().find(|(found, _)| found == keyword)?;
        Some(value.split_whitespace().next()?.trim_matches('"').to_ascii_lowercase())
    }

    /// Whether any pattern fits any name, or `None` if the setting is absent.
    fn lists(&self, keyword: &str, names: &[String]) -> Option<bool> {
        let mut lines = self.0.iter().filter(|(found, _)| found == keyword).peekable();
        lines.peek()?;
        let patterns = lines.flat_map(|(_, value)| value.split_whitespace());
        let mut patterns = patterns.filter_map(|it| it.trim_matches('"').split('@').next());
        Some(patterns.any(|pattern| names.iter().any(|name| fits(pattern, name))))
    }

    pub fn takes_passwords(&self) -> bool {
        self.value("passwordauthentication").as_deref() != Some("no")
    }

    /// Whether `login` is known to get in.
    pub fn admits(&self, login: &Login) -> bool {
        let is_key_file = |(_, files): &(String, String)| {
            let mut paths = files.split_whitespace().map(|path| path.trim_start_matches("%h/"));
            paths.any(|path| path == ".ssh/authorized_keys")
        };
        let files = self.0.iter().find(|(keyword, _)| keyword == "authorizedkeysfile");
        self.admits_with(login, login.has_key && files.is_none_or(is_key_file))
    }

    /// As [`Self::admits`], but keys that sshd finds elsewhere are taken on trust.
    pub fn may_admit(&self, login: &Login) -> bool {
        let is_set = |keyword| self.value(keyword).is_some_and(|value| value != "none");
        self.admits(login)
            || (is_set("trustedusercakeys")
                || is_set("authorizedkeyscommand")
                || self.value("authorizedkeysfile").is_some_and(|path| path.starts_with('/')))
                && self.admits_with(login, true)
    }

    fn admits_with(&self, login: &Login, has_key: bool) -> bool {
        let name = std::slice::from_ref(&login.name);
        let is_listed = self.lists("allowusers", name) != Some(false)
            && self.lists("denyusers", name) != Some(true)
            && self.lists("allowgroups", &login.groups) != Some(false)
            && self.lists("denygroups", &login.groups) != Some(true);
        // Without PAM, sshd takes a locked password for a locked account.
        let is_open = !login.is_locked || self.value("usepam").as_deref() == Some("yes");
        let by_key = has_key && self.value("pubkeyauthentication").as_deref() != Some("no");
        let by_password = login.has_password && !login.is_locked && self.takes_passwords();
        let by_any = match self.value("permitrootlogin").as_deref() {
            _ if !login.is_root => by_key || by_password,
            Some("yes") => by_key || by_password,
            Some("no" | "forced-commands-only") => false,
            _ => by_key,
        };
        is_listed && is_open && by_any
    }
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
        let lines = text.split_inclusive('\n').map(|line| match setting(line) {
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

/// A line's keyword, in lower case, and its value.
pub fn setting(line: &str) -> Option<(String, &str)> {
    let line = Some(line.trim()).filter(|line| !line.starts_with('#'))?;
    let (keyword, value) = line.split_once([' ', '\t', '='])?;
    Some((keyword.to_ascii_lowercase(), value.trim_start_matches([' ', '\t', '='])))
}

/// `file` with the setting in force: in place of its first line for all users, or else on top.
pub fn with_setting(file: &str, keyword: &str, value: &str) -> String {
    let mut lines = Vec::from_iter(file.split_inclusive('\n'));
    let wanted = format!("{keyword} {value}\n");
    let first = lines.iter().enumerate().find_map(|(n, line)| {
        let (found, _) = setting(line)?;
        let is_it = found.eq_ignore_ascii_case(keyword);
        (is_it || found == "match" || found == "include").then_some((n, is_it))
    });
    match first {
        Some((n, true)) => lines[n] = &wanted,
        _ => lines.insert(0, &wanted),
    }
    lines.concat()
}

/// A pattern with `*` and `?`.
pub fn fits(pattern: &str, name: &str) -> bool {
    let name = name.as_bytes();
    // For each length, whether the pattern so far fits that much of the name.
    let mut reached = Vec::from_iter((0..=name.len()).map(|length| length == 0));
    for symbol in pattern.bytes() {
        let before = reached.clone();
        for length in 0..=name.len() {
            reached[length] = match (symbol, length.checked_sub(1)) {
                (b'*', shorter) => before[length] || shorter.is_some_and(|it| reached[it]),
                (_, Some(last)) => before[last] && (symbol == b'?' || symbol == name[last]),
                (_, None) => false,
            };
        }
    }
    reached[name.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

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
            ("AuthorizedKeysFile /etc/keys/%u", "typed"),
            ("Match User git\n  PermitRootLogin no\nMatch all\nDenyUsers typed", "root keyed"),
        ] {
            let policy = Policy::parse(&format!("{settings}\nUsePAM yes\n"));
            let admitted = logins().into_iter().filter(|it| policy.admits(it)).map(|it| it.name);
            assert_eq!(crate::text::join(admitted, " "), expected, "{settings}");
        }
    }

    #[test]
    fn only_the_lines_that_shut_everyone_out_are_left_out() {
        let (root, before) = (&logins()[..1], Policy::parse(""));
        let is_safe = |text: &str| !shuts_all_out(root, &before, &Policy::parse(text));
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
