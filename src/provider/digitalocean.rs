//! DigitalOcean: <https://docs.digitalocean.com/reference/api/metadata/>

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use serde_json::Value;

use super::json::{self, items, text, texts};
use super::values::{gateway, host_ip, instance_id, with_prefix};
use super::{Bodies, Provider, SERVICE_IP, UserData, Volumes, numbered, variables};
use crate::instance::{Instance, Mac, Nic, Part, Port, PrivateNetwork, Purpose, Role, Route};
use crate::text::quoted;

pub static PROVIDER: Provider = Provider {
    name: "digitalocean",
    vendor: "DigitalOcean",
    id_file: "product_serial",
    documents: json::DOCUMENTS,
    private_networks_document: 0,
    parse,
    redact: |_, body| json::keep_fields(body, &PUBLIC_FIELDS),
    user_data: UserData::Field(json::user_data),
    user_data_limit: Some(64 << 10),
    user_data_may_be_base64: false,
    afterburn,
    private_mac_prefix: None,
    link_local_bootstrap: true,
    translates_floating_ipv4: true,
    volumes: Volumes {
        link_prefix: "scsi-0DO_Volume_",
        path_prefix: "/mnt/",
        mount_options: "discard,noatime",
    },
    silence_remedy: "check that the first NIC is up and that no firewall blocks the service; on a \
                     droplet with no address yet, run `agent apply` as root",
};

const PUBLIC_FIELDS: [&str; 10] = [
    "droplet_id",
    "hostname",
    "region",
    "public_keys",
    "interfaces",
    "dns",
    "reserved_ip",
    "floating_ip",
    "tags",
    "features",
];

/// What a peered VPC routes through its gateway.
const PEERED_RANGES: [([u8; 4], u8); 3] =
    [([10, 0, 0, 0], 8), ([172, 16, 0, 0], 12), ([192, 168, 0, 0], 16)];

fn parse(bodies: &Bodies) -> Result<Instance, String> {
    let document = json::document(bodies)?;
    if document["droplet_id"].is_null() || !document["cloud_name"].is_null() {
        return Err("it is not DigitalOcean's document; check --provider".to_owned());
    }
    let mut instance = Instance {
        provider: PROVIDER.name,
        id: instance_id(&text(&document["droplet_id"]))?,
        ..Instance::default()
    };
    instance.accept_common_json(&document);
    instance.accept_resolvers(texts(&document["dns"]["nameservers"]));

    let interfaces = &document["interfaces"];
    if items(&interfaces["public"]).is_empty() && items(&interfaces["private"]).is_empty() {
        instance.unknown.extend([Part::Public, Part::Private]);
    }
    let dhcp = document["features"]["dhcp_enabled"] == true;
    for (n, entry) in items(&interfaces["public"]).iter().enumerate() {
        let nic = public_nic(&mut instance, entry, dhcp);
        instance.accept_nic(Part::Public, &format!("public NIC {}", n + 1), nic);
    }
    let peered = document["features"]["vpc_peering_enabled"] == true;
    for (number, entry) in (1..).zip(items(&interfaces["private"])) {
        let nic = private_nic(entry, number, dhcp, peered && number == 1);
        instance.accept_nic(Part::Private, &format!("private NIC {number}"), nic);
    }
    read_reserved(&mut instance, &document);
    Ok(instance)
}

/// An `ipv4`, `anchor_ipv4` or `ipv6` object: the address with its prefix, and its gateway.
fn address(entry: &Value, ipv6: bool) -> Result<(IpNet, Option<IpAddr>), String> {
    let ip = host_ip(&text(&entry["ip_address"]), ipv6)?;
    let mask = text(&entry[if ipv6 { "cidr" } else { "netmask" }]);
    let prefix_len = if ipv6 {
        mask.parse().ok()
    } else {
        mask.parse().ok().and_then(|mask| ipnet::ipv4_mask_to_prefix(mask).ok())
    };
    let prefix_len =
        prefix_len.ok_or_else(|| format!("{} is not a valid netmask", quoted(&mask)))?;
    Ok((with_prefix(ip, prefix_len)?, gateway(&text(&entry["gateway"]), ip)?))
}

