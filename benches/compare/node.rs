//! `watch` on a Kubernetes node: many links and routes of other programs, which keep changing.

use std::io::Write;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::commands::Row;
use crate::daemon::{cpu_percent, print_reactions, resident_megabytes};
use crate::shell;
use pretend_cloud::Server;
use pretend_cloud::server::write;

/// For a node of scale 1.
const LINKS: usize = 200;
const ROUTES_PER_LINK: usize = 25;
const SECONDS_PER_POD: f64 = 2.0;

pub fn measure(server: &Server, scale: usize) {
    let links = LINKS * scale;
    let add =
        |n| server.net.add_veth(&format!("pod{n}"), None, &format!("in{n}"), Some(&server.cloud));
    (0..links).for_each(add);
    write("/run/batch", String::from_iter((0..links).map(start_pod)));
    shell(server, "ip -batch /run/batch").ok();
    let pods_a_second = scale as f64 / SECONDS_PER_POD;
    println!(
        "\n## {links} links and {} routes; {pods_a_second} links a second replaced, with their routes\n",
        links * ROUTES_PER_LINK
    );

    let watch = server.watch();
    let mut ip = server.program("ip").args(["-batch", "-"]).stdin(Stdio::piped()).spawn().unwrap();
    let (mut commands, is_over) = (ip.stdin.take().unwrap(), &AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let start = Instant::now();
            for n in (0..links).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                server.net.remove_link(&format!("pod{n}"));
                add(n);
                commands.write_all(start_pod(n).as_bytes()).unwrap();
                let due = Duration::from_secs_f64((n + 1) as f64 / pods_a_second);
                sleep(due.saturating_sub(start.elapsed()));
            }
        });
        let load = cpu_percent(&watch, || sleep(Duration::from_secs(30)));
        println!("watch: {load:.3}% of a core, {:.2} MB resident", resident_megabytes(&watch));
        print_reactions(server);
        let mut apply = Row::new("", "agent apply", 20);
        apply.time(server, None);
        println!("apply with nothing to do: {:.1} ms", apply.median());
        is_over.store(true, Ordering::Relaxed);
    });
    assert!(ip.wait().unwrap().success());
}

fn start_pod(n: usize) -> String {
    let route = |k| {
        let ip = std::net::Ipv4Addr::from_bits(0x0a80_0000 + (n * ROUTES_PER_LINK + k) as u32);
        format!("route add {ip}/32 dev pod{n}\n")
    };
    format!("link set pod{n} up\n") + &String::from_iter((0..ROUTES_PER_LINK).map(route))
}
