//! Turning this system's disk into an image for new servers.

use std::io::ErrorKind;

use super::{APPLY_TIMEOUT, Context};
use crate::config::{self, Files, Settings};
use crate::error::{Error, Result};
use crate::host::{self, explain};
use crate::plan::Problem;
use crate::plan::image::{self as plan, Change, Own, SETTINGS, SETTINGS_FILE};
use crate::store::{self, first_boot};

pub struct Preparation {
    pub changes: Vec<Change>,
    pub problems: Vec<Problem>,
    /// The settings with which a new server will boot.
    files: Files,
}

/// Goes by the settings that the units read, whatever this command line names.
pub fn preview() -> Result<Preparation> {
    let mut files = config::read_files(None)?;
    let settings = Settings::parse(&files)?;
    if !settings.boot.enabled {
        switch_on(&mut files)?;
    }
    let observed =
        host::image::observe(&settings, store::files_of_instance()).map_err(Error::failed)?;
    let output_file = first_boot::output_path().display().to_string();
    let own = Own {
        is_boot_enabled: settings.boot.enabled,
        run_folder: store::RUN,
        output_file: &output_file,
    };
    let (changes, problems) = plan::plan(&observed, &own);
    Ok(Preparation { changes, problems, files })
}

fn switch_on(files: &mut Files) -> Result<()> {
    files.retain(|(name, _)| name != SETTINGS_FILE);
    let is_later = |name: &str| name.contains("/config.d/") && name > SETTINGS_FILE;
    let place = files.iter().take_while(|(name, _)| !is_later(name)).count();
    files.insert(place, (SETTINGS_FILE.to_owned(), SETTINGS.to_owned()));
    if Settings::parse(files)?.boot.enabled {
        return Ok(());
    }
    Err(Error::usage(format!(
        "a file that is read after {SETTINGS_FILE} sets boot.enabled = false; take that line out"
    )))
}

/// Stops at the first failure. Running it again finishes the rest.
pub fn perform(preparation: &Preparation, context: &Context) -> Result<()> {
    let _lock = first_boot::LOCK.take(context.deadline(APPLY_TIMEOUT)).map_err(|error| {
        Error::failed(match error.kind() {
            ErrorKind::TimedOut => "nothing was changed, because this server's own first boot is \
                                    still at work; run `agent boot --wait` first"
                .to_owned(),
            _ => format!("cannot lock {}: {}", first_boot::LOCK, explain(&error)),
        })
    })?;
    for change in &preparation.changes {
        let outcome = match change {
            Change::MarkAsImage => first_boot::mark_as_image(),
            other => host::image::perform(other),
        };
        outcome.map_err(|cause| {
            let what = change.describe();
            Error::failed(format!(
                "cannot {what}: {cause}. The image is not ready; mend that and run this again"
            ))
        })?;
    }
    store::settings::store(&preparation.files);
    host::image::flush();
    Ok(())
}