fn public_nic(instance: &mut Instance, entry: &Value, dhcp: bool) -> Result<Nic, String> {
    let mut nic = Nic::new(Port::Mac(Mac::parse(&text(&entry["mac"]))?), Role::Public);
    nic.dhcp = dhcp;
    let is_first = instance.nics.is_empty();
    for (field, purpose) in
        [("ipv4", Purpose::Primary), ("anchor_ipv4", Purpose::Anchor), ("ipv6", Purpose::Primary)]
    {
        if entry[field].is_null() {
            continue;
        }
        let parsed = address(&entry[field], field == "ipv6");
        let Some((net, via)) = instance.accept(Part::Public, &format!("public {field}"), parsed)
        else {
            continue;
        };
        nic.add_address(net, purpose, dhcp && field == "ipv4");
        if let Some(via) = via.filter(|_| is_first && purpose == Purpose::Primary) {
            nic.add_route(Route::everywhere(via), via, net.addr());
            if via.is_ipv4() {
                // Outlasts a bridge that claims 169.254.0.0/16, and a default route over the VPC.
                nic.add_route(IpAddr::V4(SERVICE_IP).into(), via, net.addr());
            }
        }
    }
    Ok(nic)
}

fn private_nic(entry: &Value, number: u32, dhcp: bool, peered: bool) -> Result<Nic, String> {
    let port = Port::Mac(Mac::parse(&text(&entry["mac"]))?);
    let (net, via) = address(&entry["ipv4"], false)?;
    let subnet = net.trunc();
    let network =
        PrivateNetwork { name: None, id: None, number, network: subnet, subnet, gateway: via };
    let mut nic = Nic::new(port, Role::Private(network));
    nic.dhcp = dhcp;
    nic.add_address(net, Purpose::Primary, dhcp);
    if let Some(via) = via.filter(|_| peered) {
        for (octets, prefix_len) in PEERED_RANGES {
            let range = IpNet::new_assert(Ipv4Addr::from(octets).into(), prefix_len);
            nic.add_route(range, via, net.addr());
        }
    }
    Ok(nic)
}

fn read_reserved(instance: &mut Instance, document: &Value) {
    let mut active = |entries: &[&Value], ipv6: bool| {
        let entry = entries.iter().find(|entry| entry["active"] == true)?;
        instance.accept(Part::Floating, "reserved IP", host_ip(&text(&entry["ip_address"]), ipv6))
    };
    let ipv4 = active(&[&document["reserved_ip"]["ipv4"], &document["floating_ip"]["ipv4"]], false);
    let ipv6 = active(&[&document["reserved_ip"]["ipv6"]], true);
    instance.floating_ips.extend(ipv4.into_iter().chain(ipv6));

    let Some(ip) = ipv6 else { return };
    let destination = Route::everywhere(ip);
    if let Some(public) = instance.nics.iter_mut().find(|nic| nic.role == Role::Public)
        && !public.routes.iter().any(|route| route.destination == destination)
    {
        public.routes.push(Route { destination, gateway: None, source: Some(ip) });
    }
    let mut loopback = Nic::new(Port::Loopback, Role::Public);
    loopback.add_address(ip.into(), Purpose::Floating, false);
    instance.nics.push(loopback);
}

fn afterburn(instance: &Instance) -> Vec<(String, String)> {
    let mut all = variables([
        ("HOSTNAME", instance.hostname.as_ref().map(ToString::to_string)),
        ("REGION", instance.region.clone()),
    ]);
    let public = |purpose| instance.public_nics().flat_map(move |nic| nic.ips(purpose));
    let private =
        instance.private_nics().into_iter().flat_map(|(nic, _)| nic.ips(Purpose::Primary));
    all.extend(numbered("IPV4_PUBLIC", public(Purpose::Primary).filter(IpAddr::is_ipv4)));
    all.extend(numbered("IPV6_PUBLIC", public(Purpose::Primary).filter(IpAddr::is_ipv6)));
    all.extend(numbered("IPV4_ANCHOR", public(Purpose::Anchor)));
    all.extend(numbered("IPV4_PRIVATE", private));
    all
}
