//! What `status` and `boot --wait` say, and what nobody may learn from them.

use serde_json::json;

use crate::support::*;

const FINISHED: &str = "/run/metadata-agent/boot-finished";

#[test]
fn wait_returns_when_the_late_stage_has_ended() {
    on_new_server(&format!("runcmd: ['agent boot --wait', '{AT_GATE}']"), |server| {
        let mut waiter = Daemon::start(&mut server.command("boot --wait"));
        waiter.await_log("waiting for the first boot");
        server.agent("boot --early").ok();
        server.agent("boot --wait --timeout 200ms").exits(3);

        let mut boot = server.boot_until_gate();
        let status = server.first_boot_status();
        assert_eq!([&status["state"], &status["steps"][7]["state"]], ["running"; 2]);
        assert_has(&server.agent("boot --timeout 200ms").exits(1).err, "still at work");
        server.agent("boot --only volumes").ok();
        assert!(waiter.is_running() && !exists(FINISHED));

        open_gate();
        assert_eq!([waiter.exit_code(), boot.exit_code()], [Some(0); 2]);
        assert!(exists(FINISHED));
        server.agent_without_root("boot --wait").ok();
    });
}

#[test]
fn wait_does_not_hang_on_a_run_that_was_killed() {
    on_new_server(&format!("runcmd: ['{AT_GATE}']"), |server| {
        drop(server.boot_until_gate());
        assert_has(&server.agent("boot --wait").exits(1).err, "killed");
        open_gate();
    });
}

#[test]
fn a_clone_does_not_show_its_originals_boot() {
    on_new_server("", |server| {
        server.agent("boot").ok();
        server.boot_as(2, "");
        assert_eq!(server.first_boot_status()["state"], "pending");
    });
}

#[test]
fn status_names_the_failed_command_and_what_was_not_carried_out() {
    on_new_server("ntp: {enabled: true}\nruncmd:\n- echo fine\n- frobnicate --hard", |server| {
        assert_has(&server.agent("boot").exits(1).err, "not carried out: ntp");
        server.reboot();
        server.agent("boot").ok();
        server.agent("boot --wait").exits(1);
        assert!(exists(FINISHED));

        let status = server.first_boot_status();
        assert_eq!(
            (&status["state"], &status["not_carried_out"]),
            (&json!("failed"), &json!(["ntp"]))
        );
        let message =
            format!("line 5: command 2 of runcmd exited with 127; its output is in {OUTPUT}");
        let failures = json!([{"message": message, "command": "frobnicate --hard"}]);
        assert_eq!(status["steps"][7]["failures"], failures);
        let text = server.agent("status").out;
        for line in
            ["first boot  failed", "users     done", "commands  failed", "$ frobnicate --hard"]
        {
            assert_has(&text, line);
        }
        assert_has(&read(OUTPUT), "frobnicate: ");
    });
}

#[test]
fn user_data_that_cannot_be_read_fails_the_boot() {
    on_new_server("runcmd: [unclosed", |server| {
        server.agent("boot").exits(1);
        assert_has(&server.first_boot_status()["failures"].to_string(), "user data, line");
    });
}

#[test]
fn no_secret_is_shown_or_left_behind() {
    let user_data = format!(
        "write_files: [{{path: /srv/key, content: '{SECRET}', permissions: '0600'}}]\n\
         chpasswd: {{users: [{{name: root, password: '{SECRET}', type: text}}]}}\n\
         runcmd: ['export A={SECRET}', '{AT_GATE}', 'login --token {SECRET}']"
    );
    let holders = || {
        let mut files = files_below(&["/etc", "/var", "/srv", "/run/metadata-agent"]);
        files.retain(|_, text| text.contains(SECRET));
        Vec::from_iter(files.into_keys())
    };
    on_new_server(&user_data, |server| {
        stand_in("chpasswd", "read line; echo \"refusing $line\" >&2; exit 1");
        let shown = server.agent("boot --dry-run -vv").exits(0);
        let mut boot = server.boot_until_gate();
        assert!(holders().iter().all(|path| mode(path) & 0o077 == 0), "{:?}", holders());
        let pid = boot.pid();
        let shell = read(&format!("/proc/{pid}/task/{pid}/children"));
        assert_eq!(read(&format!("/proc/{}/cmdline", shell.trim())).split('\0').count(), 3);
        open_gate();
        assert_eq!(boot.exit_code(), Some(1));
        assert_eq!((holders(), mode(OUTPUT)), (vec!["/srv/key".to_owned()], 0o600));
        assert_lacks(&(boot.log() + &shown.out + &server.agent("status").out + &trace()), SECRET);
    });
}

#[test]
fn wait_does_not_hang_once_the_late_stage_is_switched_off() {
    on_new_server("write_files: [{path: /etc/metadata-agent/config.toml}]", |server| {
        server.agent("boot --early").ok();
        assert_has(&server.agent("boot --wait").exits(0).err, "boot.enabled");
    });
}
