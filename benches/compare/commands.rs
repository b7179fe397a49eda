//! Whole commands, timed by hyperfine.

use std::path::Path;

use crate::{median, shell};
use pretend_cloud::server::{bind, mount_tmpfs, read, write};
use pretend_cloud::{Finished, Server, assert_has};

/// Rounds take turns, so that a busy moment does not fall on one program alone.
const ROUNDS: usize = 5;

/// Takes the server back to its first boot, with nothing but the public lease.
const RESET: &str = "agent revert -q --force; rm -rf /run/metadata-agent /run/cloud-init /run/out \
    /var/lib/metadata-agent /var/lib/cloud /var/lib/home/root/.ssh /etc/out; mkdir /run/out /etc/out; \
    echo localhost >/etc/hostname; hostname localhost; \
    for n in 1 2 3; do ip link set eth$n down mtu 1500; done; sync -f /etc";

pub struct Row {
    name: &'static str,
    command: String,
    runs: usize,
    times: Vec<f64>,
}

impl Row {
    pub fn new(name: &'static str, command: impl Into<String>, runs: usize) -> Self {
        Self { name, command: command.into(), runs, times: Vec::new() }
    }

    /// In milliseconds.
    pub fn median(&self) -> f64 {
        median(self.times.clone())
    }

    pub fn time(&mut self, server: &Server, prepare: Option<&str>) {
        let mut hyperfine = server.program("hyperfine");
        hyperfine.args(["-N", "--warmup=1", "--export-json=/run/times.json", &self.command]);
        hyperfine.arg(format!("--runs={}", self.runs));
        hyperfine.args(prepare.map(|script| format!("--prepare=sh -ec '{script}'")));
        Finished::of(&mut hyperfine).ok();
        let report: serde_json::Value = serde_json::from_str(&read("/run/times.json")).unwrap();
        let times = report["results"][0]["times"].as_array().unwrap();
        self.times.extend(times.iter().map(|seconds| seconds.as_f64().unwrap() * 1e3));
    }

    fn peak_megabytes(&self, server: &Server, prepare: Option<&str>) -> f64 {
        shell(server, prepare.unwrap_or_default()).ok();
        shell(server, &format!("/usr/bin/time -o /run/peak -f %M {}", self.command)).ok();
        read("/run/peak").trim().parse::<f64>().unwrap() * 1024.0 / 1e6
    }
}

pub fn compare(server: &Server, tools: &Path) {
    let tools = tools.display();
    provide_for_the_others(server, &tools.to_string());
    let curl = "curl -sf http://169.254.169.254/hetzner/v1/metadata/region";
    let unpacked = format!("{tools}/package/usr/bin/agent");
    server.agent("apply").ok();
    let mut quick = [
        Row::new("an empty static program", format!("{tools}/bin/empty"), 400),
        Row::new("`agent get region`, cached", "agent get region", 400),
        Row::new("the same, just unpacked by dpkg", format!("{unpacked} get region"), 400),
        Row::new("`agent get region --fresh`", "agent get region --fresh", 400),
        Row::new("`agent apply`, nothing to do", "agent apply", 200),
        Row::new("`curl` for the region", curl, 100),
    ];
    table("Reading, and a run with nothing to do", server, &mut quick, None);
    let [floor, cached, unpacked, live, idle, curl] = quick.map(|row| row.median());
    println!("\ncached get / floor {:.2}; from the deb {:.2}", cached / floor, unpacked / floor);
    println!("curl / live get {:.1}; curl / idle apply {:.1}", curl / live, curl / idle);

    first_boot("in memory", server, &tools.to_string());
    for folder in ["/etc", "/var/lib"] {
        let on_disk = format!("{tools}/disk{folder}");
        shell(server, &format!("rm -rf {on_disk}; mkdir -p {on_disk}; cp -a {folder}/. {on_disk}"))
            .ok();
        bind(&on_disk, folder);
    }
    first_boot("on disk", server, &tools.to_string());

    println!("\n## Bytes, without shared libraries and interpreters\n");
    let files = format!("/run/bin/agent {tools}/bin/empty {tools}/bin/afterburn /usr/bin/curl");
    print!("{}", shell(server, &format!("du -bs {files} {tools}/cloud-init")).out);
}

fn first_boot(place: &str, server: &Server, tools: &str) {
    let afterburn = format!(
        "{tools}/bin/afterburn multi --provider hetzner --attributes /run/out/attributes \
         --hostname /etc/hostname --network-units /etc/out --ssh-keys root"
    );
    let cloud_init = format!(
        "env PYTHONPATH={tools}/cloud-init/usr/lib/python3/dist-packages /usr/bin/python3 \
         {tools}/cloud-init/usr/bin/cloud-init init --local"
    );
    let mut rows = [
        Row::new("`agent apply`", "agent apply", 10),
        Row::new("afterburn", afterburn, 10),
        Row::new("`cloud-init init --local`", cloud_init, 2),
    ];
    for row in &rows {
        // Each must have done its work, and not merely have given up quickly.
        shell(server, &format!("{RESET}; {}", row.command)).ok();
        assert_has(&read("/etc/hostname"), "web-1");
    }
    table(&format!("A first boot, with /etc and /var/lib {place}"), server, &mut rows, Some(RESET));
    let [agent, afterburn, cloud_init] = rows.map(|row| row.median());
    println!(
        "\nafterburn / agent {:.1}; cloud-init / agent {:.0}",
        afterburn / agent,
        cloud_init / agent
    );
}

fn table(title: &str, server: &Server, rows: &mut [Row], prepare: Option<&str>) {
    for _ in 0..ROUNDS {
        rows.iter_mut().for_each(|row| row.time(server, prepare));
    }
    println!("\n## {title}\n\n| Command | Median | Peak memory |\n|---|--:|--:|");
    for row in rows {
        let peak = row.peak_megabytes(server, prepare);
        println!("| {} | {:.2} ms | {peak:.1} MB |", row.name, row.median());
    }
}

/// The files that the other programs expect.
fn provide_for_the_others(server: &Server, tools: &str) {
    mount_tmpfs("/var/log", "mode=755");
    shell(server, &format!("cp -r {tools}/etc/. /etc")).ok();
    write("/etc/cloud/cloud.cfg.d/90-hetzner.cfg", "datasource_list: [Hetzner]\n");
    write("/etc/group", "root:x:0:\nsystemd-network:x:0:\n");
    write("/etc/passwd", read("/etc/passwd") + "systemd-network:x:0:0::/:/bin/false\n");
    // cloud-init reads no DMI where the machine that runs the benchmark is a container.
    std::os::unix::fs::symlink("/bin/false", "/run/bin/systemd-detect-virt").unwrap();
    // cloud-init reads the NICs from sysfs, whose /sys/class is covered here.
    let net = "mkdir /run/sys /sys/class/net; mount -t sysfs none /run/sys";
    shell(server, &format!("{net}; ln -s /run/sys/class/net/* /sys/class/net")).ok();
}
