//! Reading a list to its end, whatever the API's way of paging.

use std::collections::BTreeSet;

use super::{Body, Client, Failure};

const MAX_PAGES: u64 = 1000;

pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<u64>,
}

/// Finds the items and the next page's number in the body of the page with this number.
type Open<'a, T> = &'a dyn Fn(&Client, &Body, u64) -> Result<Page<T>, Failure>;

pub struct Listing<'a, T> {
    /// What is listed, for messages.
    pub noun: &'a str,
    /// The path of a page, counted from 1.
    pub path: &'a dyn Fn(u64) -> String,
    pub open: Open<'a, T>,
    pub id: fn(&T) -> String,
}

impl Client {
    /// The whole list or an error: part of a list would read as if the rest had been deleted.
    pub(in crate::api) fn list<T>(&mut self, listing: &Listing<T>) -> Result<Vec<T>, Failure> {
        // A list that changes while it is read can show an item on two pages.
        let (mut all, mut seen) = (Vec::new(), BTreeSet::new());
        let mut number = 1;
        loop {
            let body = self.get(&(listing.path)(number))?;
            let page = (listing.open)(self, &body, number)?;
            let count_before = all.len();
            all.extend(page.items.into_iter().filter(|item| seen.insert((listing.id)(item))));
            let Some(next) = page.next else { return Ok(all) };
            if next <= number || next > MAX_PAGES || all.len() == count_before {
                let problem =
                    format!("the pages go in a loop after page {number}; try again later");
                return Err(self.failure(listing.noun, Failure::refused(problem)));
            }
            number = next;
        }
    }
}
