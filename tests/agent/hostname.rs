//! The name in the kernel, in /etc/hostname and in /etc/hosts.

use std::os::unix::fs::MetadataExt;

use crate::support::server::{chmod, read, write};
use crate::support::*;
use crate::watch::{QUICK_POLL, await_polls};

fn named(hostname: &str) -> Hetzner {
    Hetzner { hostname: hostname.into(), ..Hetzner::default() }
}

fn name_by_hand(name: &str) {
    nix::unistd::sethostname(name).unwrap();
    write("/etc/hostname", format!("{name}\n"));
}

#[track_caller]
fn assert_applies_as(server: &Server, name: &str) {
    server.agent("apply").ok();
    assert_eq!((server.hostname(), read("/etc/hostname")), (name.into(), format!("{name}\n")));
    server.agent("plan --check").ok();
}

#[test]
fn follows_a_rename_in_the_cloud() {
    on_server(&named("web-1"), |server| {
        assert_applies_as(server, "web-1");
        server.service.serve(&named("db.example.org"));
        assert_applies_as(server, "db.example.org");
        assert_has(&read("/etc/hosts"), "\n127.0.1.1 db.example.org db\n");
        assert_lacks(&read("/etc/hosts"), "web-1");
    });
}

#[test]
fn keeps_a_name_that_someone_chose_until_told_otherwise() {
    on_server(&named("web-1"), |server| {
        name_by_hand("mail");
        assert_applies_as(server, "mail");
        server.service.serve(&named("web-2"));
        assert_applies_as(server, "mail");
        server.configure("[hostname]\nmode = 'always'");
        assert_applies_as(server, "web-2");

        server.configure("");
        name_by_hand("mine");
        assert_applies_as(server, "mine");
    });
}

#[test]
fn a_cloned_disk_takes_the_new_name() {
    on_server(&named("web-1"), |server| {
        name_by_hand("template");
        assert_applies_as(server, "template");
        server.become_instance(&Hetzner { id: 5000, ..named("copy") });
        assert_applies_as(server, "copy");
    });
}

#[test]
fn the_short_form_of_the_name_is_kept() {
    on_server(&named("web.example.org"), |server| {
        name_by_hand("web");
        assert_applies_as(server, "web");
    });
}

#[test]
fn hosts_keeps_its_mode_its_label_and_every_foreign_byte() {
    on_server(&named("web-1"), |server| {
        let original = b"\xef\xbb\xbf127.0.0.1\tlocalhost\r\n# caf\xe9\r\n10.0.0.9 nas";
        write("/etc/hosts", original);
        chmod("/etc/hosts", 0o664);
        // Before Linux 6.6, tmpfs has no user attributes.
        let has_label = xattr::set("/etc/hosts", "user.label", b"net_conf_t").is_ok();
        server.agent("apply").ok();
        assert!(std::fs::read("/etc/hosts").unwrap().starts_with(original));
        assert_has(&read("/etc/hosts"), "nas\n");
        assert_eq!(std::fs::metadata("/etc/hosts").unwrap().mode() & 0o777, 0o664);
        assert_eq!(xattr::get("/etc/hosts", "user.label").ok().flatten().is_some(), has_label);

        server.agent("revert").ok();
        assert_eq!(std::fs::read("/etc/hosts").unwrap(), original);
    });
}

#[test]
fn no_form_of_the_name_that_the_admin_maps_is_listed_whoever_came_first() {
    for agent_first in [true, false] {
        on_server(&named("db-1.example.org"), |server| {
            if agent_first {
                server.agent("apply").ok();
            }
            write("/etc/hosts", read("/etc/hosts") + "10.1.1.2 db-1\n");
            assert_has(&server.agent("apply").exits(0).err, "the name db-1 is left out");
            assert_has(&read("/etc/hosts"), "\n127.0.1.1 db-1.example.org\n");
        });
    }
}

#[test]
fn watch_reads_a_huge_hosts_file_only_when_it_has_changed() {
    on_server(&named("web-1"), |server| {
        let blocked: String = (0..100_000).map(|n| format!("0.0.0.0 ad{n}.example\n")).collect();
        write("/etc/hosts", &blocked);
        server.configure(QUICK_POLL);
        let watch = server.watch();
        let bytes_read = || {
            await_polls(server, 5);
            let counters = read(&format!("/proc/{}/io", watch.pid()));
            counters.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap()
        };
        let before = bytes_read();
        assert!(bytes_read() - before < blocked.len());
        assert!(
            read("/etc/hosts").starts_with(&blocked) && read("/etc/hosts").contains(" web-1\n")
        );

        write("/etc/hosts", read("/etc/hosts") + "10.1.1.2 web-1\n");
        eventually("its line goes", || read("/etc/hosts") == blocked.clone() + "10.1.1.2 web-1\n");
    });
}
