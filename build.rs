//! Link options that make the binary smaller, and that not every toolchain can take.

use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

const NO_UNWIND_TABLES: &str =
    "SECTIONS { /DISCARD/ : { *(.eh_frame) *(.gcc_except_table*) } } INSERT AFTER .text;\n";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let variable = |name| env::var(name).unwrap_or_default();
    let link_with = |option: &str| println!("cargo::rustc-link-arg-bins={option}");
    let is_shipped = variable("PROFILE") == "release" && variable("DEBUG") == "false";
    if !is_shipped || variable("TARGET") != "x86_64-unknown-linux-gnu" {
        return Ok(());
    }
    // A panic aborts, so only a debugger would read the tables, and it needs a build with symbols.
    let script = Path::new(&variable("OUT_DIR")).join("no-unwind-tables.ld");
    fs::write(&script, NO_UNWIND_TABLES)?;
    link_with(&format!("-T{}", script.display()));
    link_with("-Wl,--no-eh-frame-hdr");
    // An older static glibc cannot unpack relocations, and would crash at the start.
    if variable("HOST") == variable("TARGET") && glibc_version() >= Some((2, 36)) {
        link_with("-Wl,-z,pack-relative-relocs");
    }
    Ok(())
}

fn glibc_version() -> Option<(u32, u32)> {
    let output = Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    let mut numbers = text.trim().strip_prefix("glibc ")?.split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}
