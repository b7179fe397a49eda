use super::*;
use crate::user_data::config::*;

fn secret(text: &str) -> Secret {
    Secret::new(text.to_owned())
}

fn some(text: &str) -> Option<String> {
    Some(text.to_owned())
}

#[test]
fn files_have_cloud_inits_defaults() {
    let files = clean("write_files:\n- path: /a//b/../c\n- {path: /d, owner: www-data, append: yes, defer: 'true'}").files;
    let first = File {
        line: 3,
        path: "/a/c".to_owned(),
        content: Secret::default(),
        user: some("root"),
        group: some("root"),
        mode: 0o644,
        append: false,
        defer: false,
    };
    let (path, user) = ("/d".to_owned(), some("www-data"));
    let second =
        File { line: 4, path, user, group: None, append: true, defer: true, ..first.clone() };
    assert_eq!(files, [first, second]);
}

#[test]
fn every_encoding_gives_the_content() {
    let (plain, packed) = (base64(b"\ta\n"), base64(&gzip(b"\ta\n")));
    for keys in [
        "content: |\n    \ta".to_owned(),
        "content: \"\\ta\\n\"\n  encoding: text/plain".to_owned(),
        format!("content: !!binary {plain}"),
        format!("content: {plain}\n  encoding: B64"),
        format!("content: |\n    {}\n    {}\n  encoding: gzip+base64", &packed[..7], &packed[7..]),
        format!("content: !!binary {packed}\n  encoding: gz"),
    ] {
        assert_eq!(
            clean(&format!("write_files:\n- path: /a\n  {keys}")).files[0].content.expose(),
            b"\ta\n"
        );
    }
}

#[test]
fn a_mode_is_what_was_meant() {
    for (written, mode, problems) in [
        ("'0600'", Some(0o600), 0),
        ("\"644\"", Some(0o644), 0),
        ("0755", Some(0o755), 0),
        ("0o640", Some(0o640), 0),
        ("'4755'", Some(0o4755), 0),
        ("0", Some(0), 0),
        ("644", Some(0o644), 1),
        ("400", Some(0o400), 1),
        ("500", Some(0o500), 1),
        ("1777", Some(0o1777), 1),
        ("420", Some(0o644), 1),
        ("384", Some(0o600), 1),
        ("511", None, 1),
        ("999", None, 1),
        ("'0648'", None, 1),
        ("u+x", None, 1),
    ] {
        let found = cloud_config(&format!("write_files: [{{path: /a, permissions: {written}}}]"));
        let given = found.config.files.first().map(|file| file.mode);
        assert_eq!((given, found.problems.len()), (mode, problems), "{written}");
    }
}

#[test]
fn a_user_has_every_key() {
    let accounts = clean(
        "groups: [a, {b: [root, sys]}]
users:
- default
- name: dev
  gecos: A developer
  homedir: /srv/dev
  shell: /bin/bash
  uid: 1500
  primary-group: a
  groups: sudo, b
  expiredate: '2040-01-31'
  inactive: '5'
  no_user_group: true
  create_groups: false
  passwd: =HASH
  plain_text_passwd: 1234
  lock_passwd: no
  sudo: ['ALL=(ALL) ALL', null]
  ssh-authorized-keys: ['from=\"a, b\",no-pty =KEY']",
    )
    .accounts;
    let expected = User {
        line: 5,
        name: "dev".to_owned(),
        gecos: some("A developer"),
        homedir: some("/srv/dev"),
        shell: some("/bin/bash"),
        uid: Some(1500),
        primary_group: some("a"),
        groups: vec!["sudo".to_owned(), "b".to_owned()],
        expiredate: some("2040-01-31"),
        inactive: Some(5),
        no_user_group: true,
        create_groups: Some(false),
        passwd: Some(secret(HASH)),
        password: Some(Password::Text(secret("1234"))),
        lock_passwd: Some(false),
        sudo: vec!["ALL=(ALL) ALL".to_owned()],
        keys: vec![AuthorizedKey {
            options: some("from=\"a, b\",no-pty"),
            key: SshKey::example(1),
        }],
        ..User::default()
    };
    assert_eq!((accounts.users, accounts.omits_default_user), (vec![expected], false));
    let groups: Vec<_> = accounts.groups.iter().map(|g| (&*g.name, g.members.join(","))).collect();
    assert_eq!(groups, [("a", String::new()), ("b", "root,sys".to_owned())]);
}

