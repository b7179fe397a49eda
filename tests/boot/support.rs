//! A server with no program but a shell, and no way to write outside itself.

use std::fs;
use std::ops::Deref;
use std::path::Path;
use std::process::Stdio;

use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sys::stat::Mode;
use nix::sys::statvfs::{FsFlags, statvfs};
pub use pretend_cloud::server::{KEYS, bind, chmod, files_below, mount_tmpfs, read, write};
pub use pretend_cloud::*;

pub const JOURNAL: &str = "/var/lib/metadata-agent/first-boot.json";
pub const OUTPUT: &str = "/var/log/metadata-agent-boot.log";
/// Where the tests' commands and stand-in programs say that they have run.
pub const TRACE: &str = "/trace";
/// A command that waits until [`open_gate`] is called.
pub const AT_GATE: &str = "echo waiting >>/trace; read word </gate";

pub struct NewServer<'a>(&'a Server);

/// The disk is a prepared image, with the first boot switched on.
pub fn on_new_server(user_data: &str, test: impl FnOnce(&NewServer) + Send) {
    Server::for_test(env!("CARGO_BIN_EXE_agent"), &instance(1, user_data), |server| {
        replace_root();
        server.configure("[boot]\nenabled = true\n");
        write(JOURNAL, r#"{"version":1,"is_image":true}"#);
        write("/etc/group", "root:x:0:\n");
        nix::unistd::mkfifo("/gate", Mode::S_IRWXU).unwrap();
        test(&NewServer(server));
    });
}

/// User data without a header is the body of a cloud-config.
pub fn instance(id: u64, user_data: &str) -> Hetzner {
    let header = if user_data.starts_with('#') || user_data.contains("MIME") {
        ""
    } else {
        "#cloud-config\n"
    };
    Hetzner { id, user_data: format!("{header}{user_data}\n").into_bytes(), ..Hetzner::default() }
}

fn replace_root() {
    const NEW: &str = "/run/root";
    let none = None::<&str>;
    let inside = |path: &str| {
        let path = format!("{NEW}{path}");
        fs::create_dir_all(&path).unwrap();
        path
    };
    let share = |path: &str| {
        mount(Some(path), &*inside(path), none, MsFlags::MS_BIND | MsFlags::MS_REC, none).unwrap();
    };
    // A namespace may add flags to the machine's mounts, but must name those that they have.
    let make_read_only = |path: &str| {
        let old = statvfs(path).unwrap().flags() & (FsFlags::ST_NOSUID | FsFlags::ST_NODEV);
        let flags = MsFlags::MS_REMOUNT | MsFlags::MS_BIND | MsFlags::MS_RDONLY;
        mount(none, path, none, flags | MsFlags::from_bits_truncate(old.bits()), none).unwrap();
    };
    mount_tmpfs(&inside(""), "mode=755");
    ["/etc", "/var/lib", "/sys/class", "/proc", "/run/bin"].into_iter().for_each(share);
    for libraries in ["/lib", "/lib64", "/usr/lib", "/usr/lib64"] {
        if Path::new(libraries).exists() {
            share(libraries);
            make_read_only(&inside(libraries));
        }
    }
    for file in ["/bin/sh", "/dev/null"] {
        write(&format!("{NEW}{file}"), "");
        bind(file, &format!("{NEW}{file}"));
    }
    make_read_only(&format!("{NEW}/bin/sh"));
    make_read_only(&format!("{NEW}{}", server::AGENT));
    nix::unistd::pivot_root(NEW, &*inside("/old")).unwrap();
    nix::unistd::chdir("/").unwrap();
    umount2("/old", MntFlags::MNT_DETACH).unwrap();
}

impl NewServer<'_> {
    pub fn reboot(&self) {
        fs::remove_dir_all("/run/metadata-agent").ok();
    }

    pub fn boot_as(&self, id: u64, user_data: &str) {
        self.reboot();
        self.become_instance(&instance(id, user_data));
    }

    /// Starts `agent boot`, and returns once a command has come to [`AT_GATE`].
    pub fn boot_until_gate(&self) -> Daemon {
        use std::os::unix::process::CommandExt;
        let boot = Daemon::start(self.command("boot").process_group(0).stdout(Stdio::null()));
        eventually("a command waits", || read(TRACE).contains("waiting"));
        boot
    }

    /// Kills the agent and its commands at the gate, and starts the machine again.
    pub fn cut_power_at_gate(&self) {
        let mut boot = self.boot_until_gate();
        nix::sys::signal::killpg(boot.pid(), nix::sys::signal::SIGKILL).unwrap();
        boot.exit_code();
        self.reboot();
    }

    pub fn first_boot_status(&self) -> serde_json::Value {
        let status = self.agent("status --format json").out;
        serde_json::from_str::<serde_json::Value>(&status).unwrap()["first_boot"].take()
    }
}

impl Deref for NewServer<'_> {
    type Target = Server;

    fn deref(&self) -> &Server {
        self.0
    }
}

pub fn open_gate() {
    fs::write("/gate", "go\n").unwrap();
}

/// A program that adds its name and arguments to the trace, and then runs `script`.
pub fn stand_in(name: &str, script: &str) {
    let path = format!("/run/bin/{name}");
    write(&path, format!("#!/bin/sh\necho {name} \"$@\" >>/trace\n{script}\n"));
    chmod(&path, 0o755);
}

pub fn trace() -> String {
    read(TRACE).lines().collect::<Vec<_>>().join(", ")
}

pub fn exists(path: &str) -> bool {
    Path::new(path).exists()
}

pub fn mode(path: &str) -> u32 {
    std::os::unix::fs::MetadataExt::mode(&fs::metadata(path).unwrap()) & 0o7777
}

/// A MIME message of these types and bodies.
pub fn multipart(parts: &[(&str, &str)]) -> String {
    let parts =
        parts.iter().map(|(kind, body)| format!("--B\nContent-Type: text/{kind}\n\n{body}\n"));
    let head = "Content-Type: multipart/mixed; boundary=\"B\"\nMIME-Version: 1.0\n\n";
    format!("{head}{}--B--\n", String::from_iter(parts))
}
