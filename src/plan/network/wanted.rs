//! The network that the metadata and the settings ask for, before any look at its present state.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Kind;
use crate::config::NetworkSettings;
use crate::instance::{Instance, Mac, Nic, Port, Route};

/// The NICs to configure, each with only the addresses and routes that the settings allow.
/// `name_of` gives a NIC's local name, if it has one.
pub fn nics(
    instance: &Instance,
    settings: &NetworkSettings,
    name_of: &dyn Fn(&Nic) -> Option<String>,
) -> Vec<Nic> {
    let is_managed = |nic: &&Nic| {
        let is_enabled = if nic.network().is_some() { settings.private } else { settings.public };
        let name = name_of(nic);
        let is_ignored = settings.ignore.iter().any(|word| is_called(nic, name.as_deref(), word));
        is_enabled && !is_ignored && nic.port != Port::Unknown
    };
    let mut nics: Vec<Nic> = instance.nics.iter().filter(is_managed).cloned().collect();
    let mut dropped: Vec<IpAddr> = Vec::new();
    for nic in &mut nics {
        let all = std::mem::take(&mut nic.addresses);
        for address in all {
            if !address.is_additional() || allows(settings, Kind::of(nic, &address)) {
                nic.addresses.push(address);
            } else {
                dropped.push(address.ip());
            }
        }
    }
    for nic in &mut nics {
        nic.routes.retain(|route| !route.source.is_some_and(|ip| dropped.contains(&ip)));
    }
    nics.retain(|nic| nic.port != Port::Loopback || !nic.addresses.is_empty());
    if let Some(word) = &settings.default_route_via {
        add_private_default(&mut nics, |nic| is_called(nic, name_of(nic).as_deref(), word));
    }
    nics
}

/// A public default route always wins.
fn add_private_default(nics: &mut [Nic], is_chosen: impl Fn(&Nic) -> bool) -> Option<()> {
    let defaults: Vec<IpNet> =
        nics.iter().flat_map(|nic| &nic.routes).map(|route| route.destination).collect();
    let nic = nics.iter_mut().find(|nic| nic.network().is_some() && is_chosen(nic))?;
    let (gateway, source) = (nic.network()?.gateway?, nic.addresses.first()?.ip());
    if !defaults.contains(&Route::everywhere(gateway)) {
        nic.add_route(Route::everywhere(gateway), gateway, source);
    }
    Some(())
}

pub fn allows(settings: &NetworkSettings, kind: Kind) -> bool {
    match kind {
        Kind::Public | Kind::Anchor => settings.public,
        Kind::Floating => settings.public && settings.floating_ips,
        Kind::Private => settings.private,
        Kind::Alias => settings.private && settings.aliases,
    }
}

/// Whether a word from the settings means this NIC: its MAC or local name, or its network's name,
/// id or range.
pub fn is_called(nic: &Nic, local_name: Option<&str>, word: &str) -> bool {
    let is_network = nic.network().is_some_and(|network| {
        [&network.name, &network.id].into_iter().flatten().any(|name| name == word)
            || word.parse() == Ok(network.network)
    });
    is_network
        || local_name == Some(word)
        || Mac::parse(word).is_ok_and(|mac| nic.mac() == Some(mac))
}
