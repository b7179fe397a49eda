//! The same small fleet on each cloud, for what must work alike on all three.

use pretend_cloud::http::{Api, Effect, Fault, Response, Server};
use pretend_cloud::{DigitalOcean, Hetzner, Kernel, UpCloud};
use serde_json::json;

use crate::bench::{Bench, ME, on_new_server};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum On {
    Hetzner,
    DigitalOcean,
    UpCloud,
}

/// The agent runs on server 2, which has been configured once. Server N has 10.1.0.N.
pub struct Stage<'a> {
    pub on: On,
    pub bench: Bench,
    pub net: &'a Kernel,
}

/// Makes a test for each cloud from functions that take a [`Stage`].
#[macro_export]
macro_rules! on_every_cloud {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use $crate::stage::On;

            #[test]
            fn hetzner() {
                On::Hetzner.play(super::$test);
            }

            #[test]
            fn digitalocean() {
                On::DigitalOcean.play(super::$test);
            }

            #[test]
            fn upcloud() {
                On::UpCloud.play(super::$test);
            }
        }
    )*};
}

impl On {
    pub fn play(self, test: impl FnOnce(&mut Stage) + Send) {
        let run = |server: &pretend_cloud::Server| {
            let bench = Bench::on(&format!("{self:?}").to_lowercase());
            let mut stage = Stage { on: self, bench, net: &server.net };
            stage.start();
            test(&mut stage);
        };
        match self {
            Self::Hetzner => on_new_server(&Hetzner::numbered(ME, &[1, 2]), run),
            Self::DigitalOcean => on_new_server(&DigitalOcean::numbered(ME.into(), &[]), run),
            Self::UpCloud => on_new_server(&UpCloud::numbered(ME.into()), run),
        }
    }
}

/// Evaluates an expression with `api` as the server of the stage's cloud.
macro_rules! with_api {
    ($stage:expr, $api:ident => $work:expr) => {{
        let Bench { hetzner, digitalocean, upcloud, .. } = &$stage.bench;
        match $stage.on {
            On::Hetzner => {
                let $api = hetzner;
                $work
            }
            On::DigitalOcean => {
                let $api = digitalocean;
                $work
            }
            On::UpCloud => {
                let $api = upcloud;
                $work
            }
        }
    }};
}

impl Stage<'_> {
    fn start(&mut self) {
        if self.on != On::Hetzner {
            self.add_server(ME.into(), &[]);
        }
        with_api!(self, api => self.bench.metadata.follow(api, self.id(ME.into())));
        self.bench.run("apply").ok();
    }

    pub fn id(&self, number: u16) -> String {
        if self.on == On::UpCloud { UpCloud::uuid(number) } else { number.to_string() }
    }

    /// Each of `marks` is a tag, or a label without a value.
    pub fn add_server(&self, number: u16, marks: &[&str]) {
        let labels = marks.iter().map(|mark| (mark.to_string(), json!(""))).collect();
        match self.on {
            On::Hetzner => self.bench.hetzner.api().add_one_of_many(number, labels),
            On::DigitalOcean => _ = self.bench.digitalocean.api().add_droplet(number, marks),
            On::UpCloud => _ = self.bench.upcloud.api().add_server(number, labels),
        }
    }

    /// The server at this place in the account, where 0 is the agent's own.
    pub fn rename(&self, index: usize, name: &str) {
        match self.on {
            On::Hetzner => self.bench.hetzner.api().servers[index].hostname = name.into(),
            On::DigitalOcean => {
                self.bench.digitalocean.api().droplets[index].0["hostname"] = name.into()
            }
            On::UpCloud => self.bench.upcloud.api().servers[index].0["hostname"] = name.into(),
        }
    }

    pub fn delete(&self, index: usize) {
        match self.on {
            On::Hetzner => _ = self.bench.hetzner.api().servers.remove(index),
            On::DigitalOcean => _ = self.bench.digitalocean.api().droplets.remove(index),
            On::UpCloud => _ = self.bench.upcloud.api().servers.remove(index),
        }
    }

    /// Makes `ip` the account's one floating address, on this server.
    pub fn put(&self, ip: &str, server: u16) {
        match self.on {
            On::Hetzner => {
                let mut api = self.bench.hetzner.api();
                api.floating_ips.clear();
                api.add_floating_ip(ip, Some(server.into()));
            }
            On::DigitalOcean => {
                let mut api = self.bench.digitalocean.api();
                api.reserved.clear();
                api.reserve(ip, Some(server.into()));
            }
            On::UpCloud => {
                let mut api = self.bench.upcloud.api();
                api.floating_ips.clear();
                api.add_floating_ip(ip, Some(server));
            }
        }
    }

    /// The id of the server that has the account's first floating address.
    pub fn holder(&self) -> Option<String> {
        match self.on {
            On::Hetzner => {
                self.bench.hetzner.api().floating_ips[0]["server"].as_u64().map(|id| id.to_string())
            }
            On::DigitalOcean => {
                self.bench.digitalocean.api().reserved[0].droplet.map(|id| id.to_string())
            }
            On::UpCloud => {
                let api = self.bench.upcloud.api();
                api.holder(&api.floating_ips[0].ip)
            }
        }
    }

    /// The method and target of each request so far.
    pub fn requests(&self) -> Vec<String> {
        with_api!(self, api => api.requests("").iter().map(|request| request.line()).collect())
    }

    pub fn changes_sent(&self) -> usize {
        self.requests().iter().filter(|line| !line.starts_with("GET")).count()
    }

    /// Does this to one request: the first that matches, after `skip` of those.
    pub fn disturb(
        &self,
        matching: &'static str,
        skip: usize,
        is_carried_out: bool,
        effect: Effect,
    ) {
        with_api!(self, api => api.inject(Fault { skip, is_carried_out, ..Fault::once(matching, effect) }));
    }

    pub fn answer_always(&self, matching: &'static str, response: Response) {
        with_api!(self, api => api.inject(Fault::always(matching, response)));
    }

    pub fn has_faults_left(&self) -> bool {
        with_api!(self, api => api.has_faults_left())
    }

    pub fn heal(&self) {
        with_api!(self, api => api.heal());
    }
}

/// While the second page is being asked for, a server of the first is deleted.
pub fn delete_between_pages<A: Api>(api: &Server<A>, page: &'static str, delete: fn(&mut A)) {
    api.inject(Fault { meanwhile: delete, ..Fault::once(page, Effect::Disconnect) });
}
