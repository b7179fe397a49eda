//! `packages` and its flags.

use super::apt;
use super::field::{Field, is_word};
use super::mapping::Mapping;
use super::schema::Schema;
use crate::user_data::config::{Package, Packages};
use crate::user_data::report::Checked;
use crate::user_data::yaml::Value;

const MANAGERS: Schema = Schema { supported: "apt", unsupported: "snap" };
/// Enough for apt's `name/release` and `task^`, and for dnf's groups, globs and provides.
const SIGNS: &str = "+-._:~=/@*^()";

pub fn read(top: &Mapping) -> Packages {
    let either =
        |key, old_key| [key, old_key].map(|key| top.lone(key, Field::flag)).contains(&Some(true));
    let mut install = Vec::new();
    for item in top.get("packages").map(Field::one_or_many).unwrap_or_default() {
        let names_manager = item.node.get("apt").or(item.node.get("snap")).is_some();
        if !names_manager {
            install.extend(packages(item, false).unwrap_or_default());
        } else if let Some(list) = item.mapping(&MANAGERS).ok().and_then(|keys| keys.get("apt")) {
            install
                .extend(list.items().into_iter().flat_map(|item| packages(item, true)).flatten());
        }
    }
    let (apt_sources, apt_conf) = apt::read(top);
    Packages {
        install,
        update: either("package_update", "apt_update"),
        upgrade: either("package_upgrade", "apt_upgrade"),
        reboot_if_required: either("package_reboot_if_required", "apt_reboot_if_required"),
        apt_sources,
        apt_conf,
    }
}

fn packages(item: Field, apt_only: bool) -> Checked<Vec<Package>> {
    let package = |name: &str, version: Option<&str>| {
        let is_name = |name: &str| match name.strip_prefix('@') {
            Some(group) => is_word(group, " +-._:/^"),
            None => is_word(name, SIGNS),
        };
        let version =
            version.map(|text| item.checked(text, |text| is_word(text, SIGNS), "a version"));
        Ok(Package {
            line: item.place.line,
            name: item.checked(name, is_name, "a package's name")?,
            version: version.transpose()?,
            apt_only,
        })
    };
    match (&item.node.value, &item.one_or_many()[..]) {
        (Value::List(_), [name]) => return Ok(vec![package(name.text()?, None)?]),
        (Value::List(_), [name, version]) => {
            return Ok(vec![package(name.text()?, Some(version.printed()?))?]);
        }
        (Value::List(_) | Value::Map(_), _) => {
            return Err(item.fail(
                "has an item that is neither a name nor `[name, version]`, so cloud-init installs \
                 nothing; give each package an item of its own",
            ));
        }
        _ => {}
    }
    let text = item.text()?.trim();
    let is_separator = |c: char| !text.starts_with('@') && (c == ',' || c.is_whitespace());
    let names: Vec<_> =
        item.limited(text.split(is_separator).filter(|name| !name.is_empty())).collect();
    let listed = names.iter().map(|name| match name.split_once('=') {
        Some((name, version)) => package(name, Some(version)),
        None => package(name, None),
    });
    let listed: Vec<_> = listed.collect::<Checked<_>>()?;
    if listed.len() > 1 {
        item.error(
            "has several names in one item, which cloud-init takes for one unknown package; give \
             each an item of its own",
        );
    }
    Ok(listed)
}
