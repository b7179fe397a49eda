//! The three APIs with well-filled accounts, for the agent and for clients that we did not write.
//!
//! | Port       | What answers                                |
//! |------------|---------------------------------------------|
//! | 8001, 8443 | Hetzner, plain and as `api.pretend.test`    |
//! | 8002       | DigitalOcean                                |
//! | 8003       | UpCloud                                     |
//! | 8012, 8013 | The metadata of Hetzner's servers 2 and 3   |

use std::net::TcpListener;
use std::path::Path;
use std::{fs, io};

use pretend_cloud::http::Server;
use pretend_cloud::keys::public_key;
use pretend_cloud::tls::Authority;
use pretend_cloud::{Service, digitalocean, hetzner, upcloud};
use serde_json::json;

/// Once all ports answer, it writes `tokens.sh` and then `authority.pem` to `folder`.
pub fn serve(address: &str, folder: &Path) -> io::Result<()> {
    let port = |port: u16| format!("{address}:{port}");

    let (project, account, tokens) = populate();
    let (project, authority) = (Server::start(project), Authority::new());
    project.also_at(&port(8001), None);
    project.also_at(&port(8443), Some(authority.server(&["api.pretend.test"], 2999)));
    Server::start(account).also_at(&port(8002), None);
    Server::start(tokens).also_at(&port(8003), None);
    let services = [2, 3].map(|id| (id, Service::default()));
    for (id, service) in &services {
        service.follow(&project, id);
        service.listen(TcpListener::bind(port(8010 + id))?);
    }

    let variables = [
        ("HCLOUD_TOKEN", hetzner::TOKEN),
        ("HCLOUD_READ_ONLY_TOKEN", hetzner::READ_ONLY_TOKEN),
        ("DIGITALOCEAN_TOKEN", digitalocean::TOKEN),
        ("UPCLOUD_USERNAME", upcloud::USERNAME),
        ("UPCLOUD_PASSWORD", upcloud::PASSWORD),
    ];
    let exports = variables.map(|(name, value)| format!("export {name}='{value}'\n")).concat();
    fs::write(folder.join("tokens.sh"), exports)?;
    fs::write(folder.join("authority.pem"), authority.pem())?;
    crate::wait_to_be_killed()
}

/// Enough of everything for several pages.
fn populate() -> (hetzner::Project, digitalocean::Account, upcloud::Account) {
    let mut project = hetzner::Project::default();
    let mut account = digitalocean::Account::default();
    let mut tokens = upcloud::Account::default();
    for id in 2..100 {
        let role = ["web", "db", "cache"][usize::from(id) % 3];
        project.add_server(id, json!({"role": role}), &[1]);
    }
    project.set_aliases(2, &["10.1.0.202"]);
    project.set_aliases(3, &["10.1.0.203"]);
    project.add_floating_ip("203.0.113.10", None);
    project.add_floating_ip("203.0.113.11", Some(4));
    for seed in 0..230 {
        let name = format!("key-{seed}");
        project.ring.seed(seed, &name, json!({}));
        account.ring.add(&name, &public_key(seed)).ok().unwrap();
        tokens.create(&json!({"name": name, "expires_in": "24h"})).unwrap();
    }
    (project, account, tokens)
}
