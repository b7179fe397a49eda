//! The manual's examples, and its lists of options.

use std::fs;
use std::path::Path;

use crate::support::*;

fn page(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap()
}

fn all_pages() -> Vec<(String, String)> {
    let docs = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs")).unwrap();
    let names = docs.map(|entry| format!("docs/{}", entry.unwrap().file_name().display()));
    names.chain(["README.md".to_owned()]).map(|name| (page(&name), name)).collect()
}

fn blocks<'a>(text: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = text.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// Types each `console` block of the page into a shell, and compares what that prints.
fn run_examples(name: &str, prepare: fn(&Server)) {
    let text = page(name);
    let examples = blocks(&text, "console");
    assert!(!examples.is_empty());
    on_server(&Hetzner::default(), |server| {
        prepare(server);
        for example in examples {
            let (mut script, mut expected) = (String::new(), String::new());
            for line in example.split_inclusive('\n') {
                match line.strip_prefix("$ ").or(line.strip_prefix("> ")) {
                    Some(typed) => script += typed,
                    None => expected += line,
                }
            }
            let printed = Finished::of(server.program("/bin/sh").args(["-c", &script])).exits(0);
            assert_eq!(printed.out, expected, "{name}:\n{script}{}", printed.err);
        }
    });
}

#[test]
fn examples_on_a_new_server() {
    for name in ["README.md", "docs/commands.md", "docs/settings.md"] {
        run_examples(name, Server::lease_public);
    }
}

#[test]
fn examples_on_a_configured_server() {
    run_examples("docs/recipes.md", |server| drop(server.agent("apply").ok()));
    run_examples("docs/troubleshooting.md", |server| {
        // So that `status` lists no link-local address.
        crate::support::server::write("/proc/sys/net/ipv6/conf/eth1/disable_ipv6", "1");
        server.agent("apply").ok();
        server.net.remove_address("eth1", "10.1.1.100/32");
    });
}

#[test]
fn every_settings_example_is_valid() {
    let pages = all_pages();
    on_server(&Hetzner::default(), |server| {
        for example in pages.iter().flat_map(|(text, _)| blocks(text, "toml")) {
            server.configure(example);
            server.agent("get region").ok();
        }
    });
}

#[test]
fn every_command_and_option_is_in_the_manual() {
    let manual: String = all_pages().into_iter().map(|(text, _)| text).collect();
    let mut root = metadata_agent::command();
    root.build();
    let mut commands = vec![&root];
    while let Some(command) = commands.pop() {
        assert_has(&manual, command.get_name());
        for option in command.get_arguments().filter_map(|argument| argument.get_long()) {
            let is_usual = ["verbose", "quiet", "version"].contains(&option);
            assert!(is_usual || manual.contains(&format!("--{option}")), "--{option}");
        }
        commands.extend(command.get_subcommands());
    }
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    for (text, name) in all_pages() {
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let here = Path::new(env!("CARGO_MANIFEST_DIR")).join(&name);
            let target = if file.is_empty() { here } else { here.with_file_name(file) };
            let has_section = || {
                let text = fs::read_to_string(&target).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == section)
            };
            assert!(target.exists() && (section.is_empty() || has_section()), "{name}: {link}");
        }
    }
}
