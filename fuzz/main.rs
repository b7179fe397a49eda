//! One program for all targets, so that it is built once. `FUZZ_TARGET` picks the target.

#![no_main]

use std::sync::LazyLock;

use metadata_agent::fuzzing;

static TARGET: LazyLock<fn(&[u8])> =
    LazyLock::new(|| match std::env::var("FUZZ_TARGET").as_deref() {
        Ok("documents") => fuzzing::documents,
        Ok("nesting") => fuzzing::nesting,
        Ok("hosts") => fuzzing::hosts,
        Ok("authorized_keys") => fuzzing::authorized_keys,
        Ok("user_data") => fuzzing::user_data,
        Ok("cloud_config") => fuzzing::cloud_config,
        _ => panic!("set FUZZ_TARGET to the name of a folder in fuzz/seeds"),
    });

libfuzzer_sys::fuzz_target!(|data: &[u8]| TARGET(data));
