use std::collections::BTreeMap;

use super::table::{extend, number_at, set_number};
use super::*;

/// The number, start and end of each partition, in MiB.
type Layout<'a> = &'a [(u32, u64, u64)];

/// A disk of which only the written sectors take memory.
#[derive(Debug, Clone, PartialEq)]
struct Disk {
    sector_bytes: u64,
    sectors: u64,
    written: BTreeMap<u64, Vec<u8>>,
}

fn crc(bytes: &[u8]) -> u64 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().into()
}

impl Disk {
    fn mbr(mib: u64, layout: Layout) -> Self {
        let mut disk = Self { sector_bytes: 512, sectors: mib * 2048, written: BTreeMap::new() };
        for &(number, start, end) in layout {
            disk.set_mbr_entry(number, 0x83, start * 2048, (end - start) * 2048);
        }
        disk
    }

    fn gpt(sector_bytes: u64, mib: u64, layout: Layout) -> Self {
        let (per_mib, entry_sectors) = (MIB / sector_bytes, 128 * 128 / sector_bytes);
        let mut disk = Self { sector_bytes, sectors: mib * per_mib, written: BTreeMap::new() };
        let last = disk.sectors - 1;
        disk.set_mbr_entry(1, 0xee, 1, last);
        let mut entries = vec![0; 128 * 128];
        for &(number, start, end) in layout {
            let entry = &mut entries[(number as usize - 1) * 128..][..128];
            entry.fill(number as u8);
            set_number(entry, 32, 8, start * per_mib);
            set_number(entry, 40, 8, end * per_mib - 1);
        }
        for (own, other, at) in [(1, last, 2), (last, 1, last - entry_sectors)] {
            let mut header = [&b"EFI PART"[..], &vec![0; sector_bytes as usize - 8]].concat();
            let usable = (2 + entry_sectors, last - entry_sectors - 1);
            let fields =
                [(12, 92), (24, own), (32, other), (40, usable.0), (48, usable.1), (72, at)];
            for (offset, value) in
                fields.into_iter().chain([(80, 128), (84, 128), (88, crc(&entries))])
            {
                set_number(&mut header, offset, 8, value);
            }
            let sum = crc(&header[..92]);
            set_number(&mut header, 16, 4, sum);
            disk.write(own, &header);
            disk.write(at, &entries);
        }
        disk
    }

    fn set_mbr_entry(&mut self, number: u32, kind: u64, start: u64, length: u64) {
        let (mut sector, entry) = (self.read(0, 1), 430 + 16 * number as usize);
        for (offset, bytes, value) in
            [(entry + 4, 1, kind), (entry + 8, 4, start), (entry + 12, 4, length), (510, 2, 0xaa55)]
        {
            set_number(&mut sector, offset, bytes, value);
        }
        self.write(0, &sector);
    }

    fn resized(mut self, mib: u64) -> Self {
        self.sectors = mib * MIB / self.sector_bytes;
        self
    }

    fn read(&self, first: u64, count: u64) -> Vec<u8> {
        let blank = vec![0; self.sector_bytes as usize];
        (first..first + count)
            .flat_map(|at| self.written.get(&at).unwrap_or(&blank).clone())
            .collect()
    }

    fn write(&mut self, first: u64, bytes: &[u8]) {
        for (at, sector) in (first..).zip(bytes.chunks(self.sector_bytes as usize)) {
            assert!(at < self.sectors && sector.len() as u64 == self.sector_bytes);
            self.written.insert(at, sector.to_vec());
        }
    }

    fn table(&self) -> Table {
        let head = self.read(0, 2);
        let entries = gpt::entries_span(&head).map(|(first, count)| self.read(first, count));
        let (sector_bytes, disk_sectors) = (self.sector_bytes, self.sectors);
        Table { sector_bytes, disk_sectors, head, entries: entries.unwrap_or_default() }
    }

    fn grown(mut self, number: u32) -> Self {
        for write in extend(&self.table(), number).unwrap().writes {
            self.write(write.offset / self.sector_bytes, &write.bytes);
        }
        self
    }

    /// The entries, by the checks that Linux makes. It never looks at the backup.
    fn entries_for_linux(&self) -> Option<Vec<u8>> {
        let mut header = self.read(1, 1);
        let sum = number_at(&header, 16, 4);
        set_number(&mut header, 16, 4, 0);
        let entries = self.read(number_at(&header, 72, 8), 128 * 128 / self.sector_bytes);
        let is_valid = self.read(0, 1)[450] == 0xee
            && crc(&header[..92]) == sum
            && number_at(&header, 24, 8) == 1
            && number_at(&header, 48, 8) < self.sectors
            && number_at(&header, 88, 4) == crc(&entries);
        is_valid.then_some(entries)
    }

    /// The protective MBR and both tables.
    fn structures(&self) -> Vec<u8> {
        let count = 128 * 128 / self.sector_bytes + 1;
        [self.read(0, count + 1), self.read(self.sectors - count, count)].concat()
    }
}

