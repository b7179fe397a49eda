use super::*;

#[track_caller]
fn assert_each(verdict: &str, cases: &[(&str, usize, &str)]) {
    for (yaml, line, words) in cases {
        assert_problem(&cloud_config(yaml), verdict, *line, words);
    }
}

#[test]
fn broken_yaml_fails_at_its_line_with_a_remedy() {
    assert_each(
        "failure",
        &[
            ("runcmd:\n\t- a", 3, "tab"),
            ("runcmd:\n  - a\n  \t- b", 4, "tab"),
            ("runcmd:\n- 'a\n- b", 3, "close the quote"),
            ("runcmd: [a\nlocale: C", 2, "close the bracket"),
            ("runcmd:\n- \"grep a\\.b\"", 3, "backslash"),
            ("final_message: a: b", 2, "quotes around"),
            ("locale: C\nruncmd\ntimezone: UTC", 3, "after the key"),
            ("runcmd:\n  - a\n - b", 4, "indentation"),
            ("locale: C\nfinal_message: a\u{1b}", 3, "control character"),
            ("runcmd:\n- *star", 3, "alias"),
            ("hostname: {{ name }}", 2, "template"),
            ("locale: C\nfinal_message: !Sub a", 3, "tag"),
        ],
    );
    let two = cloud_config("runcmd: [a]\n---\nruncmd: [b]");
    assert_eq!((two.problems[0].line, two.failures.len(), runcmd(&two)), (3, 1, vec![]));
}

#[test]
fn a_no_break_space_is_named_where_it_stands_for_a_space() {
    for yaml in
        ["users:\n- name:\u{a0}a\n  shell: b", "runcmd:\n  -\u{a0}a", "swap:\n\u{a0} size: 1G"]
    {
        let problems = cloud_config(yaml).problems;
        let is_named =
            |problem: &Problem| problem.line == 3 && problem.message.contains("no-break");
        assert!(problems.iter().any(is_named), "{problems:#?}");
    }
    clean("final_message: 5\u{a0}s");
}

#[test]
fn an_unclear_item_fails_alone() {
    for (yaml, words) in [
        ("pakages: [a]", "did you mean `packages`?"),
        ("commands: [a]", "did you mean `runcmd`?"),
        ("bootcmd: [{cmd: a}]", "colon"),
        ("bootcmd: [\"a\\0\"]", "NUL"),
        ("write_files: [{content: a}]", "lacks `path`"),
        ("write_files: [{path: ~/a}]", "absolute path"),
        ("write_files: [{path: /a, content: {b: c}}]", "write `|`"),
        ("write_files: [{path: /a, content: '*', encoding: b64}]", "not base64"),
        ("write_files: [{path: /a, content: a, encoding: gzip}]", "gzip data"),
        ("write_files: [{path: /a, content: a, encoding: base-64}]", "unknown"),
        ("users: [{shell: /bin/sh}]", "lacks `name`"),
        ("users: [{name: -r}]", "a name of"),
        ("users: [{name: '${user}'}]", "placeholder"),
        ("users: [{name: a, shell: bash}]", "absolute path"),
        ("users: [{name: a, gecos: \"b\\nc\"}]", "one line"),
        ("groups: [{name: a}]", "no sub-keys"),
        ("chpasswd: {users: [{name: a, password: b}]}", "add `type: text`"),
        ("chpasswd: {users: [{name: a, password: \"b\\nroot:c\", type: text}]}", "line break"),
        ("chpasswd: {list: 'a:'}", "empty password"),
        ("ssh_authorized_keys: [ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEB]", "cut short"),
        ("ssh_authorized_keys: [key =KEY]", "word before its type"),
        ("ssh_authorized_keys: [from=anywhere =KEY]", "word before its type"),
        ("ssh_authorized_keys: [-----BEGIN OPENSSH PRIVATE KEY-----]", "private key"),
        ("ssh_keys: {rsa_public: =KEY}", "lacks `rsa_private`"),
        ("ssh_pwauth: maybe", "neither true nor false"),
        ("hostname: a_b", "host name"),
        ("timezone: ../../etc/shadow", "a zone"),
        ("locale: en US", "a locale"),
        ("swap: {size: 2}", "counts bytes"),
        ("mounts: [[a, /b, ext4, ro, noatime]]", "commas in quotes"),
        ("packages: [--force-yes]", "package's name"),
        ("packages: [a; reboot]", "package's name"),
        ("packages: [[a, b, c]]", "neither a name"),
        ("apt: {sources: {../a: {source: deb a b}}}", "a name of"),
        ("power_state: {mode: restart}", "`reboot`"),
    ] {
        let mut found = cloud_config(&format!("runcmd: [goes on]\n{yaml}"));
        assert_problem(&found, "failure", 3, words);
        assert_eq!(runcmd(&found), ["goes on"]);
        found.config.commands.runcmd.clear();
        found.config.accounts.omits_default_user = false;
        assert_eq!(found.config, Config::default(), "{yaml}");
    }
}

