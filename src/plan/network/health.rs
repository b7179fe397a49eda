//! Whether the network works once nothing is left to add, judged by the way that the kernel would
//! send a packet to each gateway, to each subnet and to the world.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::service_route::is_link_local;
use super::{Link, MAIN_TABLE, Owner, Scene, Way};
use crate::instance::{Nic, Part, PrivateNetwork, Purpose};
use crate::plan::{Plan, Severity};

/// Stand for the internet. Nothing is sent to them, and no one routes them specially.
const WORLD: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(192, 88, 99, 77)),
    IpAddr::V6(Ipv6Addr::new(0x3fff, 0xfff, 0, 0, 0, 0, 0, 0x77)),
];

pub(super) fn probes(nic: &Nic) -> Vec<IpAddr> {
    let peers = nic.network().into_iter().flat_map(|network| peers(nic, network));
    gateways(nic).into_iter().chain(peers).chain(world(nic)).collect()
}

fn gateways(nic: &Nic) -> Vec<IpAddr> {
    let mut all: Vec<IpAddr> = nic.routes.iter().filter_map(|route| route.gateway).collect();
    all.extend(nic.network().and_then(|network| network.gateway));
    // Every link has its own `fe80::1`.
    all.retain(|ip| !matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local()));
    all.dedup();
    all
}

/// One in each half of the subnet, so that a few addresses that are routed to a guest raise no alarm.
fn peers(nic: &Nic, network: &PrivateNetwork) -> Vec<IpAddr> {
    let IpNet::V4(subnet) = network.subnet else { return Vec::new() };
    let (start, size) = (subnet.network().to_bits(), subnet.hostmask().to_bits().saturating_add(1));
    let is_free = |ip: &IpAddr| nic.addresses.iter().all(|own| own.ip() != *ip);
    let first_free = |from: u32| {
        (from..size - 1).take(64).map(|n| Ipv4Addr::from_bits(start + n).into()).find(is_free)
    };
    [size / 4, size / 4 * 3].into_iter().filter(|_| size >= 8).filter_map(first_free).collect()
}

fn world(nic: &Nic) -> impl Iterator<Item = IpAddr> {
    WORLD.into_iter().filter(|ip| {
        nic.routes.iter().any(|route| route.is_default() && route.destination.contains(ip))
    })
}

pub(super) fn check(scene: &Scene, nic: &Nic, link: &Link, plan: &mut Plan) {
    let name = &link.device.name;
    let way = |ip: IpAddr| scene.observed.ways.iter().find(|way| way.to == ip);
    let mut reaches_peers = true;
    if let Some(network) = nic.network() {
        let ways: Vec<&Way> = peers(nic, network).into_iter().filter_map(way).collect();
        let cause =
            |way: &Way| astray(scene, link, way).or_else(|| wrongly_sent(scene, nic, link, way));
        if ways.iter().all(|way| cause(way).is_some())
            && let Some(way) = ways.first()
        {
            let message = format!(
                "no peer in {} can be reached over {name}: {}. `ip route get {}` shows the way; \
                 list {name} in network.ignore if that is meant",
                network.subnet,
                cause(way).unwrap_or_default(),
                way.to
            );
            plan.report(Severity::Fault, message);
            reaches_peers = false;
        }
    }
    // A VPN or a NAT server that takes the world's traffic is someone's choice.
    for way in world(nic).filter_map(way).filter(|way| way.link == link.device.index) {
        if let Some(cause) = wrongly_sent(scene, nic, link, way) {
            let family = if way.to.is_ipv4() { "IPv4" } else { "IPv6" };
            plan.report(
                Severity::Fault,
                format!("this server has no way out over {family}: {cause}"),
            );
        }
    }
    let carries_world = |link: u32| WORLD.into_iter().filter_map(way).any(|way| way.link == link);
    for way in gateways(nic).into_iter().filter_map(way).filter(|_| reaches_peers) {
        let holder = scene.observed.foreign_addresses().find(|found| found.net.addr() == way.to);
        if let Some(holder) = holder {
            let message = format!(
                "{} has the address {}, which is the gateway of {name}; give it another",
                scene.observed.device(holder.link).name,
                way.to
            );
            plan.report(Severity::Fault, message);
        } else if let Some(cause) =
            astray(scene, link, way).filter(|_| way.link != 0 && !carries_world(way.link))
        {
            plan.report(
                Severity::Warning,
                format!("{name}'s gateway {} is out of reach: {cause}", way.to),
            );
        }
    }
}

/// The cause and the remedy, if the packet does not leave by this NIC.
fn astray(scene: &Scene, link: &Link, way: &Way) -> Option<String> {
    // Unless a rule explains it, a way that the main table contradicts is a change in progress.
    let observed = scene.observed;
    let is_settled =
        observed.best_route(way.to.into()).is_none_or(|best| best.link != link.device.index)
            || observed
                .routes
                .iter()
                .any(|route| route.table != MAIN_TABLE && route.destination.contains(&way.to));
    (way.link != link.device.index && is_settled).then(|| match way.link {
        0 => "no route leads there, or one blocks it; mend the routes".to_owned(),
        other => {
            let other = scene.observed.device(other).name;
            format!(
                "packets for it go to {other}; give {other} another range, or remove its route or rule"
            )
        }
    })
}

/// The cause and the remedy, if the cloud would drop a packet that leaves by this NIC.
fn wrongly_sent(scene: &Scene, nic: &Nic, link: &Link, way: &Way) -> Option<String> {
    const WHERE: &str =
        "and from the network manager's files, where a cloned disk keeps its original's";
    let name = &link.device.name;
    let own = scene.listed(link.device.index).unwrap_or(nic);
    let is_near = |ip: IpAddr| own.addresses.iter().any(|address| address.net.contains(&ip));
    let is_gateway = |ip: IpAddr| {
        is_near(ip)
            || gateways(own).contains(&ip)
            || matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local())
    };
    if let Some(via) = way.gateway.filter(|via| {
        !is_gateway(*via) && scene.is_sound(&[Part::Public, Part::Routes], link.device.index)
    }) {
        return Some(format!(
            "another program's route on {name} leads via {via}, which is not this server's gateway; \
             remove that route with `ip route del`, {WHERE}"
        ));
    }
    // Beside a main address that someone set up, another source may be a floating IP, or routed here.
    let source = way.source?;
    if is_link_local(source) {
        return Some(format!(
            "packets leave {name} from {source}, which a DHCP client takes while it gets no lease; \
             look at that client's log, or restart it"
        ));
    }
    let main = own.ips(Purpose::Primary).find(|ip| ip.is_ipv6() == source.is_ipv6())?;
    let is_neglected = scene.observed.address(link.device.index, main)?.owner != Owner::Other;
    let knows_all = own.network().is_none()
        && [Part::Public, Part::Floating].iter().all(|part| scene.instance.is_complete(*part));
    let is_own = scene.instance.nics.iter().flat_map(|nic| &nic.addresses).any(|address| {
        address.ip() == source || (source.is_ipv6() && address.net.contains(&source))
    });
    let is_in_floating_range = scene.instance.floating_ips.iter().any(|ip| same_64(*ip, source));
    (!is_own && !is_in_floating_range && (is_neglected || knows_all)).then(|| {
        format!(
            "packets leave {name} from {source}, which is not this server's address; remove that \
             address with `ip address del`, {WHERE}"
        )
    })
}

pub(super) fn same_64(a: IpAddr, b: IpAddr) -> bool {
    a.is_ipv6() && IpNet::new_assert(a, 64).contains(&b)
}
