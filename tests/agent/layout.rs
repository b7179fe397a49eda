//! The order of imports that docs/architecture.md promises.

use crate::support::server::files_below;

const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/");

/// Each file's folder, its path, and its text without the tests.
fn sources() -> Vec<(String, String, String)> {
    let describe = |(path, text): (String, String)| {
        let folder =
            path.strip_prefix(SOURCE).unwrap().split(['/', '.']).next().unwrap().to_owned();
        (folder, path, text.split("#[cfg(test)]\nmod tests").next().unwrap().to_owned())
    };
    files_below(&[SOURCE]).into_iter().map(describe).collect()
}

#[test]
fn a_folder_imports_only_from_those_above_it() {
    let rows =
        include_str!("../../docs/architecture.md").lines().filter(|line| line.starts_with("| `"));
    let cells =
        rows.filter_map(|row| row.split('|').nth(1)).take_while(|cell| !cell.contains("Instance"));
    let names =
        cells.flat_map(|cell| cell.split(',')).map(|name| name.trim_matches([' ', '`', '/']));
    let order: Vec<&str> = names.collect();
    for (folder, path, text) in sources() {
        if ["lib", "main", "allocator", "fuzzing"].contains(&&*folder) {
            continue;
        }
        let rank = order
            .iter()
            .position(|name| *name == folder)
            .unwrap_or_else(|| panic!("{folder} has no row"));
        for rest in text.split("crate::").skip(1) {
            let used = rest.strip_prefix('{').and_then(|list| list.split('}').next());
            let used = used.unwrap_or_else(|| {
                rest.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
            });
            for name in used.split(',').map(str::trim) {
                assert!(order[..=rank].contains(&name), "{path} imports {name}");
            }
        }
    }
}

#[test]
fn only_the_store_names_the_agents_folders() {
    for (folder, path, text) in sources() {
        let is_named = ["/run/metadata-agent", "/var/lib/metadata-agent"]
            .iter()
            .any(|name| text.contains(name));
        assert_eq!(is_named, folder == "store" && path.ends_with("store/mod.rs"), "{path}");
    }
}
