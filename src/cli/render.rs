use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{Context, output};
use crate::engine::APPLY_TIMEOUT;
use crate::engine::{self, Needs, Reader};
use crate::error::{Error, Exit, Result};
use crate::fetch::Origin;
use crate::host::{explain, files};
use crate::instance::Part;
use crate::plan::network;
use crate::render::{Format, HEADER};

#[derive(clap::Args)]
pub struct Args {
    /// The network manager to write for
    #[arg(value_enum)]
    format: Format,
    /// The folder for the files; it is made if need be
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    out: PathBuf,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let (source, settings) = (context.source()?, &context.settings.network);
    let deadline = context.deadline(APPLY_TIMEOUT);
    // A snapshot may be rendered anywhere, such as where an image is built.
    let is_for_here =
        matches!(source.origin, Origin::Service(_)) && nix::unistd::geteuid().is_root();
    let mut instance =
        Reader::new(source, is_for_here).fetch(Needs::Everything, deadline)?.instance;
    // A file replaces all that the last one said, so it cannot be made from half an answer.
    instance.require_valid(|part| part != Part::Hostname)?;
    super::plan::add_extras(&mut instance, context, deadline)?;

    let nics = network::wanted_nics(&instance, settings, &engine::links_with(&instance.macs()));
    let dns = if settings.dns.is_empty() { &instance.dns } else { &settings.dns };
    let rendered = args.format.files(&nics, dns);
    let mut has_failed = false;
    let mut lines = String::new();
    let mut note = |sign: char, path: &Path, outcome: io::Result<bool>| match outcome {
        Ok(true) => lines += &format!("{sign} {}\n", path.display()),
        Ok(false) => {}
        Err(error) => {
            log::error!("cannot write {}: {}", path.display(), explain(&error));
            has_failed = true;
        }
    };
    note('+', &args.out, files::create_folder(&args.out).map(|()| false));
    for file in &rendered {
        let path = args.out.join(&file.name);
        note('+', &path, write(&path, &file.text, args.format.mode()));
    }
    let is_complete =
        [Part::Public, Part::Private].iter().all(|part| !instance.unknown.contains(part));
    for path in crate::folder::sorted_entries(&args.out).unwrap_or_default() {
        let is_stale = is_complete
            && path.extension().is_some_and(|extension| extension == args.format.extension())
            && path
                .file_name()
                .is_some_and(|name| name.to_string_lossy().contains("metadata-agent"))
            && !rendered.iter().any(|file| path.ends_with(&file.name));
        if is_stale && own_text(&path).is_some() {
            note('-', &path, files::remove(&path).map(|()| true));
        }
    }
    let printed = output::print(lines);
    if has_failed { Err(Error::silent(Exit::Failed)) } else { printed }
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
