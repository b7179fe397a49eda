//! The benchmark. Start it with `benches/run`, which provides the programs that it measures.

mod commands;
mod daemon;
mod node;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use pretend_cloud::{Finished, Hetzner, Network, Server, namespace};

type Part = fn(&Server, &Path);

fn main() -> std::io::Result<ExitCode> {
    let Some(tools) = std::env::var_os("BENCH_TOOLS").map(PathBuf::from) else {
        eprintln!("start the benchmark with benches/run");
        return Ok(ExitCode::FAILURE);
    };
    let chosen: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    if !namespace::is_entered() {
        let is_done = namespace::this_program()?.args(chosen).status()?.success();
        return Ok(if is_done { ExitCode::SUCCESS } else { ExitCode::FAILURE });
    }
    let parts: [(&str, Part); 4] = [
        ("commands", commands::compare),
        ("watch", |server, _| daemon::measure(server)),
        ("node", |server, _| node::measure(server, 1)),
        ("node", |server, _| node::measure(server, 10)),
    ];
    for (name, part) in parts {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            Server::boot(&tools.join("bin/agent"), &cloud(), |server| {
                wire(server);
                part(server, &tools);
            });
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Three networks and five aliases.
fn cloud() -> Hetzner {
    let networks = vec![
        Network::new(1, "backend", &["10.1.1.100", "10.1.1.101", "10.1.1.102"]),
        Network::new(2, "storage", &["10.2.1.100"]),
        Network::new(3, "admin", &["10.3.1.100"]),
    ];
    Hetzner { networks, ..Hetzner::default() }
}

/// The public NIC has its lease, and the service is at its usual address behind it.
fn wire(server: &Server) {
    server.add_gateway("eth0", "172.31.1.1/32", "203.0.113.7/32");
    server.serve_behind("eth0");
    server.lease_public();
}

fn shell(server: &Server, script: &str) -> Finished {
    Finished::of(server.program("/bin/sh").args(["-ec", script]))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
