//! `mounts` and `swap`: their lines in /etc/fstab, and the size of a swap file.

use crate::user_data::config::{Mount, Swap};

/// cloud-init's mark, which tools and people know.
const MARK: &str = "comment=cloudconfig";
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

pub fn is_swap(mount: &Mount) -> bool {
    mount.file_system == "swap"
}

pub fn has_option(mount: &Mount, option: &str) -> bool {
    mount.options.split(',').any(|found| found == option)
}

pub fn needs_network(mount: &Mount) -> bool {
    let device = &mount.device;
    has_option(mount, "_netdev") || device.starts_with("//") || device.contains(":/")
}

/// A bare disk name stands for its node.
pub fn device(mount: &Mount) -> String {
    let name = &mount.device;
    let is_disk = ["sd", "vd", "xvd", "nvme", "sr", "md"].iter().any(|it| name.starts_with(it))
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric());
    if is_disk { format!("/dev/{name}") } else { name.clone() }
}

pub fn swap_entry(swap: &Swap) -> Mount {
    Mount {
        line: swap.line,
        device: swap.path.clone(),
        path: "none".to_owned(),
        file_system: "swap".to_owned(),
        options: "sw".to_owned(),
        dump: 0,
        pass: 0,
    }
}

/// The file with `mounts` in place of the marked lines, and those of them that were left out
/// because someone else's line puts another device there.
pub fn fstab<'a>(file: &[u8], mounts: &'a [Mount]) -> (Vec<u8>, Vec<&'a Mount>) {
    let fields = |line: &[u8]| -> Vec<String> {
        let text = String::from_utf8_lossy(line);
        text.split_whitespace().take_while(|it| !it.starts_with('#')).map(Into::into).collect()
    };
    let is_marked = |line: &[u8]| {
        fields(line).get(3).is_some_and(|options| options.split(',').any(|it| it == MARK))
    };
    let kept = Vec::from_iter(file.split_inclusive(|it| *it == b'\n').filter(|it| !is_marked(it)));
    let (mut text, mut refused) = (kept.concat(), Vec::new());
    for mount in mounts {
        let (device, path) = (escaped(&device(mount)), escaped(&mount.path));
        let is_rival = |old: &Vec<String>| match &old[..] {
            [old_device, ..] if is_swap(mount) => *old_device == device,
            [_, old_path, ..] => old_path.trim_end_matches('/') == path.trim_end_matches('/'),
            _ => false,
        };
        match kept.iter().map(|line| fields(line)).find(is_rival) {
            Some(old) if old[0] == device => continue,
            Some(_) => refused.push(mount),
            None => {
                if text.last().is_some_and(|byte| *byte != b'\n') {
                    text.push(b'\n');
                }
                // Without it, a missing disk would stop the next boot before sshd.
                let is_safe = is_swap(mount) || has_option(mount, "nofail");
                let nofail = if is_safe { "" } else { ",nofail" };
                let [kind, options] = [&mount.file_system, &mount.options].map(|it| escaped(it));
                let (dump, pass) = (mount.dump, mount.pass);
                let line =
                    format!("{device}\t{path}\t{kind}\t{options}{nofail},{MARK}\t{dump}\t{pass}\n");
                text.extend(line.bytes());
            }
        }
    }
    (text, refused)
}

/// As fstab and the mount table write a field.
pub fn escaped(field: &str) -> String {
    field.replace('\\', "\\134").replace(' ', "\\040").replace('\t', "\\011")
}

/// In whole MiB. `auto` is the memory's size up to 4 GiB, and its square root in GiB from 16.
pub fn swap_size(swap: &Swap, memory: u64, free: u64) -> Result<u64, String> {
    let usable = free / 10 * 9;
    let size = swap.size.unwrap_or_else(|| {
        let suggested = memory.min(4 * GIB).max((memory / GIB).isqrt() * GIB);
        suggested.min(swap.max_size.map_or(free / 4, |limit| limit.min(usable)))
    });
    match size / MIB {
        0 => Err("it would be smaller than 1 MiB; give a size such as 2G".to_owned()),
        mib if size > usable => {
            Err(format!("it needs {mib} MiB, and {} MiB are free; make it smaller", free / MIB))
        }
        mib => Ok(mib * MIB),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mount(device: &str, path: &str) -> Mount {
        let [device, path, file_system, options] = [device, path, "auto", "ro"].map(Into::into);
        Mount { line: 1, device, path, file_system, options, dump: 0, pass: 2 }
    }

    #[test]
    fn fstab_gets_its_own_lines_anew_and_keeps_the_others() {
        let file =
            "/dev/old /old auto comment=cloudconfig 0 2\n# /dev/x /a\n/dev/sda1 / ext4 rw 0 1";
        let mounts = [mount("sdb", "/a b"), mount("/dev/sdc", "/"), mount("sda1", "/")];
        let (text, refused) = fstab(file.as_bytes(), &mounts);
        assert_eq!(
            String::from_utf8_lossy(&text),
            "# /dev/x /a\n/dev/sda1 / ext4 rw 0 1\n\
             /dev/sdb\t/a\\040b\tauto\tro,nofail,comment=cloudconfig\t0\t2\n"
        );
        assert_eq!(refused, [&mounts[1]]);
        assert_eq!(fstab(&text, &mounts).0, text);
    }

    #[test]
    fn a_swap_file_suits_the_memory_and_never_fills_the_disk() {
        for (size, max_size, memory, free, expected) in [
            (None, None, 2, 100, Some(2)),
            (None, None, 8, 100, Some(4)),
            (None, None, 64, 100, Some(8)),
            (None, None, 8, 8, Some(2)),
            (None, Some(1), 8, 100, Some(1)),
            (Some(6), Some(1), 2, 100, Some(6)),
            (Some(10), None, 2, 10, None),
            (None, None, 2, 0, None),
        ] {
            let [size, max_size] = [size, max_size].map(|gib| gib.map(|gib| gib * GIB));
            let swap = Swap { line: 1, path: "/s".into(), size, max_size };
            let found = swap_size(&swap, memory * GIB, free * GIB).ok();
            assert_eq!(found, expected.map(|gib| gib * GIB), "{swap:?} {memory} {free}");
        }
    }
}
