//! Managing the account's SSH keys. Every check that needs no API comes before the first request.

use std::path::Path;

use super::{API_TIMEOUT, connect, key_file, labels};
use crate::api::Cloud;
use crate::api::keys::{AccountKey, KeyRef, KeyRing, Keys};
use crate::api::labels::Edit;
use crate::api::order::Order;
use crate::engine::Context;
use crate::error::{Error, Exit, Result};
use crate::provider::Provider;
use crate::text::quoted;

pub struct AccountKeys<'a> {
    context: &'a Context,
    cloud: &'static Cloud,
    api: &'static dyn Keys,
}

pub fn api_of(provider: &Provider) -> Result<(&'static Cloud, &'static dyn Keys), String> {
    Cloud::of(provider).and_then(|cloud| Some((cloud, cloud.keys?))).ok_or_else(|| {
        let able = clouds_with_keys().join(" and ");
        format!("{} keeps no SSH keys in the account; only {able} do", provider.name)
    })
}

fn clouds_with_keys() -> Vec<&'static str> {
    Cloud::names_where(&|cloud| cloud.keys.is_some())
}

impl<'a> AccountKeys<'a> {
    pub fn of(context: &'a Context) -> Result<Self> {
        let provider = context.provider().map_err(|error| match error.exit {
            Exit::NoMetadata if !context.has_own_source() => Error::no_metadata(format!(
                "off the cloud, say whose keys you mean with --provider {}",
                clouds_with_keys().join(" or --provider ")
            )),
            _ => error,
        })?;
        let (cloud, api) = api_of(provider).map_err(Error::usage)?;
        Ok(Self { context, cloud, api })
    }

    pub fn list(&self, selector: Option<&str>, sort: Option<&str>) -> Result<Vec<AccountKey>> {
        selector.map_or(Ok(()), |text| self.api.check_selector(text)).map_err(Error::usage)?;
        let order = sort.map(|text| Order::parse(text, &["id", "name"]));
        let order = order.transpose().map_err(Error::usage)?;
        let keys = self.ring()?.list(selector)?;
        let compare = |a: &AccountKey, b: &AccountKey, field: &str| match field {
            "name" => a.name.cmp(&b.name),
            _ => a.id.cmp(&b.id),
        };
        Ok(match order {
            Some(order) => order.sort(keys, compare),
            None => keys,
        })
    }

    pub fn show(&self, key: &KeyRef) -> Result<AccountKey> {
        Ok(self.ring()?.get(key)?)
    }

    pub fn add(&self, file: &Path, name: Option<String>, labels: &[Edit]) -> Result<AccountKey> {
        if !labels.is_empty() {
            let rules = self.cloud.labelling.ok_or_else(|| {
                Error::usage(format!(
                    "{}'s keys have no labels; leave out --label, as ssh.selector goes by name there",
                    self.cloud.name
                ))
            })?;
            labels::check(rules, labels)?;
        }
        let (key, own_name) = key_file::read(file)?;
        let name = name.unwrap_or(own_name);
        check_name(&name)?;
        let (entry, is_new) = self.ring()?.add(&name, &key, labels)?;
        if !is_new {
            log::info!("the account has this key already, as {}", quoted(&entry.name));
        }
        Ok(entry)
    }

    pub fn rename(&self, key: &KeyRef, name: &str) -> Result<AccountKey> {
        check_name(name)?;
        Ok(self.ring()?.rename(key, name)?)
    }

    /// The id of the key that was deleted.
    pub fn delete(&self, key: &KeyRef) -> Result<u64> {
        Ok(self.ring()?.delete(key)?)
    }

    fn ring(&self) -> Result<KeyRing> {
        let client = connect(self.context, self.cloud, self.context.deadline(API_TIMEOUT))?;
        Ok(KeyRing { client, api: self.api })
    }
}

fn check_name(name: &str) -> Result<()> {
    match name.trim() {
        "" => Err(Error::usage("the key's name is empty; give one")),
        _ => Ok(()),
    }
}
