//! The MBR table. It is one sector, so one write changes it.

use super::table::{Extension, Span, Table, Write, number_at, set_number};

const BYTES: usize = 512;
const ENTRIES: [usize; 4] = [446, 462, 478, 494];
const SIGNATURE: usize = 510;
// Within an entry.
const KIND: usize = 4;
const LAST_CHS: usize = 5;
const START: usize = 8;
const LENGTH: usize = 12;

const PROTECTIVE: u64 = 0xee;
const MAX_SECTORS: u64 = u32::MAX as u64;

/// Whether it only stands guard for a GPT.
pub fn is_protective(head: &[u8]) -> Result<bool, String> {
    if number_at(head, SIGNATURE, 2) != 0xaa55 {
        return Err("the disk has neither a GPT nor an MBR table".to_owned());
    }
    match (guard(head), spans(head).len()) {
        (None, _) => Ok(false),
        (Some(_), 1) => Ok(true),
        (Some(_), _) => Err("the disk has a hybrid of GPT and MBR".to_owned()),
    }
}

pub fn extend(table: &Table, number: u32) -> Result<Extension, String> {
    let Some(entry) = ENTRIES.get((number as usize).wrapping_sub(1)) else {
        return Err("it is a logical partition, inside an extended one".to_owned());
    };
    let spans = spans(&table.head);
    let mut extension = table.widest(&spans, number, table.disk_sectors.min(MAX_SECTORS))?;
    let Span { start, end, .. } = extension.span;
    if !spans.contains(&extension.span) {
        let mut sector = first_sector(table);
        set_number(&mut sector, entry + LENGTH, 4, end - start);
        set_number(&mut sector, entry + LAST_CHS, 3, chs(end - 1));
        extension.writes.push(table.write(0, &sector));
    }
    Ok(extension)
}

/// Makes a protective MBR cover the whole disk, unless it does.
pub fn cover_disk(table: &Table) -> Option<Write> {
    let (length, wanted) =
        (guard(&table.head)? + LENGTH, (table.disk_sectors - 1).min(MAX_SECTORS));
    let mut sector = first_sector(table);
    (![wanted, MAX_SECTORS].contains(&number_at(&sector, length, 4))).then(|| {
        set_number(&mut sector, length, 4, wanted);
        table.write(0, &sector)
    })
}

fn first_sector(table: &Table) -> Vec<u8> {
    table.head[..(table.sector_bytes as usize).max(BYTES)].to_vec()
}

fn guard(head: &[u8]) -> Option<usize> {
    ENTRIES.into_iter().find(|entry| number_at(head, entry + KIND, 1) == PROTECTIVE)
}

fn spans(head: &[u8]) -> Vec<Span> {
    let span = |(number, entry): (u32, usize)| {
        let start = number_at(head, entry + START, 4);
        Span { number, start, end: start + number_at(head, entry + LENGTH, 4) }
    };
    (1..).zip(ENTRIES).map(span).filter(|span| span.end > span.start).collect()
}

/// Head, sector and cylinder in the geometry that everyone assumes, or the highest there is.
fn chs(sector: u64) -> u64 {
    let sector = sector.min(1024 * 255 * 63 - 1);
    let (cylinder, head, on_track) = (sector / (255 * 63), sector / 63 % 255, sector % 63 + 1);
    head | (on_track | cylinder >> 8 << 6) << 8 | (cylinder & 0xff) << 16
}
