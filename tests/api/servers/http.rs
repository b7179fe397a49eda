//! An HTTP server that keeps a log and fails on request.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Barrier, Mutex, MutexGuard};
use std::thread;

use percent_encoding::percent_decode_str;
use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    pub target: String,
    pub headers: Vec<(String, String)>,
    pub body: Value,
}

#[derive(Clone)]
pub struct Response {
    status: u16,
    headers: Vec<(&'static str, String)>,
    body: String,
}

pub trait Api: Send + 'static {
    fn answer(&mut self, request: &Request) -> Response;
}

#[derive(Clone)]
pub enum Effect {
    Reply(Response),
    /// Replies once the test has reached the barrier too.
    Gated(Arc<Barrier>, Response),
    Disconnect,
    /// Says nothing until the client goes away.
    Hang,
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

impl Request {
    pub fn segments(&self) -> Vec<&str> {
        self.target.split('?').next().unwrap().split('/').skip(1).collect()
    }

    pub fn query(&self, name: &str) -> Option<String> {
        let mut pairs = self.target.split_once('?')?.1.split('&').filter_map(|p| p.split_once('='));
        let value = pairs.find(|(key, _)| *key == name)?.1.replace('+', " ");
        Some(percent_decode_str(&value).decode_utf8().unwrap().into_owned())
    }

    pub fn number(&self, name: &str, default: usize) -> usize {
        self.query(name).map_or(default, |text| text.parse().unwrap())
    }

    pub fn header(&self, name: &str) -> &str {
        let found = self.headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map_or("", |(_, value)| value)
    }

    fn read(stream: &mut impl BufRead) -> Option<Self> {
        let mut lines = stream.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let first = lines.next()?;
        let mut words = first.split(' ').map(str::to_owned);
        let headers = lines.filter_map(|line| {
            line.split_once(':').map(|(name, value)| (name.to_owned(), value.trim().to_owned()))
        });
        let (method, target) = (words.next()?, words.next()?);
        let mut request = Self { method, target, headers: headers.collect(), body: Value::Null };
        let mut body = vec![0; request.header("content-length").parse().unwrap_or(0)];
        stream.read_exact(&mut body).ok()?;
        if request.header("content-type").starts_with("application/json") {
            request.body = serde_json::from_slice(&body).unwrap_or_default();
        }
        Some(request)
    }
}

impl Response {
    pub fn json(status: u16, body: Value) -> Self {
        Self::text(status, &body.to_string()).with("Content-Type", "application/json")
    }

    pub fn text(status: u16, body: &str) -> Self {
        Self { status, headers: Vec::new(), body: body.to_owned() }
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.retain(|(known, _)| *known != name);
        self.headers.push((name, value.to_string()));
        self
    }

    fn to_bytes(&self) -> Vec<u8> {
        let Self { status, headers, body } = self;
        let headers: String =
            headers.iter().map(|(k, value)| format!("{k}: {value}\r\n")).collect();
        format!("HTTP/1.1 {status} -\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len())
            .into()
    }
}

impl Effect {
    pub fn gated(response: Response) -> (Arc<Barrier>, Self) {
        let gate = Arc::new(Barrier::new(2));
        (gate.clone(), Self::Gated(gate, response))
    }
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
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (shared, tls) = (shared.clone(), tls.clone());
                thread::spawn(move || match tls {
                    Some(tls) => {
                        let session = rustls::ServerConnection::new(tls).unwrap();
                        shared.serve(rustls::StreamOwned::new(session, stream))
                    }
                    None => shared.serve(stream),
                });
            }
        });
        server
    }
}

impl<A: Api> Shared<A> {
    fn serve(&self, stream: impl Read + Write) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        while let Some(request) = Request::read(&mut stream) {
            match self.decide(&request) {
                Effect::Reply(response) => stream.get_mut().write_all(&response.to_bytes())?,
                Effect::Gated(gate, response) => {
                    gate.wait();
                    stream.get_mut().write_all(&response.to_bytes())?;
                }
                Effect::Disconnect => break,
                Effect::Hang => drop(io::copy(&mut stream, &mut io::sink())?),
            }
            stream.get_mut().flush()?;
        }
        Ok(())
    }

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
    format!("{} {}", request.method, request.target).contains(text)
}
