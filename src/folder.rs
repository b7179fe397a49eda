//! Drop-in folders, such as `config.d` and `hooks.d`.

use std::path::{Path, PathBuf};
use std::{fs, io};

/// The entries in name order, without hidden ones.
pub fn sorted_entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") {
            paths.push(entry.path());
        }
    }
    paths.sort_unstable();
    Ok(paths)
}
