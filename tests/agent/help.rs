//! What a new user sees: the help pages, colour, and a word during a long wait.

use std::io::Read;

use crate::support::server::write;
use crate::support::*;

/// The tests of the APIs run the examples of these.
const NEED_AN_API: [&str; 5] = ["peers", "ip", "label", "ssh-key", "token"];

/// The help page of the top and of each command at any depth, with the words that lead to it.
fn pages(server: &Server) -> Vec<(String, String)> {
    let mut top = metadata_agent::command().disable_help_subcommand(true);
    top.build();
    let (mut pages, mut left) = (Vec::new(), vec![(String::new(), &top)]);
    while let Some((path, command)) = left.pop() {
        left.extend(
            command.get_subcommands().map(|below| (format!("{path}{} ", below.get_name()), below)),
        );
        pages.push((path.clone(), server.agent(&format!("{path}--help")).ok()));
    }
    pages
}

#[test]
fn every_page_ends_in_examples_that_work() {
    on_server(&Hetzner::default(), |server| {
        // Or a dry run would look at the disk of the machine that runs the tests.
        let no_growth = "growpart: {mode: 'off'}\nresize_rootfs: false";
        write("/run/cloud-config.yaml", format!("#cloud-config\nruncmd: [date]\n{no_growth}\n"));
        for unit in ["", "-boot", "-boot-late"] {
            write(&format!("/etc/systemd/system/metadata-agent{unit}.service"), "");
        }
        let pages = pages(server);
        for (path, page) in &pages {
            let first_word = path.split(' ').next().unwrap();
            assert_has(&pages[0].1, &format!("\n  {first_word}"));
            let (_, examples) =
                page.split_once("\nExamples:\n").unwrap_or_else(|| panic!("{page}"));
            assert!(
                examples
                    .lines()
                    .last()
                    .is_some_and(|line| line.starts_with(format!("  agent {path}").trim_end())),
                "{page}"
            );
            for example in examples.lines().filter_map(|line| line.strip_prefix("  agent ")) {
                server.agent("apply").ok();
                match first_word {
                    "watch" => Daemon::start(&mut server.command(example)).await_log("GET http"),
                    "boot" | "image"
                        if !example.contains("--dry-run") && !example.contains("--wait") =>
                    {
                        panic!("{example} must not run here")
                    }
                    word if NEED_AN_API.contains(&word) => {}
                    _ => assert_eq!(
                        server.agent(example).code,
                        Some(0),
                        "{:?}",
                        server.agent(example)
                    ),
                }
            }
        }
    });
}

#[test]
fn a_missing_key_is_answered_with_the_keys() {
    on_server(&Hetzner::default(), |server| {
        for command in ["get", "wait", "get --fresh"] {
            assert_has(&server.agent(command).exits(2).err, "private-ipv4, alias-ips");
        }
        assert_lacks(&server.agent("ssh-key show").exits(2).err, "alias-ips");
    });
}

#[test]
fn plan_and_status_use_colour_only_on_a_terminal_that_wants_it() {
    on_server(&Hetzner::default(), |server| {
        for command in ["plan", "status"] {
            let on_terminal = |no_color: &str| {
                let terminal = nix::pty::openpty(None, None).unwrap();
                let mut run = server.command(command);
                run.env("NO_COLOR", no_color).stdout(terminal.slave).output().unwrap();
                drop(run);
                let mut shown = Vec::new();
                // A terminal whose other end has closed gives an error, not an end.
                std::fs::File::from(terminal.master).read_to_end(&mut shown).ok();
                String::from_utf8(shown).unwrap()
            };
            assert_has(&on_terminal(""), "\x1b[32m+ address  10.1.1.100/32");
            let plain = on_terminal("1");
            assert!(plain.contains("+ address") && !plain.contains('\x1b'), "{plain}");
            assert_lacks(&server.agent(command).out, "\x1b");
        }
    });
}

#[test]
fn a_long_wait_says_what_it_is_for() {
    on_server(&Hetzner::default(), |server| {
        let start = |arguments: &str| {
            Daemon::start(server.command(arguments).stdout(std::process::Stdio::null()))
        };
        server.net.remove_link("eth1");
        let (for_nic, for_key) = (start("apply"), start("wait floating-ips"));
        for_nic.await_log("waiting for a NIC");
        for_key.await_log("waiting for \"floating-ips\"");
        server.service.fail_with(Reply::Silence);
        start("get region --fresh --timeout 1m").await_log("waiting for the metadata service");
    });
}
