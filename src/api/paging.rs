//! Reading a list to its end, whatever the API's way of paging.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{Client, Failure};

const MAX_PAGES: u64 = 1000;

pub struct Page<'a> {
    pub items: &'a [Value],
    pub next: Option<u64>,
}

pub struct Listing<'a> {
    /// What is listed, for messages.
    pub noun: &'a str,
    /// The path of a page, counted from 1.
    pub path: &'a dyn Fn(u64) -> String,
    /// Finds the items and the next page's number in the body of a page.
    pub open: &'a dyn for<'b> Fn(&Client, &'b Value, u64) -> Result<Page<'b>, Failure>,
}

impl Client {
    /// The whole list or an error: part of a list would read as if the rest had been deleted.
    pub(super) fn list<T>(
        &mut self,
        listing: &Listing,
        read: fn(&Value) -> Option<T>,
    ) -> Result<Vec<T>, Failure> {
        let mut all = Vec::new();
        self.walk(listing, &mut |item| read(item).map(|item| all.push(item)))?;
        Ok(all)
    }

    fn walk(
        &mut self,
        listing: &Listing,
        accept: &mut dyn FnMut(&Value) -> Option<()>,
    ) -> Result<(), Failure> {
        // A list that changes while it is read can show an item on two pages.
        let mut seen = BTreeSet::new();
        let mut number = 1;
        loop {
            let body = self.get(&(listing.path)(number))?;
            let page = (listing.open)(self, &body, number)?;
            let seen_before = seen.len();
            for item in page.items.iter().filter(|item| seen.insert(item["id"].to_string())) {
                accept(item).ok_or_else(|| self.unexpected(listing.noun))?;
            }
            let Some(next) = page.next else { return Ok(()) };
            if next <= number || next > MAX_PAGES || seen.len() == seen_before {
                let problem =
                    format!("the pages go in a loop after page {number}; try again later");
                return Err(self.failure(listing.noun, Failure::refused(problem)));
            }
            number = next;
        }
    }
}
