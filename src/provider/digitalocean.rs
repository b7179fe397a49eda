//! DigitalOcean: <https://docs.digitalocean.com/reference/api/metadata/>

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use serde_json::Value;

use super::json::{self, items, text, texts};
use super::values::{gateway, host_ip, instance_id, with_prefix};
use super::{Bodies, Provider, SERVICE_IP, UserData, Volumes, numbered, variables};
use crate::instance::{Instance, Nic, Part, Place, Port, PrivateNetwork, Purpose, Role, Route};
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
    let dns = instance.accept_map(Part::Dns, "dns", &document["dns"]);
    instance.accept_resolvers(texts(&dns["nameservers"]));

    let interfaces = instance.accept_map(Part::Public, "interfaces", &document["interfaces"]);
    let (public, private) = (items(&interfaces["public"]), items(&interfaces["private"]));
    if public.is_empty() && private.is_empty() {
        instance.unknown.extend([Part::Public, Part::Private]);
    }
    let features = instance.accept_map(Part::Routes, "features", &document["features"]);
    let mut has =
        |part, name: &str| instance.accept_flag(part, name, &features[name]) == Some(true);
    let (dhcp, peered) =
        (has(Part::Description, "dhcp_enabled"), has(Part::Routes, "vpc_peering_enabled"));
    for (number, entry) in (1..).zip(public) {
        let place = format!("public NIC {number}");
        instance.accept_nic(
            Part::Public,
            &place,
            Some(&text(&entry["mac"])),
            &mut |instance, port| {
                Some(public_nic(
                    instance,
                    Nic { dhcp, ..Nic::new(port, Role::Public) },
                    entry,
                    number == 1,
                ))
            },
        );
    }
    for (number, entry) in (1..).zip(private) {
        let place = format!("private NIC {number}");
        instance.accept_nic(
            Part::Private,
            &place,
            Some(&text(&entry["mac"])),
            &mut |instance, port| {
                let mut nic = private_nic(instance, &place, port, entry, number, dhcp);
                if number == 1 {
                    route_over_vpc(&mut nic, peered, public.is_empty());
                }
                Some(nic)
            },
        );
    }
    read_reserved(&mut instance, &document);
    Ok(instance)
}

/// An `ipv4`, `anchor_ipv4` or `ipv6` object: the address with its prefix, and its gateway.
fn address(
    instance: &mut Instance,
    part: Part,
    place: &str,
    entry: &Value,
    ipv6: bool,
) -> Option<(IpNet, Option<IpAddr>)> {
    let ip = instance.accept(part, place, host_ip(&text(&entry["ip_address"]), ipv6))?;
    let mask = text(&entry[if ipv6 { "cidr" } else { "netmask" }]);
    let prefix_len = if ipv6 {
        mask.parse().ok()
    } else {
        mask.parse().ok().and_then(|mask| ipnet::ipv4_mask_to_prefix(mask).ok())
    };
    let prefix_len = prefix_len.ok_or_else(|| format!("{} is not a valid netmask", quoted(&mask)));
    let net = instance.accept(Part::Routes, place, prefix_len.and_then(|len| with_prefix(ip, len)));
    let via = instance.accept(Part::Routes, place, gateway(&text(&entry["gateway"]), ip));
    Some((net.unwrap_or(ip.into()), via.flatten()))
}

fn public_nic(instance: &mut Instance, mut nic: Nic, entry: &Value, is_first: bool) -> Nic {
    for (field, purpose) in
        [("ipv4", Purpose::Primary), ("anchor_ipv4", Purpose::Anchor), ("ipv6", Purpose::Primary)]
    {
        let (place, entry) = (format!("public {field}"), &entry[field]);
        if !entry.is_null()
            && let Some((net, via)) =
                address(instance, Part::Public, &place, entry, field == "ipv6")
        {
            nic.add_address(net, purpose, nic.dhcp && field == "ipv4");
            if let Some(via) = via.filter(|_| is_first && purpose == Purpose::Primary) {
                add_way_out(&mut nic, via, net.addr());
            }
        }
    }
    nic
}

