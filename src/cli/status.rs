//! What a bug report needs. The JSON form is made first, and the text from it.

mod text;

use serde_json::{Value, json};

use super::output::{self, TextOrJson};
use super::{Context, changes};
use crate::engine::status;
use crate::error::{Error, Exit, Result};
use crate::instance::{Instance, Nic};
use crate::plan::network::{self, Kind, Observed};

#[derive(clap::Args)]
pub struct Args {
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: TextOrJson,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let found = status::gather(context)?;
    let instance = found.instance.as_ref();
    let interfaces = instance.map(|instance| describe_nics(instance, context, &found.network));
    let mut status = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "provider": found.source.provider.name,
        "instance_id": instance.map(|instance| &instance.id),
        "hostname": instance.and_then(|instance| instance.full_name.as_ref()),
        "location": instance.and_then(|instance| instance.location.as_ref()),
        "source": found.source.to_string(),
        "source_answers": found.source_answers,
        "last_fetch_seconds_ago": found.last_fetch.map(|age| age.as_secs()),
        "watch_pid": found.watch_pid,
        "first_boot": found.first_boot,
        "interfaces": interfaces.unwrap_or_default(),
    });
    let listed = changes::to_json(&found.plan);
    ["changes", "problems"].into_iter().for_each(|key| status[key] = listed[key].clone());

    match args.format {
        TextOrJson::Json => output::print(format!("{status:#}\n"))?,
        TextOrJson::Text => output::print_bytes(text::to_text(&status, &found.plan).as_bytes())?,
    }
    match found.error {
        Some(error) => Err(Error::silent(error.exit)),
        None if found.plan.differs() || found.plan.has_fault() => Err(Error::silent(Exit::Differs)),
        None => Ok(()),
    }
}

fn describe_nics(instance: &Instance, context: &Context, observed: &Observed) -> Vec<Value> {
    let wanted = network::wanted_nics(instance, &context.settings.network, observed);
    let describe = |listed: &Nic| {
        let managed = wanted.iter().find(|nic| nic.port == listed.port);
        let (nic, link) = (managed.unwrap_or(listed), network::link_of(listed, observed));
        let index = link.map_or(0, |link| link.device.index);
        let state = match link {
            _ if managed.is_none() => "left alone",
            None => "missing",
            Some(link) if link.enslaved => "enslaved",
            Some(link) if link.up => "up",
            Some(_) => "down",
        };
        let addresses = nic.addresses.iter().map(|address| {
            let found = observed.address(index, address.ip()).is_some();
            json!({"address": address.net.to_string(), "kind": Kind::of(nic, address).name(), "found": found})
        });
        let others = observed
            .addresses_on(index)
            .filter(|found| nic.addresses.iter().all(|address| address.ip() != found.net.addr()));
        json!({
            "name": link.map(|link| &link.device.name),
            "mac_address": nic.mac().map(|mac| mac.to_string()),
            "network": nic.describe(),
            "state": state,
            "mtu": link.map(|link| link.mtu),
            "wanted": Value::from_iter(addresses),
            "others": Value::from_iter(others.map(|found| found.net.to_string())),
        })
    };
    instance.nics.iter().map(describe).collect()
}
