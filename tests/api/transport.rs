//! TLS, proxies, and where a token may travel.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use crate::bench::Bench;
use pretend_cloud::tls::Authority;

const LIST: &str = "ssh-key list";

/// The API over TLS, with a certificate for `name` from an authority that the agent trusts.
fn over_tls(name: &str, last_year: i32) -> (Bench, SocketAddr) {
    let (mut bench, authority) = (Bench::new(), Authority::new());
    let tls = Some(authority.server(&[name], last_year));
    let address = bench.hetzner.also_at("127.0.0.1:0", tls).address;
    bench.write("authority.pem", authority.pem());
    bench.set("SSL_CERT_FILE", "authority.pem");
    bench.set("HCLOUD_ENDPOINT", format!("https://{address}/v1"));
    (bench, address)
}

/// A proxy that joins every tunnel to `target`, and reports the head of each request.
fn proxy(target: SocketAddr) -> (SocketAddr, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, (report, heads)) = (listener.local_addr().unwrap(), mpsc::channel());
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let lines = BufReader::new(&client).lines().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            report.send(head.join("\n")).unwrap();
            client.write_all(b"HTTP/1.1 200 Connected\r\n\r\n").unwrap();
            let server = TcpStream::connect(target).unwrap();
            let back = (server.try_clone().unwrap(), client.try_clone().unwrap());
            for (mut from, mut to) in [(client, server), back] {
                thread::spawn(move || io::copy(&mut from, &mut to));
            }
        }
    });
    (address, heads)
}

#[test]
fn a_request_goes_through_real_tls() {
    let (bench, _) = over_tls("127.0.0.1", 2999);
    bench.run(LIST).ok();
    assert_eq!(bench.hetzner.requests("GET /v1/ssh_keys").len(), 1);
}

#[test]
fn a_wrong_certificate_is_refused_before_the_token_is_sent() {
    let (mut unknown, _) = over_tls("127.0.0.1", 2999);
    unknown.variables.remove("SSL_CERT_FILE");
    for (bench, cause) in [
        (unknown, "UnknownIssuer"),
        (over_tls("other.test", 2999).0, "not valid for name"),
        (over_tls("127.0.0.1", 2001).0, "expired"),
    ] {
        bench.run(LIST).fails(1, &["certificate", cause]);
        assert!(bench.hetzner.requests("").is_empty());
    }
}

#[test]
fn https_proxy_carries_a_tunnel_and_never_sees_the_token() {
    let (mut bench, api) = over_tls("127.0.0.1", 2999);
    let (address, heads) = proxy(api);
    bench.set("HTTPS_PROXY", format!("http://user:S3cret@{address}"));
    bench.run(LIST).ok();
    let head = heads.try_recv().unwrap();
    assert!(head.starts_with(&format!("CONNECT {api} ")), "{head}");
    assert!(head.contains("Proxy-Authorization: Basic") && !head.contains("Bearer"), "{head}");

    bench.set("no_proxy", "example.test,127.0.0.1");
    bench.run(LIST).ok();
    assert!(heads.try_recv().is_err());
}

#[test]
fn a_proxy_that_cannot_be_used_is_not_bypassed() {
    let (mut bench, _) = over_tls("127.0.0.1", 2999);
    for url in ["socks5://127.0.0.1:1", "http://user:S3cret@ 127.0.0.1"] {
        bench.set("HTTPS_PROXY", url);
        bench.run(LIST).fails(1, &["HTTPS_PROXY is not of the form"]);
    }
    assert!(bench.hetzner.requests("").is_empty());
}

#[test]
fn plain_http_passes_no_proxy() {
    let mut bench = Bench::new();
    let (address, heads) = proxy(bench.hetzner.address);
    for name in ["HTTPS_PROXY", "HTTP_PROXY", "http_proxy", "ALL_PROXY"] {
        bench.set(name, format!("http://{address}"));
    }
    bench.run(LIST).ok();
    assert!(heads.try_recv().is_err());
}

#[test]
fn plain_http_is_only_for_loopback() {
    let mut bench = Bench::new();
    // Linux takes 0.0.0.0 for this host, so a request that slipped through would be seen.
    bench.set("HCLOUD_ENDPOINT", format!("http://0.0.0.0:{}/v1", bench.hetzner.address.port()));
    bench.run(LIST).fails(2, &["HCLOUD_ENDPOINT must use https"]);
    assert!(bench.hetzner.requests("").is_empty());
}
