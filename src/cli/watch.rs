use super::Options;
use crate::error::Result;
use crate::watch::{self, Inputs};

pub fn run(options: &Options) -> Result<()> {
    watch::run(&Inputs {
        files: &|| options.settings_files(),
        context: &|files| options.context(files),
    })
}
