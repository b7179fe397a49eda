//! The provider's account, as far as the facts and the steps need it.

use std::time::{Duration, Instant};

use crate::config::Settings;
use crate::error::Result;
use crate::instance::Extras;
use crate::provider::Provider;

/// No provider's API is spoken, so there is never one.
pub enum Account {}

impl Account {
    pub fn open(_: &'static Provider, _: &Settings) -> Result<Option<Self>> {
        Ok(None)
    }

    pub fn fetch(&mut self, _: &str, _: Instant) -> (Extras, Result<()>) {
        match *self {}
    }

    pub fn poll(&mut self, _: &str, _: Instant) -> (Extras, Result<()>) {
        match *self {}
    }

    pub fn first_delay(&self) -> Duration {
        match *self {}
    }

    pub fn next_delay(&mut self) -> Duration {
        match *self {}
    }
}
