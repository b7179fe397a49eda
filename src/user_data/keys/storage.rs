//! `swap`, `mounts`, `growpart` and `resize_rootfs`.

use super::field::{Field, is_word};
use super::mapping::Mapping;
use super::schema::Schema;
use crate::user_data::config::{Growth, Mount, Swap};
use crate::user_data::report::Checked;
use crate::user_data::yaml::Value;

const SWAP: Schema = Schema { supported: "filename maxsize size", unsupported: "" };
const GROWPART: Schema =
    Schema { supported: "devices ignore_growroot_disabled mode", unsupported: "" };
const MIN_SWAP_BYTES: u64 = 1 << 20;

/// The six fields of fstab, each of which may be left out.
type Fields<'a> = [Option<&'a str>; 6];
const DEFAULT_FIELDS: Fields =
    [None, None, Some("auto"), Some("defaults,nofail"), Some("0"), Some("2")];

/// `None` for a size of 0.
pub fn swap(field: Field) -> Checked<Option<Swap>> {
    let keys = field.mapping(&SWAP)?;
    let path = keys.read("filename", Field::absolute_path)?.unwrap_or("/swap.img".to_owned());
    let max_size = keys.read("maxsize", size)?.filter(|size| *size > 0);
    let Some(given) = keys.get("size") else {
        field.warn("has no `size`, so cloud-init makes no swap file; add one such as `size: 2G`");
        return Ok(None);
    };
    let is_auto = given.node.scalar().is_some_and(|text| text.eq_ignore_ascii_case("auto"));
    let size = if is_auto { None } else { Some(size(given)?) };
    Ok((size != Some(0)).then_some(Swap { line: field.place.line, path, size, max_size }))
}

fn size(field: Field) -> Checked<u64> {
    let text = field.scalar()?.0.trim();
    let size =
        bytes(&text.to_ascii_uppercase()).filter(|size| *size == 0 || *size >= MIN_SWAP_BYTES);
    let size = size.ok_or_else(|| {
        field.fail(
            "is no size of 1M or more, so cloud-init makes no usable swap file; a bare number \
             counts bytes, so write for example 512M or 2G",
        )
    })?;
    if text.replace("iB", "").contains(|c: char| c.is_ascii_lowercase()) {
        field.error("has a unit that cloud-init cannot read, so it makes no swap; write M or G");
    }
    Ok(size)
}

/// Such as `1.5G`. Every unit is a power of 1024.
fn bytes(text: &str) -> Option<u64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.strip_suffix('B').unwrap_or(unit).trim_end_matches('I');
    let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == unit)?;
    let (whole, fraction) = number.trim().split_once('.').unwrap_or((number.trim(), ""));
    let digits = u128::from(format!("{whole}{fraction}").parse::<u64>().ok()?);
    let scale = 10_u128.checked_pow(fraction.len().try_into().ok()?)?;
    ((digits << (10 * power)) / scale).try_into().ok()
}

pub fn mounts(top: &Mapping) -> Vec<Mount> {
    let defaults = or(top.lone("mount_default_fields", fields).unwrap_or_default(), DEFAULT_FIELDS);
    let items = top.get("mounts").map(Field::items).unwrap_or_default();
    items.into_iter().filter_map(|item| mount(item, defaults).ok()?).collect()
}

fn or<'a>(given: Fields<'a>, defaults: Fields<'a>) -> Fields<'a> {
    std::array::from_fn(|at| given[at].or(defaults[at]))
}

fn fields<'a>(item: Field<'a>) -> Checked<Fields<'a>> {
    let Value::List(nodes) = &item.node.value else { return Err(item.wrong_kind("a list")) };
    if nodes.len() > 6 {
        return Err(item.fail(
            "has more than fstab's six fields, so cloud-init writes a broken line; put options \
             with commas in quotes",
        ));
    }
    let mut fields = Fields::default();
    for (field, node) in fields.iter_mut().zip(nodes).filter(|(_, node)| !node.is_null()) {
        *field = Some(item.child(node).printed()?);
    }
    Ok(fields)
}

/// `None` without a mount point, which only takes one of cloud-init's own default mounts away.
fn mount(item: Field, defaults: Fields) -> Checked<Option<Mount>> {
    let [device, Some(path), file_system, options, dump, pass] = or(fields(item)?, defaults) else {
        return Ok(None);
    };
    let text = |given: Option<&str>, is_valid, wanted| {
        item.checked(given.unwrap_or_default(), is_valid, wanted)
    };
    let number = |given: Option<&str>| {
        given.and_then(|text| text.parse().ok()).ok_or_else(|| {
            item.fail(
                "has no number as its fifth or sixth field, so cloud-init writes a broken line; \
                 put options with commas in quotes",
            )
        })
    };
    let is_point = |path: &str| path.starts_with('/') || matches!(path, "none" | "swap");
    let is_token = |text: &str| !text.is_empty() && !text.starts_with(['-', '#']);
    Ok(Some(Mount {
        line: item.place.line,
        device: text(device, is_token, "a device as the first field")?,
        path: text(Some(path), is_point, "an absolute path as the second field")?,
        file_system: text(file_system, |name| is_word(name, "._,-"), "a type as the third field")?,
        options: text(options, is_token, "options as the fourth field")?,
        dump: number(dump)?,
        pass: number(pass)?,
    }))
}

/// What is unclear switches growth off, since growth cannot be undone.
pub fn growth(top: &Mapping) -> Growth {
    let resize =
        |field: Field| if field.node.scalar() == Some("noblock") { Ok(true) } else { field.flag() };
    let resize_rootfs = top.read("resize_rootfs", resize).unwrap_or(Some(false));
    let off = Growth { growpart: Some(false), ..Growth::default() };
    Growth {
        resize_rootfs,
        ..top.read("growpart", growpart).map_or(off, Option::unwrap_or_default)
    }
}

fn growpart(field: Field) -> Checked<Growth> {
    let keys = field.mapping(&GROWPART)?;
    let mode = |field: Field| match &*field.scalar()?.0.to_ascii_lowercase() {
        "auto" | "growpart" | "gpart" => Ok(true),
        "off" | "false" | "no" | "0" => Ok(false),
        _ => Err(field.fail("is unknown, so cloud-init grows nothing; write `auto` or `'off'`")),
    };
    let devices =
        |field: Field| field.one_or_many().into_iter().map(Field::absolute_path).collect();
    Ok(Growth {
        growpart: keys.read("mode", mode)?,
        devices: keys.read("devices", devices)?,
        ignore_growroot_disabled: keys.read("ignore_growroot_disabled", Field::flag)? == Some(true),
        resize_rootfs: None,
    })
}
