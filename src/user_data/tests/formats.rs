use super::*;

const CONFIG: &str = "#cloud-config\nruncmd:\n  - echo é\n";

fn scripts(found: &UserData) -> Vec<(&str, Frequency, &str)> {
    let parts = found.scripts.iter().map(|script| {
        (&*script.name, script.frequency, str::from_utf8(script.body.expose()).unwrap())
    });
    parts.collect()
}

#[test]
fn every_wrapping_gives_the_same_config() {
    let bytes = CONFIG.as_bytes();
    let encoded = |headers: &str, body: &str| multipart(&[&format!("{headers}\n\n{body}")]);
    let in_base64 = encoded("Content-Transfer-Encoding: base64", &base64(bytes));
    for wrapped in [
        bytes.to_vec(),
        format!("\n  #CLOUD-CONFIG{}", &CONFIG[13..]).into(),
        CONFIG.replace('\n', "\r\n").into(),
        format!("{CONFIG}# MIME-Version: 1.0\n").into(),
        gzip(bytes),
        [gzip(&bytes[..9]), gzip(&bytes[9..])].concat(),
        base64(bytes).into(),
        base64(&gzip(bytes)).into(),
        base64(&gzip(in_base64.as_bytes())).into(),
        in_base64.into(),
        encoded(
            "Content-Type: application/x-gzip\nContent-Transfer-Encoding: BASE64",
            &base64(&gzip(bytes)),
        )
        .into(),
        encoded(
            "content-type: text/text/cloud-config\nContent-Transfer-Encoding: quoted-printable",
            "#cloud-config\nruncmd: [ec=\nho =C3=A9]",
        )
        .into(),
        b"MIME-Version: 1.0\nContent-Type: text/cloud-config\n\nruncmd: [\"echo \\xe9\"]".to_vec(),
    ] {
        let found = read(&wrapped);
        assert_eq!((runcmd(&found), &found.problems), (vec!["echo é"], &vec![]), "{wrapped:?}");
    }
}

#[test]
fn a_header_that_cloud_init_misses_is_an_error_and_is_read() {
    let headed = |header: &str| CONFIG.replace("#cloud-config", header).into_bytes();
    let utf16 = format!("\u{feff}{CONFIG}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (bytes, words) in [
        (headed("\u{feff}#cloud-config"), "byte-order mark"),
        (utf16, "UTF-16"),
        (headed("# cloud-config"), "misspelt"),
        (headed("#cloud_config"), "misspelt"),
        (headed("#cloud-init"), "misspelt"),
        (headed("#!cloud-config"), "misspelt"),
        (headed("---\n#cloud-config"), "not the first line"),
        (headed("# Our server\n#cloud-config"), "not the first line"),
        (format!("{}\n", base64(CONFIG.as_bytes())).into(), "base64 -w0"),
        (b"Content-Type: text/cloud-config\n\nruncmd: [\"echo \\xe9\"]".to_vec(), "MIME-Version"),
    ] {
        let found = read(&bytes);
        assert_problem(&found, "error", 1, words);
        assert_eq!(runcmd(&found), ["echo é"]);
    }
}

#[test]
fn what_has_no_clear_format_fails() {
    let packed = gzip(CONFIG.as_bytes());
    for (bytes, line, words) in [
        (&b"runcmd: [a]"[..], 1, "no header"),
        (b"```yaml\n#cloud-config\n```", 1, "Markdown"),
        (b"https://example.com/setup", 1, "bare URL"),
        (&packed[..packed.len() - 3], 1, "cut short"),
        (b"#cloud-config\n- a", 2, "not a mapping"),
        (multipart(&["Content-Type: text/html\n\n#!/bin/sh"]).as_bytes(), 7, "Content-Type"),
        (multipart(&["Content-Transfer-Encoding: base64\n\n*"]).as_bytes(), 7, "damaged"),
        (multipart(&["\n#!/bin/sh"]).replace("\"B\"", "C").as_bytes(), 1, "boundary"),
    ] {
        let found = read(bytes);
        assert_problem(&found, "failure", line, words);
        assert_eq!((found.config, found.scripts), (Config::default(), vec![]));
    }
}

#[test]
fn nothing_is_no_problem() {
    for empty in ["", " \n", "#cloud-config", "#cloud-config\n# Later\n", "#cloud-config\n{}"] {
        assert_eq!(read(empty.as_bytes()), UserData::default(), "{empty:?}");
    }
}

#[test]
fn other_formats_are_named() {
    for name in [
        "## template: jinja",
        "#include",
        "#include-once",
        "#cloud-boothook",
        "#cloud-config-archive",
    ] {
        let expected = UserData { unsupported: vec![name.to_owned()], ..UserData::default() };
        assert_eq!(read(format!("{name}\n{CONFIG}").as_bytes()), expected);
    }
}

