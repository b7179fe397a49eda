//! Reading a list to its end, whatever the API's way of paging.
//!
//! Pages are cut from the list as it is at each request. When an item on an earlier page is
//! deleted, a later one slides back across the cut and would be missed, as if it had been deleted
//! too. So a list that has shrunk is read again from an earlier page.

use std::collections::BTreeSet;

use super::{Body, Client, Failure};

const MAX_PAGES: u64 = 1000;
const MAX_STEPS_BACK: u32 = 50;

pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<u64>,
    pub seam: Seam,
}

/// What shows that nothing fell between a page and the one before it.
#[derive(Clone, Copy)]
pub enum Seam {
    /// The length of the whole list, if the API tells it.
    Total(Option<u32>),
    /// The page was asked to begin with the last item of the one before.
    Overlap,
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

/// How far a list has been read.
#[derive(Default)]
struct Walk {
    /// A list that grows while it is read can show an item on two pages.
    seen: BTreeSet<String>,
    furthest: u64,
    page_size: u32,
    total: Option<u32>,
    steps_back: u32,
}

impl Client {
    /// The whole list or an error: part of a list would read as if the rest had been deleted.
    pub(in crate::api) fn list<T>(&mut self, listing: &Listing<T>) -> Result<Vec<T>, Failure> {
        let (mut all, mut walk, mut next) = (Vec::new(), Walk::default(), Some(1));
        while let Some(number) = next {
            let body = self.get(&(listing.path)(number))?;
            let page = (listing.open)(self, &body, number)?;
            let ids = page.items.iter().map(listing.id).collect();
            let are_new;
            (are_new, next) = walk.take(number, ids, page.next, page.seam).map_err(|problem| {
                self.failure(listing.noun, Failure::refused(format!("{problem}; try again later")))
            })?;
            all.extend(
                page.items.into_iter().zip(are_new).filter_map(|(it, new)| new.then_some(it)),
            );
            self.usage.pages = walk.total.map(|total| total.div_ceil(walk.page_size.max(1)));
        }
        Ok(all)
    }
}

impl Walk {
    /// Which of the page's items to keep, and the page to read next.
    fn take(
        &mut self,
        number: u64,
        ids: Vec<String>,
        next: Option<u64>,
        seam: Seam,
    ) -> Result<(Vec<bool>, Option<u64>), String> {
        self.page_size = self.page_size.max(ids.len() as u32);
        let pages_back = match seam {
            Seam::Total(total) => {
                let earlier = std::mem::replace(&mut self.total, total);
                let lost = earlier.zip(total).map_or(0, |(then, now)| then.saturating_sub(now));
                lost.div_ceil(self.page_size.max(1)).into()
            }
            Seam::Overlap => u64::from(!ids.first().is_some_and(|id| self.seen.contains(id))),
        };
        if pages_back > 0 && number > 1 {
            self.steps_back += 1;
            if self.steps_back > MAX_STEPS_BACK {
                return Err("it keeps shrinking while it is read".to_owned());
            }
            return Ok((Vec::new(), Some(number.saturating_sub(pages_back).max(1))));
        }
        let are_new: Vec<bool> = ids.into_iter().map(|id| self.seen.insert(id)).collect();
        let is_stuck = number > self.furthest && !are_new.contains(&true);
        self.furthest = self.furthest.max(number);
        if next.is_some_and(|next| next <= number || next > MAX_PAGES || is_stuck) {
            return Err(format!("the pages go in a loop after page {number}"));
        }
        Ok((are_new, next))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_in_the_list_throughout_is_found_whatever_is_deleted_meanwhile() {
        const SIZE: usize = 5;
        for seed in 0..500 {
            let (mut random, overlaps) = (fastrand::Rng::with_seed(seed), seed % 2 == 0);
            let mut list: Vec<String> = (0..random.u32(..40)).map(|id| id.to_string()).collect();
            let (mut found, mut walk, mut next) = (Vec::new(), Walk::default(), Some(1));
            while let Some(number) = next {
                let start = (number as usize - 1) * (SIZE - usize::from(overlaps));
                let ids: Vec<_> = list.iter().skip(start).take(SIZE).cloned().collect();
                let (has_more, seam) = match overlaps {
                    true => (ids.len() == SIZE, Seam::Overlap),
                    false => (start + SIZE < list.len(), Seam::Total(Some(list.len() as u32))),
                };
                let are_new;
                (are_new, next) =
                    walk.take(number, ids.clone(), has_more.then_some(number + 1), seam).unwrap();
                found.extend(ids.into_iter().zip(are_new).filter(|it| it.1).map(|it| it.0));
                let deletions = if random.u8(..3) == 0 { random.usize(1..9) } else { 0 };
                for _ in 0..deletions.min(list.len()) {
                    list.remove(random.usize(..list.len()));
                }
            }
            found.retain(|id| list.contains(id));
            assert_eq!(found, list, "seed {seed}");
        }
    }
}
