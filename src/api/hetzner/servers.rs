//! This server and the others.

use super::replies::{FloatingIp, Pagination, Server};
use super::{Hetzner, Project, labels};
use crate::api::selector::Selector;
use crate::api::servers::{self, KnownFloating, OwnServer, Peers, Search, parse_id};
use crate::api::{Client, Failure};
use crate::instance::{Extras, PrivateNetwork};

impl OwnServer for Hetzner {
    fn describe(
        &self,
        client: &mut Client,
        id: &str,
        known: &mut KnownFloating,
        extras: &mut Extras,
    ) -> Result<(), Failure> {
        let mut project = Project(client);
        let server = project.server(parse_id(id)?)?;
        extras.labels = server.labels.0;
        let ids = server.public_net.0.and_then(|public| public.floating_ips.0);
        let is_known = |id: &u64| known.iter().any(|(known, _)| known == id);
        if let Some(ids) = ids.filter(|ids| ids.iter().all(is_known)) {
            known.retain(|(id, _)| ids.contains(id));
        } else {
            let all = project.floating_ips()?;
            let own = all.iter().filter(|floating| floating.server == Some(server.id));
            *known = own.map(|floating| (floating.id, floating.ip.host())).collect();
        }
        extras.floating_ips = Some(known.iter().map(|(_, ip)| *ip).collect());
        Ok(())
    }
}

impl Peers for Hetzner {
    fn selector(&self, text: &str) -> Result<Selector, String> {
        labels::selector(text)
    }

    fn list(&self, client: &mut Client, search: &Search) -> Result<Vec<servers::Server>, Failure> {
        let listed = Project(client).servers(search.selector)?.into_iter();
        let peers = listed.map(|server| as_peer(server, search.networks));
        Ok(peers.filter(|peer| search.wants(&peer.id, &peer.labels)).collect())
    }

    fn count(&self, client: &mut Client) -> Result<Option<u32>, Failure> {
        let paging = client.get("/servers?per_page=1")?.read::<Pagination>("/meta/pagination");
        Ok(paging.and_then(|paging| paging.total_entries.0))
    }
}

fn as_peer(server: Server, networks: &[&PrivateNetwork]) -> servers::Server {
    let shared = networks.iter().enumerate().find_map(|(index, network)| {
        Some((index, server.addresses_on(network.id.as_ref()?.parse().ok()?)?.0))
    });
    let public = server.public_net.0.map(|public| [public.ipv4.0, public.ipv6.0]);
    let [public_ipv4, public_ipv6] = public.unwrap_or_default().map(|main| Some(main?.ip.host()));
    servers::Server {
        id: server.id.to_string(),
        created: server.id,
        name: server.name,
        status: server.status.0,
        labels: server.labels.0.unwrap_or_default(),
        public_ipv4,
        public_ipv6,
        shared,
    }
}

impl Project<'_> {
    pub(super) fn server(&mut self, id: u64) -> Result<Server, Failure> {
        let body = self.0.get(&format!("/servers/{id}")).map_err(|failure| {
            if failure.is_not_found() {
                failure.and("Is the token from this server's project?")
            } else {
                failure
            }
        })?;
        let server = body.read("/server").filter(|server: &Server| server.id == id);
        server.ok_or_else(|| self.0.unexpected("server"))
    }

    pub(super) fn servers(&mut self, selector: &Selector) -> Result<Vec<Server>, Failure> {
        self.list("servers", &labels::query(selector), |server: &Server| server.id.to_string())
    }

    pub(super) fn floating_ips(&mut self) -> Result<Vec<FloatingIp>, Failure> {
        self.list("floating_ips", "", |floating: &FloatingIp| floating.id.to_string())
    }
}
