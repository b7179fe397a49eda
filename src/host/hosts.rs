//! /etc/hosts, which may have a million lines that block advertisements.
//!
//! The planner gets it condensed: each run of lines that cannot matter is one comment that says
//! where the run lies. Writing puts the runs back. While the file is unchanged, reading costs a `stat`.

use std::collections::BTreeSet;
use std::fs::{self, File, Metadata};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use super::files;

const PATH: &str = "/etc/hosts";
/// Starts the comment that stands for a run, without the line breaks at the run's end.
const RUN: &[u8] = b"#\0";
/// Within this time, a file can change again and keep its time stamps.
const CLOCK_TICK: Duration = Duration::from_millis(20);
/// Peers come and go, and their names must not pile up for ever.
const MAX_LABELS: usize = 20_000;

static LAST: Mutex<Last> =
    Mutex::new(Last { stamp: None, labels: BTreeSet::new(), condensed: Vec::new() });

struct Last {
    stamp: Option<String>,
    /// Of all callers, so that they do not make each other read again.
    labels: BTreeSet<Vec<u8>>,
    condensed: Vec<u8>,
}

/// Keeps the agent's blocks, and each line that has a name with the first label of one of `names`.
pub fn read(names: &[&str]) -> io::Result<Vec<u8>> {
    let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
    let found = match fs::metadata(PATH) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        found => found?,
    };
    if last.labels.len() > MAX_LABELS.max(2 * names.len()) {
        (last.stamp, last.labels) = (None, BTreeSet::new());
    }
    let known = last.labels.len();
    last.labels.extend(names.iter().map(|name| first_label(name.as_bytes()).to_ascii_lowercase()));
    if last.labels.len() > known || last.stamp != Some(stamp(&found)) {
        last.stamp = None;
        let file = File::open(PATH)?;
        let found = file.metadata()?;
        let changed = Duration::new(found.ctime().unsigned_abs(), found.ctime_nsec() as u32);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        last.condensed = condense(BufReader::new(file), &last.labels, &stamp(&found))?;
        last.stamp = (now.abs_diff(changed) > CLOCK_TICK).then(|| stamp(&found));
    }
    Ok(last.condensed.clone())
}

/// Takes what [`read`] gave, with changes.
pub fn write(condensed: &[u8]) -> io::Result<()> {
    write_whole(&expand(condensed, PATH)?)
}

pub fn read_whole() -> io::Result<Vec<u8>> {
    super::read_or_empty(PATH)
}

pub fn write_whole(content: &[u8]) -> io::Result<()> {
    files::replace(PATH, content, 0o644)
}

fn stamp(found: &Metadata) -> String {
    format!("{}:{}:{}.{}", found.ino(), found.len(), found.ctime(), found.ctime_nsec())
}

fn first_label(name: &[u8]) -> &[u8] {
    name.split(|byte| *byte == b'.').next().unwrap_or_default()
}

fn condense(
    mut file: impl BufRead,
    labels: &BTreeSet<Vec<u8>>,
    stamp: &str,
) -> io::Result<Vec<u8>> {
    let (mut condensed, mut line, mut label) = (Vec::new(), Vec::new(), Vec::new());
    let (mut run_start, mut offset, mut is_in_block, mut breaks) = (0, 0, false, 0_usize);
    loop {
        line.clear();
        let length = file.read_until(b'\n', &mut line)?;
        is_in_block |= line.starts_with(b"# BEGIN metadata-agent");
        let ends_block = line.starts_with(b"# END metadata-agent");
        let has_name =
            line.split(|byte| byte.is_ascii_whitespace() || *byte == b'#').skip(1).any(|name| {
                label.clear();
                label.extend(first_label(name).iter().map(u8::to_ascii_lowercase));
                !label.is_empty() && labels.contains(&label)
            });
        if length == 0 || ((is_in_block || ends_block || has_name) && !line.starts_with(RUN)) {
            if offset > run_start {
                let breaks = breaks.min(offset - run_start);
                let run_length = offset - run_start - breaks;
                if run_length > 0 {
                    condensed.extend(
                        [RUN, format!("{run_start} {run_length} {stamp}").as_bytes()].concat(),
                    );
                }
                condensed.resize(condensed.len() + breaks, b'\n');
            }
            condensed.extend(&line);
            run_start = offset + length;
        }
        if length == 0 {
            return Ok(condensed);
        }
        offset += length;
        breaks = if line == b"\n" { breaks + 1 } else { usize::from(line.ends_with(b"\n")) };
        is_in_block &= !ends_block;
    }
}

fn expand(condensed: &[u8], path: &str) -> io::Result<Vec<u8>> {
    let (mut whole, old) = (Vec::new(), File::open(path));
    for line in condensed.split_inclusive(|byte| *byte == b'\n') {
        let Some(place) = line.strip_prefix(RUN) else {
            whole.extend(line);
            continue;
        };
        let changed = || io::Error::other("another program has just changed it; run again");
        let old = old.as_ref().map_err(|_| changed())?;
        let text = String::from_utf8_lossy(place);
        let mut words = text.split_ascii_whitespace();
        let mut number =
            || words.next().and_then(|word| word.parse::<usize>().ok()).ok_or_else(changed);
        let (start, length, at) = (number()?, number()?, whole.len());
        if words.next() != Some(&stamp(&old.metadata()?)) {
            return Err(changed());
        }
        whole.resize(at + length, 0);
        old.read_exact_at(&mut whole[at..], start as u64)?;
        whole.extend(line.ends_with(b"\n").then_some(b'\n'));
    }
    Ok(whole)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::block::{Marked, Place};

    #[test]
    fn an_edit_of_the_condensed_file_is_that_edit_of_the_whole() {
        let pieces = [
            "0.0.0.0 ads.example\n",
            "10.0.0.2 DB.example\r\n",
            "\n",
            "#\x000 5 x\n",
            "1 db",
            "2 other",
            "# BEGIN metadata-agent\n",
            "# BEGIN metadata-agent (line break added)\n",
            "# END metadata-agent\n",
        ];
        let (mut dice, file) =
            (fastrand::Rng::with_seed(1), tempfile::NamedTempFile::new().unwrap());
        let path = file.path().to_str().unwrap();
        for _ in 0..2000 {
            let whole: String = (0..dice.u8(..8)).map(|_| dice.choice(pieces).unwrap()).collect();
            fs::write(path, &whole).unwrap();
            let stamp = stamp(&fs::metadata(path).unwrap());
            let short = condense(whole.as_bytes(), &[b"db".to_vec()].into(), &stamp).unwrap();
            let text = String::from_utf8_lossy(&short);
            assert!(text.contains("2 DB.example") || !whole.contains("2 DB.example"), "{whole:?}");
            assert!(!text.contains("\n0.0.0.0 ads") || whole.contains("BEGIN"), "{whole:?}");
            for lines in [&[][..], &["127.0.1.1 db".to_owned()]] {
                let edit = |file: &[u8]| Marked::parse(file).with_lines(lines, Place::Bottom);
                assert_eq!(
                    expand(&edit(&short), path).unwrap(),
                    edit(whole.as_bytes()),
                    "{whole:?}"
                );
            }
        }
    }
}
