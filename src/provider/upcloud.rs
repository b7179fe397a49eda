//! UpCloud: <https://upcloud.com/docs/guides/upcloud-metadata-service/>

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use serde_json::Value;

use super::json::{self, items, text, texts};
use super::values::{gateway, host_ip, instance_id, non_empty, range_around, with_prefix};
use super::{Bodies, Provider, UserData, Volumes, variables};
use crate::instance::{Instance, Mac, Nic, Part, Port, PrivateNetwork, Purpose, Role, Route};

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
    instance.accept_resolvers(texts(&document["network"]["dns"]));

    let interfaces = items(&document["network"]["interfaces"]);
    if interfaces.is_empty() {
        instance.unknown.extend([Part::Public, Part::Private]);
    }
    let mut by_index = BTreeMap::new();
    for (position, interface) in (1..).zip(interfaces) {
        let index = text(&interface["index"]).parse().unwrap_or(position);
        by_index.insert((index, position), interface);
        for address in items(&interface["ip_addresses"]) {
            instance.accept_resolvers(texts(&address["dns"]));
        }
    }
    for ((index, _), interface) in by_index {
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
    let is_public = interface["type"] == "public";
    let part = if is_public { Part::Public } else { Part::Private };
    let Some(mac) = instance.accept(part, &place, Mac::parse(&text(&interface["mac"]))) else {
        return;
    };
    let addresses = items(&interface["ip_addresses"]).iter();
    let entries = addresses.filter_map(|address| instance.accept(part, &place, entry(address)));
    // Main addresses go first, so that they become the source of outgoing traffic.
    let (mut entries, others): (Vec<_>, Vec<_>) = entries.partition(|e| e.dhcp && !e.floating);
    let (floating, fixed): (Vec<_>, Vec<_>) = others.into_iter().partition(|e| e.floating);
    entries.extend(fixed.into_iter().chain(floating));

    let nic = if is_public {
        Some(public_nic(instance, mac, &entries))
    } else {
        private_nic(interface, index, mac, &entries)
    };
    if let Some(mut nic) = nic {
        nic.dhcp = entries.iter().any(|entry| entry.dhcp && entry.net.addr().is_ipv4());
        instance.floating_ips.extend(nic.ips(Purpose::Floating));
        instance.accept_nic(part, &place, Ok(nic));
    }
}

fn entry(address: &Value) -> Result<Entry, String> {
    let (ip, network) = (text(&address["address"]), text(&address["network"]));
    let ip = host_ip(&ip, ip.contains(':'))?;
    let (dhcp, floating) = (address["dhcp"] == true, address["floating"] == true);
    let net = if network.is_empty() || (floating && !dhcp) {
        ip.into()
    } else {
        with_prefix(ip, range_around(&network, ip)?.prefix_len())?
    };
    Ok(Entry { net, gateway: gateway(&text(&address["gateway"]), ip)?, dhcp, floating })
}

fn public_nic(instance: &Instance, mac: Mac, entries: &[Entry]) -> Nic {
    let mut nic = Nic::new(Port::Mac(mac), Role::Public);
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

/// `None` for a NIC without addresses, which is its owner's to configure.
fn private_nic(interface: &Value, number: u32, mac: Mac, entries: &[Entry]) -> Option<Nic> {
    let main = entries.iter().find(|entry| entry.net.addr().is_ipv4()).or(entries.first())?;
    let is_utility = interface["type"] == "utility";
    let network = PrivateNetwork {
        name: is_utility.then(|| "utility".to_owned()),
        id: non_empty(&text(&interface["network_id"])),
        number,
        network: main.net.trunc(),
        subnet: main.net.trunc(),
        gateway: main.gateway,
    };
    let mut nic = Nic::new(Port::Mac(mac), Role::Private(network));
    nic.add_address(main.net, Purpose::Primary, main.dhcp);
    for entry in entries {
        nic.add_address(entry.net, Purpose::Alias, false);
    }
    if let Some(via) = main.gateway.filter(|via| is_utility && via.is_ipv4()) {
        nic.add_route(UTILITY_RANGE, via, main.net.addr());
    }
    Some(nic)
}

fn afterburn(instance: &Instance) -> Vec<(String, String)> {
    variables([
        ("HOSTNAME", instance.hostname.as_ref().map(ToString::to_string)),
        ("INSTANCE_ID", Some(instance.id.clone())),
        ("REGION", instance.region.clone()),
    ])
}