fn add_way_out(nic: &mut Nic, via: IpAddr, source: IpAddr) {
    nic.add_route(Route::everywhere(via), via, source);
    if via.is_ipv4() {
        // Outlasts a bridge that claims 169.254.0.0/16, and a default route of someone's choice.
        nic.add_route(IpAddr::V4(SERVICE_IP).into(), via, source);
    }
}

fn private_nic(
    instance: &mut Instance,
    place: &str,
    port: Port,
    entry: &Value,
    number: u32,
    dhcp: bool,
) -> Nic {
    let ipv6 = entry["ipv4"].is_null() && !entry["ipv6"].is_null();
    let main =
        address(instance, Part::Private, place, &entry[if ipv6 { "ipv6" } else { "ipv4" }], ipv6);
    let subnet =
        main.map(|(net, _)| net.trunc()).filter(|net| net.prefix_len() < net.max_prefix_len());
    let (subnet, gateway) =
        (subnet.unwrap_or(PrivateNetwork::NO_RANGE), main.and_then(|(_, via)| via));
    let network = PrivateNetwork { name: None, id: None, number, network: subnet, subnet, gateway };
    let mut nic = Nic { dhcp, ..Nic::new(port, Role::Private(network)) };
    main.into_iter().for_each(|(net, _)| nic.add_address(net, Purpose::Primary, dhcp && !ipv6));
    nic
}

/// A Private Droplet has no public NIC, and gets out through the VPC's gateway.
fn route_over_vpc(nic: &mut Nic, is_peered: bool, is_only_way: bool) -> Option<()> {
    let (via, source) = (nic.network()?.gateway?, nic.addresses.first()?.ip());
    for (octets, prefix_len) in PEERED_RANGES.into_iter().filter(|_| is_peered && via.is_ipv4()) {
        nic.add_route(IpNet::new_assert(Ipv4Addr::from(octets).into(), prefix_len), via, source);
    }
    is_only_way.then(|| add_way_out(nic, via, source))
}

fn read_reserved(instance: &mut Instance, document: &Value) {
    let mut active = |name: &str, family: &str| {
        let families = instance.accept_map(Part::Floating, name, &document[name]);
        let entry = instance.accept_map(Part::Floating, name, &families[family]);
        instance.accept_flag(Part::Floating, name, &entry["active"]).filter(|active| *active)?;
        instance.accept(
            Part::Floating,
            name,
            host_ip(&text(&entry["ip_address"]), family == "ipv6"),
        )
    };
    let ipv4 = active("reserved_ip", "ipv4").or_else(|| active("floating_ip", "ipv4"));
    let ipv6 = active("reserved_ip", "ipv6");
    ipv4.into_iter().for_each(|ip| instance.place_floating(ip, Place::Translated));
    ipv6.into_iter().for_each(|ip| instance.place_floating(ip, Place::Loopback));
}

fn afterburn(instance: &Instance) -> Vec<(String, String)> {
    let mut all =
        variables([("HOSTNAME", instance.full_name.clone()), ("REGION", instance.region.clone())]);
    let public = |purpose| instance.public_nics().flat_map(move |nic| nic.ips(purpose));
    let private =
        instance.private_nics().into_iter().flat_map(|(nic, _)| nic.ips(Purpose::Primary));
    all.extend(numbered("IPV4_PUBLIC", public(Purpose::Primary).filter(IpAddr::is_ipv4)));
    all.extend(numbered("IPV6_PUBLIC", public(Purpose::Primary).filter(IpAddr::is_ipv6)));
    all.extend(numbered("IPV4_ANCHOR", public(Purpose::Anchor)));
    all.extend(numbered("IPV4_PRIVATE", private));
    all
}
