//! The metadata service as one server of the project sees it.

use serde_json::{Value, json};

use super::Hetzner;
use crate::servers::http::{Api, Request, Response, Server};

pub struct Metadata {
    project: Server<Hetzner>,
    server: u8,
    /// What it goes on saying while it lags behind the API.
    pub frozen: Option<Value>,
}

impl Metadata {
    pub fn new(project: &Server<Hetzner>, server: u8) -> Self {
        Self { project: project.clone(), server, frozen: None }
    }
}

impl Api for Metadata {
    fn answer(&mut self, request: &Request) -> Response {
        let project = self.project.api();
        let current = project.servers.iter().find(|found| found["id"] == self.server);
        let server = self.frozen.as_ref().or(current).unwrap();
        // JSON is YAML too.
        let document = match request.segments().as_slice() {
            ["hetzner", "v1", "metadata"] => summary(server, self.server),
            ["hetzner", "v1", "metadata", "private-networks"] => {
                (1..).zip(server["private_net"].as_array().unwrap()).map(network).collect()
            }
            _ => return Response::text(404, "not found"),
        };
        Response::text(200, &format!("{document:#}\n"))
    }
}

fn summary(server: &Value, id: u8) -> Value {
    let ipv6 = json!({"type": "static", "address": format!("2001:db8:{id}::1/64")});
    let mac = format!("96:00:00:00:00:{id:02x}");
    let nic = json!({"type": "physical", "mac_address": mac, "subnets": [ipv6]});
    json!({
        "instance-id": id,
        "hostname": server["name"],
        "region": "eu-central",
        "public-ipv4": server["public_net"]["ipv4"]["ip"].as_str().unwrap_or_default(),
        "public-keys": [],
        "network-config": {"version": 1, "config": [nic]},
    })
}

fn network((number, attachment): (u32, &Value)) -> Value {
    let id = &attachment["network"];
    json!({
        "ip": attachment["ip"],
        "alias_ips": attachment["alias_ips"],
        "interface_num": number,
        "mac_address": attachment["mac_address"],
        "network_id": id,
        "network_name": format!("net-{id}"),
        "network": format!("10.{id}.0.0/16"),
        "subnet": format!("10.{id}.0.0/24"),
        "gateway": format!("10.{id}.0.1"),
    })
}
