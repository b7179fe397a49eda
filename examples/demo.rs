//! Configures a throwaway server from a pretend Hetzner Cloud, on the real kernel and without root.

use std::io::{self, Write};
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use pretend_cloud::clouds::NETWORKS;
use pretend_cloud::{Hetzner, Network, Reply, Server, Service, namespace};

fn main() -> io::Result<ExitCode> {
    // Under the name `agent`, this program is the agent.
    if std::env::args().next().is_some_and(|name| name.rsplit('/').next() == Some("agent")) {
        return Ok(metadata_agent::run());
    }
    let networks = vec![Network::new(1, "backend", &["10.1.1.100"]), Network::new(2, "db", &[])];
    let cloud = Hetzner { networks, ..Hetzner::default() };
    let is_done = if namespace::is_entered() {
        Server::boot(&std::env::current_exe()?, &cloud, |server| tour(server, &cloud))?;
        true
    } else {
        match namespace::this_program()?.status() {
            Ok(status) => status.success(),
            Err(error) => show_only_the_plan(&cloud, &error)?,
        }
    };
    Ok(if is_done { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn tour(server: &Server, cloud: &Hetzner) -> io::Result<()> {
    let run = |arguments: &str| {
        println!("\n$ agent {arguments}");
        let status = server.command(arguments).status()?;
        status.success().then_some(()).ok_or_else(|| io::Error::other(status.to_string()))
    };
    let show_kernel = || {
        println!("\n# The kernel now has the hostname {} and these addresses:", server.hostname());
        server.net.addresses().iter().for_each(|address| println!("{address}"));
    };
    println!("# A new server with three bare NICs, in namespaces of its own.");
    run("plan")?;
    run("apply")?;
    show_kernel();
    for key in ["region", "private-ipv4", "alias-ips", "private-networks.db.interface"] {
        run(&format!("get {key}"))?;
    }
    println!("\n# In the console, the alias IP 10.1.1.100 is moved away and 10.1.1.101 arrives.");
    server.service.serve(&cloud.with_aliases(&["10.1.1.101"]));
    run("apply")?;
    show_kernel();
    run("apply")
}

/// `plan` changes nothing, so it may look at this very machine. One of its NICs plays the private one.
fn show_only_the_plan(cloud: &Hetzner, error: &io::Error) -> io::Result<bool> {
    println!("Cannot make the throwaway server: {error}\n{}\n", namespace::HOW_TO_ALLOW);
    println!("# The plan if this machine were that server. Nothing is changed.\n$ agent plan");
    let cloud = Hetzner { networks: cloud.networks[..1].to_vec(), ..cloud.clone() };
    let listed_mac = cloud.networks[0].mac();
    let networks =
        cloud.network_list().replace(&listed_mac, &own_mac().unwrap_or(listed_mac.clone()));
    let service = Service::default();
    service.serve(&cloud);
    service.set(NETWORKS, Reply::ok(networks));
    let endpoint = service.listen(TcpListener::bind("127.0.0.1:0")?);

    let (settings, mut writer) = io::pipe()?;
    write!(writer, "endpoint = '{endpoint}'\nhostname.mode = 'always'\nnetwork.public = false")?;
    drop(writer);
    let mut plan = Command::new(std::env::current_exe()?);
    plan.arg0("agent").args(["plan", "--provider", "hetzner", "--config", "/dev/stdin"]);
    Ok(plan.env_clear().stdin(settings).status()?.success())
}

fn own_mac() -> Option<String> {
    let mut macs =
        nix::ifaddrs::getifaddrs().ok()?.filter_map(|nic| nic.address?.as_link_addr()?.addr());
    let mac = macs.find(|mac| *mac != [0; 6])?;
    Some(mac.map(|byte| format!("{byte:02x}")).join(":"))
}
