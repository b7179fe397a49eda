//! `write_files`.

use super::field::Field;
use super::groups::is_name;
use super::mapping::Mapping;
use super::schema::Schema;
use crate::user_data::config::File;
use crate::user_data::report::Checked;
use crate::user_data::yaml::{Type, Value};
use crate::user_data::{Secret, encoding};

const SCHEMA: Schema = Schema {
    supported: "append content defer encoding owner path permissions",
    unsupported: "source",
};
const DEFAULT_MODE: u32 = 0o644;
const MAX_MODE: u32 = 0o7777;

/// `None` for a file whose only content is at a URL.
pub fn read(item: Field) -> Checked<Option<File>> {
    let keys = item.mapping(&SCHEMA)?;
    // Every value is checked before the first failure ends the item.
    let path = keys.require("path", item, "skips this file").and_then(path);
    let (content, owner) = (content(&keys), keys.read("owner", owner));
    let mode = keys.read("permissions", mode);
    let (append, defer) = (keys.read("append", Field::flag), keys.read("defer", Field::flag));
    let root = || Some("root".to_owned());
    let (user, group) = owner?.unwrap_or_else(|| (root(), root()));
    let file = File {
        line: item.place.line,
        path: path?,
        content: Secret::new(content?),
        user,
        group,
        mode: mode?.unwrap_or(DEFAULT_MODE),
        append: append?.unwrap_or(false),
        defer: defer?.unwrap_or(false),
    };
    let has_source = item.node.get("source").is_some_and(|source| !source.is_null());
    Ok((!has_source || keys.get("content").is_some()).then_some(file))
}

fn path(field: Field) -> Checked<String> {
    let is_file = |path: &str| {
        !path.starts_with(['~', '$']) && !matches!(path.rsplit('/').next(), Some("" | "." | ".."))
    };
    let given = field.checked(field.text()?, is_file, "a file's absolute path")?;
    if !given.starts_with('/') {
        field.warn("is relative, so cloud-init counts it from `/`; start it with a slash");
    }
    let mut names = Vec::new();
    for name in given.split('/') {
        match name {
            "" | "." => {}
            ".." => drop(names.pop()),
            _ => names.push(name),
        }
    }
    Ok(format!("/{}", names.join("/")))
}

fn owner(field: Field) -> Checked<(Option<String>, Option<String>)> {
    let text = field.scalar()?.0;
    let (user, group) = text.split_once(':').unwrap_or((text, ""));
    let name = |name: &str| match name.trim() {
        "" | "-1" | "none" | "None" => Ok(None),
        name => field.checked(name, is_name, "`user` or `user:group`").map(Some),
    };
    let (user, group) = (name(user)?, name(group)?);
    if user.iter().chain(&group).any(|name| name.parse::<u32>().is_ok()) {
        field.error(
            "has a number, which cloud-init looks up as a name, so it fails and drops the files \
             after this one; give names",
        );
    }
    Ok((user, group))
}

fn mode(field: Field) -> Checked<u32> {
    let (text, kind) = field.scalar()?;
    let digits = text.trim().trim_start_matches("0o");
    let octal = u32::from_str_radix(digits, 8).ok().filter(|mode| *mode <= MAX_MODE);
    let decimal = match kind {
        Type::Int(value) => u32::try_from(value).ok(),
        _ => None,
    };
    match (octal, decimal) {
        (Some(octal), None) => Ok(octal),
        (Some(octal), Some(value)) if octal == value => Ok(octal),
        // Programs that write YAML give 420 for 0644.
        (_, Some(value)) if is_usual(value) && !octal.is_some_and(is_usual) => {
            field.warn(&format!(
                "is a decimal number, which gives mode {value:04o}; write '{value:04o}' if that \
                 is meant"
            ));
            Ok(value)
        }
        (Some(octal), Some(value)) => {
            let message = format!(
                "is the decimal number {value} in YAML, so cloud-init sets mode 0{value:o}; write \
                 '0{octal:o}', in quotes"
            );
            // 511 is how such programs write 0777, and how people write 0511.
            if value == 0o777 {
                return Err(field.fail(&message));
            }
            field.error(&message);
            Ok(octal)
        }
        (None, _) => Err(field.fail(
            "is no octal mode, so cloud-init gives the file 0644 or a mode at random; write one \
             such as '0600', in quotes",
        )),
    }
}

/// The owner may do all that the group may, the group all that others may, and writers may read.
fn is_usual(mode: u32) -> bool {
    let [owner, group, others] = [mode >> 6, mode >> 3 & 7, mode & 7];
    (4..=7).contains(&owner)
        && (group & !owner, others & !group) == (0, 0)
        && ![group, others].iter().any(|bits| bits & 6 == 2)
}

fn content(keys: &Mapping) -> Checked<Vec<u8>> {
    let (is_base64, is_gzip) = keys.read("encoding", layers)?.unwrap_or_default();
    let Some(field) = keys.get("content") else { return Ok(Vec::new()) };
    let mut bytes = match &field.node.value {
        Value::Binary(bytes) => bytes.clone(),
        Value::Scalar(text, Type::Text) => text.clone().into_bytes(),
        _ => field.text()?.into(),
    };
    if is_base64 {
        bytes = encoding::base64(&bytes).ok_or_else(|| {
            field.fail(
                "is not base64, so cloud-init writes rubbish or drops this file and those after \
                 it; encode it again, or remove `encoding`",
            )
        })?;
    }
    if is_gzip {
        let unpacked = encoding::gunzip(&bytes, &field.report.budget);
        bytes = unpacked.map_err(|cause| field.fail(&format!("cannot be unpacked: {cause}")))?;
    }
    Ok(bytes)
}

/// Whether the content is in base64, and whether in gzip.
fn layers(field: Field) -> Checked<(bool, bool)> {
    let unknown = "is unknown to cloud-init, which writes the content as it stands; write `b64`, \
                   `gzip`, `gz+b64` or `text/plain`";
    match &*field.text()?.trim().to_ascii_lowercase() {
        "" | "text/plain" => Ok((false, false)),
        "b64" | "base64" => Ok((true, false)),
        "gz" | "gzip" => Ok((false, true)),
        "gz+b64" | "gz+base64" | "gzip+b64" | "gzip+base64" => Ok((true, true)),
        name if ["64", "bas", "gz", "zip"].iter().any(|part| name.contains(part)) => {
            Err(field.fail(unknown))
        }
        _ => {
            field.warn(unknown);
            Ok((false, false))
        }
    }
}
