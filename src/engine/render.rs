//! Keeping a folder of files for a network manager in line with the metadata.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{APPLY_TIMEOUT, Context, Needs, Reader, facts, preview};
use crate::error::Result;
use crate::fetch::Origin;
use crate::host::{explain, files};
use crate::instance::Part;
use crate::plan::{Action, network};
use crate::render::{Format, HEADER};

#[derive(Default)]
pub struct Written {
    pub changes: Vec<(Action, PathBuf)>,
    /// The causes are in the log.
    pub has_failed: bool,
}

pub fn write_files(context: &Context, format: Format, folder: &Path) -> Result<Written> {
    let (source, settings) = (context.source()?, &context.settings.network);
    let deadline = context.deadline(APPLY_TIMEOUT);
    // A snapshot may be rendered anywhere, such as where an image is built.
    let is_for_here =
        matches!(source.origin, Origin::Service(_)) && nix::unistd::geteuid().is_root();
    let mut instance =
        Reader::new(source, is_for_here).fetch(Needs::Everything, deadline)?.instance;
    // A file replaces all that the last one said, so it cannot be made from half an answer.
    instance.require_valid(|part| {
        ![Part::Hostname, Part::Dns, Part::Keys, Part::Description].contains(&part)
    })?;
    preview::add_extras(&mut instance, context, deadline)?;

    let nics = network::wanted_nics(&instance, settings, &facts::links_with(&instance.macs()));
    let dns = if settings.dns.is_empty() { &instance.dns } else { &settings.dns };
    let rendered = format.files(&nics, dns);
    let mut written = Written::default();
    let mut note = |action, path: &Path, outcome: io::Result<bool>| match outcome {
        Ok(true) => written.changes.push((action, path.to_owned())),
        Ok(false) => {}
        Err(error) => {
            log::error!("cannot write {}: {}", path.display(), explain(&error));
            written.has_failed = true;
        }
    };
    note(Action::Add, folder, files::create_folder(folder).map(|()| false));
    for file in &rendered {
        let path = folder.join(&file.name);
        note(Action::Add, &path, write(&path, &file.text, format.mode()));
    }
    let is_complete =
        [Part::Public, Part::Private].iter().all(|part| !instance.unknown.contains(part));
    for path in crate::folder::sorted_entries(folder).unwrap_or_default() {
        let is_stale = is_complete
            && path.extension().is_some_and(|extension| extension == format.extension())
            && path
                .file_name()
                .is_some_and(|name| name.to_string_lossy().contains("metadata-agent"))
            && !rendered.iter().any(|file| path.ends_with(&file.name));
        if is_stale && own_text(&path).is_some() {
            note(Action::Remove, &path, files::remove(&path).map(|()| true));
        }
    }
    Ok(written)
}

/// Returns whether the file had to change.
fn write(path: &Path, text: &str, mode: u32) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;

    match (path.symlink_metadata(), own_text(path)) {
        (Ok(found), Some(old)) if old == text && found.mode() & 0o7777 == mode => Ok(false),
        (Ok(_), None) => {
            Err(io::Error::other("the agent did not write the file that is there; move it away"))
        }
        _ => files::replace_with_mode(path, text.as_bytes(), mode).map(|()| true),
    }
}

fn own_text(path: &Path) -> Option<String> {
    path.symlink_metadata().ok().filter(fs::Metadata::is_file)?;
    fs::read_to_string(path).ok().filter(|text| text.starts_with(HEADER))
}
