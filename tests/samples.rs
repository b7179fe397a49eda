//! Checks a folder of snapshots, laid out as `PROVIDER/NAME/`, each with an `expected.json` that
//! holds its facts but for each network's `interface`:
//!
//!     SAMPLES=folder cargo test --test samples

use std::collections::BTreeSet;
use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use pretend_cloud::clouds::{JSON, NETWORKS, SUMMARY, text};
use pretend_cloud::server::files_below;
use pretend_cloud::*;
use serde_json::Value;

struct Sample {
    folder: PathBuf,
    documents: Vec<(&'static str, String)>,
    facts: Value,
    /// In the order of their MACs, which is none that a document would suggest.
    nics: Vec<Nic>,
}

/// What the provider's documentation says that a NIC must have.
#[derive(Default)]
struct Nic {
    mac: String,
    addresses: Vec<String>,
    /// Each as `DESTINATION` or `DESTINATION via GATEWAY`.
    routes: Vec<String>,
}

const LOOPBACK: &str = "";

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn ip(value: &Value) -> IpAddr {
    text(value).parse().unwrap()
}

fn default_via(gateway: IpAddr) -> String {
    format!("{}/0 via {gateway}", if gateway.is_ipv4() { "0.0.0.0" } else { "::" })
}

fn hetzner_nics(summary: &str, facts: &Value) -> Vec<Nic> {
    let mac = summary.lines().find_map(|line| line.split_once("mac_address: "));
    let mut nics = Vec::from_iter(mac.map(|(_, mac)| {
        let mut nic = Nic { mac: mac.trim_matches(['"', '\'']).into(), ..Nic::default() };
        if let Some(ip) = facts["public_ipv4"].as_str() {
            nic.addresses.push(format!("{ip}/32"));
            nic.routes.extend(["172.31.1.1/32".into(), "0.0.0.0/0 via 172.31.1.1".into()]);
        }
        if let Some(ip) = facts["public_ipv6"].as_str() {
            nic.addresses.push(format!("{ip}/64"));
            nic.routes.push("::/0 via fe80::1".into());
        }
        nic
    }));
    for network in items(&facts["private_networks"]) {
        let [mac, range, gateway] =
            ["mac_address", "network", "gateway"].map(|f| text(&network[f]));
        let ips = items(&network["alias_ips"]).iter().chain([&network["ip"]]);
        let addresses = ips.map(|value| format!("{}/32", ip(value))).collect();
        let routes = vec![format!("{gateway}/32"), format!("{range} via {gateway}")];
        nics.push(Nic { mac, addresses, routes });
    }
    nics
}

fn digitalocean_nics(document: &Value) -> Vec<Nic> {
    let reserved = &document["reserved_ip"]["ipv6"];
    let mut nics = Vec::new();
    for kind in ["public", "private"] {
        for entry in items(&document["interfaces"][kind]) {
            let mut nic = Nic { mac: text(&entry["mac"]), ..Nic::default() };
            for field in ["ipv4", "anchor_ipv4", "ipv6"].into_iter().filter(|f| !entry[f].is_null())
            {
                let found = &entry[field];
                let by_mask = || ipnet::ip_mask_to_prefix(ip(&found["netmask"])).unwrap().into();
                let prefix = found["cidr"].as_u64().unwrap_or_else(by_mask);
                nic.addresses.push(format!("{}/{prefix}", ip(&found["ip_address"])));
                if kind == "public" && field != "anchor_ipv4" {
                    nic.routes.push(default_via(ip(&found["gateway"])));
                }
            }
            let via = text(&entry["ipv4"]["gateway"]);
            if kind == "public" {
                nic.routes.push(format!("169.254.169.254/32 via {via}"));
                let lacks_default = reserved["active"] == true && entry["ipv6"].is_null();
                nic.routes.extend(lacks_default.then(|| "::/0".to_owned()));
            } else if document["features"]["vpc_peering_enabled"] == true {
                let ranges = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"];
                nic.routes.extend(ranges.map(|range| format!("{range} via {via}")));
            }
            nics.push(nic);
        }
    }
    if reserved["active"] == true {
        let addresses = vec![format!("{}/128", ip(&reserved["ip_address"]))];
        nics.push(Nic { mac: LOOPBACK.into(), addresses, routes: vec![] });
    }
    nics
}

fn upcloud_nics(document: &Value) -> Vec<Nic> {
    let mut entries = items(&document["network"]["interfaces"]).to_vec();
    entries.sort_by_key(|entry| entry["index"].as_u64());
    let mut families_with_default = BTreeSet::new();
    let describe = |entry: &Value| {
        let mut nic = Nic { mac: text(&entry["mac"]), ..Nic::default() };
        for found in items(&entry["ip_addresses"]) {
            let prefix = text(&found["network"]).parse::<IpNet>().unwrap().prefix_len();
            nic.addresses.push(format!("{}/{prefix}", ip(&found["address"])));
            let Ok(via) = text(&found["gateway"]).parse::<IpAddr>() else { continue };
            if entry["type"] == "utility" {
                nic.routes.push(format!("10.0.0.0/8 via {via}"));
            } else if entry["type"] == "public" && families_with_default.insert(via.is_ipv4()) {
                nic.routes.push(default_via(via));
            }
        }
        nic
    };
    entries.iter().map(describe).collect()
}

impl Sample {
    fn read(folder: &Path) -> Self {
        let file = |name: &str| fs::read_to_string(folder.join(name)).unwrap();
        let json = |name: &str| serde_json::from_str::<Value>(&file(name)).unwrap();
        let facts = json("expected.json");
        let one_document = |nics: fn(&Value) -> Vec<Nic>| {
            (vec![(JSON, file("metadata.json"))], nics(&json("metadata.json")))
        };
        let (documents, mut nics) = match file("provider").trim() {
            "hetzner" => (
                vec![(SUMMARY, file("metadata.yaml")), (NETWORKS, file("private-networks.yaml"))],
                hetzner_nics(&file("metadata.yaml"), &facts),
            ),
            "digitalocean" => one_document(digitalocean_nics),
            _ => one_document(upcloud_nics),
        };
        nics.sort_by_key(|nic| std::cmp::Reverse(nic.mac.clone()));
        Self { folder: folder.into(), documents, facts, nics }
    }

