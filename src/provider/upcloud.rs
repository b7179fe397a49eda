//! UpCloud: <https://upcloud.com/docs/guides/upcloud-metadata-service/>

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use serde_json::Value;

use super::json::{self, items, text, texts};
use super::values::{any_host_ip, gateway, instance_id, range_around, with_prefix};
use super::{Bodies, Provider, UserData, Volumes, variables};
use crate::instance::{Instance, Nic, Part, Port, PrivateNetwork, Purpose, Role, Route};

pub static PROVIDER: Provider = Provider {
    name: "upcloud",
    vendor: "UpCloud",
    id_file: "product_uuid",
    documents: json::DOCUMENTS,
    private_networks_document: 0,
    parse,
    redact: |_, body| json::keep_fields(body, &PUBLIC_FIELDS),
    user_data: UserData::Field(json::user_data),
    user_data_limit: None,
    user_data_may_be_base64: false,
    afterburn,
    private_mac_prefix: None,
    link_local_bootstrap: false,
    translates_floating_ipv4: false,
    volumes: Volumes { link_prefix: "virtio-", path_prefix: "/mnt/", mount_options: "defaults" },
    silence_remedy: "the metadata service may be switched off for this server: switch it on in the \
                     UpCloud control panel, or with PUT /1.3/server/UUID and \
                     {\"server\": {\"metadata\": \"yes\"}}; it also needs a DHCP lease",
};

const PUBLIC_FIELDS: [&str; 7] =
    ["cloud_name", "instance_id", "hostname", "region", "public_keys", "network", "tags"];

/// The utility network's lease routes this range; the document does not show it.
const UTILITY_RANGE: IpNet = IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(10, 0, 0, 0)), 8);

struct Entry {
    net: IpNet,
    gateway: Option<IpAddr>,
    dhcp: bool,
    floating: bool,
}

fn parse(bodies: &Bodies) -> Result<Instance, String> {
    let document = json::document(bodies)?;
    let cloud_name = &document["cloud_name"];
    if document["instance_id"].is_null() || !(cloud_name.is_null() || cloud_name == "upcloud") {
        return Err("it is not UpCloud's document; check --provider".to_owned());
    }
    let id = instance_id(&text(&document["instance_id"]))?;
    let mut instance = Instance { provider: PROVIDER.name, id, ..Instance::default() };
    instance.accept_common_json(&document);
    let network = instance.accept_map(Part::Public, "network", &document["network"]);
    instance.accept_resolvers(texts(&network["dns"]));

    let interfaces = items(&network["interfaces"]);
    if interfaces.is_empty() {
        instance.unknown.extend([Part::Public, Part::Private]);
    }
    let mut by_index = Vec::new();
    for (position, interface) in (1..).zip(interfaces) {
        let index = text(&interface["index"]).parse().unwrap_or(position);
        by_index.push((index, interface));
        for address in items(&interface["ip_addresses"]) {
            instance.accept_resolvers(texts(&address["dns"]));
        }
    }
    by_index.sort_by_key(|(index, _)| *index);
    for (index, interface) in by_index {
        read_nic(&mut instance, index, interface);
    }
    let has_ipv4 =
        |nic: &Nic| nic.role == Role::Public && nic.addresses.iter().any(|a| a.ip().is_ipv4());
    if instance.nics.iter().filter(|nic| has_ipv4(nic)).count() > 1 {
        instance.nics.iter_mut().for_each(|nic| nic.asymmetric = has_ipv4(nic));
    }
    Ok(instance)
}

fn read_nic(instance: &mut Instance, index: u32, interface: &Value) {
    let place = format!("NIC {index}");
    // A type that the agent does not know is some kind of private network.
    let kind = interface["type"].as_str().ok_or_else(|| "it has no type".to_owned());
    let Some(kind) = instance.accept(Part::Public, &place, kind) else { return };
    let part = if kind == "public" { Part::Public } else { Part::Private };
    instance.accept_nic(part, &place, Some(&text(&interface["mac"])), &mut |instance, port| {
        let addresses = items(&interface["ip_addresses"]);
        let entries = addresses.iter().filter_map(|address| entry(instance, part, &place, address));
        // Main addresses go first, so that they become the source of outgoing traffic.
        let (mut entries, others): (Vec<_>, Vec<_>) = entries.partition(|e| e.dhcp && !e.floating);
        let (floating, fixed): (Vec<_>, Vec<_>) = others.into_iter().partition(|e| e.floating);
        entries.extend(fixed.into_iter().chain(floating));

        let mut nic = match part {
            Part::Public => public_nic(instance, port, &entries),
            // It is its owner's to configure.
            _ if addresses.is_empty() => return None,
            _ => private_nic(instance, interface, index, port, &entries),
        };
        nic.dhcp = entries.iter().any(|entry| entry.dhcp && entry.net.addr().is_ipv4());
        instance.floating_ips.extend(nic.ips(Purpose::Floating));
        Some(nic)
    });
}

