//! Growing the root partition and its file system.

use super::Run;
use crate::host::boot::disk::{self as host, Unobserved};
use crate::plan::boot::disk::{self as plan, Change, Observed, size};
use crate::text::printable;

pub fn run(run: &mut Run) {
    let mut seen = Vec::new();
    for target in plan::targets(&run.user_data.config.growth, host::is_growroot_disabled()) {
        let observed = match host::observe(&target.name) {
            Ok(observed) if seen.contains(&observed.device) => continue,
            Ok(observed) => observed,
            Err(Unobserved::NoDisk(cause)) => {
                let message = format!("{} is left alone: {cause}", printable(&target.name));
                match target.name.as_str() {
                    "/" => log::info!("note: disk: {message}"),
                    _ => run.warn(message),
                }
                continue;
            }
            Err(Unobserved::Failed(cause)) => {
                run.fail(cause);
                continue;
            }
        };
        let (changes, problems) = plan::plan(&target, &observed);
        run.report(problems);
        for change in &changes {
            if !perform(run, change, &observed) {
                break;
            }
        }
        seen.push(observed.device);
    }
}

fn perform(run: &mut Run, change: &Change, observed: &Observed) -> bool {
    let device = &observed.device;
    match (change, &observed.partition, &observed.file_system) {
        (Change::Table { writes, bytes }, Some(partition), _) => {
            let (number, disk) = (partition.number, &partition.disk);
            let what =
                format!("extend partition {number} in the table of {disk} to {}", size(*bytes));
            run.perform(&what, &mut || host::write_table(partition, writes))
        }
        (Change::Kernel { bytes }, Some(partition), _) => {
            let what = format!("grow {device} from {} to {}", size(observed.bytes), size(*bytes));
            run.perform(&what, &mut || host::tell_kernel(partition, device, *bytes))
        }
        (Change::FileSystem { growable, bytes }, _, Some(found)) => {
            let (from, to) = (size(growable.bytes), size(*bytes));
            let what = format!("grow the {} at {} from {from} to {to}", found.kind, found.path);
            run.perform(&what, &mut || host::grow_file_system(growable))
        }
        _ => false,
    }
}
