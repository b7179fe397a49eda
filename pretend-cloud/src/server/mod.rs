//! A throwaway server: its own network, hostname, DMI, /etc, /run and /var/lib.

mod files;
pub mod kernel;
pub mod namespace;
pub mod process;

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Mutex;

use nix::sched::{CloneFlags, unshare};

pub use files::{bind, chmod, files_below, mount_tmpfs, read, remount, write};
use namespace::OtherHost;

use crate::{Cloud, Daemon, Finished, Kernel, Service};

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
    /// Runs the calling test in a user namespace, on a new server of this cloud with bare NICs.
    pub fn for_test(agent: &str, cloud: &(impl Cloud + Sync), test: impl FnOnce(&Self) + Send) {
        if namespace::is_entered() {
            Self::boot(Path::new(agent), cloud, test);
        } else {
            namespace::rerun_this_test();
        }
    }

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
            files::make_files(agent);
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
        socket.set_read_timeout(Some(crate::PATIENCE)).unwrap();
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
