//! The agent's block in authorized_keys.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use crate::support::clouds::SUMMARY;
use crate::support::server::{KEYS, read, write};
use crate::support::*;

const SYNC: &str = "[ssh]\nmode = 'sync'";

fn with_keys(seeds: &[u8]) -> Hetzner {
    Hetzner { keys: seeds.iter().copied().map(ssh_key).collect(), ..Hetzner::default() }
}

#[track_caller]
fn assert_applies_to(server: &Server, seeds: &[u8]) {
    server.agent("apply --only ssh").ok();
    let file = read(KEYS);
    let found: Vec<&str> = file.lines().filter(|line| !line.starts_with('#')).collect();
    assert_eq!(found, Vec::from_iter(seeds.iter().copied().map(ssh_key)));
}

#[test]
fn auto_gives_keys_once_and_with_modes_that_sshd_accepts() {
    on_server(&with_keys(&[1]), |server| {
        assert_applies_to(server, &[1]);
        let mode = |path: &str| fs::metadata(path).unwrap().mode() & 0o777;
        assert_eq!([mode(KEYS), mode("/var/lib/home/root/.ssh")], [0o600, 0o700]);
        write(KEYS, "");
        assert_applies_to(server, &[]);
    });
}

#[test]
fn auto_adds_to_a_users_own_keys_only_on_a_clone() {
    on_server(&with_keys(&[1]), |server| {
        write(KEYS, ssh_key(9) + "\n");
        assert_applies_to(server, &[9]);
        server.become_instance(&Hetzner { id: 5000, ..with_keys(&[2]) });
        assert_applies_to(server, &[9, 2]);
        server.become_instance(&Hetzner { id: 5001, ..with_keys(&[3]) });
        assert_applies_to(server, &[9, 3]);
    });
}

#[test]
fn off_touches_nothing() {
    on_server(&with_keys(&[1]), |server| {
        server.configure("[ssh]\nmode = 'off'");
        assert_applies_to(server, &[]);
    });
}

#[test]
fn sync_follows_the_metadata_and_keeps_every_foreign_byte() {
    on_server(&with_keys(&[1, 2]), |server| {
        let own = [b"# caf\xe9\r\n", ssh_key(9).as_bytes()].concat();
        write(KEYS, &own);
        server.configure(SYNC);
        assert_applies_to(server, &[9, 1, 2]);
        server.service.serve(&with_keys(&[2, 3]));
        assert_applies_to(server, &[9, 2, 3]);
        server.service.serve(&with_keys(&[]));
        assert_applies_to(server, &[9]);
        assert_eq!(fs::read(KEYS).unwrap(), own);
    });
}

#[test]
fn a_bad_key_or_a_document_without_the_list_withdraws_none() {
    on_server(&with_keys(&[1]), |server| {
        server.configure(SYNC);
        assert_applies_to(server, &[1]);
        let smuggled = format!("{}\n{}", ssh_key(4), ssh_key(5));
        let keys = vec![smuggled, format!("command=\"id\" {}", ssh_key(6)), ssh_key(2)];
        server.service.serve(&Hetzner { keys, ..Hetzner::default() });
        assert_applies_to(server, &[2, 1]);
        server.service.set(SUMMARY, Reply::ok("instance-id: 4711\nhostname: web-1\n"));
        assert_applies_to(server, &[2, 1]);
    });
}

#[test]
fn warns_while_a_withdrawn_key_stands_unmarked() {
    on_server(&with_keys(&[1, 2]), |server| {
        write(KEYS, ssh_key(1) + "\n");
        server.configure(SYNC);
        server.agent("apply").ok();
        server.service.serve(&with_keys(&[2]));
        for _ in 0..2 {
            assert_has(&server.agent("apply").exits(0).err, "withdrawn SSH key \"key-1\"");
        }
        write(KEYS, read(KEYS).replace(&ssh_key(1), ""));
        assert_lacks(&server.agent("apply").exits(0).err, "withdrawn");
    });
}

#[test]
fn never_follows_a_users_link() {
    const FOLDER: &str = "/var/lib/home/root/.ssh";
    const VICTIM: &str = "/etc/other/authorized_keys";
    let traps: [(fn(), &str); 4] = [
        (|| symlink(VICTIM, KEYS).unwrap(), "symbolic link"),
        (
            || fs::remove_dir(FOLDER).and_then(|()| symlink("/etc/other", FOLDER)).unwrap(),
            "symbolic",
        ),
        (|| fs::hard_link("/var/lib/secret", KEYS).unwrap(), "hard link"),
        (|| nix::unistd::mkfifo(KEYS, nix::sys::stat::Mode::S_IRWXU).unwrap(), "wrong kind"),
    ];
    for (lay_trap, cause) in traps {
        on_server(&with_keys(&[1]), |server| {
            write(VICTIM, "victim");
            write("/var/lib/secret", "victim");
            fs::create_dir(FOLDER).unwrap();
            lay_trap();
            server.configure(SYNC);
            let errors = server.agent("apply").exits(1).err;
            assert_has(&errors, cause);
            assert_has(&errors, "ssh.mode = \"off\"");
            assert_eq!([read(VICTIM), read("/var/lib/secret")], ["victim"; 2]);
            assert!(server.net.has_address("eth1 10.1.1.100/32"));
        });
    }
}

