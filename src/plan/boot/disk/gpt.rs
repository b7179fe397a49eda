//! The GPT (UEFI specification, chapter 5).
//!
//! Its header holds a checksum of the entries, which lie in other sectors. Partitioning tools write
//! one and then the other, and Linux does not fall back on the backup table, so a power cut between
//! the two leaves a disk without partitions. Here the header takes a detour: it points to the new
//! backup entries while the primary ones are rewritten.

use super::mbr;
use super::table::{Extension, Span, Table, number_at, set_number};

// Within a header.
const HEADER_BYTES: usize = 12;
const HEADER_CHECKSUM: usize = 16;
const OWN_SECTOR: usize = 24;
const OTHER_SECTOR: usize = 32;
const FIRST_USABLE: usize = 40;
const LAST_USABLE: usize = 48;
const ENTRIES_SECTOR: usize = 72;
const ENTRY_COUNT: usize = 80;
const ENTRY_BYTES: usize = 84;
const ENTRIES_CHECKSUM: usize = 88;
const MIN_HEADER_BYTES: usize = 92;
// Within an entry.
const KIND_BYTES: usize = 16;
const FIRST: usize = 32;
const LAST: usize = 40;
const ENTRY: usize = 128;

/// Where the primary entries belong.
const HOME: u64 = 2;
const MAX_ENTRIES: u64 = 4096;

#[derive(Clone)]
struct Header(Vec<u8>);

/// The first sector of the entries and their number of sectors, if `head` has a sound GPT header.
pub fn entries_span(head: &[u8]) -> Option<(u64, u64)> {
    Header::parse(head).map(|header| (header.get(ENTRIES_SECTOR), header.entry_sectors()))
}

pub fn extend(table: &Table, number: u32) -> Result<Extension, String> {
    let old = Header::parse(&table.head).filter(|header| header.vouches_for(&table.entries));
    let old = old.ok_or("its GPT is damaged")?;
    let (first_usable, last_usable) = (old.get(FIRST_USABLE), old.get(LAST_USABLE));
    let last = table.disk_sectors.saturating_sub(1);
    let backup = last.saturating_sub(old.entry_sectors());
    let is_on_detour = old.get(ENTRIES_SECTOR) > last_usable;
    if !(is_on_detour || old.get(ENTRIES_SECTOR) == HOME)
        || first_usable < HOME + old.entry_sectors()
    {
        return Err("the entries of its GPT are not in their usual place".to_owned());
    }
    if last_usable >= backup {
        return Err("its GPT is that of a larger disk".to_owned());
    }
    let spans = spans(&table.entries[..old.entries_bytes()]);
    if let Some(span) = spans.iter().find(|s| s.start < first_usable || s.end > last_usable + 1) {
        return Err(format!("partition {} lies outside the GPT's usable area", span.number));
    }

    let mut extension = table.widest(&spans, number, backup)?;
    let go_home = |header: &Header, entries: &[u8]| {
        [table.write(HOME, entries), table.write(1, &header.placed(1, HOME))]
    };
    if is_on_detour {
        extension.writes.extend(go_home(&old, &table.entries));
    }
    if !spans.contains(&extension.span) {
        let (mut new, mut entries) = (old.clone(), table.entries.clone());
        set_number(&mut entries, (number as usize - 1) * ENTRY + LAST, 8, extension.span.end - 1);
        set_number(&mut new.0, ENTRIES_CHECKSUM, 4, checksum(&entries[..old.entries_bytes()]));
        new.set(LAST_USABLE, backup - 1);
        new.set(OTHER_SECTOR, 1);
        extension.writes.push(table.write(backup, &entries));
        extension.writes.push(table.write(last, &new.placed(last, backup)));
        extension.writes.extend(mbr::cover_disk(table));
        new.set(OTHER_SECTOR, last);
        // From this write on, the partition is larger.
        extension.writes.push(table.write(1, &new.placed(1, backup)));
        extension.writes.extend(go_home(&new, &entries));
    }
    Ok(extension)
}

impl Header {
    fn parse(head: &[u8]) -> Option<Self> {
        let header = Self(head[head.len() / 2..].to_vec());
        let is_sound = header.0.starts_with(b"EFI PART")
            && (MIN_HEADER_BYTES..=header.0.len()).contains(&header.length())
            && header.placed(1, header.get(ENTRIES_SECTOR)) == header.0
            && number_at(&header.0, ENTRY_BYTES, 4) == ENTRY as u64
            && (1..=MAX_ENTRIES).contains(&number_at(&header.0, ENTRY_COUNT, 4));
        is_sound.then_some(header)
    }

    fn get(&self, field: usize) -> u64 {
        number_at(&self.0, field, 8)
    }

    fn set(&mut self, field: usize, sector: u64) {
        set_number(&mut self.0, field, 8, sector);
    }

    fn length(&self) -> usize {
        number_at(&self.0, HEADER_BYTES, 4) as usize
    }

    fn entries_bytes(&self) -> usize {
        number_at(&self.0, ENTRY_COUNT, 4) as usize * ENTRY
    }

    fn entry_sectors(&self) -> u64 {
        self.entries_bytes().div_ceil(self.0.len()) as u64
    }

    fn vouches_for(&self, entries: &[u8]) -> bool {
        entries.get(..self.entries_bytes()).map(checksum)
            == Some(number_at(&self.0, ENTRIES_CHECKSUM, 4))
    }

    /// Its sector, for that place and with the entries at theirs.
    fn placed(&self, own: u64, entries: u64) -> Vec<u8> {
        let mut header = self.clone();
        header.set(OWN_SECTOR, own);
        header.set(ENTRIES_SECTOR, entries);
        set_number(&mut header.0, HEADER_CHECKSUM, 4, 0);
        let sum = checksum(&header.0[..self.length()]);
        set_number(&mut header.0, HEADER_CHECKSUM, 4, sum);
        header.0
    }
}

fn spans(entries: &[u8]) -> Vec<Span> {
    let used = (1..)
        .zip(entries.chunks_exact(ENTRY))
        .filter(|(_, entry)| entry[..KIND_BYTES] != [0; KIND_BYTES]);
    used.map(|(number, entry)| Span {
        number,
        start: number_at(entry, FIRST, 8),
        end: number_at(entry, LAST, 8).saturating_add(1),
    })
    .collect()
}

fn checksum(bytes: &[u8]) -> u64 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().into()
}
