//! `bootcmd`, `runcmd`, `final_message` and `power_state`.

use super::field::Field;
use super::mapping::Mapping;
use super::schema::Schema;
use crate::user_data::Secret;
use crate::user_data::config::{Command, Commands, PowerMode, PowerState};
use crate::user_data::report::Checked;
use crate::user_data::yaml::{Type, Value};

const POWER_STATE: Schema =
    Schema { supported: "condition delay message mode timeout", unsupported: "" };
const DEFAULT_TIMEOUT_SECS: u32 = 30;
const NONE_RUNS: &str = "runs no command of this list";

pub fn read(top: &Mapping) -> Commands {
    Commands {
        bootcmd: top.each("bootcmd", command),
        runcmd: top.each("runcmd", command),
        final_message: top.lone("final_message", Field::printed).map(str::to_owned),
        power_state: top.lone("power_state", power_state).flatten(),
    }
}

fn command(item: Field) -> Checked<Command> {
    let text = match &item.node.value {
        Value::List(words) => {
            let word = |node| item.child(node).printed();
            quoted(item, &words.iter().map(word).collect::<Checked<Vec<_>>>()?)
        }
        Value::Scalar(_, Type::Text) => as_meant(item, item.text()?),
        Value::Scalar(text, kind) => {
            let kind = kind.name();
            item.error(&format!(
                "has an item that is {kind} in YAML 1.1, so cloud-init {NONE_RUNS}; put it in quotes"
            ));
            text.clone()
        }
        _ => item.sentence_with_colon(NONE_RUNS)?.to_owned(),
    };
    Ok(Command { line: item.place.line, text: Secret::new(text) })
}

fn quoted(item: Field, words: &[&str]) -> String {
    if words.iter().any(|word| matches!(*word, ">" | ">>" | "|" | "&&" | "||")) {
        item.warn(
            "has an operator of the shell in a list, whose words cloud-init quotes, so it is passed \
             on as an argument; write the command as one string",
        );
    } else if matches!(words, [only] if only.contains(' ') && !only.starts_with('/')) {
        item.warn(
            "has a list of one word with spaces in it, which cloud-init takes for a program's name; \
             part the words by commas, or write the command as one quoted string",
        );
    }
    crate::text::join(words.iter().map(|word| format!("'{}'", word.replace('\'', r"'\''"))), " ")
}

/// Takes back what YAML cut off a command without quotes: a leading `!`, or a `#` within it.
fn as_meant(item: Field, text: &str) -> String {
    let node = item.node;
    if node.is_bare && node.lost_its_negation() {
        item.error("has a command whose `!` is a tag in YAML, so cloud-init drops it; use quotes");
        return format!("! {text}");
    }
    let line = (node.is_bare && node.has_comment()).then(|| node.written_line()).flatten();
    let line = line.unwrap_or(text);
    let comment = line.strip_prefix(text).unwrap_or_default();
    if !comment.is_empty() && is_in_quotes(text) && !is_in_quotes(line) {
        item.error(
            "has a command that cloud-init cuts short at ` #`, within a quotation, so the \
             shell fails on it and on all after it; write it as a block after `- |`",
        );
        return line.to_owned();
    }
    let is_attached = comment.trim_start().chars().nth(1).is_some_and(char::is_alphanumeric);
    if is_attached
        && (comment.contains(['>', '|']) || (text.starts_with("echo") && !text.contains('>')))
    {
        item.warn(
            "has a command that is cut short at ` #`, as cloud-init takes the rest for a comment; \
             quote that word in a block after `- |`, or put a space after the `#` of a comment",
        );
    }
    text.to_owned()
}

/// Whether the shell would be within quotes at the end of the text.
fn is_in_quotes(text: &str) -> bool {
    let (mut quote, mut previous) = (None, ' ');
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        match (quote, c) {
            (None, '#') if previous == ' ' => break,
            (None | Some('"'), '\\') => drop(chars.next()),
            (None, '"' | '\'') => quote = Some(c),
            (Some(open), _) if open == c => quote = None,
            _ => {}
        }
        previous = c;
    }
    quote.is_some()
}

/// `None` if its condition is false.
fn power_state(field: Field) -> Checked<Option<PowerState>> {
    let keys = field.mapping(&POWER_STATE)?;
    let mode = keys.require("mode", field, "leaves the server running").and_then(mode);
    let (delay, timeout) = (keys.read("delay", delay), keys.read("timeout", Field::number));
    let mut state = PowerState {
        line: field.place.line,
        mode: mode?,
        delay_minutes: delay?.unwrap_or(0),
        message: keys
            .lone("message", Field::text)
            .map(|text| text.trim().replace(char::is_control, " ")),
        timeout_secs: timeout?.unwrap_or(DEFAULT_TIMEOUT_SECS),
        condition: None,
    };
    if let Some(condition) = keys.get("condition") {
        match condition.node.value {
            Value::Scalar(_, Type::Bool(holds)) => return Ok(holds.then_some(state)),
            _ => state.condition = Some(command(condition)?),
        }
    }
    Ok(Some(state))
}

fn mode(field: Field) -> Checked<PowerMode> {
    match field.scalar()?.0 {
        "reboot" => Ok(PowerMode::Reboot),
        "poweroff" => Ok(PowerMode::Poweroff),
        "halt" => Ok(PowerMode::Halt),
        _ => Err(field.fail(
            "is unknown, so cloud-init leaves the server running; write `reboot`, `poweroff` or `halt`",
        )),
    }
}

fn delay(field: Field) -> Checked<u32> {
    match field.scalar()?.0.trim() {
        "now" => Ok(0),
        minutes => minutes.parse().map_err(|_| {
            field.fail(
                "is not valid, so cloud-init leaves the server running; give minutes, or `now`",
            )
        }),
    }
}
