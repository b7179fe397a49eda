//! Where `get`, `facts` and `wait` take their facts from: the file while it is fresh, else the
//! service, else the file after all.

use std::time::{Duration, Instant};

use super::{Context, Needs, extras};
use crate::error::{Error, Result};
use crate::facts::{Facts, Key, afterburn, is_missing};
use crate::host::network::Network;
use crate::instance::{Instance, Mac, Part};
use crate::plan::network::Observed;
use crate::provider::Provider;
use crate::store;

/// With a `key`, only that fact is sure to be there.
pub fn find(context: &Context, key: Option<&Key>, fresh: bool, deadline: Instant) -> Result<Facts> {
    let stored = if fresh { None } else { stored(context) };
    or_stored(stored, || live(context, key, fresh, deadline))
}

/// Afterburn numbers addresses in the document's order and knows anchors, which the facts do not show.
pub fn for_afterburn(context: &Context, fresh: bool, deadline: Instant) -> Result<String> {
    let stored = || {
        let provider =
            Provider::named(self::stored(context)?.value()["provider"].as_str()?).ok()?;
        Some((provider, store::metadata::load(provider)?.instance))
    };
    let (provider, instance) = or_stored(if fresh { None } else { stored() }, || {
        let instance = context.instance(deadline)?;
        instance.flaws.iter().for_each(|flaw| log::warn!("{}", flaw.warning()));
        Ok((context.provider()?, instance))
    })?;
    Ok(afterburn::to_text(provider.name, &(provider.afterburn)(&instance)))
}

/// The facts, with the names that the NICs have now.
pub(super) fn of(instance: &Instance) -> Facts {
    let macs: Vec<Mac> = instance.private_nics().iter().filter_map(|(nic, _)| nic.mac()).collect();
    with_names(instance, &links_with(&macs))
}

pub(super) fn with_names(instance: &Instance, observed: &Observed) -> Facts {
    Facts::new(instance, &|mac| Some(observed.link_with(mac)?.device.name.clone()))
}

/// Without netlink, no NIC has a name.
pub(super) fn links_with(macs: &[Mac]) -> Observed {
    if macs.is_empty() {
        return Observed::default();
    }
    Network::open().and_then(|mut network| network.links_with(macs)).unwrap_or_default()
}

/// The facts file, if it speaks of the source that this command would ask.
pub fn stored(context: &Context) -> Option<Facts> {
    let facts = (!context.has_own_source()).then(store::facts::load)??;
    let provider = context.settings.provider;
    provider.is_none_or(|provider| facts.value()["provider"] == provider.name).then_some(facts)
}

/// `stored` is as old as the facts file.
fn or_stored<T>(stored: Option<T>, live: impl FnOnce() -> Result<T>) -> Result<T> {
    let Some(stored) = stored else { return live() };
    if store::facts::is_fresh() {
        return Ok(stored);
    }
    live().or_else(|error| {
        let age = store::facts::age()
            .map_or("of unknown age".to_owned(), |age| format!("from {} ago", rounded(age)));
        log::warn!("answering with the facts {age}: {error}");
        Ok(stored)
    })
}

fn rounded(age: Duration) -> humantime::FormattedDuration {
    humantime::format_duration(Duration::from_secs(age.as_secs()))
}

pub fn live(context: &Context, key: Option<&Key>, fresh: bool, deadline: Instant) -> Result<Facts> {
    crate::host::nss::pin();
    let needs = match key {
        None => Needs::Everything,
        Some(key) if key.rests_on(Part::Private) => Needs::PrivateNetworks,
        Some(_) => Needs::Summary,
    };
    let mut instance = context.reader()?.fetch(needs, deadline)?.instance;
    let matters = |part| key.is_none_or(|key| key.rests_on(part));
    if key.is_none_or(Key::may_need_api) {
        add_extras(context, &mut instance, key, fresh, deadline)?;
    }
    let facts = match key {
        Some(key) if !key.may_name_an_interface() => Facts::new(&instance, &|_| None),
        _ => of(&instance),
    };
    // That the server has no such value would be a guess.
    if key.is_some_and(|key| key.look_up(&facts).is_ok_and(is_missing)) {
        instance.require_valid(matters)?;
    }
    for flaw in instance.flaws.iter().filter(|flaw| matters(flaw.part)) {
        log::warn!("{}", flaw.warning());
    }
    Ok(facts)
}

/// A dead API fails only a question that nothing else can answer.
fn add_extras(
    context: &Context,
    instance: &mut Instance,
    key: Option<&Key>,
    fresh: bool,
    deadline: Instant,
) -> Result<()> {
    let uses_stored = !context.has_own_source();
    let stored = if uses_stored { extras::stored(&instance.id) } else { Default::default() };
    // Where the metadata lists the floating IPs, it is all that there is to know.
    let is_answered = key.is_some_and(|key| key.rests_on(Part::Floating))
        && !instance.unknown.contains(&Part::Floating);
    let account = (!is_answered)
        .then(|| extras::open_for_facts(context.provider().ok()?, &context.settings))
        .flatten();
    let newer = match (account, key) {
        (None, _) => Default::default(),
        (Some(mut account), None) => extras::ask(&mut account, instance, deadline).extras,
        (Some(mut account), Some(key)) => {
            let (newer, outcome) = account.fetch(instance, deadline);
            let tells = |extras: &crate::instance::Extras| {
                if key.rests_on(Part::Floating) {
                    extras.floating_ips.is_some()
                } else {
                    extras.labels.is_some()
                }
            };
            match outcome {
                Err(error) if !tells(&newer) && (fresh || !tells(&stored)) => {
                    return Err(Error::failed(error.message));
                }
                Err(error) if !tells(&newer) => log::warn!("using the API's last answer: {error}"),
                _ => {}
            }
            newer
        }
    };
    if uses_stored {
        extras::merge(instance, &context.settings, newer, false);
    } else {
        instance.add_extras(&newer);
    }
    Ok(())
}
