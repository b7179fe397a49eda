//! Hetzner Cloud: <https://docs.hetzner.cloud/reference/cloud#server-metadata>

use std::net::{IpAddr, Ipv4Addr};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::values::{gateway, host_ip, instance_id, non_empty, range_around, with_prefix};
use super::{Bodies, Document, Provider, UserData, Volumes, json, numbered, variables, yaml};
use crate::instance::{Instance, Mac, Nic, Part, Port, PrivateNetwork, Purpose, Role, Route};
use crate::text::quoted;

pub static PROVIDER: Provider = Provider {
    name: "hetzner",
    vendor: "Hetzner",
    id_file: "product_serial",
    documents: &[
        Document { file: "metadata.yaml", path: "/hetzner/v1/metadata" },
        Document { file: "private-networks.yaml", path: "/hetzner/v1/metadata/private-networks" },
    ],
    private_networks_document: 1,
    parse,
    redact,
    user_data: UserData::Route("/hetzner/v1/userdata"),
    user_data_limit: Some(32 << 10),
    user_data_may_be_base64: true,
    afterburn,
    private_mac_prefix: Some([0x86, 0, 0]),
    link_local_bootstrap: false,
    translates_floating_ipv4: false,
    volumes: Volumes {
        link_prefix: "scsi-0HC_Volume_",
        path_prefix: "/mnt/HC_Volume_",
        mount_options: "discard",
    },
    silence_remedy: "check that the server has its DHCP lease and that no firewall blocks the service \
                     (Hetzner's dedicated servers have none)",
};

/// The same for every server, and not in the metadata.
const PUBLIC_GATEWAY: IpAddr = IpAddr::V4(Ipv4Addr::new(172, 31, 1, 1));
const PUBLIC_GATEWAY_V6: &str = "fe80::1";
const PRIVATE_MTU: u32 = 1450;

