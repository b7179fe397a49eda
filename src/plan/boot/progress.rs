//! A list of commands as one shell script that notes its progress, and reading those notes.
//!
//! Before each command the shell appends a record and syncs it. After a cut, the record says which
//! command had begun, and holds the folder, options and variables that the next one expects.

use super::commands::{Whole, may_reboot};

/// Variables that the shell keeps up itself, or refuses to have set.
const SHELLS_OWN: [&str; 12] = [
    "_",
    "EUID",
    "GROUPS",
    "LINENO",
    "OPTIND",
    "PIPESTATUS",
    "PPID",
    "PWD",
    "RANDOM",
    "SECONDS",
    "SHELLOPTS",
    "UID",
];
const FIXED_FIELDS: usize = 6;

pub struct List<'a> {
    pub commands: &'a [Whole],
    variables: Vec<&'a str>,
}

pub struct Options<'a> {
    pub progress_path: &'a str,
    /// Whether the notes, and what the commands wrote, must outlast a power cut.
    pub syncs: bool,
    pub agent_pid: u32,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Record {
    /// The command before which it was written.
    pub index: usize,
    /// False where the shell stopped in good order instead.
    pub has_begun: bool,
    /// Of the command before.
    pub status: i32,
    pub stops_on_error: bool,
    pub folder: String,
    /// Shell code that brings back the rest of the shell's state.
    state: String,
}

impl Record {
    /// The first command that has not begun.
    pub fn next(&self) -> usize {
        self.index + usize::from(self.has_begun)
    }
}

impl<'a> List<'a> {
    pub fn new(commands: &'a [Whole]) -> Self {
        let mut variables = Vec::new();
        for Whole { text, .. } in commands {
            let is_part = |c: char| c.is_ascii_alphanumeric() || c == '_';
            let mut at = 0;
            for word in text.split(|c| !is_part(c)) {
                let (before, after) = (&text[..at], &text[at + word.len()..]);
                at += word.len() + after.chars().next().map_or(0, char::len_utf8);
                if (before.ends_with('$') || before.ends_with("${") || after.starts_with('='))
                    && word.starts_with(|c: char| !c.is_ascii_digit())
                    && !(SHELLS_OWN.contains(&word) || word.starts_with("BASH"))
                    && !variables.contains(&word)
                {
                    variables.push(word);
                }
            }
        }
        Self { commands, variables }
    }

    /// The start of the progress file. Notes on other commands say nothing about these.
    pub fn header(&self) -> String {
        let texts = String::from_iter(self.commands.iter().map(|command| &command.text[..]));
        format!("{:x}\n", md5::compute(texts))
    }

