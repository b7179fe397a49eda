//! The writes that extend one partition. They are ordered so that the table is valid after each,
//! provided only that a disk writes one sector wholly or not at all.

use super::{MIB, gpt, mbr};

/// The parts of a disk that hold its partition table.
#[derive(Debug, Clone, Default)]
pub struct Table {
    pub sector_bytes: u64,
    pub disk_sectors: u64,
    /// The first two sectors.
    pub head: Vec<u8>,
    /// The sectors that [`gpt::entries_span`] names.
    pub entries: Vec<u8>,
}

/// Whole sectors, which must be on the disk before the next write begins.
#[derive(Debug, Clone, PartialEq)]
pub struct Write {
    pub offset: u64,
    pub bytes: Vec<u8>,
}

/// A partition's place, in sectors.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span {
    pub number: u32,
    pub start: u64,
    /// The first sector after it.
    pub end: u64,
}

#[derive(Debug, PartialEq)]
pub struct Extension {
    /// The partition after the writes.
    pub span: Span,
    pub writes: Vec<Write>,
    /// What keeps it from the free space at the disk's end, if there is any.
    pub obstacle: Option<String>,
}

/// The error says what is not understood.
pub fn extend(table: &Table, number: u32) -> Result<Extension, String> {
    if table.head.len() as u64 != 2 * table.sector_bytes || table.sector_bytes < 512 {
        return Err("the disk has no usable sector size".to_owned());
    }
    if mbr::is_protective(&table.head)? {
        gpt::extend(table, number)
    } else {
        mbr::extend(table, number)
    }
}

impl Table {
    pub(super) fn write(&self, sector: u64, bytes: &[u8]) -> Write {
        Write { offset: sector * self.sector_bytes, bytes: bytes.to_vec() }
    }

    /// Partition `number` as large as it can be: up to the next one by position, or else to `limit`.
    pub(super) fn widest(
        &self,
        spans: &[Span],
        number: u32,
        limit: u64,
    ) -> Result<Extension, String> {
        for (at, a) in spans.iter().enumerate() {
            if a.start >= a.end || a.end > self.disk_sectors {
                return Err(format!("partition {} does not lie within the disk", a.number));
            }
            if let Some(b) = spans[..at].iter().find(|b| a.start < b.end && b.start < a.end) {
                return Err(format!("partitions {} and {} overlap", b.number, a.number));
            }
        }
        let own = spans.iter().find(|span| span.number == number);
        let own = *own.ok_or_else(|| format!("the table has no partition {number}"))?;
        let next = spans.iter().filter(|span| span.start >= own.end).min_by_key(|span| span.start);
        let step = (MIB / self.sector_bytes).max(1);
        let room = next.map_or(limit, |next| next.start.min(limit)).saturating_sub(own.start);
        let end = own.start + room / step * step;
        let span = if end >= own.end + step { Span { end, ..own } } else { own };

        let used = spans.iter().fold(span.end, |used, span| used.max(span.end));
        // Installers leave a MiB or two at the end.
        let obstacle = (self.disk_sectors - used >= 4 * step).then(|| match next {
            Some(next) => format!("partition {} lies behind it", next.number),
            None => format!("an MBR table ends at {}", super::size(limit * self.sector_bytes)),
        });
        Ok(Extension { span, writes: Vec::new(), obstacle })
    }
}

/// A little-endian number of `length` bytes; 0 beyond the end.
pub(super) fn number_at(bytes: &[u8], offset: usize, length: usize) -> u64 {
    let field = bytes.get(offset..offset + length).unwrap_or_default();
    field.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

pub(super) fn set_number(bytes: &mut [u8], offset: usize, length: usize, number: u64) {
    for (byte, value) in bytes.iter_mut().skip(offset).take(length).zip(number.to_le_bytes()) {
        *byte = value;
    }
}