// Scalars are read as strings, so that `0042` and `1.10` stay as they were sent.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Summary {
    instance_id: Option<String>,
    hostname: Option<String>,
    region: Option<String>,
    availability_zone: Option<String>,
    public_ipv4: Option<String>,
    public_keys: Option<Vec<String>>,
    network_config: Option<NetworkConfig>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct NetworkConfig {
    config: Option<Vec<ConfigEntry>>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct ConfigEntry {
    r#type: String,
    mac_address: Option<String>,
    subnets: Option<Vec<Subnet>>,
    /// The resolvers of a `nameserver` entry.
    address: Value,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Subnet {
    address: Option<String>,
    gateway: Option<String>,
    dns_nameservers: Value,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Network {
    ip: String,
    alias_ips: Option<Vec<String>>,
    interface_num: String,
    mac_address: String,
    network_id: String,
    network_name: String,
    network: String,
    subnet: String,
    gateway: String,
}

fn parse(bodies: &Bodies) -> Result<Instance, String> {
    let mut instance = Instance { provider: PROVIDER.name, ..Instance::default() };
    // Only the API lists floating IPs.
    instance.unknown.push(Part::Floating);
    match bodies.first() {
        Some(Some(body)) => read_summary(&mut instance, yaml::parse(body)?)?,
        _ => instance.unknown.extend([Part::Hostname, Part::Public, Part::Dns, Part::Keys]),
    }
    match bodies.get(1) {
        Some(Some(body)) => {
            for (n, network) in parse_networks(body)?.iter().enumerate() {
                let place = format!("private network {}", n + 1);
                let nic = private_nic(&mut instance, &place, network);
                instance.accept_nic(Part::Private, &place, nic);
            }
        }
        _ => instance.unknown.push(Part::Private),
    }
    Ok(instance)
}

/// A body of comments only would read as an empty list, and so withdraw every network.
fn parse_networks(body: &[u8]) -> Result<Vec<Network>, String> {
    let networks: Option<Vec<Network>> = yaml::parse(body)?;
    networks.ok_or_else(|| "it has no list of private networks".to_owned())
}

fn read_summary(instance: &mut Instance, summary: Summary) -> Result<(), String> {
    let trimmed = |text: Option<String>| non_empty(text.unwrap_or_default().trim());
    instance.id = instance_id(&summary.instance_id.unwrap_or_default())?;
    instance.accept_hostname(&summary.hostname.ok_or("it has no hostname")?);
    instance.region = trimmed(summary.region);
    instance.availability_zone = trimmed(summary.availability_zone);
    instance.location =
        (instance.availability_zone.as_deref()).and_then(|zone| non_empty(zone.split('-').next()?));
    match summary.public_keys {
        Some(keys) => instance.accept_keys(keys),
        None => instance.unknown.push(Part::Keys),
    }
    let entries = summary.network_config.and_then(|config| config.config).unwrap_or_default();
    for entry in &entries {
        for subnet in entry.subnets.iter().flatten() {
            instance.accept_resolvers(json::texts(&subnet.dns_nameservers));
        }
        if entry.r#type == "nameserver" {
            instance.accept_resolvers(json::texts(&entry.address));
        }
    }
    read_public_nic(instance, trimmed(summary.public_ipv4), &entries);
    Ok(())
}

fn read_public_nic(instance: &mut Instance, ipv4: Option<String>, entries: &[ConfigEntry]) {
    // Old documents put IPv6 in a second entry with no MAC. It means the same NIC.
    let physical = || entries.iter().filter(|entry| entry.r#type == "physical");
    let mac = physical().find_map(|entry| entry.mac_address.as_deref());
    let mac = mac.and_then(|text| instance.accept(Part::Public, "public NIC", Mac::parse(text)));
    let mut nic = Nic::new(mac.map_or(Port::Unknown, Port::Mac), Role::Public);
    // Also on an IPv6-only server, whose lease is its way to the metadata service.
    nic.dhcp = true;

    let ipv4 =
        ipv4.and_then(|text| instance.accept(Part::Public, "public-ipv4", host_ip(&text, false)));
    if let Some(ip) = ipv4 {
        nic.add_address(ip.into(), Purpose::Primary, true);
        nic.add_route(Route::everywhere(ip), PUBLIC_GATEWAY, ip);
    }
    for subnet in physical().flat_map(|entry| entry.subnets.iter().flatten()) {
        if let Some(address) = subnet.address.as_deref().filter(|text| text.contains(':')) {
            let added = add_ipv6(&mut nic, address, subnet.gateway.as_deref());
            instance.accept(Part::Public, "public IPv6", added);
        }
    }
    if mac.is_some() || !nic.addresses.is_empty() {
        instance.nics.push(nic);
    }
}

fn add_ipv6(nic: &mut Nic, address: &str, via: Option<&str>) -> Result<(), String> {
    let (ip, prefix_len) = address.split_once('/').unwrap_or((address, "64"));
    let ip = host_ip(ip, true)?;
    let prefix_len =
        prefix_len.parse().map_err(|_| format!("{} has no valid prefix", quoted(address)))?;
    let net = with_prefix(ip, prefix_len)?;
    let without_zone = via.and_then(|via| via.split('%').next());
    let via = gateway(without_zone.unwrap_or(PUBLIC_GATEWAY_V6), ip)?;
    let is_first = !nic.ips(Purpose::Primary).any(|ip| ip.is_ipv6());
    nic.add_address(net, Purpose::Primary, false);
    if let Some(via) = via.filter(|_| is_first) {
        nic.add_route(Route::everywhere(ip), via, ip);
    }
    Ok(())
}

fn private_nic(instance: &mut Instance, place: &str, entry: &Network) -> Result<Nic, String> {
    let ip = host_ip(&entry.ip, false)?;
    let via = gateway(&entry.gateway, ip)?.ok_or("it has no gateway")?;
    let network = range_around(&entry.network, ip)?;
    // Also catches a body that was cut inside its last address.
    if !network.contains(&via) {
        return Err(format!("gateway {via} lies outside network {network}"));
    }
    let role = Role::Private(PrivateNetwork {
        name: non_empty(&entry.network_name),
        id: non_empty(&entry.network_id),
        number: entry.interface_num.parse().map_err(|_| "it has no valid interface_num")?,
        network,
        subnet: range_around(&entry.subnet, ip)?,
        gateway: Some(via),
    });
    let mut nic = Nic::new(Port::Mac(Mac::parse(&entry.mac_address)?), role);
    (nic.mtu, nic.dhcp) = (Some(PRIVATE_MTU), true);
    nic.add_address(ip.into(), Purpose::Primary, true);
    nic.add_route(network, via, ip);
    for alias in entry.alias_ips.iter().flatten() {
        if let Some(alias) = instance.accept(Part::Private, place, host_ip(alias, false)) {
            nic.add_address(alias.into(), Purpose::Alias, false);
        }
    }
    Ok(nic)
}

fn redact(document: usize, body: &[u8]) -> Result<String, String> {
    let known_fields = match document {
        0 => serde_json::to_value(yaml::parse::<Summary>(body)?),
        _ => serde_json::to_value(parse_networks(body)?),
    };
    let mut known_fields = known_fields.map_err(|error| error.to_string())?;
    drop_nulls(&mut known_fields);
    Ok(crate::text::yaml::to_string(&known_fields))
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(map) => {
            map.retain(|_, field| !field.is_null());
            map.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

fn afterburn(instance: &Instance) -> Vec<(String, String)> {
    let mut all = variables([
        ("AVAILABILITY_ZONE", instance.availability_zone.clone()),
        ("HOSTNAME", instance.hostname.as_ref().map(ToString::to_string)),
        ("INSTANCE_ID", Some(instance.id.clone())),
        ("PUBLIC_IPV4", instance.public_ip(false).map(|ip| ip.to_string())),
        ("PUBLIC_IPV6", instance.public_ip(true).map(|ip| ip.to_string())),
        ("REGION", instance.region.clone()),
    ]);
    let private = instance.nics.iter().filter(|nic| nic.network().is_some());
    all.extend(numbered("PRIVATE_IPV4", private.flat_map(|nic| nic.ips(Purpose::Primary))));
    all
}
