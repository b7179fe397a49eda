//! Whatever user data is accepted keeps the promises that its checked types make.

use crate::user_data::config::Config;
use crate::user_data::{self, UserData};

/// Any bytes: base64, gzip, MIME and scripts.
pub fn user_data(data: &[u8]) {
    check(&user_data::read(data));
}

/// The YAML behind a header. Saved with a byte-order mark, it must mean the same.
pub fn cloud_config(yaml: &[u8]) {
    let found = user_data::read(&[b"#cloud-config\n", yaml].concat());
    check(&found);
    let marked = user_data::read(&[b"\xef\xbb\xbf#cloud-config\n", yaml].concat());
    assert_eq!(marked.config, found.config);
}

fn check(found: &UserData) {
    for problem in &found.problems {
        assert!(problem.line > 0 && is_line(&problem.message), "{problem}");
    }
    assert!(found.unsupported.iter().chain(&found.unknown).all(|name| is_line(name)));
    for failure in &found.failures {
        assert!(found.problems.iter().any(|problem| problem.message == failure.cause));
    }
    assert!(found.scripts.is_sorted_by(|a, b| a.name < b.name));
    assert!(found.scripts.iter().all(|script| is_file_name(&script.name)));
    check_config(&found.config);
}

fn check_config(Config { files, accounts, system, packages, commands, .. }: &Config) {
    for file in files {
        assert!(file.path.strip_prefix('/').unwrap().split('/').all(is_file_name));
        assert!(file.mode <= 0o7777 && file.user.iter().chain(&file.group).all(is_argument));
    }
    for user in &accounts.users {
        let mut names = user.groups.iter().chain([&user.name]).chain(&user.primary_group);
        assert!(names.all(|name| is_argument(name) && !name.contains([':', ',', ' ', '/'])));
        assert!(user.sudo.iter().chain(&user.gecos).all(|line| is_line(line)));
        assert!(user.keys.iter().all(|key| is_line(&key.to_string().replace('\t', " "))));
    }
    assert!(system.timezone.iter().flat_map(|zone| zone.split('/')).all(is_file_name));
    assert!(system.mounts.iter().flat_map(|m| [&m.device, &m.path, &m.options]).all(is_argument));
    assert!(packages.install.iter().all(|package| is_argument(&package.name)));
    assert!(packages.apt_sources.iter().all(|source| is_file_name(&source.name)));
    let mut all_commands = commands.bootcmd.iter().chain(&commands.runcmd);
    assert!(all_commands.all(|command| !command.text.expose().contains('\0')));
}

fn is_line(text: &str) -> bool {
    !text.contains(char::is_control)
}

fn is_argument(text: &String) -> bool {
    is_line(text) && !text.is_empty() && !text.starts_with('-')
}

fn is_file_name(name: &str) -> bool {
    is_line(name) && !name.contains('/') && !matches!(name, "" | "." | "..")
}
