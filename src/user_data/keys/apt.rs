//! `apt` and the older `apt_sources`.

use super::field::{Field, is_word};
use super::mapping::Mapping;
use super::schema::Schema;
use crate::user_data::Secret;
use crate::user_data::config::{AptKey, AptSource};
use crate::user_data::report::Checked;
use crate::user_data::yaml::Value;

const APT: Schema = Schema {
    supported: "conf ftp_proxy http_proxy https_proxy preserve_sources_list proxy sources",
    unsupported: "add_apt_repo_match debconf_selections disable_suites generate_mirrorlists \
                  primary security sources_list",
};
const SOURCE: Schema =
    Schema { supported: "append filename key keyid keyserver source", unsupported: "" };
const PROXIES: [(&str, &str); 4] =
    [("proxy", "http"), ("http_proxy", "http"), ("ftp_proxy", "ftp"), ("https_proxy", "https")];
const DEFAULT_KEY_SERVER: &str = "keyserver.ubuntu.com";
const DEFAULT_NAME: &str = "cloud_config_sources";

/// The sources, and the text for apt.conf.d.
pub fn read(top: &Mapping) -> (Vec<AptSource>, Option<Secret>) {
    let keys = top.lone("apt", |field| field.mapping(&APT)).unwrap_or_default();
    if let Some(field) = keys.get("preserve_sources_list")
        && matches!(field.flag(), Ok(false))
    {
        field.report.unsupported("apt.preserve_sources_list");
    }
    let mut sources = Vec::new();
    for field in [keys.get("sources"), top.get("apt_sources")].into_iter().flatten() {
        let named: Vec<_> = match &field.node.value {
            Value::Map(entries) => (entries.iter())
                .map(|entry| {
                    (&*entry.key, Field { place: entry.place, ..field.child(&entry.node) })
                })
                .collect(),
            _ => field.one_or_many().into_iter().map(|item| (DEFAULT_NAME, item)).collect(),
        };
        sources.extend(named.into_iter().filter_map(|(name, item)| source(name, item).ok()?));
    }
    (sources, conf(&keys))
}

fn conf(keys: &Mapping) -> Option<Secret> {
    let url = |field: Field| field.checked(field.text()?, |url| !url.contains(['"', ' ']), "a URL");
    let mut text = String::new();
    for (key, scheme) in PROXIES {
        if let Some(url) = keys.lone(key, url).filter(|url| !url.is_empty()) {
            text += &format!("Acquire::{scheme}::Proxy \"{url}\";\n");
        }
    }
    if let Some(conf) = keys.lone("conf", Field::text) {
        text += &format!("{}\n", conf.trim_end());
    }
    (!text.is_empty()).then(|| Secret::new(text))
}

/// `None` for a source in a form that the agent does not carry out.
fn source(name: &str, item: Field) -> Checked<Option<AptSource>> {
    let keys = item.mapping(&SOURCE)?;
    let lines = keys.read("source", Field::text)?.map(str::trim);
    if let Some(form) = lines.and_then(unsupported_form) {
        item.report.unsupported(&format!("apt.sources ({form})"));
        return Ok(None);
    }
    let is_line = |line: &str| line.is_empty() || line.starts_with("deb") || line.starts_with('#');
    if !lines.unwrap_or_default().lines().map(str::trim).all(is_line) {
        return Err(
            item.fail("has a source that apt cannot read; start it with `deb` or `deb-src`")
        );
    }
    let path = keys.read("filename", Field::text)?.unwrap_or(name);
    let file = path.strip_prefix("/etc/apt/sources.list.d/").unwrap_or(path);
    let stem = file.strip_suffix(".list").unwrap_or(file);
    let is_stem = |stem: &str| is_word(stem, "_.-") && !stem.starts_with('.') && stem.len() < 200;
    Ok(Some(AptSource {
        line: item.place.line,
        name: item.checked(
            stem,
            is_stem,
            "each source a name of letters, digits, `_`, `-` and `.`",
        )?,
        source: lines.map(|lines| Secret::new(format!("{lines}\n"))),
        key: key(&keys)?,
        append: keys.read("append", Field::flag)?.unwrap_or(true),
    }))
}

fn unsupported_form(lines: &str) -> Option<&'static str> {
    let forms = ["ppa:", "cloud-archive:", "Types:", "$MIRROR", "$PRIMARY", "$SECURITY"];
    forms.into_iter().find(|form| lines.split_whitespace().any(|word| word.starts_with(form)))
}

fn key(keys: &Mapping) -> Checked<Option<AptKey>> {
    if let Some(field) = keys.get("key") {
        let text = field.text()?.trim();
        if !text.contains("BEGIN PGP PUBLIC KEY BLOCK-----\n") || !text.contains("-----END PGP") {
            return Err(field.fail(
                "is not a whole PGP public key with its line breaks, so cloud-init adds no source; \
                 give it as a block after `|`",
            ));
        }
        return Ok(Some(AptKey::Armored(format!("{text}\n"))));
    }
    let Some(field) = keys.get("keyid") else { return Ok(None) };
    let is_id = |id: &str| id.len() >= 8 && id.bytes().all(|c| c.is_ascii_hexdigit());
    let digits = field.printed()?.replace(' ', "");
    let id = field.checked(digits.trim_start_matches("0x"), is_id, "a key's fingerprint")?;
    let server = |field: Field| {
        field.checked(
            field.text()?,
            |server| is_word(server, ".:/_-"),
            "a key server's name or URL",
        )
    };
    let server = keys.read("keyserver", server)?.unwrap_or(DEFAULT_KEY_SERVER.to_owned());
    Ok(Some(AptKey::Id { id, server }))
}
