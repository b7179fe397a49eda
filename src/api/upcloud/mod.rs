//! UpCloud's API: <https://developers.upcloud.com/1.3/>

mod errors;
mod floating;
mod replies;
mod servers;
mod tokens;

use super::Cloud;
use super::client::{Service, Variable};

pub static CLOUD: Cloud = Cloud {
    name: "upcloud",
    service: &SERVICE,
    keys: None,
    own_server: Some(&UpCloud),
    labelling: None,
    peers: Some(&UpCloud),
    addresses: Some(&UpCloud),
    tokens: Some(&UpCloud),
};

static SERVICE: Service = Service {
    title: "UpCloud",
    default_url: "https://api.upcloud.com",
    url_variable: "UPCLOUD_DEBUG_API_BASE_URL",
    token_variables: &[
        Variable::Token("UPCLOUD_TOKEN"),
        Variable::Login { user: "UPCLOUD_USERNAME", password: "UPCLOUD_PASSWORD" },
    ],
    issued: |token| token.starts_with("ucat_"),
    counts_last_hour: false,
    final_codes: &[],
    read_error: errors::read,
};

const PAGE_SIZE: u64 = 100;

struct UpCloud;
