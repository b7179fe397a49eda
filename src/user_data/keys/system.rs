//! The server's name, time zone and locale.

use super::field::{Field, is_word};
use super::mapping::Mapping;
use super::storage;
use crate::instance::Hostname;
use crate::user_data::config::{EtcHosts, System};
use crate::user_data::report::Checked;
use crate::user_data::yaml::Type;

pub fn read(top: &Mapping) -> System {
    System {
        hostname: top.lone("hostname", hostname),
        fqdn: top.lone("fqdn", hostname),
        prefer_fqdn_over_hostname: top.lone("prefer_fqdn_over_hostname", Field::flag),
        preserve_hostname: top.lone("preserve_hostname", Field::flag).unwrap_or(false),
        manage_etc_hosts: top.lone("manage_etc_hosts", etc_hosts),
        timezone: top.lone("timezone", timezone),
        locale: top.lone("locale", locale).flatten(),
        swap: top.lone("swap", storage::swap).flatten(),
        mounts: storage::mounts(top),
    }
}

fn hostname(field: Field) -> Checked<Hostname> {
    let name = field.text()?.trim();
    Hostname::parse(name.strip_suffix('.').unwrap_or(name)).map_err(|_| {
        field.fail(
            "is no valid host name, so systemd changes or refuses what cloud-init sets; use up to \
             64 letters, digits, inner hyphens and dots",
        )
    })
}

fn etc_hosts(field: Field) -> Checked<EtcHosts> {
    match field.node.scalar() {
        Some("localhost") => Ok(EtcHosts::OwnLine),
        Some("template") => Ok(EtcHosts::Whole),
        _ => Ok(if field.flag()? { EtcHosts::Whole } else { EtcHosts::Untouched }),
    }
}

fn timezone(field: Field) -> Checked<String> {
    let is_zone = |zone: &str| zone.split('/').all(|name| is_word(name, "_+-"));
    field.checked(field.text()?, is_zone, "a zone such as Europe/Berlin or America/New_York")
}

/// A boolean leaves the image's locale as it is.
fn locale(field: Field) -> Checked<Option<String>> {
    let (name, _) = field.scalar()?;
    if matches!(Type::of(name), Type::Bool(_)) || name == "0" {
        return Ok(None);
    }
    field.checked(name, |name| is_word(name, "_.@-"), "a locale such as en_US.UTF-8").map(Some)
}
