//! What must outlast a reboot, and what to do when its file is unusable.

use super::{STATE, Unusable};
use crate::plan::{Plan, Severity, State};

/// The state during one run.
#[derive(Default)]
pub struct OpenState {
    pub now: State,
    /// What the file holds; `None` if it must not be written.
    stored: Option<State>,
}

impl OpenState {
    pub fn load(may_write: bool, plan: &mut Plan) -> Self {
        match STATE.load_versioned::<State>().map(Option::unwrap_or_default) {
            Ok(state) => Self { stored: may_write.then(|| state.clone()), now: state },
            Err(Unusable::Untouchable(message)) => {
                plan.report(Severity::Failure, message);
                Self::default()
            }
            Err(Unusable::Damaged) => {
                let aside = may_write.then(|| STATE.set_aside().ok()).flatten();
                let fate =
                    aside.as_ref().map_or("ignored".to_owned(), |at| format!("kept as {at}"));
                let message = format!(
                    "{STATE} is damaged and is {fate}; the agent goes on as on its first run, so \
                     check the hostname"
                );
                plan.report(Severity::Warning, message);
                Self { now: State::default(), stored: aside.map(|_| State::default()) }
            }
        }
    }

    pub fn store(&mut self, plan: &mut Plan) {
        let Some(stored) = self.stored.as_mut().filter(|stored| **stored != self.now) else {
            return;
        };
        match STATE.store_versioned(&self.now) {
            Ok(()) => stored.clone_from(&self.now),
            Err(error) => plan.report(Severity::Failure, STATE.cannot_write(&error)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::file::versioned;

    fn parse(bytes: &[u8]) -> Result<State, Unusable> {
        STATE.parse_versioned(bytes)
    }

    #[test]
    fn version_1_opens_whole() {
        let stored = r#"{"version":1,"hostname":{"instance_id":"42","cloud_name":"a.b","followed":["a"]},"ssh":{"instance_id":"42","user":"root","withdrawn":["k"]}}"#;
        let state = parse(stored.as_bytes()).unwrap();
        assert_eq!(versioned(&state).unwrap(), stored.as_bytes());
    }

    #[test]
    fn tells_damaged_from_newer() {
        for damaged in ["", "{\"version\":1", "[]", "{\"version\":1,\"ssh\":3}"] {
            assert_eq!(parse(damaged.as_bytes()), Err(Unusable::Damaged));
        }
        assert!(matches!(parse(b"{\"version\":2,\"ssh\":3}"), Err(Unusable::Untouchable(_))));
    }
}