#[test]
fn a_partition_grows_up_to_whatever_comes_next() {
    let gpt = |layout| Disk::gpt(512, 100, layout).resized(500);
    let behind = Some("partition 2 lies behind it");
    for (case, disk, end, obstacle) in [
        ("GPT", gpt(&[(1, 1, 99)]), Some(499), None),
        ("last by position", gpt(&[(1, 20, 99), (14, 1, 4), (15, 4, 20)]), Some(499), None),
        ("a gap", gpt(&[(1, 1, 50), (2, 80, 99)]), Some(80), behind),
        ("no gap", gpt(&[(1, 1, 80), (2, 80, 99)]), None, behind),
        ("full", Disk::gpt(512, 100, &[(1, 1, 99)]), None, None),
        ("full, and not last", Disk::gpt(512, 100, &[(1, 1, 80), (2, 80, 99)]), None, None),
        ("4 KiB sectors", Disk::gpt(4096, 100, &[(1, 1, 99)]).resized(500), Some(499), None),
        ("GPT beyond 2 TiB", gpt(&[(1, 1, 99)]).resized(3 << 20), Some((3 << 20) - 1), None),
        ("MBR", Disk::mbr(500, &[(1, 1, 99)]), Some(500), None),
        ("MBR, full", Disk::mbr(100, &[(1, 1, 100)]), None, None),
        ("MBR, no gap", Disk::mbr(500, &[(1, 1, 80), (2, 80, 99)]), None, behind),
        (
            "MBR's end",
            Disk::mbr(3 << 20, &[(1, 1, 9)]),
            Some((2 << 20) - 1),
            Some("an MBR table ends at 2048 GiB"),
        ),
    ] {
        let found = extend(&disk.table(), 1).unwrap();
        let new_end = (!found.writes.is_empty()).then(|| found.span.end * disk.sector_bytes / MIB);
        assert_eq!((new_end, found.obstacle.as_deref()), (end, obstacle), "{case}");
        let again = extend(&disk.grown(1).table(), 1).unwrap();
        assert_eq!((again.span, again.writes), (found.span, Vec::new()), "{case}");
    }
}

/// A power cut may leave any of a write's sectors unwritten.
#[test]
fn after_a_cut_at_any_sector_linux_finds_the_partitions_and_the_next_run_finishes() {
    for (sector_bytes, number) in [(512, 1), (512, 100), (4096, 1), (4096, 100)] {
        let layout = |end| [(number, 20, end), (15, 1, 20)];
        let mut disk = Disk::gpt(sector_bytes, 100, &layout(99)).resized(500);
        let finished = |mib| Disk::gpt(sector_bytes, mib, &layout(mib - 1));
        let allowed =
            [disk.entries_for_linux().unwrap(), finished(500).entries_for_linux().unwrap()];
        let writes = extend(&disk.table(), number).unwrap().writes;
        assert_eq!(writes.len(), 6);
        for write in writes {
            let first = write.offset / sector_bytes;
            let sectors = Vec::from_iter((first..).zip(write.bytes.chunks(sector_bytes as usize)));
            let some = (0..sectors.len())
                .flat_map(|at| [&sectors[..=at], &sectors[at..], &sectors[at..=at]]);
            for reached_the_disk in some {
                let mut cut = disk.clone();
                reached_the_disk.iter().for_each(|(at, bytes)| cut.write(*at, bytes));
                assert!(allowed.contains(&cut.entries_for_linux().unwrap()));
                assert!(cut.clone().grown(number).structures() == finished(500).structures());
                assert!(cut.resized(900).grown(number).structures() == finished(900).structures());
            }
            disk.write(first, &write.bytes);
        }
    }
}

#[test]
fn a_table_that_is_not_understood_is_named() {
    let gpt = |layout| Disk::gpt(512, 100, layout).resized(500);
    let changed = |change: fn(&mut Disk)| {
        let mut disk = gpt(&[(1, 1, 99)]);
        change(&mut disk);
        disk
    };
    for (disk, number, expected) in [
        (Disk::mbr(100, &[]), 1, "neither a GPT nor an MBR"),
        (Disk::mbr(100, &[(1, 1, 50)]), 5, "logical partition"),
        (Disk::mbr(100, &[(1, 1, 50)]), 2, "no partition 2"),
        (Disk::mbr(100, &[(1, 1, 150)]), 1, "within the disk"),
        (gpt(&[(1, 1, 50), (2, 40, 60)]), 1, "overlap"),
        (gpt(&[(1, 1, 100)]), 1, "usable area"),
        (gpt(&[(1, 1, 50)]).resized(80), 1, "larger disk"),
        (changed(|disk| disk.set_mbr_entry(2, 0x83, 2048, 2048)), 1, "hybrid"),
        (changed(|disk| disk.write(3, &[1; 512])), 1, "damaged"),
        (changed(|disk| disk.written.get_mut(&1).unwrap()[48] ^= 1), 1, "damaged"),
    ] {
        let found = extend(&disk.table(), number).unwrap_err();
        assert!(found.contains(expected), "{found}");
    }
}