#[test]
fn users_come_in_every_form() {
    for yaml in [
        "users: a, b",
        "users: [a, [b]]",
        "users: {a: true, b: {sudo: false}, c: false}",
        "x-shared: &shared {name: z, shell: /bin/sh}\nusers: [{<<: *shared, name: a}, b]",
    ] {
        let accounts = clean(yaml).accounts;
        let names: Vec<_> = accounts.users.iter().map(|user| &user.name).collect();
        assert_eq!(names, ["a", "b"], "{yaml}");
        assert!(accounts.omits_default_user);
    }
}

#[test]
fn passwords_come_in_every_form() {
    let changes = |yaml| -> Vec<_> {
        clean(yaml)
            .accounts
            .passwords
            .into_iter()
            .map(|change| (change.user, change.password))
            .collect()
    };
    let expected = [
        (some("a"), Password::Text(secret("x: y"))),
        (some("b"), Password::Hash(secret(HASH))),
        (some("c"), Password::Random),
    ];
    let entries = "chpasswd:\n  users:\n  - {name: a, password: 'x: y', type: text}\n  \
                   - {name: b, password: =HASH}\n  - {name: c, type: RANDOM}";
    assert_eq!(changes(entries), expected);
    assert_eq!(changes("chpasswd:\n  list: |\n    a:x: y\n    b:=HASH\n    c:R"), expected);
    assert_eq!(changes("chpasswd: {list: ['a:x: y', 'b:=HASH', 'c:RANDOM']}"), expected);
    assert_eq!(changes("password: 1234"), [(None, Password::Text(secret("1234")))]);
}

#[test]
fn ssh_has_its_settings() {
    let private = "-----BEGIN OPENSSH PRIVATE KEY-----\nabc\n-----END OPENSSH PRIVATE KEY-----\n";
    let ssh = clean(&format!(
        "ssh_pwauth: off\ndisable_root: false\ndisable_root_opts: no-pty\nssh_deletekeys: false
ssh_genkeytypes: [ed25519]\nssh_authorized_keys: [=KEY]\nssh_keys: {{rsa_private: {private:?}}}"
    ))
    .ssh;
    let expected = Ssh {
        authorized_keys: vec![AuthorizedKey { options: None, key: SshKey::example(1) }],
        password_login: Some(false),
        disable_root: Some(false),
        disable_root_opts: some("no-pty"),
        host_keys: vec![HostKey {
            kind: "rsa",
            private: secret(private),
            public: None,
            certificate: None,
        }],
        delete_host_keys: Some(false),
        host_key_types: Some(vec!["ed25519"]),
    };
    assert_eq!(ssh, expected);
    assert_eq!(clean("ssh_pwauth: unchanged").ssh, Ssh::default());
}

#[test]
fn swap_and_mounts_get_their_defaults() {
    for (written, size) in [
        ("auto", None),
        ("1.5G", Some(3 << 29)),
        ("512MiB", Some(1 << 29)),
        ("2097152", Some(1 << 21)),
    ] {
        let swap = clean(&format!("swap: {{size: {written}, maxsize: 2GB}}")).system.swap;
        assert_eq!(
            swap,
            Some(Swap { line: 2, path: "/swap.img".to_owned(), size, max_size: Some(2 << 30) })
        );
    }
    assert_eq!(clean("swap: {size: 0}").system.swap, None);
    let mounts = clean("mounts: [[sdb, /a], [swap, null], [LABEL=b, /b, xfs, 'ro,noatime', 0, 0]]")
        .system
        .mounts;
    let line = |m: &Mount| {
        format!("{} {} {} {} {} {}", m.device, m.path, m.file_system, m.options, m.dump, m.pass)
    };
    let lines: Vec<_> = mounts.iter().map(line).collect();
    assert_eq!(lines, ["sdb /a auto defaults,nofail 0 2", "LABEL=b /b xfs ro,noatime 0 0"]);
}

