//! The variables that units written for afterburn read.

use super::variables::double_quoted;

/// Plain values stay bare, as afterburn writes them, for readers that know no quotes.
pub fn to_text(provider: &str, variables: &[(String, String)]) -> String {
    let provider = provider.to_ascii_uppercase();
    let line = |(name, value): &(String, String)| {
        let is_plain = value.chars().all(|c| c.is_ascii_alphanumeric() || "-_.:".contains(c));
        let value = if is_plain { value.clone() } else { double_quoted(value) };
        format!("AFTERBURN_{provider}_{name}={value}\n")
    };
    variables.iter().map(line).collect()
}