#[test]
fn revert_refuses_to_cut_off_the_session_that_runs_it() {
    on_server(&with_keys(&[1]), |server| {
        write(KEYS, "");
        server.agent("apply").ok();
        let over_ssh = |arguments: &str, address: &str| {
            let connection = format!("192.0.2.1 50000 {address} 22");
            Finished::of(server.command(arguments).env("SSH_CONNECTION", connection))
        };
        assert_has(&over_ssh("revert", "192.0.2.2").exits(1).err, "without any SSH key");
        write(KEYS, read(KEYS) + &ssh_key(9));
        assert_has(&over_ssh("revert", "10.1.1.100").exits(1).err, "this SSH session uses");
        server.agent("plan --check").ok();
        over_ssh("revert --force", "10.1.1.100").ok();
        assert_eq!((server.net.state(), read(KEYS)), (vec![], ssh_key(9)));
    });
}

const CLOUD_INIT_ID: &str = "/var/lib/cloud/data/instance-id";

#[test]
fn auto_leaves_out_a_key_that_someone_took_out() {
    let ways: [fn(); 4] = [
        || {
            [(CLOUD_INIT_ID, "4711\n"), (KEYS, "")]
                .into_iter()
                .for_each(|(to, text)| write(to, text))
        },
        || write(CLOUD_INIT_ID, "4711\n"),
        || write(KEYS, format!("# {}\n", ssh_key(1))),
        || write(KEYS, format!("# BEGIN metadata-agent\n#{}\n# END metadata-agent\n", ssh_key(1))),
    ];
    for take_out in ways {
        on_server(&with_keys(&[1]), |server| {
            take_out();
            assert_has(&server.agent("plan").exits(0).err, "\"key-1\" is left out");
            assert_applies_to(server, &[]);
            fs::remove_file(CLOUD_INIT_ID).ok();
            assert_applies_to(server, &[]);
            assert_has(&server.agent("status").out, "\"key-1\" is left out");
            server.configure(SYNC);
            assert_applies_to(server, &[1]);
        });
    }
}

#[test]
fn a_new_server_whose_image_has_an_empty_file_gets_its_keys() {
    on_server(&with_keys(&[1]), |server| {
        write(CLOUD_INIT_ID, "17\n");
        write(KEYS, "");
        assert_applies_to(server, &[1]);
    });
}

#[test]
fn a_clone_without_keys_loses_its_originals_once_another_key_remains() {
    on_server(&with_keys(&[1]), |server| {
        assert_applies_to(server, &[1]);
        server.become_instance(&Hetzner { id: 5000, ..with_keys(&[]) });
        crate::health::assert_fault(server, "still lets in \"key-1\"");
        assert_applies_to(server, &[1]);
        write(KEYS, read(KEYS) + &ssh_key(9) + "\n");
        assert_applies_to(server, &[9]);
        server.agent("status").ok();
    });
}

#[test]
fn keys_go_to_the_file_that_sshd_reads() {
    on_server(&with_keys(&[1]), |server| {
        write(
            "/etc/ssh/sshd_config",
            "Include sshd_config.d/*.conf\nAuthorizedKeysFile .ssh/late\n",
        );
        write("/etc/ssh/sshd_config.d/10-keys.conf", "AuthorizedKeysFile /etc/ssh/keys/%u\n");
        assert_has(&server.agent("apply").ok(), "root in /etc/ssh/keys/%u: +\"key-1\"");
        assert_has(&read("/etc/ssh/keys/root"), &ssh_key(1));
        assert_eq!(fs::metadata("/etc/ssh/keys/root").unwrap().mode() & 0o777, 0o644);
        assert_eq!(read(KEYS), "");
        server.agent("revert").ok();
        assert_eq!(read("/etc/ssh/keys/root"), "");
    });
}

#[test]
fn says_so_where_keys_have_no_effect() {
    for setting in
        ["AuthorizedKeysFile none", "AuthorizedKeysFile /etc/ssh/all", "PermitRootLogin no"]
    {
        on_server(&with_keys(&[1]), |server| {
            write("/etc/ssh/sshd_config", setting);
            assert_has(&server.agent("apply").exits(0).err, "no effect");
            assert_eq!(read("/etc/ssh/all"), "");
        });
    }
}

#[test]
fn a_key_in_sshds_second_file_counts_as_the_users_own() {
    on_server(&with_keys(&[1]), |server| {
        write(&format!("{KEYS}2"), ssh_key(9));
        assert_applies_to(server, &[]);
    });
}
