//! A metadata service that can also misbehave.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::Cloud;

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

#[derive(Default)]
struct Shared {
    replies: BTreeMap<String, Reply>,
    /// Overrules `replies`.
    outage: Option<Reply>,
    requests: Vec<String>,
}

#[derive(Default)]
pub struct Service {
    shared: Arc<Mutex<Shared>>,
    listeners: Mutex<Vec<TcpListener>>,
}

impl Reply {
    pub fn ok(body: impl Into<Vec<u8>>) -> Self {
        Self::Status(200, body.into())
    }
}

impl Service {
    /// Also answers on `listener`, and returns the endpoint.
    pub fn listen(&self, listener: TcpListener) -> String {
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        self.listeners.lock().unwrap().push(listener.try_clone().unwrap());
        let shared = Arc::clone(&self.shared);
        std::thread::spawn(move || {
            for stream in listener.incoming().map_while(Result::ok) {
                answer(stream, &shared).ok();
            }
        });
        endpoint
    }

    /// Ends any outage, and from now on describes this server.
    pub fn serve(&self, cloud: &impl Cloud) {
        let mut shared = self.shared.lock().unwrap();
        shared.outage = None;
        for (path, body) in cloud.documents() {
            shared.replies.insert(path.to_owned(), Reply::ok(body));
        }
    }

    pub fn set(&self, path: &str, reply: Reply) {
        self.shared.lock().unwrap().replies.insert(path.to_owned(), reply);
    }

    pub fn fail_with(&self, reply: Reply) {
        self.shared.lock().unwrap().outage = Some(reply);
    }

    /// From now on, connections are refused.
    pub fn stop(&self) {
        for listener in self.listeners.lock().unwrap().drain(..) {
            socket2::SockRef::from(&listener).shutdown(Shutdown::Both).ok();
        }
    }

    /// The method and path of each request so far.
    pub fn requests(&self) -> Vec<String> {
        self.shared.lock().unwrap().requests.clone()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.stop();
    }
}

fn answer(mut stream: TcpStream, shared: &Mutex<Shared>) -> io::Result<()> {
    let lines = BufReader::new(&stream).lines().map_while(Result::ok);
    let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let Some((request, _)) = head.first().and_then(|line| line.rsplit_once(' ')) else {
        return Ok(());
    };
    let reply = {
        let mut shared = shared.lock().unwrap();
        shared.requests.push(request.to_owned());
        let reply = request.strip_prefix("GET ").and_then(|path| shared.replies.get(path));
        shared.outage.as_ref().or(reply).cloned()
    };
    match reply.unwrap_or(Reply::Status(404, b"not found".into())) {
        Reply::Status(status, body) => {
            let head = format!("HTTP/1.1 {status} -\r\nContent-Length: {}\r\n\r\n", body.len());
            stream.write_all(&[head.as_bytes(), &body].concat())?;
        }
        Reply::Raw(bytes) => stream.write_all(&bytes)?,
        Reply::Silence => drop(std::thread::spawn(move || stream.read(&mut [0]))),
        Reply::Drip => drop(std::thread::spawn(move || -> io::Result<()> {
            stream.write_all(b"HTTP/1.1 200 -\r\nContent-Length: 99999\r\n\r\n")?;
            loop {
                stream.write_all(b"#")?;
                std::thread::sleep(Duration::from_millis(20));
            }
        })),
    }
    Ok(())
}
