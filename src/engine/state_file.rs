//! The state during one pass, and what to do when its file is unusable.

use crate::host::explain;
use crate::host::state::{DAMAGED_FILE, FILE, State, Unusable};
use crate::plan::{Plan, Severity};

#[derive(Default)]
pub struct StateFile {
    pub now: State,
    /// What the file holds; `None` if it must not be written.
    stored: Option<State>,
}

impl StateFile {
    pub fn load(may_write: bool, plan: &mut Plan) -> Self {
        match State::load() {
            Ok(state) => Self { stored: may_write.then(|| state.clone()), now: state },
            Err(Unusable::Untouchable(message)) => {
                plan.report(Severity::Failure, message);
                Self::default()
            }
            Err(Unusable::Damaged) => {
                let is_aside = may_write && State::set_damaged_aside().is_ok();
                let fate = if is_aside { &format!("kept as {DAMAGED_FILE}") } else { "ignored" };
                let message = format!(
                    "{FILE} is damaged and is {fate}; the agent goes on as on its first run, so \
                     check the hostname"
                );
                plan.report(Severity::Warning, message);
                Self { now: State::default(), stored: is_aside.then(State::default) }
            }
        }
    }

    pub fn store(&mut self, plan: &mut Plan) {
        let Some(stored) = self.stored.as_mut().filter(|stored| **stored != self.now) else {
            return;
        };
        match self.now.store() {
            Ok(()) => stored.clone_from(&self.now),
            Err(error) => {
                plan.report(Severity::Failure, format!("cannot write {FILE}: {}", explain(&error)));
            }
        }
    }
}
