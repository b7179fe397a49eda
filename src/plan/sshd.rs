//! What sshd's settings say about one user's keys, as in sshd_config(5).

pub const USUAL_FILE: &str = ".ssh/authorized_keys";
/// sshd's own limit.
const MAX_DEPTH: u8 = 16;

pub struct Account<'a> {
    pub name: &'a str,
    pub groups: &'a [String],
}

/// Each value is the first one given, and one under a `Match` beats a general one.
#[derive(Default)]
pub struct Settings {
    general: Vec<(String, Vec<String>)>,
    matched: Vec<(String, Vec<String>)>,
}

impl Settings {
    /// `include` gives the text of each file that a pattern names, in order.
    pub fn read(text: &str, user: &Account, include: &dyn Fn(&str) -> Vec<String>) -> Self {
        let mut settings = Self::default();
        settings.add(text, user, include, None, 0);
        settings
    }

    /// `outer` says whether the `Match` holds under which this text is included, if there is one.
    fn add(
        &mut self,
        text: &str,
        user: &Account,
        include: &dyn Fn(&str) -> Vec<String>,
        outer: Option<bool>,
        depth: u8,
    ) {
        let mut holds = outer;
        for line in text.lines() {
            let Some((key, values)) = split(line) else { continue };
            match (key.as_str(), holds) {
                ("match", _) => holds = Some(outer != Some(false) && is_match(&values, user)),
                ("include", _) if depth < MAX_DEPTH => {
                    for text in values.iter().flat_map(|pattern| include(pattern)) {
                        self.add(&text, user, include, holds, depth + 1);
                    }
                }
                (_, None) => self.general.push((key, values)),
                (_, Some(true)) => self.matched.push((key, values)),
                (_, Some(false)) => {}
            }
        }
    }

    pub fn get(&self, key: &str) -> Option<&[String]> {
        let found = self.matched.iter().chain(&self.general).find(|(known, _)| known == key);
        found.map(|(_, values)| &values[..])
    }

    /// For a setting whose lines add up, such as `AllowUsers`.
    pub fn all(&self, key: &str) -> impl Iterator<Item = &String> {
        let lines = self.matched.iter().chain(&self.general).filter(move |(known, _)| known == key);
        lines.flat_map(|(_, values)| values)
    }

    /// With their `%` tokens, and relative to the home unless they are absolute.
    pub fn key_files(&self) -> Vec<String> {
        let usual = [USUAL_FILE.to_owned(), format!("{USUAL_FILE}2")];
        let files = self.get("authorizedkeysfile").unwrap_or(&usual).iter();
        let plain = |file: &String| {
            let in_home = file.strip_prefix("%h/").or_else(|| file.strip_prefix("~/"));
            in_home.unwrap_or(file).trim_start_matches("./").to_owned()
        };
        files.filter(|file| !file.eq_ignore_ascii_case("none")).map(plain).collect()
    }

    /// The setting by which no key lets this user in.
    pub fn refusal(&self, user: &str) -> Option<&'static str> {
        let is_no = |key| {
            self.get(key).and_then(<[_]>::first).is_some_and(|word| word.eq_ignore_ascii_case("no"))
        };
        match () {
            () if is_no("pubkeyauthentication") => Some("PubkeyAuthentication no"),
            () if user == "root" && is_no("permitrootlogin") => Some("PermitRootLogin no"),
            () => None,
        }
    }
}

/// The file for the agent's keys. One that all users share would let a key in as any of them.
pub fn own_file(files: &[String]) -> Option<&String> {
    let is_users_own = |file: &&String| {
        let is_personal =
            !file.starts_with('/') || ["%u", "%U", "%h"].iter().any(|token| file.contains(token));
        is_personal && !file.contains(['*', '?']) && !file.split('/').any(|part| part == "..")
    };
    files.iter().find(|file| *file == USUAL_FILE).or_else(|| files.iter().find(is_users_own))
}

