//! What the shared client must know about one provider's API.

use super::Body;
use super::credential::Variable;
use super::wire::Request;

pub struct Service {
    /// The provider's name in messages.
    pub title: &'static str,
    pub default_url: &'static str,
    /// The variable with which the provider's own tools replace `default_url`.
    pub url_variable: &'static str,
    /// In order of preference.
    pub token_variables: &'static [Variable],
    /// Whether a secret has the look of this provider's tokens.
    pub issued: fn(&str) -> bool,
    /// The limit is on the requests of the last hour, and is no budget that refills. The headers then
    /// show what all clients use, and `RateLimit-Reset` is when the next request is allowed.
    pub counts_last_hour: bool,
    /// The codes of server errors that the provider asks its clients not to retry.
    pub final_codes: &'static [&'static str],
    /// `None` if the body is not in the provider's form.
    pub read_error: fn(&Refusal) -> Option<Complaint>,
}

/// A reply that is no success.
pub struct Refusal<'a> {
    pub request: &'a Request,
    pub status: u16,
    pub body: &'a Body,
    /// The file or variable that the token came from.
    pub origin: &'a str,
}

/// What an error reply says, and what it means on that cloud.
#[derive(Default)]
pub struct Complaint {
    pub code: String,
    pub text: String,
    /// Each field of the request that was wrong, and why.
    pub fields: Vec<(String, String)>,
    pub request_id: Option<String>,
    /// The request met another change to the same object.
    pub is_busy: bool,
    /// In place of the one that goes with the status.
    pub remedy: Option<String>,
}
