use super::*;
use crate::user_data::limits::*;

#[test]
fn all_that_is_unpacked_shares_one_limit() {
    let megabyte = gzip(&vec![b'#'; 1 << 20]);
    let script = |megabytes| [gzip(b"#!"), megabyte.repeat(megabytes)].concat();
    assert_eq!(read(&script(15)).scripts[0].body.expose().len(), (15 << 20) + 2);
    assert_problem(&read(&script(1000)), "failure", 1, "16 MiB");
    assert_problem(&read(&vec![b'#'; MAX_BYTES + 1]), "failure", 1, "16 MiB");

    let file = format!("- {{path: /a, encoding: gz+b64, content: {}}}\n", base64(&script(9)));
    let found = cloud_config(&format!("write_files:\n{file}{file}"));
    assert_problem(&found, "failure", 4, "16 MiB");
    assert_eq!(found.config.files.len(), 1);
}

#[test]
fn mime_has_a_depth_and_a_number_of_parts() {
    let nested = |depth: usize| {
        let open = |n| {
            format!("MIME-Version: 1.0\nContent-Type: multipart/mixed; boundary={n}\n\n--{n}\n")
        };
        let close = |n| format!("\n--{n}--");
        let (open, close): (String, String) =
            ((0..depth).map(open).collect(), (0..depth).rev().map(close).collect());
        read(format!("{open}\n#!/bin/sh{close}").as_bytes())
    };
    assert_eq!(nested(MAX_MIME_DEPTH).scripts.len(), 1);
    assert_problem(&nested(MAX_MIME_DEPTH + 1), "failure", 33, "nested deeper");

    let many = |count| read(multipart(&vec!["\n#!/bin/sh"; count]).as_bytes());
    assert_eq!(many(MAX_PARTS).scripts.len(), MAX_PARTS);
    assert_problem(&many(MAX_PARTS + 1), "failure", 1, "more MIME parts");
}

#[test]
fn yaml_has_a_depth_and_a_size_that_aliases_do_not_escape() {
    let nested =
        |depth: usize, inner: &str| format!("{}{inner}{}", "[".repeat(depth), "]".repeat(depth));
    assert_eq!(cloud_config(&format!("ntp: {}", nested(MAX_YAML_DEPTH - 1, ""))).problems, []);
    let level = |n: usize| format!("&a{} [{}], ", n + 1, format!("*a{n},").repeat(9));
    let laughs: String = (0..12).map(level).collect();
    let keys: String = (0..=MAX_KEYS).map(|n| format!("k{n}: 1, ")).collect();
    for (yaml, words) in [
        (nested(MAX_YAML_DEPTH, ""), "nested deeper"),
        ("[".repeat(1 << 20), "nested deeper"),
        (format!("[&a {}, {}]", nested(20, ""), nested(20, "*a")), "nested deeper"),
        (format!("[&a0 x, {laughs}]"), "more values"),
        (format!("[&a {}, {}]", "x".repeat(1 << 16), "*a,".repeat(300)), "16 MiB"),
        ("&a [*a]".to_owned(), "no such anchor"),
        (format!("{{{keys}}}"), "more keys"),
    ] {
        assert_problem(&cloud_config(&format!("ntp: {yaml}")), "failure", 2, words);
    }
}

#[test]
fn the_size_is_held_against_each_cloud() {
    let cloud = |name, max_bytes| Cloud { name, max_bytes, decodes_base64: false };
    let clouds = [cloud("small", Some(1024)), cloud("large", Some(2048)), cloud("silent", None)];
    let sized =
        |size: usize, clouds| read_for(format!("#!{}", "x".repeat(size - 2)).as_bytes(), clouds);
    assert_eq!(sized(1024, &clouds).problems, []);
    assert_eq!(sized(9999, &clouds[2..]).problems, []);
    assert_problem(&sized(1025, &clouds[..1]), "error", 1, "small (1 KiB");
    assert_problem(&sized(1025, &clouds), "warning", 1, "small (1 KiB, 1024 bytes), where");
    assert_problem(&sized(2049, &clouds), "error", 1, "and large (2 KiB");
    assert_problem(
        &read_for(base64(b"#!/bin/sh").as_bytes(), &clouds),
        "error",
        1,
        "decodes no base64",
    );
}
