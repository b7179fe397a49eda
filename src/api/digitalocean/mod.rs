//! DigitalOcean's API: <https://docs.digitalocean.com/reference/api/digitalocean/>

mod droplets;
mod errors;
mod keys;
mod paging;
mod reserved;

use super::Cloud;
use super::client::{Service, Variable};

pub static CLOUD: Cloud = Cloud {
    name: "digitalocean",
    service: &SERVICE,
    keys: Some(&DigitalOcean),
    own_server: None,
    labelling: None,
    peers: Some(&DigitalOcean),
    addresses: Some(&DigitalOcean),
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
    counts_last_hour: true,
    final_codes: &[],
    read_error: errors::read,
};

struct DigitalOcean;
