//! Waiting until a fact has a value and, if that is an address, until it can be bound.

use std::net::{IpAddr, UdpSocket};
use std::time::{Duration, Instant};

use super::Context;
use crate::error::{Error, Exit, Result};
use crate::facts::{self, Facts, Key};
use crate::host::network;
use crate::provider::Provider;
use crate::store;
use crate::text::quoted;
use crate::waiting;

const TIMEOUT: Duration = Duration::from_secs(60);
const LOOK_INTERVAL: Duration = Duration::from_millis(25);
const ASK_INTERVAL: Duration = Duration::from_millis(500);
/// The API's budget is shared by a whole project.
const ASK_API_INTERVAL: Duration = Duration::from_secs(5);
const ASK_LIMIT: Duration = Duration::from_secs(3);

/// The file is read often, since `watch` keeps it current. The service is asked now and then, in
/// case nothing does.
pub fn for_value(context: &Context, typed: &str) -> Result<String> {
    let key = Key::parse(typed)?;
    let deadline = Instant::now() + context.timeout(TIMEOUT);
    let (mut live, mut next_ask) = (None, Instant::now());
    let mut obstacle = "it has no value".to_owned();
    let _wait = waiting::on(quoted(typed));
    loop {
        let is_fresh = store::facts::is_fresh();
        let stored = super::facts::stored(context)
            .filter(|_| is_fresh || live.is_none() && next_ask > Instant::now());
        for facts in stored.iter().chain(&live) {
            match check(&key, facts)? {
                Ok(text) => return Ok(text),
                Err(reason) => obstacle = reason,
            }
        }
        let time_left = deadline.saturating_duration_since(Instant::now());
        if time_left.is_zero() {
            let timeout = humantime::format_duration(context.timeout(TIMEOUT));
            return Err(Error::no_value(format!(
                "waited {timeout} for {}, but {obstacle}",
                quoted(typed)
            )));
        }
        if Instant::now() < next_ask || (time_left < LOOK_INTERVAL && live.is_some()) {
            waiting::sleep(LOOK_INTERVAL.min(time_left));
            continue;
        }
        if stored.is_none() {
            context.provider()?;
        }
        match super::facts::live(
            context,
            Some(&key),
            false,
            Instant::now() + time_left.min(ASK_LIMIT),
        ) {
            Ok(facts) => live = Some(facts),
            Err(error) if error.exit == Exit::Usage => return Err(error),
            Err(error) => obstacle = error.message,
        }
        next_ask =
            Instant::now() + if key.may_need_api() { ASK_API_INTERVAL } else { ASK_INTERVAL };
    }
}

/// What to print, or else what is still in the way.
fn check(key: &Key, facts: &Facts) -> Result<Result<String, String>> {
    let value = key.look_up(facts)?;
    if facts::is_missing(value) {
        return Ok(Err("it has no value; `agent facts` shows what this server has".to_owned()));
    }
    let provider = Provider::named(&facts::bare(&facts.value()["provider"]));
    let is_translated = |ip: &IpAddr| {
        let is_floating =
            facts::items(&facts.value()["floating_ips"]).contains(&ip.to_string().into());
        ip.is_ipv4()
            && is_floating
            && provider.as_ref().is_ok_and(|found| found.translates_floating_ipv4)
    };
    let mut addresses = facts::items(value).iter().filter_map(|item| item.as_str()?.parse().ok());
    Ok(match addresses.find(|ip| key.is_own_address() && !is_translated(ip) && !is_local(*ip)) {
        Some(ip) => Err(format!("{ip} is on no interface yet; `agent status` says why")),
        None => Ok(facts::to_lines(value)),
    })
}

/// A bind alone proves nothing where `ip_nonlocal_bind` is on, or where no link is up.
fn is_local(ip: IpAddr) -> bool {
    network::has_address(ip).unwrap_or(true) && UdpSocket::bind((ip, 0)).is_ok()
}
