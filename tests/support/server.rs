//! A throwaway server: its own network, hostname, DMI, /etc, /run and /var/lib.

use std::fs::{self, File, Permissions};
use std::net::{TcpListener, UdpSocket};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Mutex;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};

use super::namespace::{self, OtherHost};
use super::{Cloud, Daemon, Finished, Kernel, Service};

pub const AGENT: &str = "/run/bin/agent";
pub const KEYS: &str = "/var/lib/home/root/.ssh/authorized_keys";
pub const STATE: &str = "/var/lib/metadata-agent/state.json";
pub const FACTS: &str = "/run/metadata-agent/facts.json";

/// Belongs to the thread that booted it: that thread's files and sockets are the server's.
pub struct Server {
    pub net: Kernel,
    pub service: Service,
    /// The host at the other end of every NIC, where `eth0` is `to-eth0`.
    pub cloud: OtherHost,
    pub cloud_net: Kernel,
    /// `None` once the service is at its usual address.
    endpoint: Mutex<Option<String>>,
}

impl Server {
    /// The caller must be root of a user namespace. The service is on the server's own loopback, so
    /// that it answers whatever the state of the NICs.
    pub fn boot<T: Send>(
        agent: &Path,
        cloud: &(impl Cloud + Sync),
        task: impl FnOnce(&Self) -> T + Send,
    ) -> T {
        namespace::apart(|| {
            unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWUTS)
                .unwrap();
            make_files(agent);
            nix::unistd::sethostname("localhost").unwrap();
            let other = OtherHost::new();
            let server = Self {
                net: Kernel::open(),
                service: Service::default(),
                cloud_net: other.run(Kernel::open),
                cloud: other,
                endpoint: Mutex::default(),
            };
            // A new namespace takes these from the machine.
            for setting in ["all/rp_filter", "default/rp_filter"] {
                let reset =
                    || fs::write(format!("/proc/sys/net/ipv4/conf/{setting}"), "0").unwrap();
                reset();
                server.cloud.run(reset);
            }
            server.net.set_up("lo", true);
            server.cloud_net.set_up("lo", true);
            server.become_instance(cloud);
            for (n, mac) in cloud.macs().iter().enumerate() {
                server.plug(&format!("eth{n}"), mac);
            }
            let endpoint = server.service.listen(TcpListener::bind("127.0.0.1:0").unwrap());
            *server.endpoint.lock().unwrap() = Some(endpoint);
            task(&server)
        })
    }

    /// As if this disk were booted as that server.
    pub fn become_instance(&self, cloud: &impl Cloud) {
        for (name, value) in cloud.dmi() {
            write(&format!("/sys/class/dmi/id/{name}"), value + "\n");
        }
        self.service.serve(cloud);
    }

    pub fn plug(&self, name: &str, mac: &str) {
        let other_end = format!("to-{name}");
        self.net.add_veth(name, Some(mac), &other_end, Some(&self.cloud));
        self.cloud_net.set_up(&other_end, true);
    }

    /// Does what a DHCP client does on Hetzner's public NIC, naming no source.
    pub fn lease_public(&self) {
        self.net.set_up("eth0", true);
        self.net.lease_address("eth0", "203.0.113.7/32");
        self.net.add_route("172.31.1.1/32 dev eth0 metric 100");
        self.net.add_route("0.0.0.0/0 via 172.31.1.1 dev eth0 metric 100");
    }

    /// Puts a gateway at the other end of a NIC, which routes `server_range` back over it.
    pub fn add_gateway(&self, nic: &str, gateway: &str, server_range: &str) {
        self.cloud_net.add_address(&format!("to-{nic}"), gateway);
        self.cloud_net.add_route(&format!("{server_range} dev to-{nic}"));
    }

    /// Moves the service to 169.254.169.254 at the other end of this NIC.
    pub fn serve_behind(&self, nic: &str) {
        self.cloud_net.add_address(&format!("to-{nic}"), "169.254.169.254/16");
        self.service.listen(self.cloud.run(|| TcpListener::bind("169.254.169.254:80").unwrap()));
        *self.endpoint.lock().unwrap() = None;
    }

    pub fn endpoint(&self) -> String {
        self.endpoint.lock().unwrap().clone().expect("the service is at its usual address")
    }

    pub fn configure(&self, settings: &str) {
        write("/etc/metadata-agent/config.toml", settings);
    }

    /// Any program, with the server's environment.
    pub fn program(&self, path: impl AsRef<Path>) -> Command {
        let mut command = Command::new(path.as_ref());
        command.env_clear().env("PATH", "/run/bin:/usr/sbin:/usr/bin:/sbin:/bin");
        command
            .envs(self.endpoint.lock().unwrap().iter().map(|url| ("METADATA_AGENT_ENDPOINT", url)));
        command.current_dir("/run").stdin(Stdio::null());
        command
    }

    /// The agent with these arguments, split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(AGENT);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn agent(&self, arguments: &str) -> Finished {
        Finished::of(&mut self.command(arguments))
    }

    pub fn agent_without_root(&self, arguments: &str) -> Finished {
        let mut command = self.command(arguments);
        namespace::as_user(&mut command, 1000, CloneFlags::empty());
        Finished::of(&mut command)
    }

    /// Starts `agent watch`, and returns once it has applied the metadata.
    #[track_caller]
    pub fn watch(&self) -> Daemon {
        let systemd = Supervisor::new();
        let daemon = Daemon::start(self.command("watch").env("NOTIFY_SOCKET", Supervisor::PATH));
        systemd.await_message("READY=1");
        daemon
    }

    pub fn hostname(&self) -> String {
        nix::unistd::gethostname().unwrap().into_string().unwrap()
    }

    /// The address that a connection to `ip` would come from.
    pub fn source_toward(&self, ip: &str) -> String {
        let socket =
            UdpSocket::bind(if ip.contains(':') { "[::]:0" } else { "0.0.0.0:0" }).unwrap();
        socket.connect((ip, 9)).unwrap();
        socket.local_addr().unwrap().ip().to_string()
    }
}

