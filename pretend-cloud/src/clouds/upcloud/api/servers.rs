//! Servers and their addresses, as the API tells what their metadata says.

use serde_json::{Value, json};

use super::{Account, error};
use crate::clouds::text;
use crate::http::{Request, Response};
use crate::{SECRET_MARK, UpCloud};

pub struct Floating {
    pub ip: String,
    pub zone: String,
    pub mac: Option<String>,
    /// A load balancer has it.
    pub is_delegated: bool,
    /// Where a PATCH has sent it, and how many more reads show it where it was.
    under_way: Option<(Option<String>, u32)>,
}

impl Account {
    /// See [`UpCloud::numbered`].
    pub fn add_server(&mut self, number: u16, labels: Value) -> &mut UpCloud {
        self.labels.insert(UpCloud::uuid(number), labels);
        self.servers.push(UpCloud::numbered(number));
        self.servers.last_mut().unwrap()
    }

    /// On the first NIC of the server with this number.
    pub fn add_floating_ip(&mut self, ip: &str, server: Option<u16>) -> &mut Floating {
        let mac = server.map(|number| text(&nics(&UpCloud::numbered(number))[0]["mac"]));
        let (ip, zone) = (ip.into(), "fi-hel2".into());
        self.floating_ips.push(Floating { ip, zone, mac, is_delegated: false, under_way: None });
        self.floating_ips.last_mut().unwrap()
    }

    /// The UUID of the server that has a floating IP.
    pub fn holder(&self, ip: &str) -> Option<String> {
        let floating = self.floating_ips.iter().find(|floating| floating.ip == ip)?;
        Some(self.nic_with(floating.mac.as_ref()?)?.0.id())
    }

    pub(super) fn with_floating_ips(&self, server: &UpCloud) -> UpCloud {
        let mut server = server.clone();
        for nic in server.0["network"]["interfaces"].as_array_mut().into_iter().flatten() {
            let mac = nic["mac"].as_str().map(str::to_owned);
            let held = self.floating_ips.iter().filter(|floating| floating.mac == mac);
            nic["ip_addresses"]
                .as_array_mut()
                .unwrap()
                .extend(held.map(|it| UpCloud::floating(&it.ip)));
        }
        server
    }

    /// `rest` follows `/1.3`.
    pub(super) fn route_servers(&mut self, request: &Request, rest: &[&str]) -> Option<Response> {
        Some(match (request.method.as_str(), rest) {
            ("GET", ["server"]) => self.list_servers(request),
            ("GET", ["server", uuid]) => self.details(uuid),
            ("GET", ["ip_address"]) => {
                Response::json(200, json!({"ip_addresses": {"ip_address": self.all_addresses()}}))
            }
            ("GET", ["ip_address", ip]) => {
                self.advance(ip);
                self.address(ip, 200)
            }
            ("PATCH", ["ip_address", ip]) => {
                self.attach(ip, request.body["ip_address"].get("mac")?)
            }
            ("DELETE", ["ip_address", _]) => panic!("an address was given up for good"),
            _ => return None,
        })
    }

    fn list_servers(&self, request: &Request) -> Response {
        let filters = request.queries("label");
        let passes = |server: &&UpCloud| {
            let holds = |filter: &String| {
                let labels = self.labels.get(&server.id()).unwrap_or(&Value::Null);
                match filter.split_once('=') {
                    Some((key, value)) => labels[key] == value,
                    None => labels.get(filter).is_some(),
                }
            };
            filters.iter().all(holds)
        };
        // Nothing promises an order, so the newest come first.
        let found = self.servers.iter().enumerate().rev().filter(|(_, server)| passes(server));
        let page =
            found.skip(request.number("offset", 0)).take(request.number("limit", usize::MAX));
        let page: Value = page.map(|(index, server)| self.summary(index, server)).collect();
        Response::json(200, json!({"servers": {"server": page}}))
    }

    fn summary(&self, index: usize, server: &UpCloud) -> Value {
        let labels = self.labels.get(&server.id()).and_then(Value::as_object).into_iter().flatten();
        let labels: Value =
            labels.map(|(key, value)| json!({"key": key, "value": value})).collect();
        json!({
            "uuid": server.id(),
            "hostname": server.0["hostname"],
            "title": "A server",
            "zone": server.0["region"],
            "state": "started",
            "created": 1_767_225_600 + index,
            "plan": "1xCPU-1GB",
            "core_number": "1",
            "memory_amount": "1024",
            "labels": {"label": labels},
            "tags": {"tag": server.0["tags"]},
        })
    }

