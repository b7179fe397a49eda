//! The three APIs, one server's metadata, and a way to run the agent against only those.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::servers::SECRET_MARK;
use crate::servers::digitalocean::{self, DigitalOcean};
use crate::servers::hetzner::{self, Hetzner, Metadata};
use crate::servers::http::Server;
use crate::servers::upcloud::{self, UpCloud};

/// The id of the server that the agent runs on. It is on networks 1 and 2.
pub const ME: u8 = 2;

pub struct Bench {
    pub hetzner: Server<Hetzner>,
    pub digitalocean: Server<DigitalOcean>,
    pub upcloud: Server<UpCloud>,
    pub variables: BTreeMap<&'static str, String>,
    folder: TempDir,
}

pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Bench {
    pub fn new() -> Self {
        let hetzner = Server::start(Hetzner::default());
        hetzner.api().add_server(ME, json!({"role": "web"}), &[1, 2]);
        let metadata = Server::start(Metadata { project: hetzner.clone(), server: ME });
        let digitalocean = Server::start(DigitalOcean::default());
        let upcloud = Server::start(UpCloud::default());
        let variables = BTreeMap::from([
            ("RUST_LOG", "trace".to_owned()),
            ("METADATA_AGENT_CONFIG", "config.toml".to_owned()),
            ("METADATA_AGENT_PROVIDER", "hetzner".to_owned()),
            ("METADATA_AGENT_ENDPOINT", metadata.url()),
            ("HCLOUD_ENDPOINT", format!("{}/v1", hetzner.url())),
            ("HCLOUD_TOKEN", hetzner::TOKEN.to_owned()),
            ("DIGITALOCEAN_API_URL", digitalocean.url()),
            ("DIGITALOCEAN_TOKEN", digitalocean::TOKEN.to_owned()),
            ("UPCLOUD_DEBUG_API_BASE_URL", upcloud.url()),
            ("UPCLOUD_USERNAME", upcloud::USERNAME.to_owned()),
            ("UPCLOUD_PASSWORD", upcloud::PASSWORD.to_owned()),
        ]);
        let folder = TempDir::new().unwrap();
        let bench = Self { hetzner, digitalocean, upcloud, variables, folder };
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
        let mut command = Command::new(env!("CARGO_BIN_EXE_agent"));
        command.args(args).current_dir(&self.folder).env_clear().envs(&self.variables);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Run {
        self.run_args(&line.split(' ').collect::<Vec<_>>())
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

/// The limit only keeps a broken test from hanging.
#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let limit = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < limit, "it never happened");
        std::thread::sleep(Duration::from_millis(5));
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
