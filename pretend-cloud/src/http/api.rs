//! An API that keeps a log and fails on request.

use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard};

use super::{Effect, Request, Response};

pub trait Api: Send + 'static {
    fn answer(&mut self, request: &Request) -> Response;
}

/// Applies to requests whose `METHOD target` contains `matching`.
pub struct Fault<A> {
    pub matching: &'static str,
    pub skip: usize,
    pub times: usize,
    /// The API acts on the request, and only its reply is replaced.
    pub is_carried_out: bool,
    /// What another client does at that moment.
    pub meanwhile: fn(&mut A),
    pub effect: Effect,
}

struct Shared<A> {
    api: Mutex<A>,
    faults: Mutex<Vec<Fault<A>>>,
    log: Mutex<Vec<Request>>,
}

pub struct Server<A> {
    pub address: SocketAddr,
    shared: Arc<Shared<A>>,
}

impl<A> Clone for Server<A> {
    fn clone(&self) -> Self {
        Self { address: self.address, shared: self.shared.clone() }
    }
}

impl<A> Fault<A> {
    pub fn once(matching: &'static str, effect: Effect) -> Self {
        Self { matching, skip: 0, times: 1, is_carried_out: false, meanwhile: |_| (), effect }
    }

    pub fn always(matching: &'static str, response: Response) -> Self {
        Self { times: usize::MAX, ..Self::once(matching, Effect::Reply(response)) }
    }

    pub fn lost_reply(matching: &'static str) -> Self {
        Self { is_carried_out: true, ..Self::once(matching, Effect::Disconnect) }
    }
}

impl<A: Api> Server<A> {
    pub fn start(api: A) -> Self {
        let shared = Shared { api: api.into(), faults: Mutex::default(), log: Mutex::default() };
        Self::listen(Arc::new(shared), "127.0.0.1:0", None)
    }

    /// The same API at another address, which may speak TLS.
    pub fn also_at(&self, address: &str, tls: Option<Arc<rustls::ServerConfig>>) -> Self {
        Self::listen(self.shared.clone(), address, tls)
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn api(&self) -> MutexGuard<'_, A> {
        self.shared.api.lock().unwrap()
    }

    pub fn inject(&self, fault: Fault<A>) {
        self.shared.faults.lock().unwrap().push(fault);
    }

    pub fn has_faults_left(&self) -> bool {
        self.shared.faults.lock().unwrap().iter().any(|fault| fault.times > 0)
    }

    pub fn heal(&self) {
        self.shared.faults.lock().unwrap().clear();
    }

    /// The requests so far whose `METHOD target` contains `matching`.
    pub fn requests(&self, matching: &str) -> Vec<Request> {
        let log = self.shared.log.lock().unwrap();
        log.iter().filter(|request| matches(request, matching)).cloned().collect()
    }

    fn listen(shared: Arc<Shared<A>>, at: &str, tls: Option<Arc<rustls::ServerConfig>>) -> Self {
        let listener = TcpListener::bind(at).unwrap();
        let server = Self { address: listener.local_addr().unwrap(), shared: shared.clone() };
        super::serve(listener, tls, move |request| shared.decide(request));
        server
    }
}

impl<A: Api> Shared<A> {
    fn decide(&self, request: &Request) -> Effect {
        self.log.lock().unwrap().push(request.clone());
        let (mut faults, mut api) = (self.faults.lock().unwrap(), self.api.lock().unwrap());
        for fault in faults.iter_mut().filter(|f| f.times > 0 && matches(request, f.matching)) {
            if fault.skip > 0 {
                fault.skip -= 1;
                continue;
            }
            fault.times -= 1;
            (fault.meanwhile)(&mut api);
            if fault.is_carried_out {
                api.answer(request);
            }
            return fault.effect.clone();
        }
        Effect::Reply(api.answer(request))
    }
}

fn matches(request: &Request, text: &str) -> bool {
    request.line().contains(text)
}
