//! One value of a cloud-config, and the ways to read it that several keys share.

use super::mapping::Mapping;
use super::schema::Schema;
use crate::user_data::Area;
use crate::user_data::report::{Checked, Failed, Place, Report};
use crate::user_data::yaml::{Entry, Node, Type, Value};

#[derive(Clone, Copy)]
pub struct Field<'a> {
    /// Empty at the top level.
    pub parent: &'static str,
    pub key: &'static str,
    pub place: Place,
    pub node: &'a Node,
    pub area: Area,
    pub report: &'a Report,
}

impl<'a> Field<'a> {
    /// Each of these three takes the rest of a sentence that starts with the key.
    pub fn fail(self, rest: &str) -> Failed {
        self.report.fail(self.area, self.place, &self.sentence(rest))
    }

    pub fn error(self, rest: &str) {
        self.report.error(self.place, &self.sentence(rest));
    }

    pub fn warn(self, rest: &str) {
        self.report.warn(self.place, &self.sentence(rest));
    }

    fn sentence(self, rest: &str) -> String {
        let dot = if self.parent.is_empty() { "" } else { "." };
        format!("`{}{dot}{}` {rest}", self.parent, self.key)
    }

    pub fn wrong_kind(self, wanted: &str) -> Failed {
        if let Value::Unreadable(cause) = self.node.value {
            return self.report.fail(self.area, self.place, cause);
        }
        let remedy = match (&self.node.value, wanted) {
            (Value::Map(_), "text") => "put it in quotes, or write `|` before a block of lines",
            _ => "check the indentation and the dashes",
        };
        let found = self.node.kind();
        self.fail(&format!(
            "has {found} where {wanted} belongs, which cloud-init cannot use; {remedy}"
        ))
    }

    pub fn child(self, node: &'a Node) -> Self {
        Self { node, place: node.place, ..self }
    }

    pub fn is_list(self) -> bool {
        matches!(self.node.value, Value::List(_))
    }

    /// A list's items but the empty ones. Anything else is taken for a list of one.
    pub fn items(self) -> Vec<Self> {
        if !self.is_list() && !matches!(self.node.value, Value::Unreadable(_)) {
            let found = self.node.kind();
            self.error(&format!(
                "is {found} and not a list, so cloud-init uses none of it; start each item on a \
                 line of its own with `- `"
            ));
        }
        self.one_or_many()
    }

    /// Where cloud-init takes one value as well as a list.
    pub fn one_or_many(self) -> Vec<Self> {
        let Value::List(items) = &self.node.value else { return vec![self] };
        items.iter().filter(|item| !item.is_null()).map(|item| self.child(item)).collect()
    }

