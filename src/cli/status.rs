//! What a bug report needs. The JSON form is made first, and the text from it.

mod text;

use serde_json::{Value, json};

use super::output::{self, TextOrJson};
use super::{Context, changes};
use crate::engine::READ_TIMEOUT;
use crate::engine::{self, Scope, extras};
use crate::error::{Error, Exit, Result};
use crate::fetch::{Origin, Source};
use crate::host::network::service_route;
use crate::instance::{Instance, Nic};
use crate::plan::network::{self, Kind, Observed};
use crate::plan::{Plan, Severity, Step};
use crate::store;
use crate::store::watch_report::Report;

#[derive(clap::Args)]
pub struct Args {
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: TextOrJson,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let source = context.source()?;
    let answer = context.instance(context.deadline(READ_TIMEOUT));
    let error = answer
        .as_ref()
        .map_or_else(|error| Some(error.clone()), |found| found.require_valid(|_| true).err());
    let is_silent = answer.is_err();
    let mut instance =
        answer.ok().or_else(|| Some(store::metadata::load(source.provider)?.instance));

    let mut plan = Plan::default();
    error.iter().for_each(|error| plan.report(Severity::Failure, error.message.clone()));
    check_route(&source, is_silent, &mut plan);
    let mut interfaces = Vec::new();
    if let Some(instance) = &mut instance {
        extras::merge_stored(instance, &context.settings, false);
        let (preview, observed) =
            engine::preview(instance, &context.settings, Scope::of(&Step::ALL))?;
        plan.append(preview);
        interfaces = describe_nics(instance, context, &observed);
    }
    let watch = store::watch_report::load();
    check_watch(watch.as_ref(), &mut plan);

    let mut status = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "provider": source.provider.name,
        "instance_id": instance.as_ref().map(|found| &found.id),
        "hostname": instance.as_ref().and_then(|found| found.hostname.as_ref()).map(|name| name.as_str()),
        "location": instance.as_ref().and_then(|found| found.location.as_ref()),
        "source": source.to_string(),
        "source_answers": !is_silent,
        "last_fetch_seconds_ago": store::facts::age().map(|age| age.as_secs()),
        "watch_pid": watch.map(|report| report.process.pid),
        "interfaces": interfaces,
    });
    let listed = changes::to_json(&plan);
    ["changes", "problems"].into_iter().for_each(|key| status[key] = listed[key].clone());
    output::print(match args.format {
        TextOrJson::Json => format!("{status:#}\n"),
        TextOrJson::Text => text::to_text(&status, &plan),
    })?;
    match error {
        Some(error) => Err(Error::silent(error.exit)),
        None if plan.differs() => Err(Error::silent(Exit::Differs)),
        None => Ok(()),
    }
}

fn check_route(source: &Source, is_silent: bool, plan: &mut Plan) -> Option<()> {
    let Origin::Service(endpoint) = &source.origin else { return None };
    let (service, prefix) = (endpoint.remote_ipv4()?, source.provider.private_mac_prefix);
    let Some(link) = service_route::chosen_link(service) else {
        let message = format!(
            "there is no route to the metadata service at {service}; bring the first NIC up and get \
             its DHCP lease, or on DigitalOcean run `agent apply`"
        );
        plan.report(Severity::Failure, message);
        return None;
    };
    let name = &link.device.name;
    let detour = service_route::has_prefix(&link, prefix)
        .then(|| service_route::detour(service, prefix))
        .flatten();
    if let Some(public) = detour {
        let message = format!(
            "the route to the metadata service leads over the private NIC {name}, where it may be \
             dead. The agent goes over {public} instead; for other programs, run `ip route del \
             {service} dev {name}` and have the DHCP client of {name} ignore routes"
        );
        plan.report(Severity::Warning, message);
    } else if is_silent {
        let message = format!(
            "the route to the metadata service leads over {name} and may be dead; check it with \
             `ip route get {service}`, and delete it if {name} is the wrong way"
        );
        plan.report(Severity::Warning, message);
    }
    Some(())
}

fn check_watch(watch: Option<&Report>, plan: &mut Plan) {
    let Some(watch) = watch else {
        let message = "`agent watch` is not running (the unit is stopped), so changes are not followed; \
                       run `systemctl start metadata-agent`";
        return plan.report(Severity::Warning, message.to_owned());
    };
    for message in &watch.problems {
        if !plan.problems.iter().any(|known| known.message == *message) {
            plan.report(Severity::Warning, message.clone());
        }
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
