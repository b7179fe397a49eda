//! Everything that the agent keeps for itself. This is the list of those files; the module named
//! beside each one knows its content.

pub mod addresses;
pub mod api_answer;
pub mod facts;
mod file;
pub mod first_boot;
pub mod hooked_facts;
pub mod lock;
pub mod metadata;
pub mod peer_hosts;
pub mod resolver_reload;
pub mod settings;
pub mod since_boot;
pub mod state;
pub mod token;
pub mod watch_report;

use file::File;
pub use file::Unusable;

/// Lasts until the next boot. All that is in it can be made again.
pub const RUN: &str = "/run/metadata-agent";
/// Outlasts a reboot, so each format has a version and stays readable by later releases.
const DISK: &str = "/var/lib/metadata-agent";

const ADDRESSES: File = File::public(RUN, "addresses.json"); // addresses
const API_ANSWER: File = File::public(RUN, "api.json"); // api_answer
const FACTS: File = File::public(RUN, "facts.json"); // facts
const FACTS_ENV: File = File::public(RUN, "facts.env"); // facts
const HOOKED_FACTS: File = File::public(RUN, "hooked-facts.json"); // hooked_facts
const METADATA: File = File::public(RUN, "metadata.json"); // metadata
const METADATA_DIGEST: File = File::private(RUN, "metadata.digest"); // metadata
const PEER_HOSTS: File = File::public(RUN, "peers.hosts"); // peer_hosts
const HOOKED_PEER_HOSTS: File = File::public(RUN, "hooked-peers.hosts"); // peer_hosts
const RESOLVER_RELOAD: File = File::public(RUN, "resolved-reload-due"); // resolver_reload
const WATCH_REPORT: File = File::public(RUN, "watch.json"); // watch_report

const BOOT_REPORT: File = File::public(RUN, "boot.json"); // first_boot
const BOOT_FINISHED: File = File::public(RUN, "boot-finished"); // first_boot

const BOOTCMD_PROGRESS: File = File::private(RUN, "bootcmd-progress"); // first_boot
const BOOT_LOCK: File = File::private(RUN, "boot.lock"); // first_boot
const HOST_LOCK: File = File::private(RUN, "lock"); // lock
const HOOKS_LOCK: File = File::private(RUN, "hooks.lock"); // lock
const CLAIM_LOCK: File = File::private(RUN, "claim.lock"); // lock

const STATE: File = File::public(DISK, "state.json"); // state
const SETTINGS_COPY: File = File::private(DISK, "settings.json"); // settings
const API_ANSWER_COPY: File = File::private(DISK, "api.json"); // api_answer
const BOOT_JOURNAL: File = File::public(DISK, "first-boot.json"); // first_boot
const BOOT_COMMANDS: File = File::private(DISK, "first-boot-commands.json"); // first_boot
const BOOT_PROGRESS: File = File::private(DISK, "first-boot-progress"); // first_boot
const BOOT_SCRIPT: File = File::private(DISK, "first-boot-script"); // first_boot

const BOOT_OUTPUT: File = File::private("/var/log", "metadata-agent-boot.log"); // first_boot

/// What an image must not keep: all on disk but the settings' copy and the first boot's journal.
pub fn files_of_instance() -> Vec<std::path::PathBuf> {
    let kept = [SETTINGS_COPY.path(), std::path::Path::new(DISK).join("first-boot.json")];
    let all = crate::folder::sorted_entries(DISK.as_ref()).unwrap_or_default();
    all.into_iter().filter(|path| !kept.contains(path)).collect()
}