#[test]
fn scripts_are_sorted_by_safe_names_and_keep_their_frequency() {
    let found = read(
        multipart(&[
            "Content-Disposition: attachment; filename=\"../z; x.sh\"\n\n#!/bin/sh\r\na\r\n",
            "Content-Type: text/x-shellscript\n\n#cloud-config\nruncmd: [b]",
            "Content-Type: text/x-shellscript-per-boot; charset=us-ascii\n\n#!/bin/sh\nc\r\n",
        ])
        .as_bytes(),
    );
    let expected = [
        (".._zx.sh", Frequency::User, "#!/bin/sh\na\n"),
        ("part-003", Frequency::PerBoot, "#!/bin/sh\nc\r\n"),
    ];
    assert_eq!((scripts(&found), runcmd(&found)), (expected.to_vec(), vec!["b"]));
    assert_eq!(found.problems, []);
}

#[test]
fn a_script_that_cloud_init_loses_is_kept() {
    let named = "Content-Disposition: attachment; filename=a\n\n#!/bin/sh";
    let found = read(multipart(&[named, named]).as_bytes());
    assert_problem(&found, "warning", 11, "file name of another");
    assert_eq!(scripts(&found).iter().map(|script| script.0).collect::<Vec<_>>(), ["a", "a.0002"]);

    for (bytes, line, words, body) in [
        (&b"\n#!/bin/sh\na"[..], 1, "white space", &b"#!/bin/sh\na"[..]),
        (b"\xef\xbb\xbf#!/bin/sh\r\na", 1, "byte-order mark", b"#!/bin/sh\na"),
        (b"#!/bin/sh\ra", 1, "carriage return", b"#!/bin/sh\na"),
        (b"#!/bin/sh\n\xe9", 2, "UTF-8", b"#!/bin/sh\n\xe9"),
    ] {
        let found = read(bytes);
        assert_problem(&found, "error", line, words);
        assert_eq!(found.scripts[0].body.expose(), body);
    }
}

#[test]
fn parts_merge_as_their_rules_say() {
    let first = "\n#cloud-config\nruncmd: [a, b]\ntimezone: UTC";
    let merged = |header: &str, key: &str| {
        let second = format!("{header}\n#cloud-config\nruncmd: [c]\ntimezone: CET\n{key}");
        read(multipart(&[first, &second]).as_bytes())
    };
    for (header, key, commands, zone) in [
        ("X-Merge-Type: list(append)+dict(recurse_array)+str()\n", "", &["a", "b", "c"][..], "UTC"),
        (
            "Merge-Type: list(prepend)+dict(recurse_list,recurse_str)+str()\n",
            "",
            &["c", "a", "b"],
            "CET",
        ),
        ("", "merge_how: list()+dict(recurse_list)", &["c", "b"], "UTC"),
        ("", "merge_how: list(append)+dict()", &["a", "b"], "UTC"),
        ("", "merge_type: list(append)+dict(replace,recurse_list)", &["c"], "CET"),
        (
            "",
            "merge_how: [{name: list, settings: [append]}, {name: dict, settings: [recurse_list]}]",
            &["a", "b", "c"],
            "UTC",
        ),
    ] {
        let found = merged(header, key);
        assert_eq!(
            (runcmd(&found), &found.problems),
            (commands.to_vec(), &vec![]),
            "{header}{key}"
        );
        assert_eq!(found.config.system.timezone.as_deref(), Some(zone), "{header}{key}");
    }
    for (key, verdict, line, words, commands) in [
        ("", "warning", 12, "in line 7, which is lost", &["c"][..]),
        ("merge_how: list(append)", "error", 14, "no `dict`", &["a", "b", "c"]),
        ("merge_how: append", "failure", 14, "drops the part", &["a", "b"]),
    ] {
        let found = merged("", key);
        assert_problem(&found, verdict, line, words);
        assert_eq!(runcmd(&found), commands);
    }
}

#[test]
fn a_broken_part_spoils_no_other_and_is_found_by_its_line() {
    let broken = base64(b"#cloud-config\na: 1\nb: 'c");
    let encoded = format!("Content-Transfer-Encoding: base64\n\n{broken}");
    let found = read(multipart(&[&encoded, "\n#cloud-config\nruncmd: [a]"]).as_bytes());
    assert_problem(&found, "failure", 7, "in line 3 of this part");
    assert_eq!(runcmd(&found), ["a"]);
}

#[test]
fn a_message_that_cloud_init_may_misread_is_a_warning() {
    let unclosed = multipart(&["\n#!/bin/sh"]).replace("--B--", "");
    assert_problem(&read(unclosed.as_bytes()), "warning", 5, "cut short");
    assert_problem(&read(multipart(&["\n#!/bin/sh\né"]).as_bytes()), "warning", 7, "ASCII");
}
