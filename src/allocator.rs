//! The binary's allocator.
//!
//! musl's own maps and unmaps a page for every few small blocks, a hundred times in one `apply`.
//! dlmalloc keeps its pages, so the large blocks, which a daemon should give back, stay musl's.

// An allocator's interface is unsafe by nature.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use dlmalloc::GlobalDlmalloc;

/// From here on, musl gives a block a mapping of its own.
const LARGE_BYTES: usize = 128 << 10;

struct BySize;

#[global_allocator]
static ALLOCATOR: BySize = BySize;

fn owner(size: usize) -> &'static dyn GlobalAlloc {
    if size < LARGE_BYTES { &GlobalDlmalloc } else { &System }
}

// SAFETY: callers name a block's size in each call, so it always goes back to the allocator that
// made it, with the caller's guarantees.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { owner(layout.size()).alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { owner(layout.size()).alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { owner(layout.size()).dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        if (old.size() < LARGE_BYTES) == (size < LARGE_BYTES) {
            return unsafe { owner(size).realloc(block, old, size) };
        }
        // SAFETY: the caller vouches for the new layout, and both blocks hold the smaller size.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, old.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, old.size().min(size));
                self.dealloc(block, old);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use super::LARGE_BYTES;

    #[test]
    fn a_block_keeps_its_bytes_across_the_limit_both_ways() {
        let pattern = |size: usize| (0..size).map(|at| (at % 251) as u8);
        let mut bytes = Vec::new();
        for size in [9, LARGE_BYTES - 1, LARGE_BYTES, 4 * LARGE_BYTES, LARGE_BYTES - 1, 9] {
            let kept = bytes.len().min(size);
            bytes.truncate(kept);
            bytes.reserve_exact(size - kept);
            bytes.shrink_to(size);
            bytes.extend(pattern(size).skip(kept));
            assert_eq!(bytes.capacity(), size);
            assert!(bytes.iter().copied().eq(pattern(size)));
        }
    }
}
