//! Getting a replaced file and its folder to the disk.
//!
//! Inside a [`Batch`], a folder's sync waits for the next file's and runs beside it, which halves
//! the waits. Each rename is still on the disk before the next one is made.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::thread;

#[derive(Default)]
struct Owed {
    folders: Vec<File>,
    failure: Option<io::Error>,
}

thread_local! {
    /// `None` outside a batch.
    static OWED: RefCell<Option<Owed>> = const { RefCell::new(None) };
}

/// Covers this thread's writes until it is finished.
pub struct Batch(());

impl Batch {
    pub fn start() -> Self {
        OWED.set(Some(Owed::default()));
        Self(())
    }

    /// Fails if any of the batch's folders could not be synced.
    pub fn finish(self) -> io::Result<()> {
        settle()
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        settle().ok();
    }
}

fn settle() -> io::Result<()> {
    let Some(Owed { folders, failure }) = OWED.take() else { return Ok(()) };
    folders.iter().map(File::sync_all).fold(failure.map_or(Ok(()), Err), Result::and)
}

pub fn folder(folder: &File) -> io::Result<()> {
    OWED.with_borrow_mut(|owed| match owed {
        Some(owed) => folder.try_clone().map(|folder| owed.folders.push(folder)),
        None => folder.sync_all(),
    })
}

/// Returns once every earlier folder is synced too.
pub fn file(file: &File) -> io::Result<()> {
    OWED.with_borrow_mut(|owed| {
        let Some(Owed { folders, failure }) = owed else { return file.sync_all() };
        let start = |folder: File| {
            let copy = folder.try_clone();
            (folder, copy.and_then(|copy| thread::Builder::new().spawn(move || copy.sync_all())))
        };
        let started: Vec<_> = folders.drain(..).map(start).collect();
        let synced = file.sync_all();
        for (folder, thread) in started {
            let outcome = thread.ok().and_then(|thread| thread.join().ok());
            *failure = failure.take().or(outcome.unwrap_or_else(|| folder.sync_all()).err());
        }
        synced
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::files::replace;

    fn owed() -> Option<usize> {
        OWED.with_borrow(|owed| owed.as_ref().map(|owed| owed.folders.len()))
    }

    /// The kernel refuses to sync a character device.
    fn unsyncable() -> File {
        File::open("/dev/null").unwrap()
    }

    #[test]
    fn only_the_last_rename_is_ever_owed() {
        let top = tempfile::tempdir().unwrap();
        let batch = Batch::start();
        for name in ["a", "b", "c"] {
            replace(top.path().join(name), b"new", 0o644).unwrap();
            assert_eq!(owed(), Some(1));
        }
        batch.finish().unwrap();
        assert_eq!(owed(), None);
    }

    #[test]
    fn a_failed_sync_is_reported_and_stops_no_other_file() {
        assert!(folder(&unsyncable()).is_err());
        for later_files in 0..3 {
            let batch = Batch::start();
            folder(&unsyncable()).unwrap();
            (0..later_files).for_each(|_| file(&tempfile::tempfile().unwrap()).unwrap());
            assert_eq!(batch.finish().unwrap_err().kind(), io::ErrorKind::InvalidInput);
        }
    }
}
