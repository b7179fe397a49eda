//! Hetzner Cloud: <https://docs.hetzner.cloud/reference/cloud#server-metadata>

use std::net::{IpAddr, Ipv4Addr};

use serde_json::Value;

use super::json::{items, text, texts};
use super::values::{
    any_host_ip, gateway, host_ip, instance_id, non_empty, range_around, with_prefix,
};
use super::{Bodies, Document, Provider, UserData, Volumes, numbered, variables, yaml};
use crate::instance::{Instance, Nic, Part, Port, PrivateNetwork, Purpose, Role, Route};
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

/// All that the agent reads, at any depth, and so all that a snapshot holds.
const SUMMARY_FIELDS: [&str; 14] = [
    "instance-id",
    "hostname",
    "region",
    "availability-zone",
    "public-ipv4",
    "public-keys",
    "network-config",
    "config",
    "type",
    "mac_address",
    "subnets",
    "address",
    "gateway",
    "dns_nameservers",
];
const NETWORK_FIELDS: [&str; 9] = [
    "ip",
    "alias_ips",
    "interface_num",
    "mac_address",
    "network_id",
    "network_name",
    "network",
    "subnet",
    "gateway",
];

fn parse(bodies: &Bodies) -> Result<Instance, String> {
    let mut instance = Instance { provider: PROVIDER.name, ..Instance::default() };
    // Only the API lists floating IPs.
    instance.unknown.push(Part::Floating);
    match bodies.first() {
        Some(Some(body)) => read_summary(&mut instance, &document(0, body)?)?,
        _ => instance.unknown.extend([Part::Hostname, Part::Public, Part::Dns, Part::Keys]),
    }
    match bodies.get(1) {
        Some(Some(body)) => {
            for (position, entry) in (1..).zip(items(&document(1, body)?)) {
                let (place, mac) =
                    (format!("private network {position}"), text(&entry["mac_address"]));
                instance.accept_nic(Part::Private, &place, Some(&mac), &mut |instance, port| {
                    Some(private_nic(instance, &place, position, port, entry))
                });
            }
        }
        _ => instance.unknown.push(Part::Private),
    }
    Ok(instance)
}

fn document(index: usize, body: &[u8]) -> Result<Value, String> {
    match (index, yaml::parse(body)?) {
        (0, whole @ Value::Object(_)) | (1, whole @ Value::Array(_)) => Ok(whole),
        // A body of comments only must not read as an empty list, and so withdraw every network.
        (1, Value::Null) => Err("it has no list of private networks".to_owned()),
        _ => Err("its YAML is broken or of the wrong shape".to_owned()),
    }
}

fn read_summary(instance: &mut Instance, summary: &Value) -> Result<(), String> {
    instance.id = instance_id(&text(&summary["instance-id"]))?;
    instance.accept_hostname(&text(&summary["hostname"]));
    let mut word = |key: &str| non_empty(instance.accept_word(key, &summary[key])?.trim());
    (instance.region, instance.availability_zone) = (word("region"), word("availability-zone"));
    instance.location =
        (instance.availability_zone.as_deref()).and_then(|zone| non_empty(zone.split('-').next()?));
    match &summary["public-keys"] {
        Value::Null => instance.unknown.push(Part::Keys),
        keys => instance.accept_keys(texts(keys)),
    }

    let config = instance.accept_map(Part::Public, "network-config", &summary["network-config"]);
    let entries = items(&config["config"]);
    for entry in entries {
        for subnet in items(&instance.accept_map(Part::Public, "network-config", entry)["subnets"])
        {
            instance.accept_resolvers(texts(&subnet["dns_nameservers"]));
        }
        if entry["type"] == "nameserver" {
            instance.accept_resolvers(texts(&entry["address"]));
        }
    }
    // Old documents put IPv6 in a second entry with no MAC. It means the same NIC.
    let physical: Vec<&Value> =
        entries.iter().filter(|entry| entry["type"] == "physical").collect();
    let mac =
        physical.iter().map(|entry| &entry["mac_address"]).find(|mac| !mac.is_null()).map(text);
    instance.accept_nic(Part::Public, "public NIC", mac.as_deref(), &mut |instance, port| {
        let nic = public_nic(instance, port, text(&summary["public-ipv4"]).trim(), &physical);
        (port != Port::Unknown || !nic.addresses.is_empty()).then_some(nic)
    });
    Ok(())
}

fn public_nic(instance: &mut Instance, port: Port, ipv4: &str, entries: &[&Value]) -> Nic {
    // Also on an IPv6-only server, whose lease is its way to the metadata service.
    let mut nic = Nic { dhcp: true, ..Nic::new(port, Role::Public) };
    if !ipv4.is_empty()
        && let Some(ip) = instance.accept(Part::Public, "public-ipv4", host_ip(ipv4, false))
    {
        nic.add_address(ip.into(), Purpose::Primary, true);
        nic.add_route(Route::everywhere(ip), PUBLIC_GATEWAY, ip);
    }
    for subnet in entries.iter().flat_map(|entry| items(&entry["subnets"])) {
        let address = text(&instance.accept_map(Part::Public, "public subnet", subnet)["address"]);
        let is_ipv4 = address.split('/').next().is_some_and(|ip| ip.parse::<Ipv4Addr>().is_ok());
        if !address.is_empty() && !is_ipv4 {
            add_ipv6(instance, &mut nic, &address, &subnet["gateway"]);
        }
    }
    nic
}