    fn expected_network(&self) -> BTreeSet<String> {
        let mut lines = BTreeSet::new();
        for (n, nic) in self.nics.iter().enumerate() {
            let name = if nic.mac == LOOPBACK { "lo".to_owned() } else { format!("eth{n}") };
            lines.extend(nic.addresses.iter().map(|address| format!("{name} {address}")));
            lines.extend(nic.routes.iter().map(|route| format!("{route} dev {name}")));
        }
        lines
    }

    fn check(&self, server: &Server) {
        let name = self.folder.display();
        server.agent("snapshot /run/saved -vv").ok();
        for source in ["", "--from /run/saved"] {
            let mut facts = server.agent(&format!("facts -vv {source}")).json();
            for network in facts["private_networks"].as_array_mut().unwrap() {
                let interface = network.as_object_mut().unwrap().remove("interface");
                assert!(interface.unwrap().is_string(), "{name}");
            }
            assert_eq!(facts, self.facts, "{name}");
        }
        server.agent("apply -vv").ok();
        let without_source = |line: &String| line.split(" src ").next().unwrap().to_owned();
        let found = BTreeSet::from_iter(server.net.state().iter().map(without_source));
        assert_eq!(found, self.expected_network(), "{name}");
        assert_eq!(server.hostname(), text(&self.facts["hostname"]), "{name}");
        assert_eq!(server.agent("apply").exits(0).err, "nothing to do\n", "{name}");
        server.agent("status").ok();
        for (path, text) in files_below(&["/etc", "/run/metadata-agent", "/run/saved", "/var/lib"])
        {
            assert!(!text.contains(SECRET), "{name}: {path}");
        }
        eprintln!("ok {name}");
    }
}

impl Cloud for Sample {
    fn dmi(&self) -> [(&'static str, String); 2] {
        let (vendor, id_file) = match text(&self.facts["provider"]).as_str() {
            "hetzner" => ("Hetzner", "product_serial"),
            "digitalocean" => ("DigitalOcean", "product_serial"),
            _ => ("UpCloud", "product_uuid"),
        };
        [("sys_vendor", vendor.into()), (id_file, text(&self.facts["instance_id"]))]
    }

    fn macs(&self) -> Vec<String> {
        self.nics.iter().map(|nic| nic.mac.clone()).filter(|mac| mac != LOOPBACK).collect()
    }

    fn documents(&self) -> Vec<(&'static str, String)> {
        self.documents.clone()
    }
}

#[test]
fn every_sample_gives_its_facts_and_its_network() {
    let root = PathBuf::from(std::env::var_os("SAMPLES").expect("set SAMPLES to a folder"));
    for provider in ["hetzner", "digitalocean", "upcloud"] {
        let entries = fs::read_dir(root.join(provider)).unwrap().map(|entry| entry.unwrap().path());
        let folders: Vec<_> = entries.filter(|path| path.is_dir()).collect();
        assert!(!folders.is_empty(), "there is no sample of {provider}");
        for sample in folders.iter().map(|folder| Sample::read(folder)) {
            Server::for_test(env!("CARGO_BIN_EXE_agent"), &sample, |server| sample.check(server));
        }
    }
}
