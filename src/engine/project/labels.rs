//! Changing this server's labels.

use std::time::{Duration, Instant};

use super::{API_TIMEOUT, ability, connect};
use crate::api::labels::{Edit, Labelling};
use crate::api::servers::Labels;
use crate::engine::{Context, Engine, Needs, Reader, Request, extras, hooks, require_root};
use crate::error::{Error, Result};
use crate::fetch::Fetched;
use crate::plan::{Scope, Severity, Step};
use crate::store::lock;
use crate::waiting;

/// The facts must follow even if the change used up the time.
const SETTLE_TIME: Duration = Duration::from_secs(5);

/// Returns all the labels that the server then has.
pub fn edit(context: &Context, edits: &[Edit]) -> Result<Labels> {
    let (cloud, api) = ability(context, "label", |cloud| cloud.labelling)?;
    check(api, edits)?;
    let deadline = context.deadline(API_TIMEOUT);
    let mut client = connect(context, cloud, deadline)?;
    let keeps_facts = require_root("label", &[Step::Facts]).is_ok();
    // Two edits at once would lose one. Only a user who may write the facts can take the lock.
    let turn = keeps_facts.then(|| lock::CLAIM.take(deadline)).transpose();
    let turn =
        turn.map_err(|error| Error::failed(format!("cannot lock {}: {error}", lock::CLAIM)))?;
    let mut fetched = Reader::new(context.source()?, true).fetch(Needs::Everything, deadline)?;
    let labels = {
        let _wait = waiting::on("the cloud to change the labels");
        api.edit(&mut client, &fetched.instance.id, edits)?
    };
    if keeps_facts {
        if let Err(error) = update_facts(context, &mut fetched, labels.clone()) {
            log::warn!("the labels are changed, but the facts do not show it yet: {error}");
        }
        // A hook may set a label too.
        drop(turn);
        hooks::run(context.settings.hook_timeout);
    }
    Ok(labels)
}

pub(super) fn check(api: &dyn Labelling, edits: &[Edit]) -> Result<()> {
    for (index, (key, value)) in edits.iter().enumerate() {
        api.check(key, value.as_deref().unwrap_or_default()).map_err(Error::usage)?;
        if edits[..index].iter().any(|earlier| earlier.0 == *key && earlier.1 != *value) {
            return Err(Error::usage(format!("the label {key} is given two values; keep one")));
        }
    }
    Ok(())
}

fn update_facts(context: &Context, fetched: &mut Fetched, labels: Labels) -> Result<()> {
    let deadline = Instant::now() + SETTLE_TIME;
    extras::record_labels(&fetched.instance.id, labels, deadline)?;
    let scope = Scope::of(&[Step::Facts]);
    let request = Request { settings: &context.settings, scope, deadline, allows: &|_| true };
    let problems = Engine::new(false)?.apply(fetched, &request)?.plan.problems;
    problems
        .into_iter()
        .find(|problem| problem.severity == Severity::Failure)
        .map_or(Ok(()), |problem| Err(Error::failed(problem.message)))
}
