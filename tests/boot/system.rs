//! The system step, and that the daemon leaves its choices alone.

use crate::support::*;

#[test]
fn a_chosen_name_outlasts_apply_and_a_rename_in_the_cloud() {
    for (user_data, expected) in [
        ("fqdn: db.example.org", "db"),
        ("hostname: debian", "debian"),
        ("preserve_hostname: true\nhostname: db", "localhost"),
    ] {
        on_new_server(user_data, |server| {
            server.agent("boot").ok();
            server.agent("apply --only hostname").ok();
            server
                .become_instance(&Hetzner { hostname: "renamed".into(), ..instance(1, user_data) });
            server.agent("apply --only hostname").ok();
            assert_eq!(
                (server.hostname(), read("/etc/hostname")),
                (expected.into(), format!("{expected}\n"))
            );

            server.boot_as(2, "");
            server.agent("boot").ok();
            assert_eq!(server.hostname(), instance(2, "").hostname);
        });
    }
}

#[test]
fn the_hosts_file_follows_unless_told_not_to() {
    for (setting, expected) in [
        ("", &["127.0.1.1 image", "127.0.1.1 db.x.org db"][..]),
        ("manage_etc_hosts: true", &["127.0.1.1 db.x.org db"]),
        ("manage_etc_hosts: false", &["127.0.1.1 image"]),
    ] {
        on_new_server(&format!("hostname: db.x.org\n{setting}"), |server| {
            write("/etc/hosts", "127.0.1.1 image\n");
            server.agent("boot").ok();
            let hosts = read("/etc/hosts");
            assert_eq!(Vec::from_iter(hosts.lines().filter(|it| !it.starts_with('#'))), expected);
        });
    }
}

#[test]
fn only_a_zone_that_exists_is_set() {
    for (zone, code) in [("Europe/Oslo", 0), ("Europe/Olso", 1), ("Europe", 1)] {
        on_new_server(&format!("timezone: {zone}"), |server| {
            write("/usr/share/zoneinfo/Europe/Oslo", "TZif2");
            write("/etc/localtime", "old");
            server.agent("boot").exits(code);
            assert_eq!(read("/etc/localtime"), if code == 0 { "TZif2" } else { "old" });
        });
    }
}

#[test]
fn swap_never_takes_the_place_of_another_file() {
    on_new_server("swap: {filename: /data, size: 1M}", |server| {
        write("/data", "precious");
        assert_has(&server.agent("boot").exits(1).err, "left alone");
        assert_eq!((read("/data"), read("/etc/fstab")), ("precious".into(), String::new()));
    });
}

#[test]
fn a_swap_file_is_private_and_in_fstab() {
    on_new_server("swap: {size: 2M}\nmounts: [['nas:/x', /x, nfs]]\npackages: [nfs]", |server| {
        ["mkswap", "swapon", "mount", "dnf"].into_iter().for_each(|name| stand_in(name, ""));
        server.agent("boot").ok();
        assert_eq!((read("/swap.img").len(), mode("/swap.img")), (2 << 20, 0o600));
        assert!(
            read("/etc/fstab").ends_with("/swap.img\tnone\tswap\tsw,comment=cloudconfig\t0\t0\n")
        );
        assert!(trace().ends_with(
            "swapon /swap.img, dnf -y makecache, dnf -y install nfs, mount --target /x"
        ));
    });
}
