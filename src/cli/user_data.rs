use std::path::{Path, PathBuf};

use serde_json::json;

use super::options::Options;
use super::output::{self, TextOrJson};
use crate::config::Files;
use crate::engine::{self, READ_TIMEOUT};
use crate::error::{Error, Exit, Result};
use crate::text::printable;
use crate::user_data::{Problem, Severity, UserData};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Say what cloud-init would lose or misread, and what `agent boot` does not carry out
    Check {
        /// A file, or - for standard input [default: this server's own user data]
        #[arg(value_hint = clap::ValueHint::FilePath)]
        file: Option<PathBuf>,
        /// A line for each problem, or one JSON value
        #[arg(long, value_enum, default_value = "text")]
        format: TextOrJson,
    },
}

pub fn run(args: Args, options: &Options) -> Result<()> {
    let context = || options.context(&options.settings_files()?);
    let Some(Action::Check { file, format }) = args.action else {
        let context = context()?;
        return output::print_bytes(&context.reader()?.user_data(context.deadline(READ_TIMEOUT))?);
    };
    let found = match &file {
        // The settings can only name the cloud, so a file is checked even if they are broken.
        Some(path) => {
            let context = context().or_else(|_| options.context(&Files::new()))?;
            engine::user_data::check_file(path, &context)?
        }
        None => engine::user_data::check_own(&context()?)?,
    };
    let printed = output::print(match format {
        TextOrJson::Text => to_text(&found, file.as_deref()),
        TextOrJson::Json => to_json(&found),
    });
    // A reader that leaves early must not turn the verdict into a success.
    match printed {
        Err(error) if error.exit != Exit::Done => Err(error),
        _ if count(&found, Severity::Error) > 0 => Err(Error::silent(Exit::Failed)),
        printed => printed,
    }
}

fn count(found: &UserData, severity: Severity) -> usize {
    found.problems.iter().filter(|problem| problem.severity == severity).count()
}

/// In a compiler's form, which editors can follow to the line.
fn to_text(found: &UserData, file: Option<&Path>) -> String {
    let file = file.filter(|path| *path != Path::new("-"));
    let name = file.map_or("user-data".to_owned(), |path| printable(&path.to_string_lossy()));
    let mut text = String::new();
    for Problem { severity, line, message } in &found.problems {
        text += &format!("{name}:{line}: {}: {message}\n", severity.name());
    }
    if !found.unsupported.is_empty() {
        let names = found.unsupported.join(", ");
        text += &format!("Right for cloud-init, but `agent boot` does not carry out: {names}\n");
    }
    let counts =
        [Severity::Error, Severity::Warning].map(|severity| match count(found, severity) {
            0 => None,
            1 => Some(format!("1 {}", severity.name())),
            many => Some(format!("{many} {}s", severity.name())),
        });
    let summary = crate::text::join(counts.into_iter().flatten(), ", ");
    text + if summary.is_empty() { "No problems" } else { &summary } + "\n"
}

fn to_json(found: &UserData) -> String {
    let problem = |Problem { severity, line, message }: &Problem| json!({"severity": severity.name(), "line": line, "message": message});
    let problems: Vec<_> = found.problems.iter().map(problem).collect();
    format!("{:#}\n", json!({"problems": problems, "unsupported": found.unsupported}))
}
