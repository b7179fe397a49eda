//! The user's commands: their order, their surroundings, and that none runs twice.

use crate::support::*;

fn runcmd(items: &[&str]) -> String {
    format!("runcmd: {}", serde_json::json!(items))
}

#[test]
fn each_kind_runs_in_its_turn_and_as_often_as_it_should() {
    let script = |name: &str| format!("#!/bin/sh\necho {name} >>/trace");
    let user_data = multipart(&[
        ("cloud-config", "runcmd: ['echo runcmd >>/trace']\nbootcmd: ['echo bootcmd >>/trace']"),
        ("x-shellscript", &script("script")),
        ("x-shellscript-per-instance", &script("instance")),
        ("x-shellscript-per-boot", &script("boot")),
        ("x-shellscript-per-once", &script("once")),
    ]);
    on_new_server(&user_data, |server| {
        for (id, expected) in [
            (1, "bootcmd, once, boot, instance, script, runcmd"),
            (1, "bootcmd, boot"),
            (2, "bootcmd, boot, instance, script, runcmd"),
        ] {
            write(TRACE, "");
            server.boot_as(id, &user_data);
            ["boot --early", "boot", "boot"].into_iter().for_each(|it| drop(server.agent(it).ok()));
            assert_eq!(trace(), expected);
        }
    });
}

#[test]
fn the_items_are_one_script_whose_last_status_counts() {
    let items = [
        "cd /etc; A=a",
        "false",
        "if [ $? = 1 ]; then",
        "  while read line; do echo $line >>/trace; done <<END",
        "$A $PWD $HOME $USER ${METADATA_AGENT_ENDPOINT-clean}",
        "END",
        "fi",
        "echo out; echo err >&2",
    ];
    on_new_server(&runcmd(&items), |server| {
        assert_has(&server.agent("boot").exits(0).err, "command 2 of runcmd exited with 1");
        assert_eq!(trace(), "a /etc /root root clean");
        assert_has(&read(OUTPUT), "\nout\nerr\n");
    });
}

#[test]
fn a_failure_stops_no_other_script_and_is_not_tried_again() {
    let user_data = multipart(&[
        ("x-shellscript", "#!/bin/sh\necho first >>/trace; exit 3"),
        ("x-shellscript", "#!/no/such/shell"),
        ("cloud-config", &runcmd(&["echo second >>/trace", "exit 4", "echo never >>/trace"])),
    ]);
    on_new_server(&user_data, |server| {
        let errors = server.agent("boot").exits(1).err;
        for part in ["part-001 exited with 3", "not here", "exited with 4, which ended the list"] {
            assert_has(&errors, part);
        }
        server.reboot();
        server.agent("boot").ok();
        assert_eq!(trace(), "first, second");
    });
}

#[test]
fn after_a_power_cut_the_rest_runs_where_and_as_it_would_have() {
    let rest = "echo $A $PWD >>/trace";
    for (first, expected, said) in [
        ("cd /etc; A=kept", "waiting, kept /etc", "command 2 of runcmd was cut off"),
        ("set -e", "waiting", "that ends the list"),
        ("cd /run/metadata-agent/gone", "waiting", "has gone"),
    ] {
        on_new_server(&runcmd(&[first, AT_GATE, rest]), |server| {
            write("/run/metadata-agent/gone/file", "");
            server.cut_power_at_gate();
            assert_has(&server.agent("boot").exits(1).err, said);
            server.agent("boot").ok();
            assert_eq!(trace(), expected);
        });
    }
}

#[test]
fn a_list_that_has_changed_since_the_cut_is_not_run() {
    on_new_server(&runcmd(&["echo a >>/trace", AT_GATE]), |server| {
        server.cut_power_at_gate();
        server.boot_as(1, &runcmd(&["true", "true", "echo a >>/trace"]));
        assert_has(&server.agent("boot").exits(1).err, "has changed");
        assert_eq!(trace(), "a, waiting");
    });
}

#[test]
fn a_command_that_reboots_has_not_failed() {
    let user_data = multipart(&[
        ("x-shellscript", "#!/bin/sh\nreboot"),
        ("cloud-config", &runcmd(&["reboot", "echo after >>/trace"])),
    ]);
    on_new_server(&user_data, |server| {
        use std::os::unix::process::CommandExt;
        stand_in("reboot", "kill -9 0");
        for code in [None, None, Some(0)] {
            server.reboot();
            assert_eq!(Finished::of(server.command("boot").process_group(0)).code, code);
        }
        assert_eq!(trace(), "reboot, reboot, after");
        assert_eq!(server.first_boot_status()["state"], "done");
    });
}

#[test]
fn a_shell_that_outlives_the_agent_leaves_the_rest_to_the_next_run() {
    let items = ["trap 'echo ended >>/trace' EXIT", AT_GATE, "echo rest >>/trace"];
    on_new_server(&runcmd(&items), |server| {
        drop(server.boot_until_gate());
        open_gate();
        eventually("the shell ends", || trace().contains("ended"));
        server.agent("boot").ok();
        assert_eq!(trace(), "waiting, ended, rest");
    });
}

#[test]
fn the_power_changes_last_once_and_only_if_the_condition_holds() {
    for (condition, expected) in [("test -e /trace", "ran, shutdown -P +5 bye"), ("false", "ran")] {
        let user_data = format!(
            "power_state: {{mode: poweroff, delay: 5, message: bye, condition: '{condition}'}}\n\
             final_message: up on $datasource\nruncmd: ['echo ran >>/trace; false']"
        );
        on_new_server(&user_data, |server| {
            stand_in("shutdown", "");
            assert_has(&server.agent("boot").exits(1).out, "up on hetzner");
            server.reboot();
            server.agent("boot").ok();
            assert_eq!(trace(), expected);
        });
    }
}

#[test]
fn a_reboot_for_the_packages_comes_before_the_commands() {
    let user_data = format!(
        "packages: [good, bad]\npackage_reboot_if_required: true\n{}",
        runcmd(&["echo ran >>/trace"])
    );
    on_new_server(&user_data, |server| {
        stand_in("dnf", "case $* in *bad) exit 1; esac; : >/run/reboot-needed");
        stand_in("reboot", "");
        assert_has(&server.agent("boot").exits(1).err, "cannot install bad: dnf exited with 1");
        server.agent("boot --wait --timeout 200ms").exits(3);
        server.reboot();
        server.agent("boot").ok();
        let installs = "dnf -y install good bad, dnf -y install good, dnf -y install bad";
        assert_eq!(trace(), format!("dnf -y makecache, {installs}, reboot, ran"));
    });
}

#[test]
fn apt_is_tried_again_while_another_holds_its_lock() {
    on_new_server("package_update: true", |server| {
        stand_in(
            "apt-get",
            "[ -e /free ] && exit; : >/free; echo 'E: Could not get lock' >&2; exit 100",
        );
        server.agent("boot").ok();
        assert_eq!(trace().matches(" update").count(), 2);
    });
}
