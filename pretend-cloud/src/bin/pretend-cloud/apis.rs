//! The three APIs with well-filled accounts, for the agent and for clients that we did not write.
//!
//! | Cloud        | API  | As `api.pretend.test` | The metadata of servers 2 and 3 |
//! |--------------|------|-----------------------|---------------------------------|
//! | Hetzner      | 8001 | 8443                  | 8012, 8013                      |
//! | DigitalOcean | 8002 | 8444                  | 8022, 8023                      |
//! | UpCloud      | 8003 | 8445                  | 8032, 8033                      |

use std::net::TcpListener;
use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use pretend_cloud::http::Server;
use pretend_cloud::keys::public_key;
use pretend_cloud::tls::Authority;
use pretend_cloud::{Fleet, Service, UpCloud, digitalocean, hetzner, upcloud};
use serde_json::{Value, json};

/// Once all ports answer, it writes `tokens.sh` and then `authority.pem` to `folder`.
pub fn serve(address: &str, folder: &Path, more_servers: u16) -> io::Result<()> {
    let (project, account, tokens) = populate(more_servers);
    let authority = Authority::new();
    let _services = [
        listen(project, address, 1, &authority, |number| number.to_string())?,
        listen(account, address, 2, &authority, |number| number.to_string())?,
        listen(tokens, address, 3, &authority, UpCloud::uuid)?,
    ];

    let variables = [
        ("HCLOUD_TOKEN", hetzner::TOKEN),
        ("HCLOUD_READ_ONLY_TOKEN", hetzner::READ_ONLY_TOKEN),
        ("DIGITALOCEAN_TOKEN", digitalocean::TOKEN),
        ("DIGITALOCEAN_READ_ONLY_TOKEN", digitalocean::READ_ONLY_TOKEN),
        ("UPCLOUD_USERNAME", upcloud::USERNAME),
        ("UPCLOUD_PASSWORD", upcloud::PASSWORD),
    ];
    let exports = variables.map(|(name, value)| format!("export {name}='{value}'\n")).concat();
    fs::write(folder.join("tokens.sh"), exports)?;
    fs::write(folder.join("authority.pem"), authority.pem())?;
    crate::wait_to_be_killed()
}

/// `row` is that of the table above.
fn listen(
    api: impl Fleet,
    address: &str,
    row: u16,
    authority: &Authority,
    id_of: fn(u16) -> String,
) -> io::Result<[Service; 2]> {
    let (api, port) = (Server::start(api), |port: u16| format!("{address}:{port}"));
    api.also_at(&port(8000 + row), None);
    api.also_at(&port(8442 + row), Some(authority.server(&["api.pretend.test"], 2999)));
    let services: [Service; 2] = Default::default();
    for (number, service) in (2..).zip(&services) {
        service.follow(&api, id_of(number));
        service.listen(TcpListener::bind(port(8000 + 10 * row + number))?);
    }
    Ok(services)
}

/// Enough of everything for several pages. The servers beyond that are marked `all`, and every
/// fourth also `quarter`.
fn populate(more_servers: u16) -> (hetzner::Project, digitalocean::Account, upcloud::Account) {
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
    for number in 2..400 {
        let role = ["web", "db", "cache"][usize::from(number) % 3];
        account.add_droplet(number, &["fleet", role]);
        tokens.add_server(number, json!({"role": role}));
    }
    for number in (1000..).take(more_servers.into()) {
        let marks = if number % 4 == 0 { &["all", "quarter"][..] } else { &["all"] };
        let labels: Value = marks.iter().map(|mark| (mark.to_string(), json!(""))).collect();
        project.add_one_of_many(number, labels.clone());
        account.add_droplet(number, marks);
        tokens.add_server(number, labels);
    }
    account.action_time = Duration::from_secs(1);
    account.reserve("203.0.113.10", None);
    account.reserve("2001:db8:f::10", None);
    account.reserve("203.0.113.11", Some(4));
    tokens.add_floating_ip("203.0.113.10", None);
    tokens.add_floating_ip("203.0.113.11", Some(4));
    for seed in 0..230 {
        let name = format!("key-{seed}");
        project.ring.seed(seed, &name, json!({}));
        account.ring.add(&name, &public_key(seed)).ok().unwrap();
        tokens.create(&json!({"name": name, "expires_in": "24h"})).unwrap();
    }
    (project, account, tokens)
}
