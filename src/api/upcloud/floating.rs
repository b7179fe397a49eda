//! Moving floating IPs between servers. One PATCH does it, with no action to wait for.
//!
//! What UpCloud calls releasing an address is a DELETE that gives it up for good. It is never sent.

use std::net::IpAddr;
use std::time::Duration;

use serde_json::json;
use ureq::http::Method;

use super::UpCloud;
use super::replies::IpAddress;
use crate::api::addresses::{self, Addresses, Moved};
use crate::api::{Client, Failure};
use crate::instance::{Claim, Instance, Mac, Nic, Place};

impl Addresses for UpCloud {
    fn set_held(
        &self,
        client: &mut Client,
        instance: &Instance,
        ip: IpAddr,
        held: bool,
    ) -> Result<(Claim, Moved), Failure> {
        addresses::refuse_alias(instance, ip, "a floating IP")?;
        if ip.is_ipv6() {
            return Err(Failure::refused(format!(
                "{ip} cannot move, as UpCloud's floating IPs are IPv4 only"
            )));
        }
        let found = read(client, ip)?;
        if !found.is_floating() {
            let whose = found.holder().map(|id| format!(" of server {id}")).unwrap_or_default();
            return Err(Failure::refused(format!(
                "{ip} is a fixed address{whose}, which cannot be moved; use a floating IP"
            )));
        }
        let moved = Moved::of(held, found.holder().map(str::to_owned), &instance.id);
        if moved != Moved::Nothing {
            let mac = held.then(|| target(instance, ip, &found)).transpose()?;
            attach(client, ip, mac, &instance.id)?;
        }
        Ok((Claim { address: ip, network_id: None, held, place: Some(Place::PublicNic) }, moved))
    }
}

/// The MAC of the NIC that the address is to go on.
fn target(instance: &Instance, ip: IpAddr, found: &IpAddress) -> Result<Mac, Failure> {
    addresses::require_place(instance, ip, "zone", found.zone.as_ref())?;
    instance.nics.iter().find(|nic| nic.takes_floating_ipv4()).and_then(Nic::mac).ok_or_else(|| {
        Failure::refused(format!(
            "this server has no public NIC with an IPv4 address, which {ip} needs; add one"
        ))
    })
}

/// No `mac` takes the address from whoever has it, so the PATCH is repeated only after a fresh read.
fn attach(client: &mut Client, ip: IpAddr, mac: Option<Mac>, me: &str) -> Result<(), Failure> {
    let is_done = |current: &IpAddress| (current.holder() == Some(me)) == mac.is_some();
    let request = json!({"ip_address": {"mac": mac.map(|mac| mac.to_string())}});
    let mut failures = 0;
    let accepted = loop {
        let failure = match client.send_once(Method::PATCH, &path(ip), request.clone()) {
            Ok(reply) => break reply.read("/ip_address"),
            Err(failure) => failure,
        };
        failures += 1;
        let may_pass = client.waits_out(&failure, failures);
        // A refusal too may only mean that an earlier request has done it.
        match read(client, ip) {
            Ok(current) if is_done(&current) => return Ok(()),
            Ok(_) if may_pass => {}
            _ => return Err(failure),
        }
    };
    // The status is 202, so the move may still be under way.
    let (mut current, mut polls) = (accepted, 0);
    while !current.as_ref().is_some_and(is_done) {
        polls += 1;
        if !client.pause(polls, Duration::ZERO) {
            return Err(client.failure(&format!("the move of {ip}"), addresses::still_running()));
        }
        current = Some(read(client, ip)?);
    }
    Ok(())
}

fn read(client: &mut Client, ip: IpAddr) -> Result<IpAddress, Failure> {
    let body = client.get(&path(ip)).map_err(|failure| match failure.is_not_found() {
        true => failure.and(&format!(
            "{ip} is not a floating IP of this account; check the address and the token's account"
        )),
        false => failure,
    })?;
    let found = body.read("/ip_address").filter(|found: &IpAddress| found.address.0 == Some(ip));
    found.ok_or_else(|| client.unexpected("IP address"))
}

fn path(ip: IpAddr) -> String {
    format!("/1.3/ip_address/{ip}")
}
