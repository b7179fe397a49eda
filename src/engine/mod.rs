//! What the agent does, a module for each thing. Each joins reading, planning, the host and the store.

pub mod account;
pub mod apply;
pub mod boot;
mod change;
pub mod claim;
mod context;
pub mod extras;
pub mod facts;
pub mod hooks;
pub mod image;
mod kept;
mod observe;
pub mod once;
mod patience;
pub mod peers;
pub mod preview;
pub mod project;
mod reader;
pub mod render;
pub mod revert;
pub mod rotate;
pub mod snapshot;
pub mod status;
pub mod user_data;
pub mod wait;

use std::io::ErrorKind;
use std::time::{Duration, Instant};

pub use apply::{Engine, NIC_PATIENCE, Outcome, Request};
pub use context::{APPLY_TIMEOUT, Context, READ_TIMEOUT};
pub use reader::{Needs, Reader};

use crate::error::{Error, Result};
use crate::host::network::Network;
use crate::host::{explain, privileges};
pub use crate::plan::Scope;
use crate::plan::{Plan, Severity, Step};
use crate::store::{self, lock};

const MIN_LOCK_PATIENCE: Duration = Duration::from_secs(2);

/// Says what this user lacks for these steps, before anything is tried.
pub fn require_root(command: &str, steps: &[Step]) -> Result<()> {
    privileges::require(command, steps, store::RUN)
}

/// Where no lock can be made, no other run can make one either, and the steps still matter.
fn lock(deadline: Instant, plan: &mut Plan) -> Result<Option<lock::Held>> {
    match lock::HOST.take(deadline.max(Instant::now() + MIN_LOCK_PATIENCE)) {
        Ok(lock) => Ok(Some(lock)),
        Err(error) if error.kind() == ErrorKind::TimedOut => Err(Error::failed(format!(
            "another run of the agent still holds {}; wait for it, or raise --timeout",
            lock::HOST
        ))),
        Err(error) => {
            fail(plan, &format!("lock {}", store::RUN), &error);
            Ok(None)
        }
    }
}

fn fail(plan: &mut Plan, action: &str, error: &std::io::Error) {
    plan.report(Severity::Failure, format!("cannot {action}: {}", explain(error)));
}

fn open_network() -> Result<Network> {
    Network::open().map_err(|error| {
        Error::failed(format!("cannot talk to the kernel over netlink: {}", explain(&error)))
    })
}