    fn details(&self, uuid: &str) -> Response {
        if self.forbidden.iter().any(|forbidden| forbidden == uuid) {
            return error(403, "SERVER_FORBIDDEN", "You have no permission to access the server.");
        }
        let Some(index) = self.servers.iter().position(|it| it.0["instance_id"] == uuid) else {
            return error(404, "SERVER_NOT_FOUND", "The server does not exist.");
        };
        let server = self.with_floating_ips(&self.servers[index]);
        let interface = |nic: &Value| {
            // Nothing promises that a floating address comes last.
            let addresses: Value = addresses_on(&server, nic).rev().collect();
            json!({
                "index": nic["index"], "type": nic["type"], "mac": nic["mac"],
                "network": nic["network_id"], "ip_addresses": {"ip_address": addresses},
            })
        };
        let flat = nics(&server).iter().flat_map(|nic| addresses_on(&server, nic));
        let mut details = self.summary(index, &server);
        details["ip_addresses"] = json!({"ip_address": Value::from_iter(flat)});
        let interfaces: Value = nics(&server).iter().map(interface).collect();
        details["networking"] = json!({"interfaces": {"interface": interfaces}});
        details["storage_devices"] = json!({"storage_device": []});
        details["remote_access_password"] = format!("{SECRET_MARK}Console").into();
        Response::json(200, json!({"server": details}))
    }

    /// Without those on private networks.
    fn all_addresses(&self) -> Vec<Value> {
        let mut all: Vec<_> =
            self.floating_ips.iter().map(|it| self.describe_floating(it)).collect();
        for server in &self.servers {
            let listed = nics(server).iter().filter(|nic| nic["type"] != "private");
            all.extend(listed.flat_map(|nic| addresses_on(server, nic)));
        }
        all
    }

    fn address(&self, ip: &str, status: u16) -> Response {
        if self.forbidden.iter().any(|forbidden| forbidden == ip) {
            return error(403, "IP_ADDRESS_FORBIDDEN", "The IP address belongs to another user.");
        }
        match self.all_addresses().into_iter().find(|found| found["address"] == ip) {
            Some(found) => Response::json(status, json!({"ip_address": found})),
            None => error(404, "IP_ADDRESS_NOT_FOUND", "The IP address does not exist."),
        }
    }

    fn describe_floating(&self, floating: &Floating) -> Value {
        let mut described = json!({
            "address": floating.ip, "access": "public", "family": "IPv4", "floating": "yes",
            "zone": floating.zone, "ptr_record": "", "release_policy": "keep",
            "is_delegated": if floating.is_delegated { "yes" } else { "no" },
        });
        if let Some(server) = self.holder(&floating.ip) {
            (described["mac"], described["server"]) = (json!(floating.mac), server.into());
        }
        described
    }

    fn attach(&mut self, ip: &str, mac: &Value) -> Response {
        let Some(index) = self.floating_ips.iter().position(|floating| floating.ip == ip) else {
            return error(409, "FLOATING_IP_NOT_AVAILABLE", "The address cannot float.");
        };
        let floating = &self.floating_ips[index];
        if floating.is_delegated {
            return error(409, "IP_ADDRESS_DELEGATED", "The address is delegated.");
        }
        if let Some(mac) = mac.as_str() {
            let takes_it = |(_, nic): &(_, &Value)| {
                nic["type"] == "public" && nic["ip_addresses"][0]["family"] == "IPv4"
            };
            match self.nic_with(mac).filter(takes_it) {
                None => return error(400, "MAC_INVALID", "The MAC address is invalid."),
                Some((server, _)) if server.0["region"] != floating.zone => {
                    return error(409, "ZONE_MISMATCH", "The server is in another zone.");
                }
                Some(_) => {}
            }
        }
        let target = mac.as_str().map(str::to_owned);
        self.floating_ips[index].under_way = Some((target, self.reads_per_move));
        self.advance(ip);
        self.address(ip, 202)
    }

    fn advance(&mut self, ip: &str) {
        for floating in self.floating_ips.iter_mut().filter(|floating| floating.ip == ip) {
            match floating.under_way.take() {
                Some((mac, 0)) => floating.mac = mac,
                other => floating.under_way = other.map(|(mac, reads)| (mac, reads - 1)),
            }
        }
    }

    fn nic_with(&self, mac: &str) -> Option<(&UpCloud, &Value)> {
        let mut servers = self.servers.iter();
        servers
            .find_map(|server| Some((server, nics(server).iter().find(|nic| nic["mac"] == mac)?)))
    }
}

fn nics(server: &UpCloud) -> &[Value] {
    server.0["network"]["interfaces"].as_array().map_or(&[], Vec::as_slice)
}

fn addresses_on(server: &UpCloud, nic: &Value) -> impl DoubleEndedIterator<Item = Value> {
    nic["ip_addresses"].as_array().into_iter().flatten().map(|address| {
        json!({
            "address": address["address"], "family": address["family"], "access": nic["type"],
            "floating": if address["floating"] == true { "yes" } else { "no" },
            "mac": nic["mac"], "server": server.0["instance_id"], "zone": server.0["region"],
        })
    })
}
