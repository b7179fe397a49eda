//! DigitalOcean's API: <https://docs.digitalocean.com/reference/api/digitalocean/>

mod errors;
mod keys;
mod paging;

use super::Cloud;
use super::client::{Service, Variable};

pub static CLOUD: Cloud = Cloud {
    name: "digitalocean",
    service: &SERVICE,
    keys: Some(&DigitalOcean),
    own_server: None,
    peers: None,
    addresses: None,
    tokens: None,
};

static SERVICE: Service = Service {
    title: "DigitalOcean",
    default_url: "https://api.digitalocean.com",
    url_variable: "DIGITALOCEAN_API_URL",
    token_variables: &[
        Variable::Token("DIGITALOCEAN_TOKEN"),
        Variable::Token("DIGITALOCEAN_ACCESS_TOKEN"),
    ],
    issued: |token| ["dop_v1_", "doo_v1_", "dor_v1_"].iter().any(|mark| token.starts_with(mark)),
    reset_frees_one_request: true,
    final_codes: &[],
    read_error: errors::read,
};

struct DigitalOcean;
