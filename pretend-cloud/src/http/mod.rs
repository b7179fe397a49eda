//! The one HTTP server behind the metadata services and the APIs. It can also misbehave.

mod api;
mod message;
pub mod tls;

use std::io::{self, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

pub use api::{Api, Fault, Server};
pub use message::{Request, Response};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

/// What becomes of a request.
#[derive(Clone)]
pub enum Effect {
    Reply(Response),
    /// Replies once the test has reached the barrier too.
    Gated(Arc<Barrier>, Response),
    /// These bytes, and then the connection closes.
    Raw(Vec<u8>),
    /// A body of one byte now and then, without end.
    Drip,
    Disconnect,
    /// Says nothing until the client goes away.
    Hang,
}

impl Effect {
    pub fn gated(response: Response) -> (Arc<Barrier>, Self) {
        let gate = Arc::new(Barrier::new(2));
        (gate.clone(), Self::Gated(gate, response))
    }
}

/// Answers in the background, until `listener` is shut down.
pub fn serve(
    listener: TcpListener,
    tls: Option<Arc<ServerConfig>>,
    decide: impl Fn(&Request) -> Effect + Send + Sync + 'static,
) {
    Arc::new(Pool { listener, tls, decide: Box::new(decide), idle: 0.into() }).add_thread();
}

/// Threads wait for connections in advance, so that a benchmark does not time their start.
struct Pool {
    listener: TcpListener,
    tls: Option<Arc<ServerConfig>>,
    decide: Box<dyn Fn(&Request) -> Effect + Send + Sync>,
    idle: AtomicUsize,
}

impl Pool {
    fn add_thread(self: Arc<Self>) {
        self.idle.fetch_add(1, Ordering::SeqCst);
        thread::spawn(move || {
            while let Ok((stream, _)) = self.listener.accept() {
                if self.idle.fetch_sub(1, Ordering::SeqCst) == 1 {
                    self.clone().add_thread();
                }
                // Clients give up, and machines are switched off in mid-request.
                let _ = match self.tls.clone().map(|tls| ServerConnection::new(tls).unwrap()) {
                    Some(session) => self.converse(StreamOwned::new(session, stream)),
                    None => self.converse(stream),
                };
                self.idle.fetch_add(1, Ordering::SeqCst);
            }
        });
    }

    fn converse(&self, stream: impl Read + Write) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        while let Some(request) = Request::read(&mut stream) {
            let response = match (self.decide)(&request) {
                Effect::Reply(response) => response,
                Effect::Gated(gate, response) => {
                    gate.wait();
                    response
                }
                Effect::Raw(bytes) => return stream.get_mut().write_all(&bytes),
                Effect::Drip => return drip(stream.get_mut()),
                Effect::Disconnect => break,
                Effect::Hang => return io::copy(&mut stream, &mut io::sink()).map(drop),
            };
            stream.get_mut().write_all(&response.to_bytes())?;
            stream.get_mut().flush()?;
        }
        Ok(())
    }
}

fn drip(stream: &mut impl Write) -> io::Result<()> {
    stream.write_all(b"HTTP/1.1 200 -\r\nContent-Length: 99999\r\n\r\n")?;
    loop {
        stream.write_all(b"#")?;
        thread::sleep(Duration::from_millis(20));
    }
}
