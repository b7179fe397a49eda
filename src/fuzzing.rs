//! What the targets in fuzz/ check. It is in no other build.

mod user_data;

pub use user_data::{cloud_config, user_data};

use crate::config::{Settings, SshMode};
use crate::facts::{Facts, prometheus, variables};
use crate::instance::{Hostname, Instance, SshKey};
use crate::plan::network::{Device, Link, Observed};
use crate::plan::{self, Change};
use crate::provider::{self, yaml};
use crate::text::block::Marked;

/// The first byte picks the cloud, and a NUL parts its documents. Whatever is accepted must give
/// facts and a plan, and must mean the same once it has been saved in a snapshot.
pub fn documents(data: &[u8]) {
    let Some((choice, data)) = data.split_first() else { return };
    let provider = provider::ALL[usize::from(*choice) % provider::ALL.len()];
    let parts = data.splitn(provider.documents.len(), |byte| *byte == 0);
    let bodies: Vec<_> = parts.map(|body| Some(body.to_vec())).collect();
    let Ok(instance) = (provider.parse)(&bodies) else { return };

    let facts = Facts::new(&instance, &|_| None);
    assert_eq!(Facts::parse(facts.to_json().as_bytes()).as_ref(), Some(&facts));
    let as_yaml = crate::text::yaml::to_string(facts.value());
    // The reader takes every scalar as text, and refuses more values than a document may have.
    if let Ok(read_back) = yaml::parse(as_yaml.as_bytes()) {
        for key in ["hostname", "region", "availability_zone", "ssh_keys", "tags"] {
            assert_eq!(read_back[key], facts.value()[key]);
        }
    } else {
        assert!(as_yaml.lines().count() > 4000);
    }
    let _ = (variables::to_env(&facts), prometheus::to_text(&facts));

    let link = |(index, mac)| {
        let device = Device { index, name: format!("eth{index}") };
        Link { device, mac: Some(mac), mtu: 1500, ..Link::default() }
    };
    let observed =
        Observed { links: (1..).zip(instance.macs()).map(link).collect(), ..Observed::default() };
    for change in plan::network::plan(&instance, &Settings::default().network, &observed).changes {
        assert_ne!(change.action(), plan::Action::Remove);
    }

    let redact = |(index, body): (usize, &Option<Vec<u8>>)| {
        Some((provider.redact)(index, body.as_ref()?).unwrap().into_bytes())
    };
    let saved: Vec<_> = bodies.iter().enumerate().map(redact).collect();
    assert_eq!((provider.parse)(&saved), Ok(instance));
}

/// What the guard lets through must be shallow, and quick to parse; the fuzzer times that.
pub fn nesting(data: &[u8]) {
    fn depth(value: &serde_json::Value) -> usize {
        match value {
            serde_json::Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            serde_json::Value::Object(map) => 1 + map.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }
    if let Ok(value) = yaml::parse(data) {
        // An alias brings its own depth along.
        assert!(depth(&value) <= yaml::MAX_DEPTH || data.contains(&b'*'));
    }
}

pub fn hosts(file: &[u8]) {
    let instance =
        Instance { hostname: Hostname::parse("web.example").ok(), ..Instance::default() };
    let observe =
        |file: &[u8]| plan::hostname::Observed { hosts: Some(file.into()), ..Default::default() };
    let edit = |file: &[u8]| {
        let settings = Settings::default().hostname;
        let (plan, _) =
            plan::hostname::plan(&instance, &settings, &observe(file), &Default::default());
        plan.changes.into_iter().find_map(content)
    };
    check_editor(file, &edit, &|file| content(plan::hostname::revert(file)?));
}

pub fn authorized_keys(file: &[u8]) {
    let instance = Instance { ssh_keys: vec![SshKey::example(1)], ..Instance::default() };
    let mut settings = Settings::default().ssh;
    settings.mode = SshMode::Sync;
    let edit = |file: &[u8]| {
        let observed = plan::ssh::Observed { file: file.into(), ..Default::default() };
        let (plan, _) = plan::ssh::plan(&instance, &settings, &observed, &Default::default());
        plan.changes.into_iter().find_map(content)
    };
    check_editor(file, &edit, &|file| content(plan::ssh::revert(file, "root", "")?));
}

type Editor<'a> = &'a dyn Fn(&[u8]) -> Option<Vec<u8>>;

/// A second edit changes nothing, and a revert leaves exactly the bytes that were not the agent's.
fn check_editor(file: &[u8], edit: Editor, revert: Editor) {
    let Some(edited) = edit(file) else { return };
    assert_eq!(edit(&edited), None);
    let reverted = revert(&edited).unwrap_or(edited);
    assert_eq!(reverted, Marked::parse(file).with_lines(&[], crate::text::block::Place::Bottom));
    if !String::from_utf8_lossy(file).contains("# END metadata-agent") {
        assert_eq!(reverted, file);
    }
}

fn content(change: Change) -> Option<Vec<u8>> {
    match change {
        Change::Hosts { content, .. } | Change::AuthorizedKeys { content, .. } => Some(content),
        _ => None,
    }
}
