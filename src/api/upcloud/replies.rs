//! The parts of the API's servers and addresses that the agent uses. A server's details also hold
//! its console password, which has no field here and so goes no further.

use std::net::IpAddr;

use serde::Deserialize;

use crate::api::client::Lenient;
use crate::api::servers::Labels;

#[derive(Deserialize)]
pub struct Server {
    pub uuid: String,
    pub hostname: String,
    pub state: Lenient<String>,
    /// Unix time.
    pub created: Lenient<u64>,
    labels: Option<LabelList>,
}

#[derive(Deserialize)]
struct LabelList {
    label: Option<Vec<Label>>,
}

#[derive(Deserialize)]
struct Label {
    key: String,
    value: Option<String>,
}

#[derive(Deserialize)]
pub struct Interface {
    /// `public`, `utility` or `private`.
    pub r#type: String,
    pub network: Option<String>,
    pub ip_addresses: Option<IpAddressList>,
}

#[derive(Deserialize)]
pub struct IpAddressList {
    pub ip_address: Vec<IpAddress>,
}

#[derive(Deserialize)]
pub struct IpAddress {
    /// A NIC without a lease has an entry with no address.
    pub address: Lenient<IpAddr>,
    /// As [`Interface::type`].
    pub access: Option<String>,
    pub zone: Option<String>,
    server: Option<String>,
    floating: Option<String>,
}

impl Server {
    /// `None` if the answer does not say, which is no evidence that there are none.
    pub fn labels(&self) -> Option<Labels> {
        let labels = self.labels.as_ref()?.label.iter().flatten();
        Some(labels.map(|it| (it.key.clone(), it.value.clone().unwrap_or_default())).collect())
    }
}

impl IpAddress {
    pub fn holder(&self) -> Option<&str> {
        self.server.as_deref().filter(|uuid| !uuid.is_empty())
    }

    pub fn is_floating(&self) -> bool {
        self.floating.as_deref() == Some("yes")
    }
}
