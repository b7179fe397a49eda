//! Messages on standard error, in the form that a terminal or the journal expects.

use std::io::{self, Write};

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::text::colour::{Brush, Colour};
use crate::text::printable;

/// Drops every dependency's messages, which may hold bodies and tokens.
struct OwnOnly(env_logger::Logger);

/// `verbosity` is the number of `-v` less the number of `-q`. At 0, `RUST_LOG` decides.
pub fn start(verbosity: i16) {
    let mut builder = env_logger::Builder::new();
    builder.filter_level(match verbosity {
        ..0 => LevelFilter::Error,
        0 => LevelFilter::Info,
        1 => LevelFilter::Debug,
        2.. => LevelFilter::Trace,
    });
    if let Some(filters) = std::env::var("RUST_LOG").ok().filter(|_| verbosity == 0) {
        builder.parse_filters(&filters);
    }
    let logger = builder.build();
    log::set_max_level(logger.filter());
    log::set_boxed_logger(Box::new(OwnOnly(logger))).ok();
}

/// Stands in for `log::debug`, which is compiled out.
macro_rules! debug {
    ($($words:tt)+) => {
        $crate::logging::offer_debug(module_path!(), format_args!($($words)+))
    };
}
pub(crate) use debug;

pub fn offer_debug(target: &str, words: std::fmt::Arguments) {
    log::logger().log(&Record::builder().level(Level::Debug).target(target).args(words).build());
}

/// Writes a line whatever the verbosity.
pub fn write(level: Level, message: &str) {
    let brush = Brush::for_stream(io::stderr());
    let prefix = match (level, goes_to_journal()) {
        (Level::Error, true) => "<3>",
        (Level::Warn, true) => "<4>",
        (Level::Info, true) => "<6>",
        (_, true) => "<7>",
        (Level::Error, false) => &(brush.paint(Colour::Red, "error:") + " "),
        (Level::Warn, false) => &(brush.paint(Colour::Yellow, "warning:") + " "),
        (Level::Info, false) => "",
        (_, false) => "debug: ",
    };
    io::stderr().write_all(format!("{prefix}{}\n", printable(message)).as_bytes()).ok();
}

/// The variable is inherited, so it counts only while it names standard error itself.
fn goes_to_journal() -> bool {
    std::env::var("JOURNAL_STREAM").is_ok_and(|stream| {
        let found = nix::sys::stat::fstat(io::stderr());
        found.is_ok_and(|found| stream == format!("{}:{}", found.st_dev, found.st_ino))
    })
}

impl Log for OwnOnly {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with(env!("CARGO_CRATE_NAME")) && self.0.enabled(metadata)
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            write(record.level(), &record.args().to_string());
        }
    }

    fn flush(&self) {}
}
