//! The files that make a locale and put it in force.

/// Whether `locale -a` lists it, which spells `en_US.UTF-8` as `en_US.utf8`.
pub fn is_available(locale: &str, listed: &str) -> bool {
    ["C", "POSIX", "C.UTF-8"].into_iter().chain(listed.lines()).any(|it| is_same(it, locale))
}

fn is_same(a: &str, b: &str) -> bool {
    a.replace('-', "").eq_ignore_ascii_case(&b.replace('-', ""))
}

/// /etc/locale.gen with the locale's line from the list of supported ones, if it has one.
pub fn with_generated(file: &str, locale: &str, supported: &str) -> Option<String> {
    let is_it = |line: &&str| line.split(' ').next().is_some_and(|name| is_same(name, locale));
    let line = supported.lines().find(is_it)?;
    Some(with_line(file, line, &|old| old.trim_start_matches(['#', ' ']) == line))
}

/// Shells read this file, so any name but a plain one is refused.
pub fn with_lang(file: &str, locale: &str) -> Option<String> {
    let is_plain = locale.bytes().all(|it| it.is_ascii_alphanumeric() || b"_.@-".contains(&it));
    is_plain.then(|| with_line(file, &format!("LANG={locale}"), &|old| old.starts_with("LANG=")))
}

fn with_line<'a>(file: &'a str, line: &'a str, replaces: &dyn Fn(&str) -> bool) -> String {
    let mut lines = Vec::from_iter(file.lines().map(|old| if replaces(old) { line } else { old }));
    if !lines.contains(&line) {
        lines.push(line);
    }
    lines.join("\n") + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn enables_a_supported_locale_and_keeps_the_other_lines() {
        let supported = "de_DE.UTF-8 UTF-8\nde_DE ISO-8859-1\n";
        let generated = |file, locale| with_generated(file, locale, supported);
        assert_eq!(
            generated("# de_DE.UTF-8 UTF-8\nx\n", "de_DE.utf8").unwrap(),
            "de_DE.UTF-8 UTF-8\nx\n"
        );
        assert_eq!(generated("", "de_DE").unwrap(), "de_DE ISO-8859-1\n");
        assert_eq!(generated("", "xx_XX"), None);
        assert_eq!(with_lang("LANG=C\nLC_TIME=C", "de_DE").unwrap(), "LANG=de_DE\nLC_TIME=C\n");
        assert_eq!(with_lang("", "$(id)"), None);
        assert!(
            is_available("de_DE.UTF-8", "de_DE.utf8\n") && !is_available("de_DE", "de_DE.utf8")
        );
    }
}
