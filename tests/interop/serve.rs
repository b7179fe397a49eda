//! The test servers of `tests/api` as a program, for clients that we did not write.
//!
//! `pretend-apis ADDRESS FOLDER` listens on fixed ports of ADDRESS, then writes the tokens and the
//! certificate authority to FOLDER.

#[allow(dead_code, reason = "only the tests inject faults and read the log")]
#[path = "../api/servers/mod.rs"]
mod servers;

use std::path::Path;
use std::{env, fs, thread};

use serde_json::json;
use servers::digitalocean::{self, DigitalOcean};
use servers::hetzner::{self, Hetzner, Metadata};
use servers::http::Server;
use servers::tls::Authority;
use servers::upcloud::{self, UpCloud};

fn main() {
    let args: Vec<String> = env::args().collect();
    let [_, address, folder] = args.as_slice() else {
        panic!("usage: pretend-apis ADDRESS FOLDER")
    };
    let port = |port: u16| format!("{address}:{port}");

    let (project, account, tokens) = populate();
    let (project, authority) = (Server::start(project), Authority::new());
    project.also_at(&port(8001), None);
    project.also_at(&port(8443), Some(authority.server(&["api.pretend.test"], 2999)));
    Server::start(account).also_at(&port(8002), None);
    Server::start(tokens).also_at(&port(8003), None);
    for server in [2, 3] {
        let metadata = Server::start(Metadata::new(&project, server));
        metadata.also_at(&port(8010 + u16::from(server)), None);
    }

    let variables = [
        ("HCLOUD_TOKEN", hetzner::TOKEN),
        ("HCLOUD_READ_ONLY_TOKEN", hetzner::READ_ONLY_TOKEN),
        ("DIGITALOCEAN_TOKEN", digitalocean::TOKEN),
        ("UPCLOUD_USERNAME", upcloud::USERNAME),
        ("UPCLOUD_PASSWORD", upcloud::PASSWORD),
    ];
    let exports = variables.map(|(name, value)| format!("export {name}='{value}'\n")).concat();
    fs::write(Path::new(folder).join("tokens.sh"), exports).unwrap();
    fs::write(Path::new(folder).join("authority.pem"), authority.pem()).unwrap();
    loop {
        thread::park();
    }
}

/// Enough of everything for several pages.
fn populate() -> (Hetzner, DigitalOcean, UpCloud) {
    let (mut project, mut account, mut tokens) = <(Hetzner, DigitalOcean, UpCloud)>::default();
    for id in 2..100 {
        let role = ["web", "db", "cache"][usize::from(id) % 3];
        project.add_server(id, json!({"role": role}), &[1]);
    }
    *project.aliases(2) = json!(["10.1.0.202"]);
    *project.aliases(3) = json!(["10.1.0.203"]);
    project.add_floating_ip("203.0.113.10", None);
    project.add_floating_ip("203.0.113.11", Some(4));
    for seed in 0..230 {
        let name = format!("key-{seed}");
        project.ring.seed(seed, &name, json!({}));
        account.ring.add(&name, &servers::keys::public_key(seed)).ok().unwrap();
        tokens.create(&json!({"name": name, "expires_in": "24h"})).unwrap();
    }
    (project, account, tokens)
}
