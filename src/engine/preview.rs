//! What `apply` would change. Nothing is changed or stored.

use std::time::Instant;

use super::kept::Kept;
use super::observe::observe;
use super::{Context, READ_TIMEOUT, extras, open_network};
use crate::config::Settings;
use crate::error::Result;
use crate::instance::Instance;
use crate::plan::network::Observed;
use crate::plan::{self, Area, Plan, Scope, Seen, Severity, Step};

pub fn run(context: &Context, steps: &[Step]) -> Result<Plan> {
    let deadline = context.deadline(READ_TIMEOUT);
    let mut instance = context.instance(deadline)?;
    add_extras(&mut instance, context, deadline)?;
    Ok(of(&instance, &context.settings, Scope::of(steps))?.0)
}

/// The plan, and the network as it is.
pub fn of(instance: &Instance, settings: &Settings, scope: Scope) -> Result<(Plan, Observed)> {
    let (mut network, mut plan, mut links) = (open_network()?, Plan::for_flaws(instance), None);
    let areas = scope.areas(settings);
    let kept = Kept::load(&areas, false, &mut plan);
    if areas.contains(&Area::Peers) && settings.peer_hosts.is_some() && instance.peers.is_none() {
        let message = "peers.hosts: the API has not listed the peers yet, so their names in /etc/hosts \
                       may be missing or out of date; `agent apply` asks it at once";
        plan.report(Severity::Warning, message.to_owned());
    }
    for area in areas {
        let Some(seen) = observe(area, &mut network, instance, settings, &kept, &mut plan) else {
            continue;
        };
        plan.append(plan::area(instance, settings, &seen, &kept.state.now).0);
        if let Seen::Links(observed) = seen {
            links = Some(observed);
        }
    }
    Ok((plan, links.unwrap_or_default()))
}

/// Adds what `apply` would learn from the provider's API.
pub(super) fn add_extras(
    instance: &mut Instance,
    context: &Context,
    deadline: Instant,
) -> Result<()> {
    let account = extras::open_account(context.provider()?, &context.settings);
    let answer = account.map(|mut account| extras::ask(&mut account, instance, deadline).extras);
    extras::merge(instance, &context.settings, answer.unwrap_or_default(), false);
    Ok(())
}
