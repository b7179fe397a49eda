//! Reading and writing a disk's partition table.
//!
//! It goes past the page cache, which would write back a whole page: with it the stale end of a
//! mounted partition that lies next to the table.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::time::{Duration, Instant};

use super::block::Device;
use crate::plan::boot::disk::gpt;
use crate::plan::boot::disk::table::{Table, Write};

const ALIGNMENT: usize = 4096;
const LOCK_TIMEOUT: Duration = Duration::from_secs(30);

pub fn read_table(disk: &Device, path: &str) -> io::Result<Table> {
    let (file, sector_bytes) = (open(path, false)?, disk.sector_bytes());
    let disk_sectors = disk.bytes() / sector_bytes.max(1);
    let head = read(&file, 0, 2 * sector_bytes)?;
    let entries = match gpt::entries_span(&head) {
        Some((first, count)) if first.saturating_add(count) <= disk_sectors => {
            read(&file, first * sector_bytes, count * sector_bytes)?
        }
        _ => Vec::new(),
    };
    Ok(Table { sector_bytes, disk_sectors, head, entries })
}

/// Makes the writes that were planned for `old`, each one durable before the next.
pub fn write_table(path: &str, old: &Table, writes: &[Write]) -> io::Result<()> {
    let file = open(path, true)?;
    lock(&file)?;
    if read(&file, 0, old.head.len() as u64)? != old.head {
        return Err(io::Error::other("another program has just changed it; run this again"));
    }
    for Write { offset, bytes } in writes {
        let mut buffer = vec![0; bytes.len() + ALIGNMENT];
        let sectors = aligned(&mut buffer);
        sectors.copy_from_slice(bytes);
        file.write_all_at(sectors, *offset)?;
        file.sync_data()?;
    }
    Ok(())
}

fn open(path: &str, for_writing: bool) -> io::Result<File> {
    File::options().read(true).write(for_writing).custom_flags(nix::libc::O_DIRECT).open(path)
}

/// udev and partitioning tools keep off a disk that is locked.
fn lock(disk: &File) -> io::Result<()> {
    let deadline = Instant::now() + LOCK_TIMEOUT;
    loop {
        match disk.try_lock() {
            Ok(()) => return Ok(()),
            Err(TryLockError::Error(error)) => return Err(error),
            Err(_) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(20)),
            Err(_) => return Err(io::Error::other("another program has locked the disk")),
        }
    }
}

fn read(file: &File, offset: u64, length: u64) -> io::Result<Vec<u8>> {
    let mut buffer = vec![0; length as usize + ALIGNMENT];
    let sectors = aligned(&mut buffer);
    file.read_exact_at(sectors, offset)?;
    Ok(sectors.to_vec())
}

/// All but [`ALIGNMENT`] bytes of `buffer`, at an address that direct I/O accepts.
fn aligned(buffer: &mut [u8]) -> &mut [u8] {
    let (start, length) =
        (buffer.as_ptr().addr().wrapping_neg() % ALIGNMENT, buffer.len() - ALIGNMENT);
    &mut buffer[start..start + length]
}
