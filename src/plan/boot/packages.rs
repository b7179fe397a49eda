//! Packages, as calls of apt or dnf.

use crate::user_data::config::{AptKey, AptSource, Package, Packages};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Manager {
    Apt,
    Dnf,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Change {
    Update,
    Upgrade,
    /// Each as the manager spells a name with a version.
    Install(Vec<String>),
}

pub fn plan(wanted: &Packages, manager: Manager) -> Vec<Change> {
    let spelt = |package: &Package| match (&package.version, manager) {
        (None, _) => package.name.clone(),
        (Some(version), Manager::Apt) => format!("{}={version}", package.name),
        (Some(version), Manager::Dnf) => format!("{}-{version}", package.name),
    };
    let is_apt = manager == Manager::Apt;
    let names =
        Vec::from_iter(wanted.install.iter().filter(|it| is_apt || !it.apt_only).map(spelt));
    let has_sources = is_apt && !wanted.apt_sources.is_empty();
    let updates = wanted.update || wanted.upgrade || has_sources || !names.is_empty();
    let changes = [
        updates.then_some(Change::Update),
        wanted.upgrade.then_some(Change::Upgrade),
        (!names.is_empty()).then_some(Change::Install(names)),
    ];
    changes.into_iter().flatten().collect()
}

impl Change {
    /// The program and its arguments. Nothing asks a question, and edited settings files stay.
    pub fn command(&self, manager: Manager) -> (&'static str, Vec<&str>) {
        let (program, mut words) = match manager {
            Manager::Dnf => ("dnf", vec!["-y"]),
            Manager::Apt => ("apt-get", APT_OPTIONS.to_vec()),
        };
        words.push(match (self, manager) {
            (Self::Update, Manager::Apt) => "update",
            (Self::Update, Manager::Dnf) => "makecache",
            (Self::Upgrade, Manager::Apt) => "dist-upgrade",
            (Self::Upgrade, Manager::Dnf) => "upgrade",
            (Self::Install(_), _) => "install",
        });
        if let Self::Install(names) = self {
            words.extend(names.iter().map(String::as_str));
        }
        (program, words)
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Update => "update the package lists".to_owned(),
            Self::Upgrade => "upgrade the packages".to_owned(),
            Self::Install(names) => format!("install {}", names.join(", ")),
        }
    }
}

pub const APT_OPTIONS: [&str; 4] = [
    "--option=Dpkg::Options::=--force-confold",
    "--option=Acquire::Retries=3",
    "--assume-yes",
    "--quiet",
];

/// A key that the source names by `$KEY_FILE` is trusted for that source alone.
pub fn key_path(source: &AptSource) -> String {
    let is_named = source.source.as_ref().is_some_and(|it| it.expose().contains("$KEY_FILE"));
    let folder = if is_named { "/etc/apt/keyrings" } else { "/etc/apt/trusted.gpg.d" };
    format!("{folder}/{}.asc", source.name)
}

/// The source's `.list` file, which held `old`.
pub fn source_list(source: &AptSource, old: &str, release: &str) -> Result<String, &'static str> {
    let text = source.source.as_ref().map_or("", |text| text.expose());
    if text.contains("$RELEASE") && release.is_empty() {
        return Err("/etc/os-release names no release for $RELEASE; write its name instead");
    }
    if text.contains("$KEY_FILE") && source.key.is_none() {
        return Err("it has $KEY_FILE but no key; add `key` or `keyid`");
    }
    let text = text.replace("$RELEASE", release).replace("$KEY_FILE", &key_path(source));
    let mut lines = Vec::from_iter(old.lines().filter(|_| source.append));
    let new = Vec::from_iter(text.lines().filter(|line| !lines.contains(line)));
    lines.extend(new);
    Ok(lines.join("\n") + "\n")
}

pub fn describe_key(source: &AptSource, key: &AptKey) -> String {
    match key {
        AptKey::Armored(_) => format!("write {}", key_path(source)),
        AptKey::Id { id, .. } => format!("fetch the key {id} into {}", key_path(source)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::user_data::Secret;

    #[test]
    fn each_manager_gets_its_own_words() {
        for (yaml, apt, dnf) in [
            ("package_update: false", "", ""),
            ("apt_update: true", "update", "makecache"),
            ("package_upgrade: true", "update; dist-upgrade", "makecache; upgrade"),
            (
                "packages: [a, [b, '1.0'], {apt: [c]}]",
                "update; install a b=1.0 c",
                "makecache; install a b-1.0",
            ),
        ] {
            let data = crate::user_data::read(format!("#cloud-config\n{yaml}\n").as_bytes());
            for (manager, expected) in [(Manager::Apt, apt), (Manager::Dnf, dnf)] {
                let calls = plan(&data.config.packages, manager).into_iter().map(|change| {
                    let (_, words) = change.command(manager);
                    crate::text::join(words.iter().filter(|word| !word.starts_with('-')), " ")
                });
                assert_eq!(crate::text::join(calls, "; "), expected, "{yaml}");
            }
        }
    }

    #[test]
    fn a_source_is_filled_in_and_added_once() {
        let source = AptSource {
            line: 1,
            name: "x".into(),
            source: Some(Secret::new("deb [signed-by=$KEY_FILE] http://x $RELEASE main".into())),
            key: Some(AptKey::Armored(String::new())),
            append: true,
        };
        let expected = "old\ndeb [signed-by=/etc/apt/keyrings/x.asc] http://x sid main\n";
        assert_eq!(source_list(&source, "old", "sid").unwrap(), expected);
        assert_eq!(source_list(&source, expected, "sid").unwrap(), expected);
        assert!(source_list(&source, "", "").is_err());
        assert!(source_list(&AptSource { key: None, ..source }, "", "sid").is_err());
    }
}
