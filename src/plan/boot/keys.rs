//! The user data's keys in an authorized_keys file. They stand outside the agent's block, as they
//! are the owner's and the cloud cannot withdraw them.

use crate::instance::SshKey;
use crate::text::block::{Marked, Place};
use crate::user_data::config::AuthorizedKey;

const REFUSAL: &str = "Please login as the user";

/// Each key takes the place of a line with the same key, or else goes last.
pub fn with_keys(file: &[u8], keys: &[AuthorizedKey]) -> Vec<u8> {
    let marked = Marked::parse(file);
    let mut lines = foreign_lines(&marked);
    let mut has_changed = false;
    for key in keys {
        let line = format!("{key}\n").into_bytes();
        has_changed |= !lines.contains(&line);
        match lines.iter_mut().find(|old| holds(old, key.key.body())) {
            Some(old) => *old = line,
            None => lines.push(line),
        }
    }
    if !has_changed {
        return file.to_vec();
    }
    Marked::parse(&lines.concat()).with_lines(&marked.lines, Place::Bottom)
}

/// The options with which a key only tells its owner to log in as `user`.
pub fn barring_options(template: Option<&str>, user: &str) -> String {
    let is_plain = user.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    let usual = format!(
        "no-port-forwarding,no-agent-forwarding,no-X11-forwarding,command=\"echo '{REFUSAL} \
         \\\"$USER\\\" rather than the user \\\"$DISABLE_USER\\\".';echo;sleep 10;exit 142\""
    );
    let options = template.unwrap_or(&usual).replace("$DISABLE_USER", "root");
    options.replace("$USER", if is_plain { user } else { "NONE" })
}

/// Puts `options` before `given` and every key that has no forced command. The agent's block goes.
pub fn barred(file: &[u8], given: &[AuthorizedKey], options: &str) -> Vec<u8> {
    let text = String::from_utf8_lossy(file);
    let present = text.lines().filter_map(open_key);
    let keys = present.chain(given.iter().map(|given| given.key.clone()));
    let options = (!options.is_empty()).then(|| options.to_owned());
    let keys = Vec::from_iter(keys.map(|key| AuthorizedKey { options: options.clone(), key }));
    let mut lines = foreign_lines(&Marked::parse(file));
    lines.retain(|line| !keys.iter().any(|key| holds(line, key.key.body())));
    with_keys(&lines.concat(), &keys)
}

/// Without the lines by which an earlier instance of this disk barred root.
pub fn unbarred(file: &[u8]) -> Vec<u8> {
    let lines = file.split_inclusive(|byte| *byte == b'\n');
    let kept = lines.filter(|line| !String::from_utf8_lossy(line).contains(REFUSAL));
    kept.flatten().copied().collect()
}

/// Whether any key in it leads to a shell.
pub fn lets_in(file: &[u8]) -> bool {
    String::from_utf8_lossy(file).lines().any(|line| open_key(line).is_some())
}

fn open_key(line: &str) -> Option<SshKey> {
    let line = Some(line.trim()).filter(|line| !line.starts_with('#'))?;
    let starts = std::iter::once(0).chain(line.match_indices([' ', '\t']).map(|(at, _)| at));
    let (at, key) =
        starts.into_iter().find_map(|at| Some((at, SshKey::parse(&line[at..]).ok()?)))?;
    let options = line[..at].to_ascii_lowercase();
    (!options.contains("command=")).then_some(key)
}

/// Each with its line break.
fn foreign_lines(marked: &Marked) -> Vec<Vec<u8>> {
    let foreign = marked.with_lines(&[], Place::Bottom);
    let lines = foreign.split_inclusive(|byte| *byte == b'\n');
    lines.map(|line| [line.strip_suffix(b"\n").unwrap_or(line), b"\n"].concat()).collect()
}

fn holds(line: &[u8], body: &str) -> bool {
    !line.trim_ascii_start().starts_with(b"#")
        && line.split(u8::is_ascii_whitespace).any(|word| word == body.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn given(seed: u8, options: Option<&str>) -> AuthorizedKey {
        AuthorizedKey { options: options.map(Into::into), key: SshKey::example(seed) }
    }

    fn block(seed: u8) -> String {
        format!("# BEGIN metadata-agent\n{}\n# END metadata-agent\n", SshKey::example(seed))
    }

    #[test]
    fn keys_are_merged_by_their_data() {
        let [one, two] = [1, 2].map(SshKey::example);
        for (case, file, expected) in [
            ("empty", String::new(), format!("no-pty {one}\n")),
            ("no last line break", two.to_string(), format!("{two}\nno-pty {one}\n")),
            ("other options", format!("{one}\n{two}\n"), format!("no-pty {one}\n{two}\n")),
            ("commented out", format!("# {one}\n"), format!("# {one}\nno-pty {one}\n")),
            ("beside the block", block(2), format!("no-pty {one}\n{}", block(2))),
        ] {
            let merged = with_keys(file.as_bytes(), &[given(1, Some("no-pty"))]);
            assert_eq!(String::from_utf8_lossy(&merged), expected, "{case}");
            assert_eq!(with_keys(&merged, &[given(1, Some("no-pty"))]), merged, "{case}");
        }
    }

    #[test]
    fn barring_leaves_no_key_that_leads_to_a_shell() {
        let [one, two, three] = [1, 2, 3].map(SshKey::example);
        let backup = format!("command=\"backup now\" {three}\n");
        let file = format!("{one}\n{one}\nfrom=\"10.*\" {two}\n{backup}{}", block(4));
        assert!(lets_in(file.as_bytes()));
        let options = barring_options(None, "ops");
        let closed = barred(file.as_bytes(), &[given(5, None)], &options);
        let keys = [1, 2, 4, 5].map(|seed| format!("{options} {}\n", SshKey::example(seed)));
        assert_eq!(String::from_utf8_lossy(&closed), backup.clone() + &keys.concat());
        assert!(!lets_in(&closed) && options.contains(r#"\"ops\" rather than the user \"root\""#));
        assert_eq!(unbarred(&closed), backup.as_bytes());
    }
}
