//! UpCloud's two forms of error replies.

use serde::Deserialize;

use crate::api::client::{Complaint, Lenient, Refusal};

#[derive(Deserialize)]
struct Problem {
    /// A URL that ends in `#ERROR_` and the code.
    r#type: Option<String>,
    title: Option<String>,
    correlation_id: Option<String>,
    invalid_params: Lenient<Vec<InvalidParam>>,
}

#[derive(Deserialize)]
struct InvalidParam {
    name: String,
    reason: Option<String>,
}

#[derive(Deserialize)]
struct OlderError {
    error_code: String,
    error_message: Option<String>,
}

pub fn read(refusal: &Refusal) -> Option<Complaint> {
    let complaint = in_either_form(refusal)?;
    let is_busy = complaint.code == "SERVER_STATE_ILLEGAL";
    let is_another_accounts = |thing| {
        format!(
            "the {thing} is another account's, or the subaccount of the token in {} has no \
             permission for it",
            refusal.origin
        )
    };
    let remedy = match complaint.code.as_str() {
        "IP_ADDRESS_FORBIDDEN" => Some(is_another_accounts("address")),
        "SERVER_FORBIDDEN" => Some(is_another_accounts("server")),
        "IP_ADDRESS_DELEGATED" => {
            Some("a load balancer has it, so detach it there first".to_owned())
        }
        "ZONE_MISMATCH" => Some("use an address of this server's zone".to_owned()),
        _ => is_busy.then(|| "try again when the server has left that state".to_owned()),
    };
    Some(Complaint { is_busy, remedy, ..complaint })
}

fn in_either_form(refusal: &Refusal) -> Option<Complaint> {
    if let Some(OlderError { error_code: code, error_message }) = refusal.body.read("/error") {
        let text = error_message.unwrap_or_default();
        return Some(Complaint { code, text, ..Complaint::default() });
    }
    let problem: Problem = refusal.body.read("")?;
    let code = problem.r#type.as_ref().and_then(|url| url.rsplit_once("#ERROR_"));
    let params = problem.invalid_params.0.into_iter().flatten();
    Some(Complaint {
        code: code.map(|(_, code)| code.to_owned()).unwrap_or_default(),
        text: problem.title.unwrap_or_default(),
        fields: params.map(|param| (param.name, param.reason.unwrap_or_default())).collect(),
        request_id: problem.correlation_id,
        ..Complaint::default()
    })
}
