//! DigitalOcean's error replies.

use serde::Deserialize;

use crate::api::client::{Complaint, Refusal};

#[derive(Deserialize)]
struct ApiError {
    id: Option<String>,
    message: Option<String>,
    request_id: Option<String>,
}

pub fn read(refusal: &Refusal) -> Option<Complaint> {
    let ApiError { id, message, request_id } = refusal.body.read("")?;
    let (code, text) = (id.unwrap_or_default(), message.unwrap_or_default());
    Some(Complaint { code, text, request_id, ..Complaint::default() })
}
