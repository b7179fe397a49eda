//! The three APIs, one server's metadata, and a way to run the agent against only those.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use nix::sched::CloneFlags;
use serde_json::{Value, json};
use tempfile::TempDir;

use pretend_cloud::http::Server;
use pretend_cloud::server::{AGENT, Supervisor};
use pretend_cloud::{Cloud, Daemon, Hetzner, Kernel, SECRET_MARK, Service, eventually, namespace};
use pretend_cloud::{digitalocean, hetzner, upcloud};

/// The id of the server that the agent runs on.
pub const ME: u8 = 2;
const NETWORKS: [u8; 2] = [1, 2];

pub struct Bench {
    /// Follows server [`ME`] of `hetzner`.
    pub metadata: Service,
    pub hetzner: Server<hetzner::Project>,
    pub digitalocean: Server<digitalocean::Account>,
    pub upcloud: Server<upcloud::Account>,
    pub variables: BTreeMap<&'static str, String>,
    folder: TempDir,
}

pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a test on a throwaway server that has been configured once. Its eth0 is public, and its
/// ethN is on network N.
pub fn on_server(test: impl FnOnce(&mut Bench, &Kernel) + Send) {
    on_new_server(&Hetzner::numbered(ME, &NETWORKS), |server| {
        let mut bench = Bench::new();
        let token = bench.variables.remove("HCLOUD_TOKEN").unwrap();
        bench.run("apply").ok();
        bench.set("HCLOUD_TOKEN", token);
        test(&mut bench, &server.net);
    });
}

/// Runs a test on a throwaway server of this cloud, with bare NICs.
pub fn on_new_server(
    cloud: &(impl Cloud + Sync),
    test: impl FnOnce(&pretend_cloud::Server) + Send,
) {
    pretend_cloud::Server::for_test(env!("CARGO_BIN_EXE_agent"), cloud, test);
}

/// What a reboot does to the agent's own files.
pub fn clear_run_folder() {
    fs::remove_dir_all("/run/metadata-agent").unwrap();
}

impl Bench {
    pub fn new() -> Self {
        let hetzner = Server::start(hetzner::Project::default());
        hetzner.api().add_server(ME, json!({"role": "web"}), &NETWORKS);
        let metadata = Service::default();
        metadata.follow(&hetzner, ME);
        let digitalocean = Server::start(digitalocean::Account::default());
        let upcloud = Server::start(upcloud::Account::default());
        let variables = BTreeMap::from([
            ("RUST_LOG", "trace".to_owned()),
            ("METADATA_AGENT_CONFIG", "config.toml".to_owned()),
            ("METADATA_AGENT_PROVIDER", "hetzner".to_owned()),
            ("METADATA_AGENT_ENDPOINT", metadata.listen(TcpListener::bind("127.0.0.1:0").unwrap())),
            ("HCLOUD_ENDPOINT", format!("{}/v1", hetzner.url())),
            ("HCLOUD_TOKEN", hetzner::TOKEN.to_owned()),
            ("DIGITALOCEAN_API_URL", digitalocean.url()),
            ("DIGITALOCEAN_TOKEN", digitalocean::TOKEN.to_owned()),
            ("UPCLOUD_DEBUG_API_BASE_URL", upcloud.url()),
            ("UPCLOUD_USERNAME", upcloud::USERNAME.to_owned()),
            ("UPCLOUD_PASSWORD", upcloud::PASSWORD.to_owned()),
        ]);
        let folder = TempDir::new().unwrap();
        let bench = Self { metadata, hetzner, digitalocean, upcloud, variables, folder };
        bench.write("config.toml", "");
        bench
    }

    pub fn on(provider: &str) -> Self {
        let mut bench = Self::new();
        bench.set("METADATA_AGENT_PROVIDER", provider);
        bench
    }

    pub fn set(&mut self, name: &'static str, value: impl ToString) {
        self.variables.insert(name, value.to_string());
    }

    /// A file in the agent's working folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
        self.chmod(name, 0o600);
    }

    pub fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        self.program(
            if namespace::is_entered() { AGENT } else { env!("CARGO_BIN_EXE_agent") },
            args,
        )
    }

    /// Any program, with the agent's variables and folder.
    pub fn program(&self, path: &str, args: &[&str]) -> Command {
        let mut command = Command::new(path);
        command.args(args).current_dir(&self.folder).env_clear().envs(&self.variables);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Starts `agent watch`, and returns once it has applied the metadata.
    pub fn watch(&self) -> Daemon {
        let systemd = Supervisor::new();
        let daemon = Daemon::start(self.command(&["watch"]).env("NOTIFY_SOCKET", Supervisor::PATH));
        systemd.await_message("READY=1");
        daemon
    }

    pub fn run(&self, line: &str) -> Run {
        self.run_args(&line.split(' ').collect::<Vec<_>>())
    }

    pub fn run_without_root(&self, line: &str) -> Run {
        let mut command = self.command(&line.split(' ').collect::<Vec<_>>());
        namespace::as_user(&mut command, 1000, CloneFlags::empty());
        Run::checked(command.output().unwrap())
    }

    /// `apply` waits only briefly for the API, so on a busy machine it may need repeating.
    #[track_caller]
    pub fn apply_with_api(&self) {
        eventually("the API answers in time", || {
            let run = self.run("apply");
            run.ok();
            !run.stderr.contains("going on without")
        });
    }

    pub fn run_args(&self, args: &[&str]) -> Run {
        Run::checked(self.command(args).output().unwrap())
    }
}

impl Run {
    /// Every run, at the trace level, is also a search for a leaked token.
    pub fn checked(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let (stdout, stderr) = (text(output.stdout), text(output.stderr));
        // The last is how the test's user name starts in a Basic header.
        for secret in [SECRET_MARK, "b3BlcmF0b3I6"] {
            assert!(!stdout.contains(secret) && !stderr.contains(secret), "{stdout}{stderr}");
        }
        Self { code: output.status.code(), stdout, stderr }
    }

    #[track_caller]
    pub fn ok(&self) -> &str {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        &self.stdout
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(self.ok()).unwrap()
    }

    /// One field of each object in the printed array.
    #[track_caller]
    pub fn column(&self, field: &str) -> Vec<String> {
        let text = |item: &Value| item[field].as_str().unwrap().to_owned();
        self.json().as_array().unwrap().iter().map(text).collect()
    }

    #[track_caller]
    pub fn warns(&self, phrase: &str) -> &Self {
        let is_it = |line: &str| line.starts_with("warning: ") && line.contains(phrase);
        assert!(self.stderr.lines().any(is_it), "no {phrase:?} in {}", self.stderr);
        self
    }

    /// Nothing was printed, and the last message has all of `phrases`.
    #[track_caller]
    pub fn fails(&self, code: i32, phrases: &[&str]) {
        assert_eq!((self.code, self.stdout.as_str()), (Some(code), ""), "{}", self.stderr);
        let message = self.stderr.lines().last().unwrap_or_default();
        for phrase in phrases {
            assert!(message.contains(phrase), "no {phrase:?} in {message:?}");
        }
    }
}

/// `text` as editors and shells on other systems save it.
pub fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{text}\r\n");
    vec![
        text.into(),
        format!("\n  {text} \n\n").into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
    ]
}
