//! Plain TCP for ureq that can leave by a chosen NIC, and that brings in nothing of TLS or proxies.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport,
};

use crate::waiting;

/// To a socket, a limit that rounds to zero means none.
const SHORTEST: Duration = Duration::from_micros(10);

#[derive(Debug)]
pub struct Dialer {
    pub device: Option<String>,
    pub buffer_bytes: usize,
}

#[derive(Debug)]
pub struct Connection {
    socket: Socket,
    buffers: LazyBuffers,
}

/// Takes an IP address as it is. ureq's own resolver would start a thread to look it up.
#[derive(Debug)]
pub struct DirectResolver;

impl Resolver for DirectResolver {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let Ok(ip) = uri.host().unwrap_or_default().trim_matches(['[', ']']).parse::<IpAddr>()
        else {
            return DefaultResolver::default().resolve(uri, config, timeout);
        };
        let mut addresses = self.empty();
        addresses.push(SocketAddr::new(ip, uri.port_u16().unwrap_or(80)));
        Ok(addresses)
    }
}

impl Connector for Dialer {
    type Out = Connection;

    fn connect(
        &self,
        details: &ConnectionDetails,
        _: Option<()>,
    ) -> Result<Option<Connection>, ureq::Error> {
        let mut outcome = Err(ureq::Error::HostNotFound);
        for address in &details.addrs {
            outcome = within(details.timeout, |limit| self.dial(*address, limit));
            if !matches!(outcome, Err(ureq::Error::Io(_))) {
                break;
            }
        }
        let buffers = LazyBuffers::new(self.buffer_bytes, self.buffer_bytes);
        Ok(Some(Connection { socket: outcome?, buffers }))
    }
}

impl Dialer {
    fn dial(&self, address: SocketAddr, limit: Duration) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if let Some(device) = &self.device {
            socket.bind_device(Some(device.as_bytes()))?;
        }
        // A connection that is slow has lost its first packet, so to start it again costs nothing.
        match waiting::slice(limit) {
            slice if slice < limit => match socket.connect_timeout(&address.into(), slice) {
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    self.dial(address, limit - slice)
                }
                outcome => outcome.map(|()| socket),
            },
            _ => socket.connect_timeout(&address.into(), limit).map(|()| socket),
        }
    }
}

impl Transport for Connection {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        within(timeout, |limit| {
            self.socket.set_write_timeout(Some(limit))?;
            self.socket.write_all(&self.buffers.output()[..amount])
        })
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        let amount = within(timeout, |limit| {
            let start = Instant::now();
            loop {
                let left = limit.saturating_sub(start.elapsed()).max(SHORTEST);
                let slice = waiting::slice(left);
                self.socket.set_read_timeout(Some(slice))?;
                match self.socket.read(self.buffers.input_append_buf()) {
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) if error.kind() == ErrorKind::WouldBlock && slice < left => {}
                    outcome => return outcome,
                }
            }
        })?;
        self.buffers.input_appended(amount);
        Ok(amount > 0)
    }

    /// No connection is used twice.
    fn is_open(&mut self) -> bool {
        false
    }
}

fn within<T>(
    timeout: NextTimeout,
    call: impl FnOnce(Duration) -> io::Result<T>,
) -> Result<T, ureq::Error> {
    if *timeout.after < SHORTEST {
        return Err(ureq::Error::Timeout(timeout.reason));
    }
    call(*timeout.after).map_err(|error| match error.kind() {
        ErrorKind::TimedOut | ErrorKind::WouldBlock => ureq::Error::Timeout(timeout.reason),
        _ => ureq::Error::Io(error),
    })
}