#[test]
fn no_table_causes_a_panic_or_a_write_into_a_partition() {
    let mut random = fastrand::Rng::with_seed(11);
    for _ in 0..2000 {
        let mut disk = Disk::gpt(512, 100, &[(1, 1, 50), (2, 60, 99)]).resized(random.u64(99..102));
        let (sector, offset) =
            [(0, random.usize(446..512)), (1, random.usize(..92)), (2, random.usize(..256))]
                [random.usize(..3)];
        disk.written.get_mut(&sector).unwrap()[offset] = random.u8(..);
        let entries_sum = crc(&disk.read(2, 32));
        let header = disk.written.get_mut(&1).unwrap();
        set_number(header, 88, 4, entries_sum);
        set_number(header, 16, 4, 0);
        let sum = crc(&header[..92]);
        set_number(header, 16, 4, sum);
        for write in extend(&disk.table(), 1).map(|it| it.writes).unwrap_or_default() {
            let end = write.offset + write.bytes.len() as u64;
            assert!(end <= MIB || write.offset >= 99 * MIB && end <= disk.sectors * 512);
        }
    }
}

#[test]
fn the_user_data_and_the_image_can_switch_either_part_off() {
    let growth = |growpart, resize_rootfs| Growth { growpart, resize_rootfs, ..Growth::default() };
    let var = Growth { devices: Some(vec!["/var".into()]), ..Growth::default() };
    let insistent = Growth { ignore_growroot_disabled: true, ..Growth::default() };
    for (growth, is_disabled, expected) in [
        (growth(None, None), false, vec![("/", true, true)]),
        (growth(Some(false), None), false, vec![("/", false, true)]),
        (growth(None, Some(false)), false, vec![("/", true, false)]),
        (growth(Some(false), Some(false)), false, vec![]),
        (growth(Some(true), None), true, vec![("/", false, true)]),
        (insistent, true, vec![("/", true, true)]),
        (var, false, vec![("/var", true, true), ("/", false, true)]),
    ] {
        let found = targets(&growth, is_disabled);
        let found =
            Vec::from_iter(found.iter().map(|it| (&*it.name, it.partition, it.file_system)));
        assert_eq!(found, expected, "{growth:?}");
    }
}

/// An ext4 on a 500 MiB disk, by the sizes of the partition in the table, in the kernel and its own.
fn ext4(in_table: u64, in_kernel: u64, own: u64) -> Observed {
    let mut head = vec![0; 2048];
    set_number(&mut head, 1024 + 0x38, 2, 0xef53);
    set_number(&mut head, 1024 + 4, 4, own * 1024);
    let table = Disk::mbr(500, &[(1, 1, 1 + in_table)]).table();
    Observed {
        device: "/dev/sda1".into(),
        bytes: in_kernel * MIB,
        partition: Some(Partition { disk: "/dev/sda".into(), number: 1, start_bytes: MIB, table }),
        file_system: Some(FileSystem { kind: "ext4".into(), head, ..FileSystem::default() }),
        ..Observed::default()
    }
}

#[test]
fn only_what_is_still_missing_is_done() {
    let small = || ext4(99, 99, 99);
    let f2fs = Some(FileSystem { kind: "f2fs".into(), ..FileSystem::default() });
    for (observed, parts, expected) in [
        (small(), (true, true), "table kernel ext4"),
        (ext4(499, 99, 99), (true, true), "kernel ext4"),
        (ext4(499, 499, 99), (true, true), "ext4"),
        (ext4(499, 499, 499), (true, true), ""),
        (ext4(499, 499, 497), (true, true), ""),
        (ext4(497, 497, 497), (true, true), "table kernel ext4"),
        (small(), (true, false), "table kernel"),
        (small(), (false, true), ""),
        (Observed { partition: None, ..ext4(499, 499, 99) }, (true, true), "ext4"),
        (Observed { file_system: None, ..small() }, (true, true), "table kernel"),
        (
            Observed { is_stacked: true, ..small() },
            (true, true),
            "/ on /dev/sda1 is left alone: it is made of other devices, by LVM, LUKS or RAID",
        ),
        (
            Observed { is_read_only: true, ..small() },
            (true, true),
            "/ on /dev/sda1 is left alone: it is mounted read-only",
        ),
        (
            Observed { file_system: f2fs, ..small() },
            (true, true),
            "/ on /dev/sda1 is left alone: it is f2fs, and only ext4, XFS and btrfs are grown",
        ),
    ] {
        let target = Target { name: "/".into(), partition: parts.0, file_system: parts.1 };
        let (changes, problems) = plan(&target, &observed);
        let words = changes.iter().map(|change| match change {
            Change::Table { .. } => "table",
            Change::Kernel { .. } => "kernel",
            Change::FileSystem { .. } => "ext4",
        });
        assert_eq!(
            crate::text::join(words.chain(problems.iter().map(|it| &*it.message)), " "),
            expected
        );
    }
}

#[test]
fn sizes_are_rounded_to_a_tenth() {
    let sizes = [99 * MIB, 1536 * MIB, (40 << 30) - MIB].map(size);
    assert_eq!(sizes, ["99 MiB", "1.5 GiB", "40 GiB"]);
}