fn entry(instance: &mut Instance, part: Part, place: &str, address: &Value) -> Option<Entry> {
    let is_newer = |family: &str| !["", "ipv4", "ipv6"].contains(&&*family.to_ascii_lowercase());
    let ip = any_host_ip(&text(&address["address"]));
    if ip.is_err() && address["family"].as_str().is_some_and(is_newer) {
        return None;
    }
    let floating = instance.accept_flag(Part::Floating, place, &address["floating"]);
    let part = if floating == Some(true) { Part::Floating } else { part };
    let ip = instance.accept(part, place, ip);
    if ip.is_none() && !address["floating"].is_boolean() {
        instance.accept::<()>(Part::Floating, place, Err("it may be a floating IP".to_owned()));
    }
    let (ip, network) = (ip?, text(&address["network"]));
    let dhcp = instance.accept_flag(Part::Description, place, &address["dhcp"]) == Some(true);
    // Where the flag is odd, the other fields tell.
    let floating = floating.unwrap_or(!dhcp && network == IpNet::from(ip).to_string());
    let net = if network.is_empty() || (floating && !dhcp) {
        None
    } else {
        let net = range_around(&network, ip).and_then(|range| with_prefix(ip, range.prefix_len()));
        instance.accept(Part::Routes, place, net)
    };
    let via = instance.accept(Part::Routes, place, gateway(&text(&address["gateway"]), ip));
    Some(Entry { net: net.unwrap_or(ip.into()), gateway: via.flatten(), dhcp, floating })
}

fn public_nic(instance: &Instance, port: Port, entries: &[Entry]) -> Nic {
    let mut nic = Nic::new(port, Role::Public);
    for entry in entries {
        let purpose = if entry.floating { Purpose::Floating } else { Purpose::Primary };
        nic.add_address(entry.net, purpose, entry.dhcp);
        let everywhere = Route::everywhere(entry.net.addr());
        let has_default = instance
            .nics
            .iter()
            .chain([&nic])
            .flat_map(|nic| &nic.routes)
            .any(|route| route.destination == everywhere);
        if let Some(via) = entry.gateway.filter(|_| !has_default && (entry.dhcp || !entry.floating))
        {
            nic.add_route(everywhere, via, entry.net.addr());
        }
    }
    nic
}

fn private_nic(
    instance: &mut Instance,
    interface: &Value,
    number: u32,
    port: Port,
    entries: &[Entry],
) -> Nic {
    let main = entries.iter().find(|entry| entry.net.addr().is_ipv4()).or(entries.first());
    let is_utility = interface["type"] == "utility";
    let subnet = main.map_or(PrivateNetwork::NO_RANGE, |main| main.net.trunc());
    let network = PrivateNetwork {
        name: is_utility.then(|| "utility".to_owned()),
        id: instance.accept_word("network_id", &interface["network_id"]),
        number,
        network: subnet,
        subnet,
        gateway: main.and_then(|main| main.gateway),
    };
    let mut nic = Nic { has_owners_routes: !is_utility, ..Nic::new(port, Role::Private(network)) };
    let Some(main) = main else { return nic };
    nic.add_address(main.net, Purpose::Primary, main.dhcp);
    for entry in entries {
        nic.add_address(entry.net, Purpose::Alias, false);
    }
    if let Some(via) = main.gateway.filter(|via| is_utility && via.is_ipv4()) {
        nic.add_route(UTILITY_RANGE, via, main.net.addr());
    }
    nic
}

fn afterburn(instance: &Instance) -> Vec<(String, String)> {
    variables([
        ("HOSTNAME", instance.full_name.clone()),
        ("INSTANCE_ID", Some(instance.id.clone())),
        ("REGION", instance.region.clone()),
    ])
}