/// The socket on which systemd would hear from a unit.
pub struct Supervisor(std::os::unix::net::UnixDatagram);

impl Supervisor {
    pub const PATH: &str = "/run/notify";

    pub fn new() -> Self {
        fs::remove_file(Self::PATH).ok();
        let socket = std::os::unix::net::UnixDatagram::bind(Self::PATH).unwrap();
        socket.set_read_timeout(Some(super::PATIENCE)).unwrap();
        Self(socket)
    }

    /// Returns the first message that holds `part`.
    #[track_caller]
    pub fn await_message(&self, part: &str) -> String {
        let mut buffer = [0; 4096];
        loop {
            let Ok(count) = self.0.recv(&mut buffer) else { panic!("no message held {part}") };
            let message = String::from_utf8_lossy(&buffer[..count]);
            if message.contains(part) {
                return message.into_owned();
            }
        }
    }
}

fn make_files(agent: &Path) {
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE).unwrap();
    // The binary may lie under one of the folders that are about to be covered.
    let binary = File::open(agent).unwrap();
    for folder in ["/etc", "/run", "/var/lib", "/sys/class"] {
        mount_tmpfs(folder, "mode=755");
    }
    nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
    write(AGENT, "");
    bind(&format!("/proc/self/fd/{}", binary.as_raw_fd()), AGENT);
    write("/etc/hostname", "localhost\n");
    write("/etc/hosts", "127.0.0.1 localhost\n");
    write("/etc/passwd", "root:x:0:0::/var/lib/home/root:/bin/sh\n");
    fs::create_dir_all("/var/lib/home/root").unwrap();
}

const NONE: Option<&str> = None;

pub fn mount_tmpfs(folder: &str, options: &str) {
    mount(Some("tmpfs"), folder, Some("tmpfs"), MsFlags::empty(), Some(options)).unwrap();
}

pub fn remount(folder: &str, flags: MsFlags, options: &str) {
    mount(NONE, folder, NONE, MsFlags::MS_REMOUNT | flags, Some(options)).unwrap();
}

pub fn bind(source: &str, target: &str) {
    mount(Some(source), target, NONE, MsFlags::MS_BIND, NONE).unwrap();
}

/// A file's text; empty if there is no such file.
pub fn read(path: &str) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

pub fn write(path: &str, content: impl AsRef<[u8]>) {
    fs::create_dir_all(Path::new(path).parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

pub fn chmod(path: &str, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// The path and text of each file below these folders.
pub fn files_below(folders: &[&str]) -> std::collections::BTreeMap<String, String> {
    let mut files = std::collections::BTreeMap::new();
    for entry in folders.iter().flat_map(fs::read_dir).flatten().flatten() {
        let path = entry.path().display().to_string();
        if entry.path().is_dir() {
            files.extend(files_below(&[&path]));
        } else {
            files.insert(path.clone(), read(&path));
        }
    }
    files
}