    /// The commands from the one after `resumed`, or all of them.
    pub fn script(&self, resumed: Option<&Record>, options: &Options) -> String {
        let (path, pid) = (quote(options.progress_path), options.agent_pid);
        let values =
            String::from_iter(self.variables.iter().map(|it| format!(" \"${{{it}+=${it}}}\"")));
        let sync =
            if options.syncs { format!("command -p sync -f {path} || :") } else { ":".into() };
        // Where the agent is gone or the machine is going down, the rest is for the next run.
        let mut script = format!(
            r#"__agent_note() {{
  command kill -0 {pid} || set -- "$1" "$2" stop
  [ "$3" != ask ] || [ "$(command -p systemctl is-system-running)" != stopping ] || set -- "$1" "$2" stop
  [ -f {path} ] || exit 1
  {{ command printf '%s\0' "$2" "$3" "$1" "$-" "$PWD" && export -p && command printf 'umask ' &&
    umask && set +o && command printf '\0' && command printf '%s\0' .{values}; }} >>{path} || exit 1
  {sync}
  [ "$3" != stop ] || exit 0
  return "$1"
}}
"#
        );
        if let Some(record) = resumed {
            script += &format!(
                "cd {} || exit\n{{\n{}\n}} 2>/dev/null\n",
                quote(&record.folder),
                record.state
            );
        }
        let mut follows_reboot = false;
        for (index, command) in
            self.commands.iter().enumerate().skip(resumed.map_or(0, Record::next))
        {
            let mode = if follows_reboot { "ask" } else { "go" };
            // `&& :` hands the last status on without tripping `set -e`.
            script += &format!("{{ __agent_note \"$?\" {index} {mode} && :; }} 2>/dev/null\n");
            script += &command.text;
            follows_reboot = may_reboot(&command.text);
        }
        script
    }

    /// The whole records after the header, and where they end. What follows was never synced, so
    /// its command never began.
    pub fn records(&self, notes: &[u8]) -> (Vec<Record>, usize) {
        let fields = Vec::from_iter(notes.split_inclusive(|byte| *byte == 0));
        let (mut records, mut length) = (Vec::new(), 0);
        for fields in fields.chunks_exact(FIXED_FIELDS + 1 + self.variables.len()) {
            let Some(record) = self.record(fields) else { break };
            records.push(record);
            length += fields.iter().map(|field| field.len()).sum::<usize>();
        }
        (records, length)
    }

    fn record(&self, fields: &[&[u8]]) -> Option<Record> {
        let text =
            |field: &&[u8]| Some(String::from_utf8_lossy(field.strip_suffix(b"\0")?).into_owned());
        let fields: Vec<String> = fields.iter().map(text).collect::<Option<_>>()?;
        let [index, mode, status, flags, folder, settings, seal, values @ ..] = &fields[..] else {
            return None;
        };
        let assignments = self.variables.iter().zip(values).filter_map(|(name, value)| {
            Some(format!("{name}={}\n", quote(value.strip_prefix('=')?)))
        });
        Some(Record {
            index: index
                .parse()
                .ok()
                .filter(|index| *index < self.commands.len() && seal == ".")?,
            has_begun: mode != "stop",
            status: status.parse().ok()?,
            stops_on_error: flags.contains('e'),
            folder: folder.clone(),
            state: String::from_iter(assignments) + settings,
        })
    }
}

fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::process::Command;

    use super::*;

    /// Runs `texts` in a real shell, as often as it takes, and returns what they printed.
    fn run_through(shell: &str, texts: &[&str]) -> (String, Vec<Record>) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("progress");
        fs::write(&path, "").unwrap();
        let wholes =
            Vec::from_iter(texts.iter().map(|it| Whole { line: 0, text: format!("{it}\n") }));
        let list = List::new(&wholes);
        let options = Options {
            progress_path: path.to_str().unwrap(),
            syncs: false,
            agent_pid: std::process::id(),
        };
        let (mut printed, mut records) = (String::new(), Vec::new());
        loop {
            let script = list.script(records.last(), &options);
            let output = Command::new(shell).arg("-c").arg(script).env_clear().output().unwrap();
            printed += &String::from_utf8_lossy(&[output.stdout, output.stderr].concat());
            let notes = fs::read(&path).unwrap();
            records = list.records(&notes).0;
            for cut in [1, 3, 20] {
                assert_eq!(
                    list.records(&notes[..notes.len() - cut]).0,
                    records[..records.len() - 1]
                );
            }
            if output.status.code().is_some() {
                return (printed, records);
            }
        }
    }

    #[test]
    fn the_notes_change_nothing_for_the_commands() {
        let texts = ["set -eu", "false && true", "echo $?", "IFS=x PATH=", "false", "echo no"];
        let (printed, records) = run_through("/bin/sh", &texts);
        assert_eq!(printed, "1\n");
        assert_eq!(Vec::from_iter(records.iter().map(|it| it.status)), [0, 0, 1, 0, 0]);
    }

    #[test]
    fn after_a_cut_the_rest_finds_the_shell_as_it_was() {
        let texts = [
            "cd /usr; umask 027; set -f; A=\"it's é\n2\"; export B='b $c'; n=1; echo once",
            "kill -9 $$; echo never",
            "echo \"$A\" * $((n + 1)) ${C-unset}; pwd; umask; /bin/sh -c 'echo $B'",
        ];
        let (printed, _) = run_through("/bin/sh", &texts);
        assert_eq!(printed, "once\nit's é\n2 * 2 unset\n/usr\n0027\nb $c\n");
    }
}
