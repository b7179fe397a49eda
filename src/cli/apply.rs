use std::time::Instant;

use super::output::TextOrJson;
use super::{Context, changes};
use crate::engine::APPLY_TIMEOUT;
use crate::engine::{Engine, NIC_PATIENCE, Needs, Reader, Request, Scope, extras};
use crate::error::{Error, Exit, Result};
use crate::plan::{Plan, Severity, Step};

#[derive(clap::Args)]
pub struct Args {
    /// Do only these steps
    #[arg(long, value_enum, value_delimiter = ',', value_name = "STEP")]
    only: Vec<Step>,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: TextOrJson,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let (source, settings) = (context.source()?, &context.settings);
    let steps = Step::chosen(&args.only);
    crate::engine::require_root("apply", steps)?;
    let deadline = context.deadline(APPLY_TIMEOUT);
    let mut fetched = Reader::new(source.clone(), true).fetch(Needs::Everything, deadline)?;
    let instance_id = fetched.instance.id.clone();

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
    if steps != [Step::Hostname]
        && let Some(mut account) = extras::open_account(source.provider, settings)
    {
        match extras::store(
            &instance_id,
            extras::ask(&mut account, &instance_id, deadline),
            deadline,
        ) {
            Ok(true) => apply_again(&mut engine, &mut plan),
            Ok(false) => {}
            Err(error) => plan.report(Severity::Failure, error.message),
        }
    }

    let printed = changes::print(&plan, args.format);
    if request.scope.facts {
        crate::engine::hooks::run(settings.hook_timeout);
    }
    fetched.instance.require_valid(|_| true)?;
    if plan.has_failed() { Err(Error::silent(Exit::Failed)) } else { printed }
}
