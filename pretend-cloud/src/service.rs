//! A server's metadata service, which can also lag and misbehave.

use std::collections::BTreeMap;
use std::net::{Shutdown, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::http::{self, Effect, Request, Response};
use crate::{Cloud, Fleet};

#[derive(Clone)]
pub enum Reply {
    Status(u16, Vec<u8>),
    /// These bytes, and then the connection closes.
    Raw(Vec<u8>),
    /// A body of one byte now and then, without end.
    Drip,
    /// Nothing, until the client gives up.
    Silence,
}

/// The reply at each path.
#[derive(Default)]
pub struct Routes(pub BTreeMap<String, Reply>);

#[derive(Default)]
pub struct Service {
    state: Arc<Mutex<State>>,
    listeners: Mutex<Vec<TcpListener>>,
}

#[derive(Default)]
struct State {
    routes: Routes,
    /// Gives the routes anew, from the state of an API.
    source: Option<Box<dyn Fn() -> Routes + Send>>,
    is_lagging: bool,
    /// Overrules `routes`.
    overrides: Routes,
    /// Overrules both.
    outage: Option<Reply>,
    requests: Vec<String>,
}

impl Reply {
    pub fn ok(body: impl Into<Vec<u8>>) -> Self {
        Self::Status(200, body.into())
    }
}

impl From<Option<&Reply>> for Effect {
    fn from(reply: Option<&Reply>) -> Self {
        let once = |status, body| {
            Self::Raw(Response::bytes(status, body).with("Connection", "close").to_bytes())
        };
        match reply {
            None => once(404, b"not found".into()),
            Some(Reply::Status(status, body)) => once(*status, body.clone()),
            Some(Reply::Raw(bytes)) => Self::Raw(bytes.clone()),
            Some(Reply::Drip) => Self::Drip,
            Some(Reply::Silence) => Self::Hang,
        }
    }
}

impl Routes {
    pub fn of(cloud: &impl Cloud) -> Self {
        let document = |(path, body): (&str, String)| (path.into(), Reply::ok(body));
        let value = |(path, body): (String, Vec<u8>)| {
            (path, Reply::Status(if body.is_empty() { 204 } else { 200 }, body))
        };
        let documents = cloud.documents().into_iter().map(document);
        Self(documents.chain(cloud.single_values().into_iter().map(value)).collect())
    }

    pub fn find(&self, request: &Request) -> Option<&Reply> {
        self.0.get(&request.target).filter(|_| request.method == "GET")
    }
}

impl Service {
    /// Also answers on `listener`, and returns the endpoint.
    pub fn listen(&self, listener: TcpListener) -> String {
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        self.listeners.lock().unwrap().push(listener.try_clone().unwrap());
        let state = Arc::clone(&self.state);
        http::serve(listener, None, move |request| state.lock().unwrap().decide(request));
        endpoint
    }

    /// Ends any outage, and from now on describes this server.
    pub fn serve(&self, cloud: &impl Cloud) {
        let mut state = self.state();
        (state.routes, state.source, state.outage) = (Routes::of(cloud), None, None);
        for (path, _) in cloud.documents() {
            state.overrides.0.remove(path);
        }
    }

    /// Ends any outage, and from now on describes a server as this API has it at each request.
    pub fn follow<F: Fleet>(&self, fleet: &http::Server<F>, id: impl ToString) {
        let (fleet, id) = (fleet.clone(), id.to_string());
        let routes = move || fleet.api().server(&id).as_ref().map(Routes::of).unwrap_or_default();
        let mut state = self.state();
        state.source = Some(Box::new(routes));
        state.outage = None;
    }

    /// Goes on saying what is true now, whatever the API is told, until [`Self::catch_up`].
    pub fn lag(&self) {
        let mut state = self.state();
        state.refresh();
        state.is_lagging = true;
    }

    pub fn catch_up(&self) {
        self.state().is_lagging = false;
    }

    pub fn set(&self, path: &str, reply: Reply) {
        self.state().overrides.0.insert(path.to_owned(), reply);
    }

    pub fn fail_with(&self, reply: Reply) {
        self.state().outage = Some(reply);
    }

    /// From now on, connections are refused.
    pub fn stop(&self) {
        for listener in self.listeners.lock().unwrap().drain(..) {
            socket2::SockRef::from(&listener).shutdown(Shutdown::Both).ok();
        }
    }

    /// The method and path of each request so far.
    pub fn requests(&self) -> Vec<String> {
        self.state().requests.clone()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.stop();
    }
}

impl State {
    fn refresh(&mut self) {
        if let Some(source) = self.source.as_ref().filter(|_| !self.is_lagging) {
            self.routes = source();
        }
    }

    fn decide(&mut self, request: &Request) -> Effect {
        self.requests.push(request.line());
        self.refresh();
        self.outage.as_ref().or(self.overrides.find(request)).or(self.routes.find(request)).into()
    }
}
