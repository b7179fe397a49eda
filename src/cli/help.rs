//! What the help pages say beyond the commands' definitions: the groups, and the examples.

use std::fmt::Write;

use clap::Command;

use crate::text::join;

/// The everyday ones first.
const GROUPS: [(&str, &[&str]); 5] = [
    ("Ask about this server", &["get", "facts", "status", "wait"]),
    ("Configure it", &["plan", "apply", "watch", "revert"]),
    (
        "Work with its neighbours and the cloud's account",
        &["peers", "ip", "label", "ssh-key", "token"],
    ),
    ("Start new servers and build images", &["user-data", "boot", "image", "render"]),
    ("Get help", &["snapshot", "help"]),
];

/// A page shows those of its own command and of the commands below it. The tests run them all.
const EXAMPLES: &[(&str, &str)] = &[
    ("get region", "One fact"),
    ("get private-networks.backend.ip", "Its address in the network \"backend\""),
    ("get labels.role --default none", "A label, or \"none\""),
    ("facts", "All of them, as JSON"),
    ("facts --format env", "For systemd's EnvironmentFile="),
    ("status", "Is all well, and if not, what to do"),
    ("status --format json", "For monitoring"),
    ("wait private-ipv4 --timeout 2m", "Before starting a service that binds it"),
    ("plan", "What would change, before anything does"),
    ("plan --only network --format json", "One step, for a script"),
    ("apply", "Make those changes"),
    ("apply --only hostname,ssh", "Leave the network as it is"),
    ("watch -v", "As the unit does, and say more"),
    ("revert --dry-run", "List all that is the agent's"),
    ("peers 'role=db,!old'", "The addresses of the database servers"),
    ("peers --format hosts", "Every other server, as lines for /etc/hosts"),
    ("ip claim 10.1.0.100", "Take the address, also from a dead server"),
    ("ip release 10.1.0.100", "Give it up, if this server has it"),
    ("label set role=db env=prod", "Set two, and keep the others"),
    ("label remove env", "Remove one"),
    ("ssh-key add ops.pub --name ops", "Add a key to the account"),
    ("ssh-key list", "With their ids and fingerprints"),
    ("ssh-key show 1", "The key with this id"),
    ("ssh-key rename 1 old-ops", "Give it another name"),
    ("ssh-key delete 1", "Take it out of the account"),
    (
        "token create --name web --expires-in 30d --can-create-tokens --out token",
        "Keep it in a file",
    ),
    ("token list", "With their ids"),
    ("token rotate token --if-expires-within 10d", "Replace it when it is due"),
    ("token show \"$ID\"", "The token with this id"),
    ("token revoke \"$ID\"", "End it now"),
    ("user-data", "This server's own"),
    ("user-data check cloud-config.yaml", "Find slips before a server is paid for"),
    ("boot --dry-run --force --user-data cloud-config.yaml", "What a first boot would do"),
    ("boot --wait", "In a provisioning script"),
    ("image prepare --dry-run", "What it would do"),
    ("render networkd --out network", "Look at them before they go to /etc/systemd"),
    ("snapshot saved", "For a bug report"),
];

const TOP_EXAMPLES: [&str; 4] =
    ["get region", "status", "plan", "user-data check cloud-config.yaml"];

const EXIT_CODES: &str = "\
Exit codes:
  0  Done
  1  Failed, wholly or in part
  2  Wrong usage or settings
  3  This server has no value for that key, or `wait` ran out of time
  4  No usable metadata
  5  `plan --check` or `status`: the server differs from its metadata
";

/// Builds every command, which is why only a call for help does this.
pub fn complete(mut top: Command) -> Command {
    top.build();
    add_examples(&mut top, "");
    let styles = top.get_styles().get_header();
    let mut template = String::from("{about}\n\n{usage-heading} {usage}\n");
    for (title, names) in GROUPS {
        write!(template, "\n{styles}{title}:{styles:#}\n").ok();
        for command in names.iter().filter_map(|name| top.find_subcommand(name)) {
            let about = command.get_about().unwrap_or_default();
            writeln!(template, "  {:10} {about}", command.get_name()).ok();
        }
    }
    template += &format!("\nOptions for every command:\n{{options}}\n\n{EXIT_CODES}{{after-help}}");
    let examples = examples(&|example| TOP_EXAMPLES.contains(&example));
    top.help_template(template.replace("\n{after-help}", "{after-help}")).after_help(examples)
}

fn add_examples(parent: &mut Command, path: &str) {
    for command in parent.get_subcommands_mut().filter(|command| command.get_name() != "help") {
        let path = format!("{path}{} ", command.get_name());
        let examples = examples(&|example| format!("{example} ").starts_with(&path));
        *command = std::mem::take(command).after_help(examples);
        add_examples(command, &path);
    }
}

fn examples(is_shown: &dyn Fn(&str) -> bool) -> String {
    let shown = EXAMPLES.iter().filter(|(example, _)| is_shown(example));
    let entries = shown.map(|(example, purpose)| format!("  # {purpose}\n  agent {example}"));
    format!("Examples:\n{}", join(entries, "\n\n"))
}