#[test]
fn a_bad_key_rule_or_password_leaves_the_user() {
    let plain = clean("users: [{name: a}]");
    for (keys, words) in [
        ("sudo: true", "no rule"),
        ("sudo: ALL", "no rule"),
        ("sudo: \"ALL=(ALL) ALL\\nb ALL=ALL\"", "no rule"),
        ("passwd: secret", "not a hash"),
        ("groups: ['-x']", "a name of"),
        ("ssh_authorized_keys: [ssh-rsa AAAA]", "cut short"),
    ] {
        let found = cloud_config(&format!("users: [{{name: a, {keys}}}]"));
        assert_problem(&found, "failure", 2, words);
        assert_eq!(found.config, plain, "{keys}");
    }
}

#[test]
fn a_plain_slip_is_an_error_and_gives_what_was_meant() {
    for (slip, words, meant) in [
        ("ssh-authorized-keys: [=KEY]", "`ssh_authorized_keys`?", "ssh_authorized_keys: [=KEY]"),
        ("ssh_authorized_keys: =KEY", "not a list", "ssh_authorized_keys: [=KEY]"),
        ("ssh_authorized_keys: [ssh-rsa =KEY]", "two types", "ssh_authorized_keys: [=KEY]"),
        ("runcmd: a", "not a list", "runcmd: [a]"),
        ("runcmd:\t[a]", "tab", "runcmd: [a]"),
        ("runcmd: [[a, b?c]]", "`?`", "runcmd: [[a, 'b?c']]"),
        ("{runcmd: [a], runcmd: [b]}", "given twice", "runcmd: [a, b]"),
        ("{locale: a, locale: b}", "given twice", "locale: b"),
        ("package_update: y", "neither", "package_update: true"),
        ("packages: [a b]", "several names", "packages: [a, b]"),
        ("packages: [[a, 1.10]]", "a number", "packages: [[a, '1.10']]"),
        ("hostname: 0123", "a number", "hostname: '0123'"),
        ("swap: {size: 2g}", "unit", "swap: {size: 2G}"),
        ("groups: [{a: }]", "no members", "groups: [a]"),
        ("write_files: {path: /a}", "not a list", "write_files: [{path: /a}]"),
        (
            "write_files: [{path: /a, content: 1}]",
            "a number",
            "write_files: [{path: /a, content: '1'}]",
        ),
        (
            "write_files: [{path: /a, mode: '0600'}]",
            "`permissions`?",
            "write_files: [{path: /a, permissions: '0600'}]",
        ),
        ("users: [{name: a, groups: b c}]", "spaces", "users: [{name: a, groups: [b, c]}]"),
        (
            "users: [{name: a, expiredate: 2040-01-31}]",
            "a date",
            "users: [{name: a, expiredate: '2040-01-31'}]",
        ),
        (
            "users: [{name: a, lock_passwd: 'false'}]",
            "for true",
            "users: [{name: a, lock_passwd: false}]",
        ),
        ("users: [{name: a, sudo: a ALL=ALL}]", "user's name", "users: [{name: a, sudo: ALL=ALL}]"),
        ("users: [{name: a, home: /b}]", "`homedir`?", "users: [a]"),
        ("users: [{name: a, runcmd: [b]}]", "top level", "users: [a]"),
        ("chpasswd: {encrypted: true}", "expire, list, users", "{}"),
        ("frobnicate: 1", "does not know `frobnicate`", "{}"),
    ] {
        let found = cloud_config(slip);
        assert_problem(&found, "error", 2, words);
        assert_eq!(found.config, clean(meant), "{slip}");
    }
}

