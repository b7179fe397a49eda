//! What `ip` would do, for the network namespace in which a [`Kernel`] was opened.
//!
//! It shares no code with the agent, and so can judge it.

use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::sync::Mutex;

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE, NLM_F_REQUEST};
use netlink_packet_core::{NetlinkMessage, NetlinkPayload};
use netlink_packet_route::address::{AddressAttribute, AddressFlags, AddressMessage};
use netlink_packet_route::address::{AddressScope, CacheInfo};
use netlink_packet_route::link::{InfoData, InfoKind, InfoVeth};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkInfo, LinkMessage};
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteHeader, RouteMessage};
use netlink_packet_route::route::{RouteProtocol, RouteScope, RouteType};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use netlink_sys::Socket;

use super::namespace::OtherHost;

pub struct Kernel(Mutex<Socket>);

#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    pub index: u32,
    pub name: String,
    pub mtu: u32,
    pub up: bool,
}

impl Kernel {
    pub fn open() -> Self {
        Self(Mutex::new(Socket::new(netlink_sys::protocols::NETLINK_ROUTE).unwrap()))
    }

    /// Adds a NIC that is down, and whose other end has the name `peer` on `host`, or else here.
    pub fn add_veth(&self, name: &str, mac: Option<&str>, peer: &str, host: Option<&OtherHost>) {
        let mut other_end = named(peer);
        other_end.attributes.extend(host.map(|host| LinkAttribute::NetNsFd(host.0.as_raw_fd())));
        let data = LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(other_end)));
        self.add_link(name, mac, vec![LinkInfo::Kind(InfoKind::Veth), data]);
    }

    pub fn add_bridge(&self, name: &str, mac: Option<&str>) {
        self.add_link(name, mac, vec![LinkInfo::Kind(InfoKind::Bridge)]);
    }

    fn add_link(&self, name: &str, mac: Option<&str>, info: Vec<LinkInfo>) {
        let byte = |hex| u8::from_str_radix(hex, 16).unwrap();
        let mut link = named(name);
        link.attributes
            .extend(mac.map(|m| LinkAttribute::Address(m.split(':').map(byte).collect())));
        link.attributes.push(LinkAttribute::LinkInfo(info));
        self.change(Message::NewLink(link), NLM_F_CREATE);
    }

    pub fn remove_link(&self, name: &str) {
        self.change(Message::DelLink(named(name)), 0);
    }

    pub fn set_up(&self, name: &str, up: bool) {
        let mut link = named(name);
        link.header.change_mask = LinkFlags::Up;
        link.header.flags.set(LinkFlags::Up, up);
        self.change(Message::SetLink(link), 0);
    }

    pub fn set_mtu(&self, name: &str, mtu: u32) {
        self.set(name, LinkAttribute::Mtu(mtu));
    }

    pub fn rename(&self, name: &str, new_name: &str) {
        self.set(name, LinkAttribute::IfName(new_name.into()));
    }

    pub fn enslave(&self, name: &str, master: &str) {
        self.set(name, LinkAttribute::Controller(self.link(master).index));
    }

    fn set(&self, name: &str, attribute: LinkAttribute) {
        let mut link = LinkMessage::default();
        link.header.index = self.link(name).index;
        link.attributes.push(attribute);
        self.change(Message::SetLink(link), 0);
    }

    #[track_caller]
    pub fn link(&self, name: &str) -> Link {
        self.find_link(named(name))
    }

    fn name_of(&self, index: u32) -> String {
        let mut link = LinkMessage::default();
        link.header.index = index;
        self.find_link(link).name
    }

    #[track_caller]
    fn find_link(&self, query: LinkMessage) -> Link {
        let Some(Message::NewLink(found)) = self.change(Message::GetLink(query), 0).pop() else {
            panic!("the kernel described no link");
        };
        let up = found.header.flags.contains(LinkFlags::Up);
        let mut link = Link { index: found.header.index, name: String::new(), mtu: 0, up };
        for attribute in found.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                _ => {}
            }
        }
        link
    }

    /// Like `ip address replace`, which also clears the mark of an address that is there.
    pub fn add_address(&self, link: &str, net: &str) {
        self.change(Message::NewAddress(self.address(link, net)), NLM_F_CREATE | NLM_F_REPLACE);
    }

    /// With a lifetime, as a DHCP client adds it.
    pub fn lease_address(&self, link: &str, net: &str) {
        let mut lifetime = CacheInfo::default();
        (lifetime.ifa_preferred, lifetime.ifa_valid) = (3600, 3600);
        let mut address = self.address(link, net);
        address.attributes.push(AddressAttribute::CacheInfo(lifetime));
        self.change(Message::NewAddress(address), NLM_F_CREATE | NLM_F_REPLACE);
    }

    /// Returns whether it was there.
    pub fn remove_address(&self, link: &str, net: &str) -> bool {
        self.ask(Message::DelAddress(self.address(link, net)), NLM_F_ACK).is_ok()
    }

    fn address(&self, link: &str, net: &str) -> AddressMessage {
        let net: IpNet = net.parse().unwrap();
        let mut address = AddressMessage::default();
        address.header.index = self.link(link).index;
        (address.header.family, address.header.prefix_len) = (family(net.addr()), net.prefix_len());
        address.attributes = vec![
            AddressAttribute::Local(net.addr()),
            AddressAttribute::Address(net.addr()),
            AddressAttribute::Flags(AddressFlags::Nodad),
        ];
        address
    }

    /// The global addresses in the kernel's order, each as `eth0 192.0.2.1/32`.
    pub fn addresses(&self) -> Vec<String> {
        let describe = |message| {
            let Message::NewAddress(AddressMessage { header, attributes, .. }) = message else {
                return None;
            };
            let ip = attributes.iter().find_map(|attribute| match attribute {
                AddressAttribute::Address(ip) => Some(ip),
                _ => None,
            })?;
            (header.scope == AddressScope::Universe)
                .then(|| format!("{} {ip}/{}", self.name_of(header.index), header.prefix_len))
        };
        let all = self.ask(Message::GetAddress(AddressMessage::default()), NLM_F_DUMP).unwrap();
        all.into_iter().filter_map(describe).collect()
    }

    pub fn has_address(&self, link_and_net: &str) -> bool {
        self.addresses().iter().any(|found| found == link_and_net)
    }

    /// `route` reads as `DESTINATION [via IP] dev LINK [src IP] [metric N] [table N]`, or
    /// as `DESTINATION type blackhole`.
    pub fn add_route(&self, route: &str) {
        let mut message = self.route(route);
        message.header.protocol = RouteProtocol::Dhcp;
        self.change(Message::NewRoute(message), NLM_F_CREATE);
    }

    pub fn remove_route(&self, route: &str) {
        let mut message = self.route(route);
        message.header.scope = RouteScope::NoWhere;
        self.change(Message::DelRoute(message), 0);
    }

    fn route(&self, text: &str) -> RouteMessage {
        let words: Vec<&str> = text.split(' ').collect();
        let destination: IpNet = words[0].parse().unwrap();
        let mut route = RouteMessage::default();
        route.header.address_family = family(destination.addr());
        route.header.destination_prefix_length = destination.prefix_len();
        (route.header.table, route.header.kind) = (RouteHeader::RT_TABLE_MAIN, RouteType::Unicast);
        route.header.scope =
            if words.contains(&"via") { RouteScope::Universe } else { RouteScope::Link };
        route.attributes.push(RouteAttribute::Destination(destination.addr().into()));
        for pair in words[1..].chunks(2) {
            let ip = || pair[1].parse::<IpAddr>().unwrap().into();
            let attribute = match pair[0] {
                "via" => RouteAttribute::Gateway(ip()),
                "dev" => RouteAttribute::Oif(self.link(pair[1]).index),
                "src" => RouteAttribute::PrefSource(ip()),
                "metric" => RouteAttribute::Priority(pair[1].parse().unwrap()),
                "table" => RouteAttribute::Table(pair[1].parse().unwrap()),
                "type" => {
                    (route.header.kind, route.header.scope) =
                        (RouteType::BlackHole, RouteScope::Universe);
                    continue;
                }
                word => panic!("a route has no {word}"),
            };
            route.attributes.push(attribute);
        }
        route
    }

    /// `rule` reads as `to|from RANGE table N [suppress LENGTH] priority N`.
    pub fn add_rule(&self, rule: &str) {
        let mut message = RuleMessage::default();
        message.header.action = RuleAction::ToTable;
        for pair in rule.split(' ').collect::<Vec<_>>().chunks(2) {
            let number = || pair[1].parse().unwrap();
            let range = pair[1].parse::<IpNet>().unwrap_or_default();
            let header = &mut message.header;
            message.attributes.push(match pair[0] {
                "table" => RuleAttribute::Table(number()),
                "suppress" => RuleAttribute::SuppressPrefixLen(number()),
                "priority" => RuleAttribute::Priority(number()),
                "to" => {
                    (header.family, header.dst_len) = (family(range.addr()), range.prefix_len());
                    RuleAttribute::Destination(range.addr())
                }
                "from" => {
                    (header.family, header.src_len) = (family(range.addr()), range.prefix_len());
                    RuleAttribute::Source(range.addr())
                }
                word => panic!("a rule has no {word}"),
            });
        }
        self.change(Message::NewRule(message), NLM_F_CREATE);
    }

    /// The link and the source that a packet to `ip` would have, if it could be sent.
    pub fn way_to(&self, ip: &str) -> Option<(String, String)> {
        let ip: IpAddr = ip.parse().unwrap();
        let mut query = RouteMessage::default();
        query.header.address_family = family(ip);
        query.header.destination_prefix_length = IpNet::from(ip).prefix_len();
        query.attributes.push(RouteAttribute::Destination(ip.into()));
        let Message::NewRoute(found) = self.ask(Message::GetRoute(query), NLM_F_ACK).ok()?.pop()?
        else {
            return None;
        };
        let text = self.describe_route(&found);
        let after = |word: &str| text.split(word).nth(1)?.split(' ').next().map(String::from);
        Some((after(" dev ")?, after(" src ").unwrap_or_default()))
    }

    /// The main table in the form that [`Kernel::add_route`] reads, sorted, without metrics and
    /// without the routes that the kernel makes for an address.
    pub fn routes(&self) -> Vec<String> {
        let all = self.ask(Message::GetRoute(RouteMessage::default()), NLM_F_DUMP).unwrap();
        let describe = |message| match message {
            Message::NewRoute(route)
                if route.header.table == RouteHeader::RT_TABLE_MAIN
                    && route.header.protocol != RouteProtocol::Kernel =>
            {
                Some(self.describe_route(&route))
            }
            _ => None,
        };
        let mut routes: Vec<String> = all.into_iter().filter_map(describe).collect();
        routes.sort();
        routes
    }

    pub fn has_route(&self, route: &str) -> bool {
        self.routes().iter().any(|found| found == route)
    }

    fn describe_route(&self, route: &RouteMessage) -> String {
        let text = |address: &RouteAddress| match address {
            RouteAddress::Inet(ip) => ip.to_string(),
            RouteAddress::Inet6(ip) => ip.to_string(),
            other => format!("{other:?}"),
        };
        let is_ipv4 = route.header.address_family == AddressFamily::Inet;
        let mut destination = if is_ipv4 { "0.0.0.0" } else { "::" }.to_owned();
        let [mut via, mut dev, mut src] = [const { String::new() }; 3];
        for attribute in &route.attributes {
            match attribute {
                RouteAttribute::Destination(ip) => destination = text(ip),
                RouteAttribute::Gateway(ip) => via = format!(" via {}", text(ip)),
                RouteAttribute::Oif(index) => dev = format!(" dev {}", self.name_of(*index)),
                RouteAttribute::PrefSource(ip) => src = format!(" src {}", text(ip)),
                _ => {}
            }
        }
        format!("{destination}/{}{via}{dev}{src}", route.header.destination_prefix_length)
    }

    /// The addresses and the routes, sorted, to compare with another moment's.
    pub fn state(&self) -> Vec<String> {
        let mut addresses = self.addresses();
        addresses.sort();
        [addresses, self.routes()].concat()
    }

    #[track_caller]
    fn change(&self, message: Message, flags: u16) -> Vec<Message> {
        match self.ask(message.clone(), flags | NLM_F_ACK) {
            Ok(answers) => answers,
            Err(error) => panic!("{error}: {message:?}"),
        }
    }

    fn ask(&self, message: Message, flags: u16) -> std::io::Result<Vec<Message>> {
        let mut request = NetlinkMessage::from(message);
        request.header.flags = flags | NLM_F_REQUEST;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        let socket = self.0.lock().unwrap();
        socket.send(&bytes, 0)?;
        let mut answers = Vec::new();
        loop {
            let (datagram, _) = socket.recv_from_full()?;
            let mut rest = &datagram[..];
            while !rest.is_empty() {
                let answer = NetlinkMessage::<Message>::deserialize(rest).unwrap();
                rest = &rest[(answer.header.length as usize).next_multiple_of(4)..];
                match answer.payload {
                    NetlinkPayload::InnerMessage(message) => answers.push(message),
                    NetlinkPayload::Error(error) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    _ => return Ok(answers),
                }
            }
        }
    }
}

fn named(name: &str) -> LinkMessage {
    let mut link = LinkMessage::default();
    link.attributes.push(LinkAttribute::IfName(name.into()));
    link
}

fn family(ip: IpAddr) -> AddressFamily {
    if ip.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}