    /// The pieces of one text count towards the limit on values, as a list's items do.
    pub fn limited<'t>(
        self,
        pieces: impl Iterator<Item = &'t str>,
    ) -> impl Iterator<Item = &'t str> {
        pieces.take_while(move |_| {
            let spent = self.report.budget.spend_values(1);
            spent.map_err(|cause| self.report.fail(self.area, self.place, &cause)).is_ok()
        })
    }

    pub fn entries(self) -> Checked<&'a [Entry]> {
        match &self.node.value {
            Value::Map(entries) => Ok(entries),
            _ => Err(self.wrong_kind("a mapping")),
        }
    }

    pub fn mapping(self, schema: &Schema) -> Checked<Mapping<'a>> {
        Ok(Mapping::new(self, self.entries()?, schema))
    }

    /// A scalar as it was written, and what YAML takes it for.
    pub fn scalar(self) -> Checked<(&'a str, Type)> {
        match &self.node.value {
            Value::Scalar(text, _) if text.contains('\0') => {
                Err(self.fail("holds a NUL character, on which cloud-init fails; remove it"))
            }
            Value::Scalar(text, kind) => Ok((text, *kind)),
            _ => Err(self.wrong_kind("text")),
        }
    }

    /// Where cloud-init takes nothing but a string.
    pub fn text(self) -> Checked<&'a str> {
        let (text, kind) = self.scalar()?;
        if kind != Type::Text {
            self.error(&format!(
                "is {} in YAML 1.1 and not text, so cloud-init drops it or fails on it; put it in \
                 quotes",
                kind.name()
            ));
        }
        Ok(text)
    }

    /// Where cloud-init turns any scalar into a string.
    pub fn printed(self) -> Checked<&'a str> {
        let (text, kind) = self.scalar()?;
        if !kind.keeps_spelling(text) {
            let how = match kind {
                Type::Bool(true) => "`True`",
                Type::Bool(false) => "`False`",
                Type::Null => "`None`",
                Type::Int(_) => "its value in decimal",
                _ => "another spelling",
            };
            self.error(&format!(
                "has a word that is {} in YAML 1.1, so cloud-init passes on {how} and not what is \
                 written; put it in quotes",
                kind.name()
            ));
        }
        Ok(text)
    }

    /// Text, or a list's item that an unquoted `: ` has made a mapping.
    pub fn sentence_with_colon(self, effect: &str) -> Checked<&'a str> {
        let Value::Map(entries) = &self.node.value else { return self.text() };
        let message = format!(
            "has an item that a colon makes a mapping, so cloud-init {effect}; put the whole item \
             in quotes, or write it as a block after `- |`"
        );
        // With one word before the colon it may really be meant as a mapping.
        let is_prose = matches!(&entries[..], [only] if only.key.contains([' ', '=']));
        let line = (is_prose && self.node.is_bare).then(|| self.node.written_line()).flatten();
        match line.filter(|line| !line.starts_with(['"', '\'', '&']) && !line.contains('\u{fffd}'))
        {
            Some(line) => {
                self.error(&message);
                Ok(line)
            }
            None => Err(self.fail(&message)),
        }
    }

    /// Checks one line of text. `wanted` says what is allowed, since the value may not be shown.
    pub fn checked(self, text: &str, is_valid: fn(&str) -> bool, wanted: &str) -> Checked<String> {
        let text = text.trim();
        if !text.contains(char::is_control) && is_valid(text) {
            return Ok(text.to_owned());
        }
        let hint = if is_placeholder(text) { ", not a template's placeholder" } else { "" };
        Err(self.fail(&format!("is not valid, so cloud-init cannot apply it; give {wanted}{hint}")))
    }

    pub fn line(self) -> Checked<String> {
        self.checked(self.text()?, |_| true, "one line of text")
    }

    pub fn absolute_path(self) -> Checked<String> {
        self.checked(self.text()?, |path| path.starts_with('/'), "an absolute path")
    }

    pub fn number(self) -> Checked<u32> {
        let number = self.scalar()?.0.trim().parse().ok();
        let number = number.ok_or_else(|| {
            self.fail("is no whole number from 0 up, so cloud-init cannot apply it; give one")
        })?;
        self.printed().map(|_| number)
    }

    pub fn flag(self) -> Checked<bool> {
        if let Value::Scalar(_, Type::Bool(value)) = self.node.value {
            return Ok(value);
        }
        let unclear = "is neither true nor false, which cloud-init takes for false or ignores; \
                       write `true` or `false`";
        match &*self.node.scalar().unwrap_or_default().trim().to_ascii_lowercase() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            letter @ ("y" | "n") => {
                self.error(unclear);
                Ok(letter == "y")
            }
            _ => Err(self.fail(unclear)),
        }
    }

    /// Where cloud-init takes any text for true.
    pub fn unquoted_flag(self) -> Checked<bool> {
        let value = self.flag()?;
        if !value && matches!(self.node.value, Value::Scalar(_, Type::Text)) {
            self.error("is text, which cloud-init takes for true; write `false` without quotes");
        }
        Ok(value)
    }
}

pub fn is_placeholder(text: &str) -> bool {
    text.contains("${") || text.contains("{{") || text.starts_with(['<', '$'])
}

/// Letters, digits and the given signs, and not taken for an option.
pub fn is_word(text: &str, signs: &str) -> bool {
    !text.is_empty()
        && !text.starts_with('-')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || signs.contains(c))
}