pub fn split(line: &str) -> Option<(String, Vec<String>)> {
    let (key, rest) = line.trim().split_once([' ', '\t', '='])?;
    let (mut values, mut word, mut quote) = (Vec::new(), String::new(), None);
    for c in rest.trim_start().trim_start_matches('=').chars().chain([' ']) {
        match (c, quote) {
            ('"' | '\'', None) => quote = Some(c),
            (_, Some(open)) if c == open => quote = None,
            ('#', None) if word.is_empty() => break,
            (' ' | '\t', None) => {
                values.extend((!word.is_empty()).then(|| std::mem::take(&mut word)))
            }
            _ => word.push(c),
        }
    }
    Some((key.to_ascii_lowercase(), values))
}

/// A condition on the client, such as its address, does not hold for every login, and so fails.
fn is_match(criteria: &[String], user: &Account) -> bool {
    let words: Vec<&str> = criteria.iter().flat_map(|word| word.split('=')).collect();
    words.chunks(2).all(|pair| match (pair[0].to_ascii_lowercase().as_str(), pair.get(1)) {
        ("all", _) => true,
        ("user", Some(list)) => is_listed(list, &[user.name.to_owned()]),
        ("group", Some(list)) => is_listed(list, user.groups),
        _ => false,
    })
}

fn is_listed(list: &str, names: &[String]) -> bool {
    let fits = |pattern: &str| names.iter().any(|name| fits(pattern, name));
    let (barred, named): (Vec<_>, Vec<_>) = list.split(',').partition(|word| word.starts_with('!'));
    named.into_iter().any(fits) && !barred.into_iter().any(|word| fits(&word[1..]))
}

/// `*` stands for any text, and `?` for one character.
pub fn fits(pattern: &str, text: &str) -> bool {
    let (pattern, text) = (pattern.as_bytes(), text.as_bytes());
    let (mut p, mut t, mut last_star) = (0, 0, None);
    while t < text.len() {
        match (pattern.get(p), last_star) {
            (Some(b'*'), _) => (p, last_star) = (p + 1, Some((p + 1, t))),
            (Some(byte), _) if *byte == b'?' || *byte == text[t] => (p, t) = (p + 1, t + 1),
            (_, Some((after, from))) => {
                (p, t, last_star) = (after, from + 1, Some((after, from + 1)))
            }
            (_, None) => return false,
        }
    }
    pattern[p..].iter().all(|byte| *byte == b'*')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_file_that_sshd_reads_for_this_user() {
        let user = Account { name: "deploy", groups: &["staff".to_owned()] };
        let include = |pattern: &str| match pattern {
            "early" => vec!["AuthorizedKeysFile /early/%u".to_owned()],
            "other" => vec!["Match User other\nAuthorizedKeysFile none".to_owned()],
            _ => vec![format!("Include {pattern}")],
        };
        for (text, expected) in [
            ("#AuthorizedKeysFile /a/%u", Some(USUAL_FILE)),
            ("authorizedkeysfile=\"/my keys/%u\" # why\r", Some("/my keys/%u")),
            ("AuthorizedKeysFile /a/%u %h/.ssh/authorized_keys", Some(USUAL_FILE)),
            ("Include early\nAuthorizedKeysFile /late/%u", Some("/early/%u")),
            ("AuthorizedKeysFile /first/%u\nInclude early", Some("/first/%u")),
            ("Include other loop\nAuthorizedKeysFile /a/%u", Some("/a/%u")),
            ("AuthorizedKeysFile /a/%u\nMatch User de*,x\n AuthorizedKeysFile b", Some("b")),
            ("Match User *,!deploy\nInclude early", Some(USUAL_FILE)),
            ("Match Group staff\nInclude early", Some("/early/%u")),
            ("Match User deploy Address 10.*\nAuthorizedKeysFile b", Some(USUAL_FILE)),
            ("AuthorizedKeysFile /etc/ssh/all-keys .keys", Some(".keys")),
            ("AuthorizedKeysFile /etc/ssh/all-keys", None),
            ("AuthorizedKeysFile none", None),
        ] {
            let files = Settings::read(text, &user, &include).key_files();
            assert_eq!(own_file(&files).map(String::as_str), expected, "{text}");
        }
    }
}