#[test]
fn cloud_inits_order_is_held_against_files_groups_and_users() {
    assert_each(
        "error",
        &[
            ("users: [a]\nwrite_files: [{path: /b, owner: 'a:a'}]", 3, "defer: true"),
            ("groups: [a]\nusers: [a]", 3, "primary_group: a"),
        ],
    );
    assert_each(
        "warning",
        &[
            ("write_files: [{path: /b, owner: postgres}]", 2, "unless the image has it"),
            ("users: [a]\nwrite_files: [{path: /home/a/b}]", 3, "owned by root"),
            ("users: [admin]", 2, "group named admin"),
            ("groups: [{g: [a]}]\nusers: [a]", 2, "left out"),
        ],
    );
    clean(
        "users: [a]\nwrite_files: [{path: /home/a/b, owner: a, defer: true}, {path: /home/ab/c}]",
    );
    clean("bootcmd: [useradd app]\nwrite_files: [{path: /b, owner: app}]");
    clean("groups: [admin]\nusers: [{name: admin, primary_group: admin}]");
}

#[test]
fn what_is_probably_not_meant_is_a_warning() {
    assert_each(
        "warning",
        &[
            ("users:\n- name: a\n  passwd: =HASH", 3, "lock_passwd: false"),
            ("users: [a, {name: a}]", 2, "again"),
            ("packages:", 2, "no value"),
            ("runcmd:\n- echo a #b", 3, "cut short"),
            ("runcmd: [[echo, a, '>', b]]", 2, "operator"),
            ("runcmd: [[apt-get update]]", 2, "one word"),
            ("write_files: [{path: a}]", 2, "relative"),
        ],
    );
}

#[test]
fn settings_that_let_nobody_in_are_found() {
    let sshd = |lines: &str| {
        format!("write_files: [{{path: /etc/ssh/sshd_config.d/a.conf, content: {lines}}}]")
    };
    let with_key = "users: [{name: a, ssh_authorized_keys: [=KEY]}]";
    let with_password = "users: [{name: a, passwd: =HASH, lock_passwd: false}]";
    let no_shell = with_key.replace("a,", "a, shell: /bin/false,");
    assert_each(
        "error",
        &[
            ("disable_root: true\nusers: [a]", 2, "nobody can log in"),
            ("disable_root: true\nusers: []\nssh_authorized_keys: [=KEY]", 2, "nobody can log in"),
            (
                &format!("disable_root: true\nssh_pwauth: false\n{with_password}"),
                2,
                "nobody can log in",
            ),
            (&format!("disable_root: true\n{no_shell}"), 2, "nobody can log in"),
            (&format!("users: [a]\n{}", sshd("PermitRootLogin no")), 3, "nobody can log in"),
            (&format!("{with_key}\n{}", sshd("AllowUsers b")), 3, "nobody can log in"),
            (
                "users: [a]\nruncmd: [echo PermitRootLogin no >>/etc/ssh/sshd_config]",
                3,
                "nobody can log in",
            ),
        ],
    );
    assert_each(
        "warning",
        &[
            ("disable_root: true\nusers: [default]", 2, "where root is the default user"),
            ("ssh_pwauth: false\nusers: [a]", 3, "lacks `default`"),
        ],
    );
    clean(&format!("disable_root: true\n{with_key}\n{}", sshd("AllowUsers a")));
    clean(&format!("disable_root: true\nssh_pwauth: true\n{with_password}"));
    clean("disable_root: true\nusers: [a]\nruncmd: [cp -r /root/.ssh /home/a]");
    clean("users: [a]");
}

#[test]
fn nothing_that_can_be_printed_holds_a_secret() {
    let found = cloud_config(
        "password: [s3cret]
chpasswd: {list: [s3cret, {root: s3cret}], 'root:s3cret': 1, users: [{name: a, password: s3cret}]}
users: [{name: a, passwd: s3cret, plain_text_passwd: s3cret, ssh_authorized_keys: [s3cret], pasword: s3cret}]
ssh_keys: {rsa_private: s3cret}
write_files: [{path: /a, content: s3cret!, encoding: b64}, {path: /b, content: s3cret}]
apt: {proxy: 'http://a:s3cret@b', sources: {c: {source: 'deb http://a:s3cret@b c'}}}
s3cret: 1
s3cret: 2
runcmd:
- login s3cret: now
- {token s3cret: 1, token s3cret: 2}",
    );
    assert!(found.problems.len() >= 14, "{:#?}", found.problems);
    assert!(!format!("{found:?}").contains("s3cret"), "{found:#?}");
}
