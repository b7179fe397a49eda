//! Droplets, as the API tells what their metadata says.

use serde_json::{Value, json};

use super::{Account, CREATED, page};
use crate::DigitalOcean;
use crate::http::{Request, Response};

impl Account {
    pub(super) fn list_droplets(&self, request: &Request) -> Response {
        let (tag, wants_gpus) = (request.query("tag_name"), request.query("type").is_some());
        if tag.is_some() && wants_gpus {
            return super::error(400, "bad_request", "tag_name and type exclude each other");
        }
        let passes = |droplet: &&DigitalOcean| {
            let mut tags = droplet.0["tags"].as_array().into_iter().flatten();
            tag.as_ref().is_none_or(|tag| tags.any(|found| found == tag))
                && self.gpus.iter().any(|id| droplet.0["droplet_id"] == *id) == wants_gpus
        };
        let found: Vec<_> = self.droplets.iter().filter(passes).collect();
        page(request, "droplets", &found, &|droplet| self.describe(droplet))
    }

    pub(super) fn droplet(&self, id: u64) -> Option<Value> {
        let found = self.droplets.iter().find(|droplet| droplet.0["droplet_id"] == id)?;
        Some(self.describe(found))
    }

    fn describe(&self, DigitalOcean(document): &DigitalOcean) -> Value {
        let entry = |kind: &str, family: &str| {
            let address = document["interfaces"][kind][0].get(family)?;
            let netmask = address.get("netmask").or(address.get("cidr"));
            let (ip, gateway) = (&address["ip_address"], &address["gateway"]);
            Some(json!({"ip_address": ip, "netmask": netmask, "gateway": gateway, "type": kind}))
        };
        // Nothing promises an order, so a reserved address comes before the droplet's own.
        let reserved = self.held_by(document["droplet_id"].as_u64().unwrap(), false).map(|ip| {
            json!({"ip_address": ip, "netmask": "255.255.252.0", "gateway": "", "type": "public"})
        });
        let ipv4 = [reserved, entry("private", "ipv4"), entry("public", "ipv4")];
        json!({
            "id": document["droplet_id"],
            "name": document["hostname"],
            "status": "active",
            "locked": false,
            "created_at": CREATED,
            "region": {"slug": document["region"], "name": "A city", "available": true},
            "size_slug": "s-1vcpu-1gb",
            "tags": document["tags"],
            "networks": {
                "v4": Value::from_iter(ipv4.into_iter().flatten()),
                "v6": Value::from_iter(entry("public", "ipv6")),
            },
        })
    }
}
