//! `write_files`.

use std::os::unix::fs::symlink;

use crate::support::*;

#[test]
fn writes_with_modes_parents_and_appends_in_order() {
    let user_data = "\
write_files:
- {path: /srv/deep/er/run, content: IyEK, encoding: b64, permissions: '4750'}
- {path: /etc/list, content: \"two\\n\", append: true}
- {path: /etc/list, content: \"three\\n\", append: true, permissions: '0600'}
- {path: /etc/link, content: new}
- {path: /etc/empty}
- {path: /proc/sys/net/ipv4/ip_default_ttl, content: '99'}";
    on_new_server(user_data, |server| {
        write("/etc/list", "one\n");
        write("/var/lib/real", "old");
        symlink("../var/lib/real", "/etc/link").unwrap();
        server.agent("boot").ok();
        let found = |path| (read(path), mode(path));
        assert_eq!(found("/srv/deep/er/run"), ("#!\n".into(), 0o4750));
        assert_eq!(found("/etc/list"), ("one\ntwo\nthree\n".into(), 0o600));
        assert_eq!(found("/var/lib/real"), ("new".into(), 0o644));
        assert_eq!(found("/etc/empty"), (String::new(), 0o644));
        assert_eq!(
            (mode("/srv/deep"), read("/proc/sys/net/ipv4/ip_default_ttl")),
            (0o755, "99\n".into())
        );
    });
}

#[test]
fn one_bad_entry_stops_no_other() {
    let user_data = "\
write_files:
- {path: /etc, content: a folder}
- {path: /gate, content: a pipe}
- {path: /loop/a}
- {path: /orphan, owner: 'nobody:nobody'}
- {path: /garbled, content: '!!!', encoding: gz+b64}
- {path: /good, content: good}
runcmd: ['echo ran >>/trace']";
    on_new_server(user_data, |server| {
        symlink("loop", "/loop").unwrap();
        let errors = server.agent("boot").exits(1).err;
        assert_eq!(errors.matches("error: files:").count(), 5, "{errors}");
        assert_has(&errors, "the user nobody does not exist");
        assert_eq!((read("/good"), trace()), ("good".into(), "ran".into()));
        assert!(!exists("/orphan") && !exists("/garbled"));
    });
}

#[test]
fn a_file_waits_for_the_owner_that_a_package_makes() {
    let user_data = "\
packages: [nginx]
write_files: [{path: /late, defer: true}, {path: /page, owner: web}, {path: /early}]";
    on_new_server(user_data, |server| {
        let script =
            "echo /early* /late* /page* >/seen; echo web:x:0:0::/:/bin/false >>/etc/passwd";
        stand_in("apt-get", script);
        assert_has(&server.agent("boot").exits(0).err, "/page waits for the user web");
        assert_eq!(read("/seen"), "/early /late* /page*\n");
        assert!(exists("/late") && exists("/page"));
    });
}

#[test]
fn a_file_that_would_shut_everyone_out_goes_in_without_that_line() {
    let drop_in = "/etc/ssh/sshd_config.d/hard.conf";
    let user_data = format!(
        "disable_root: true\nssh_authorized_keys: ['{}']\n\
         write_files: [{{path: {drop_in}, content: \"Port 2222\\nPermitRootLogin no\\n\"}}]",
        ssh_key(9)
    );
    on_new_server(&user_data, |server| {
        write("/etc/ssh/sshd_config", "Include sshd_config.d/*.conf\n");
        let errors = server.agent("boot").exits(1).err;
        assert_has(&errors, "PermitRootLogin in");
        assert_has(&errors, "`disable_root` is not carried out");
        assert!(read(drop_in).starts_with("Port 2222\n# "), "{}", read(drop_in));
        assert!(read(KEYS).starts_with(&ssh_key(9)), "{}", read(KEYS));
    });
}

#[test]
fn the_keys_follow_when_a_file_moves_them() {
    let user_data = format!(
        "ssh_authorized_keys: ['{}']\n\
         write_files: [{{path: /etc/ssh/sshd_config, content: AuthorizedKeysFile /etc/keys/%u}}]",
        ssh_key(9)
    );
    on_new_server(&user_data, |server| {
        server.agent("boot").ok();
        assert_has(&read("/etc/keys/root"), &ssh_key(9));
    });
}