fn add_ipv6(instance: &mut Instance, nic: &mut Nic, address: &str, via: &Value) -> Option<()> {
    const PLACE: &str = "public IPv6";
    let (ip, prefix_len) = address.split_once('/').unwrap_or((address, "64"));
    let ip = instance.accept(Part::Public, PLACE, host_ip(ip, true))?;
    let prefix_len =
        prefix_len.parse().map_err(|_| format!("{} has no valid prefix", quoted(address)));
    let net = instance.accept(Part::Routes, PLACE, prefix_len.and_then(|len| with_prefix(ip, len)));
    let is_first = !nic.ips(Purpose::Primary).any(|ip| ip.is_ipv6());
    nic.add_address(net.unwrap_or(ip.into()), Purpose::Primary, false);
    let via = if via.is_null() { PUBLIC_GATEWAY_V6.to_owned() } else { text(via) };
    let via = instance.accept(Part::Routes, PLACE, gateway(via.split('%').next()?, ip))??;
    is_first.then(|| nic.add_route(Route::everywhere(ip), via, ip))
}

fn private_nic(
    instance: &mut Instance,
    place: &str,
    position: u32,
    port: Port,
    entry: &Value,
) -> Nic {
    let flaws_before = instance.flaws.len();
    let ip = instance.accept(Part::Private, place, any_host_ip(&text(&entry["ip"])));
    let via = ip.and_then(|ip| {
        let via = gateway(&text(&entry["gateway"]), ip)
            .and_then(|via| Ok(via.ok_or("it has no gateway")?));
        instance.accept(Part::Routes, place, via)
    });
    let mut range =
        |key: &str| instance.accept(Part::Routes, place, range_around(&text(&entry[key]), ip?));
    let (network, subnet) = (range("network"), range("subnet"));
    // Also catches a body that was cut inside its last address.
    let via = via.and_then(|via| match network.filter(|network| !network.contains(&via)) {
        Some(network) => instance.accept(
            Part::Routes,
            place,
            Err(format!("gateway {via} lies outside network {network}")),
        ),
        None => Some(via),
    });
    if instance.flaws.len() > flaws_before && entry["alias_ips"].is_null() {
        instance.accept::<()>(Part::Aliases, place, Err("it may be cut short".to_owned()));
    }
    let number = text(&entry["interface_num"])
        .parse()
        .map_err(|_| "it has no valid interface_num".to_owned());
    let role = Role::Private(PrivateNetwork {
        name: instance.accept_word(place, &entry["network_name"]),
        id: instance.accept_word(place, &entry["network_id"]),
        number: instance.accept(Part::Description, place, number).unwrap_or(position),
        network: network.unwrap_or(PrivateNetwork::NO_RANGE),
        subnet: subnet.unwrap_or(PrivateNetwork::NO_RANGE),
        gateway: via,
    });
    let mut nic = Nic { mtu: Some(PRIVATE_MTU), dhcp: true, ..Nic::new(port, role) };
    ip.into_iter().for_each(|ip| nic.add_address(ip.into(), Purpose::Primary, true));
    if let (Some(network), Some(via), Some(ip)) = (network, via, ip) {
        nic.add_route(network, via, ip);
    }
    for alias in items(&entry["alias_ips"]) {
        if let Some(alias) = instance.accept(Part::Aliases, place, any_host_ip(&text(alias))) {
            nic.add_address(alias.into(), Purpose::Alias, false);
        }
    }
    nic
}

fn redact(index: usize, body: &[u8]) -> Result<String, String> {
    let mut document = document(index, body)?;
    keep_only(&mut document, if index == 0 { &SUMMARY_FIELDS } else { &NETWORK_FIELDS });
    Ok(crate::text::yaml::to_string(&document))
}

fn keep_only(value: &mut Value, fields: &[&str]) {
    match value {
        Value::Object(map) => {
            map.retain(|name, field| fields.contains(&name.as_str()) && !field.is_null());
            map.values_mut().for_each(|field| keep_only(field, fields));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| keep_only(item, fields)),
        _ => {}
    }
}

fn afterburn(instance: &Instance) -> Vec<(String, String)> {
    let mut all = variables([
        ("AVAILABILITY_ZONE", instance.availability_zone.clone()),
        ("HOSTNAME", instance.full_name.clone()),
        ("INSTANCE_ID", Some(instance.id.clone())),
        ("PUBLIC_IPV4", instance.public_ip(false).map(|ip| ip.to_string())),
        ("PUBLIC_IPV6", instance.public_ip(true).map(|ip| ip.to_string())),
        ("REGION", instance.region.clone()),
    ]);
    let private = instance.nics.iter().filter(|nic| nic.network().is_some());
    all.extend(numbered("PRIVATE_IPV4", private.flat_map(|nic| nic.ips(Purpose::Primary))));
    all
}
