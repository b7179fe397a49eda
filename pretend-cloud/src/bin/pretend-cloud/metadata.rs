//! The metadata of a server that the calling program describes, as one line of JSON.

use std::io;
use std::net::TcpListener;
use std::sync::Mutex;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pretend_cloud::http::{self, Effect, Request};
use pretend_cloud::service::Routes;
use pretend_cloud::{Cloud, DigitalOcean, Hetzner, Reply, UpCloud, digitalocean, upcloud};
use serde::Deserialize;
use serde_json::Value;

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Described {
    Hetzner(Hetzner),
    DigitalOcean(digitalocean::Description),
    UpCloud(upcloud::Description),
    /// No server, but the body that was asked for, in base64.
    Download(String),
}

pub fn print_documents() -> io::Result<()> {
    let documents = match read_description()? {
        Described::Hetzner(server) => server.documents(),
        Described::DigitalOcean(droplet) => DigitalOcean::from(droplet).documents(),
        Described::UpCloud(server) => UpCloud::from(server).documents(),
        Described::Download(_) => return Err(io::Error::other("a download has no documents")),
    };
    println!("{}", Value::from_iter(documents));
    Ok(())
}

/// Prints `ready`, and then the path of each request, to which the caller answers with a
/// description. So the service never tells an outdated state, and is silent while the caller is.
pub fn serve(address: &str) -> io::Result<()> {
    let listener = TcpListener::bind(address)?;
    println!("ready");
    let turn = Mutex::new(());
    http::serve(listener, None, move |request| {
        let _turn = turn.lock().unwrap();
        println!("{}", request.target);
        answer(request).unwrap_or_else(|error| {
            eprintln!("pretend-cloud: no valid description: {error}");
            std::process::exit(1)
        })
    });
    crate::wait_to_be_killed()
}

fn answer(request: &Request) -> io::Result<Effect> {
    let routes = match read_description()? {
        Described::Hetzner(server) => Routes::of(&server),
        Described::DigitalOcean(droplet) => Routes::of(&DigitalOcean::from(droplet)),
        Described::UpCloud(server) => Routes::of(&UpCloud::from(server)),
        Described::Download(body) => {
            let body =
                STANDARD.decode(body).map_err(|error| io::Error::other(error.to_string()))?;
            Routes([(request.target.clone(), Reply::ok(body))].into())
        }
    };
    Ok(routes.find(request).into())
}

fn read_description() -> io::Result<Described> {
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}
