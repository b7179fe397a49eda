//! A whole `apply`: the metadata first, then NICs that come late, then what the API adds.

use std::time::Instant;

use super::{APPLY_TIMEOUT, Context, Engine, NIC_PATIENCE, Needs, Reader, Request};
use super::{extras, hooks, require_root};
use crate::error::Result;
use crate::plan::{Plan, Scope, Severity, Step};

/// Returns the changes that were made. `show` gets them before the hooks run, which may take long.
pub fn apply(context: &Context, steps: &[Step], show: &mut dyn FnMut(&Plan)) -> Result<Plan> {
    let (source, settings) = (context.source()?, &context.settings);
    require_root("apply", steps)?;
    let deadline = context.deadline(APPLY_TIMEOUT);
    let mut fetched = Reader::new(source.clone(), true).fetch(Needs::Everything, deadline)?;
    let instance = fetched.instance.clone();

    let mut engine = Engine::new(false)?;
    let request = Request { settings, scope: Scope::of(steps), deadline, allows: &|_| true };
    let mut plan = engine.apply(&mut fetched, &request)?.plan;
    let mut apply_again =
        |engine: &mut Engine, plan: &mut Plan| match engine.apply(&mut fetched, &request) {
            Ok(outcome) => plan.follow_with(outcome.plan),
            Err(error) => plan.report(Severity::Failure, error.message),
        };

    let nic_deadline = deadline.min(Instant::now() + NIC_PATIENCE);
    while engine.wait_for_nic(settings, nic_deadline) {
        apply_again(&mut engine, &mut plan);
    }
    if engine.has_settling_link() {
        let message = "a new NIC was not ready within --timeout; run `agent apply` again";
        plan.report(Severity::Failure, message.to_owned());
    }
    // The API comes last: it may be down, or reachable only over the network that was just made.
    if (steps != [Step::Hostname] || settings.peer_hosts.is_some())
        && let Some(mut account) = extras::open_account(source.provider, settings)
    {
        let answer = extras::ask(&mut account, &instance, deadline);
        match extras::store(&instance.id, answer, deadline) {
            Ok(true) => apply_again(&mut engine, &mut plan),
            Ok(false) => {}
            Err(error) => plan.report(Severity::Failure, error.message),
        }
    }

    show(&plan);
    if request.scope.facts {
        hooks::run(settings.hook_timeout);
    }

    Ok(plan)
}
