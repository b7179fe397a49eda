//! What a bug report needs: who the server is, how it compares with its metadata, and what is wrong.

use std::time::Duration;

use super::{Context, READ_TIMEOUT, boot, extras, preview};
use crate::error::{Error, Result};
use crate::fetch::{Origin, Source};
use crate::host::network::service_route;
use crate::instance::Instance;
use crate::plan::network::Observed;
use crate::plan::{Plan, Scope, Severity, Step};
use crate::store;
use crate::store::watch_report::Report;

pub struct Status {
    pub source: Source,
    pub source_answers: bool,
    /// Why there is no usable metadata.
    pub error: Option<Error>,
    /// The last good one, if the source is silent.
    pub instance: Option<Instance>,
    pub network: Observed,
    pub plan: Plan,
    pub last_fetch: Option<Duration>,
    pub watch_pid: Option<i32>,
    pub first_boot: serde_json::Value,
}

pub fn gather(context: &Context) -> Result<Status> {
    let source = context.source()?;
    let answer = context.instance(context.deadline(READ_TIMEOUT));
    let error = answer.as_ref().err().cloned();
    let source_answers = answer.is_ok();
    let mut instance =
        answer.ok().or_else(|| Some(store::metadata::load(source.provider)?.instance));

    let (mut plan, mut network) = (Plan::default(), Observed::default());
    error.iter().for_each(|error| plan.report(Severity::Failure, error.message.clone()));
    check_route(&source, instance.as_ref(), !source_answers, &mut plan);
    if let Some(instance) = &mut instance {
        extras::merge_stored(instance, &context.settings, false);
        let (preview, observed) = preview::of(instance, &context.settings, Scope::of(&Step::ALL))?;
        plan.append(preview);
        network = observed;
    }
    let watch = store::watch_report::load();
    check_watch(watch.as_ref(), &mut plan);
    let (last_fetch, watch_pid) = (store::facts::age(), watch.map(|report| report.process.pid));
    let first_boot = boot::status::to_json(context);
    Ok(Status {
        first_boot,
        source,
        source_answers,
        error,
        instance,
        network,
        plan,
        last_fetch,
        watch_pid,
    })
}

fn check_route(
    source: &Source,
    instance: Option<&Instance>,
    is_silent: bool,
    plan: &mut Plan,
) -> Option<()> {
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
    let is_private = service_route::has_prefix(&link, prefix);
    let is_cloud_nic =
        instance.is_some_and(|instance| instance.macs().iter().any(|mac| link.has_mac(*mac)));
    let detours = service_route::detours(service, prefix);
    if let Some(public) = detours.first().map(|link| &link.device.name).filter(|_| is_private) {
        let message = format!(
            "the route to the metadata service leads over the private NIC {name}, where it may be \
             dead. The agent goes over {public} instead; for other programs, run `ip route del \
             {service} dev {name}` and have the DHCP client of {name} ignore routes"
        );
        plan.report(Severity::Warning, message);
    } else if !is_silent
        && !is_cloud_nic
        && let Some(public) = detours.first()
    {
        let message = format!(
            "packets for the metadata service go to {name}. The agent gets through over {} as well; \
             for other programs, keep {service} out of the routes and rules of {name}",
            public.device.name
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