#[test]
fn growth_is_off_when_asked_and_when_unclear() {
    let off = Growth { growpart: Some(false), resize_rootfs: Some(false), ..Growth::default() };
    assert_eq!(clean("growpart: {mode: off}\nresize_rootfs: no").growth, off);
    assert_eq!(cloud_config("growpart: {mode: of}\nresize_rootfs: never").config.growth, off);
    assert_eq!(clean("growpart: {devices: [/var]}").growth.devices, Some(vec!["/var".to_owned()]));
}

#[test]
fn packages_come_in_every_form() {
    let packages = clean(
        "packages: [g++, a=1:2, [b, 1.5], '@Web Server', {apt: [c]}]\napt_upgrade: true
apt: {proxy: 'http://p:1', sources: {d.list: {source: deb x y, keyid: 0EBF CD88}}}",
    )
    .packages;
    let listed: Vec<_> =
        packages.install.iter().map(|p| (&*p.name, p.version.as_deref(), p.apt_only)).collect();
    let expected = [
        ("g++", None, false),
        ("a", Some("1:2"), false),
        ("b", Some("1.5"), false),
        ("@Web Server", None, false),
        ("c", None, true),
    ];
    assert_eq!((listed, packages.update, packages.upgrade), (expected.to_vec(), false, true));
    let key =
        Some(AptKey::Id { id: "0EBFCD88".to_owned(), server: "keyserver.ubuntu.com".to_owned() });
    let source = AptSource {
        line: 4,
        name: "d".to_owned(),
        source: Some(secret("deb x y\n")),
        key,
        append: true,
    };
    assert_eq!(packages.apt_sources, [source]);
    assert_eq!(packages.apt_conf, Some(secret("Acquire::http::Proxy \"http://p:1\";\n")));
}

#[test]
fn a_command_is_what_was_meant() {
    for (item, command, is_error) in [
        ("echo $A # Why", "echo $A", false),
        ("apt-get update #refresh", "apt-get update", false),
        ("'echo a: b'", "echo a: b", false),
        ("[echo, it's, 5, 1.5, '']", r"'echo' 'it'\''s' '5' '1.5' ''", false),
        ("[chmod, 0755, f]", "'chmod' '0755' 'f'", true),
        ("[echo, yes]", "'echo' 'yes'", true),
        ("[allow, 22:22]", "'allow' '22:22'", true),
        ("[test, a, =, b]", "'test' 'a' '=' 'b'", true),
        ("true", "true", true),
        ("echo a: b", "echo a: b", true),
        ("echo \"a: b\" >f", "echo \"a: b\" >f", true),
        ("echo done:", "echo done:", true),
        ("echo 'a #b' >f", "echo 'a #b' >f", true),
        ("! grep a f", "! grep a f", true),
        ("echo\ta", "echo\ta", true),
    ] {
        let found = cloud_config(&format!("runcmd:\n- first\n-\n- {item}\n- last"));
        assert_eq!(runcmd(&found), ["first", command, "last"]);
        if is_error {
            assert_problem(&found, "error", 5, "cloud-init");
        } else {
            assert_eq!(found.problems, []);
        }
    }
}

#[test]
fn a_power_state_has_its_defaults() {
    let state =
        |keys: &str| clean(&format!("power_state: {{mode: halt, {keys}}}")).commands.power_state;
    let condition = Some(Command { line: 2, text: secret("'test' 'a'") });
    let expected = PowerState {
        line: 2,
        mode: PowerMode::Halt,
        delay_minutes: 5,
        message: None,
        timeout_secs: 30,
        condition,
    };
    assert_eq!(state("delay: '+5', condition: [test, a]"), Some(expected));
    assert_eq!(state("condition: false"), None);
}

#[test]
fn what_is_not_carried_out_is_listed_and_is_no_problem() {
    let found = cloud_config(
        "ntp: {enabled: true}\nusers: [{name: a, ssh-import-id: [b]}]\npackages: [{snap: [c]}]
write_files: [{path: /a, source: {uri: x}}]\napt: {primary: [], sources: {d: {source: 'ppa:e/f'}}}",
    );
    let listed = "ntp, users.ssh_import_id, write_files.source, packages.snap, apt.primary, apt.sources (ppa:)";
    assert_eq!((found.unsupported.join(", "), found.problems), (listed.to_owned(), vec![]));
    assert_eq!((found.config.files, found.config.packages), (vec![], Packages::default()));
}
