//! What can be told about the user's commands from their text.

use crate::text::printable;
use crate::user_data::config::Command;

const MAX_SHOWN_CHARS: usize = 120;
const SECRET_SIGNS: [&str; 12] = [
    "pass",
    "pwd",
    "secret",
    "token",
    "key",
    "auth",
    "bearer",
    "credential",
    "login",
    " -p",
    " -u",
    "@",
];

/// One or more items of a list that together are a whole command.
#[derive(Debug, PartialEq)]
pub struct Whole {
    pub line: usize,
    pub text: String,
}

/// Joins items such as `if x; then`, `y` and `fi`, between which nothing else may stand.
/// `parses` asks the shell whether a text is free of syntax errors.
pub fn wholes(items: &[Command], parses: &dyn Fn(&str) -> bool) -> Vec<Whole> {
    let (mut wholes, mut is_open) = (Vec::<Whole>::new(), false);
    for item in items {
        if !is_open {
            wholes.push(Whole { line: item.line, text: String::new() });
        }
        let Some(Whole { text, .. }) = wholes.last_mut() else { continue };
        *text += item.text.expose();
        text.push('\n');
        // Shells let the end of the text close a here-document, and take no error for one inside.
        let in_document = || text.contains("<<") && parses(&format!("{text})\n"));
        is_open = text.ends_with("\\\n") || !(is_simple(text) || parses(text) && !in_document());
    }
    wholes
}

/// Spares most items the start of a shell.
fn is_simple(text: &str) -> bool {
    const OPENERS: [&str; 8] =
        ["if", "for", "while", "until", "case", "select", "function", "time"];
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b" \n/._-+=:,@%>$*~".contains(&byte))
        && !text.split_whitespace().any(|word| OPENERS.contains(&word))
}

/// Whether being cut off may be just what the command asked for.
pub fn may_reboot(text: &str) -> bool {
    let code = text.lines().filter(|line| !line.trim_start().starts_with('#'));
    let mut words =
        code.flat_map(|line| line.split(|c: char| !c.is_ascii_alphanumeric() && c != '-'));
    words.any(|word| ["reboot", "shutdown", "poweroff", "halt", "kexec"].contains(&word))
}

/// The first line, for root's `status`. Of one that may hold a secret, only the program.
pub fn shown(text: &str) -> String {
    let mut lines = text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.starts_with('#'));
    let first = lines.next().unwrap_or_default();
    let lower = first.to_ascii_lowercase().replace('\'', "").replace("mkdir -p", "");
    let is_random = |run: &str| run.len() >= 12 && run.bytes().any(|byte| byte.is_ascii_digit());
    let is_risky = SECRET_SIGNS.iter().any(|sign| lower.contains(sign))
        || lower.contains('=')
        || lower.split(|c: char| !c.is_ascii_alphanumeric()).any(is_random);
    let kept =
        if is_risky { first.split([' ', '\t', '=']).next().unwrap_or_default() } else { first };
    let kept: String = kept.chars().take(MAX_SHOWN_CHARS).collect();
    let more = if kept.len() < first.len() || lines.next().is_some() { " ..." } else { "" };
    printable(&kept) + more
}

/// Fills in `$name` and `${name}`, in lower case or in capitals.
pub fn filled_in(message: &str, values: &[(&str, String)]) -> String {
    values.iter().fold(message.to_owned(), |text, (name, value)| {
        [(*name).to_owned(), name.to_ascii_uppercase()].iter().fold(text, |text, name| {
            text.replace(&format!("${{{name}}}"), value).replace(&format!("${name}"), value)
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::user_data::Secret;

    #[test]
    fn items_are_joined_until_the_real_shell_finds_them_whole() {
        for (items, expected) in [
            (&["cd /", "echo 'a b' | cat", "# note", "sleep 1 &"][..], &[0, 1, 2, 3][..]),
            (&["if true; then", "a", "fi", "b"], &[0, 3]),
            (&["for x in a", "do b", "done", "c"], &[0, 3]),
            (&["cat <<END", "text", "END", "b"], &[0, 3]),
            (&["cat <<END\ntext\nEND", "b"], &[0, 1]),
            (&["a \\", "b", "c &&", "d", "echo 'e", "f'", "g"], &[0, 2, 4, 6]),
            (&["a", "echo (", "b", "c"], &[0, 1]),
        ] {
            let command =
                |(line, text): (usize, &&str)| Command { line, text: Secret::new((*text).into()) };
            let commands = Vec::from_iter(items.iter().enumerate().map(command));
            let found = wholes(&commands, &crate::host::boot::commands::parses);
            assert_eq!(Vec::from_iter(found.iter().map(|it| it.line)), expected, "{items:?}");
            assert_eq!(
                String::from_iter(found.iter().map(|it| &it.text[..])),
                items.join("\n") + "\n"
            );
        }
    }

    #[test]
    fn a_command_is_shown_without_what_may_be_secret() {
        for (text, expected) in [
            ("systemctl restart nginx\n", "systemctl restart nginx"),
            ("mkdir -p /srv/a", "mkdir -p /srv/a"),
            ("# first\ncd /\nmake\n", "cd / ..."),
            ("echo ops:hunter | chpasswd", "echo ..."),
            ("X=hunter ./install", "X ..."),
            ("git clone https://a:b@x.org/r", "git ..."),
            ("'mysql' '-phunter'", "'mysql' ..."),
            ("join 9f8a7b6c5d4e3f2a", "join ..."),
            ("echo \x1b[2J", "echo \\u{1b}[2J"),
        ] {
            assert_eq!(shown(text), expected);
        }
    }

    #[test]
    fn knows_a_reboot_from_a_mention_of_one() {
        assert!(may_reboot("sleep 1;/sbin/reboot") && may_reboot("'shutdown' '-r' 'now'"));
        assert!(!may_reboot("# reboot\ntest -f /run/reboot-required"));
    }
}
