//! What a run knows from earlier ones. What it takes to finish a change is stored ahead of that
//! change, so that a run that is killed leaves enough for the next.

use super::fail;
use crate::plan::network::Ledger;
use crate::plan::{Area, Change, Plan, Seen, State};
use crate::store::state::OpenState;
use crate::store::{self, addresses};

pub struct Kept {
    pub state: OpenState,
    pub ledger: Ledger,
    /// False in a preview.
    pub may_write: bool,
}

impl Kept {
    /// Only what these areas need.
    pub fn load(areas: &[Area], may_write: bool, report: &mut Plan) -> Self {
        let has_state = areas.iter().any(|area| matches!(area, Area::Hostname | Area::Ssh));
        Self {
            state: if has_state { OpenState::load(may_write, report) } else { Default::default() },
            ledger: if areas.contains(&Area::Links) {
                addresses::load()
            } else {
                Ledger::default()
            },
            may_write,
        }
    }

    pub fn store_ahead(
        &mut self,
        seen: &Seen,
        changes: &[Change],
        state: State,
        report: &mut Plan,
    ) {
        if !changes.is_empty() && self.state.now != state {
            self.state.now = state;
            self.state.store(report);
        }
        let Seen::Links(observed) = seen else { return };
        let stored = self.ledger.clone();
        self.ledger.prepare(observed, changes);
        if self.ledger != stored
            && let Err(error) = addresses::store(&self.ledger)
        {
            // The kernel's mark still says whose they are, so the addresses are added anyway.
            fail(report, &format!("record its addresses in {}", store::RUN), &error);
        }
    }

    /// `state` is there if every change went through. It can wait for the end of the run, which saves a
    /// sync to disk.
    pub fn note(&mut self, planned: &[Change], done: &Plan, state: Option<State>) {
        if let Some(state) = state {
            self.state.now = state;
        }
        let stored = self.ledger.clone();
        planned.iter().for_each(|change| self.ledger.note(change, done.changes.contains(change)));
        if self.ledger != stored {
            // If this fails, the next run drops the entries.
            addresses::store(&self.ledger).ok();
        }
    }
}
