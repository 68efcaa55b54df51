//! An allocator that counts, for each thread apart.

#![allow(unsafe_code)]

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// What this thread has asked of the heap.
#[derive(Clone, Copy, Debug)]
pub struct Usage {
    /// Bytes allocated less bytes freed.
    pub held: isize,
    /// The most that `held` has been since [`measure`] last began.
    pub peak: isize,
    pub allocations: usize,
    /// Bytes allocated, freed since or not.
    pub allocated: usize,
}

thread_local! {
    static USAGE: Cell<Usage> = const { Cell::new(Usage { held: 0, peak: 0, allocations: 0, allocated: 0 }) };
}

/// Does `work`, and says how it changed this thread's use of the heap.
pub fn measure<T>(work: impl FnOnce() -> T) -> (T, Usage) {
    let before = USAGE.get();
    USAGE.set(Usage { peak: before.held, ..before });
    let result = work();
    let Usage { held, peak, allocations, allocated } = USAGE.get();
    (
        result,
        Usage {
            held: held - before.held,
            peak: peak - before.held,
            allocations: allocations - before.allocations,
            allocated: allocated.wrapping_sub(before.allocated),
        },
    )
}

fn record(freed: usize, allocated: usize) {
    let Usage { held, peak, allocations, allocated: before } = USAGE.get();
    let held = held.wrapping_add_unsigned(allocated).wrapping_sub_unsigned(freed);
    USAGE.set(Usage {
        held,
        peak: peak.max(held),
        allocations: allocations.wrapping_add(usize::from(allocated > 0)),
        allocated: before.wrapping_add(allocated),
    });
}

struct Counting;

// SAFETY: every call goes to `System` unchanged, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(0, layout.size());
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        record(0, layout.size());
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        record(layout.size(), new_size);
        // SAFETY: as above.
        unsafe { System.realloc(pointer, layout, new_size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        record(layout.size(), 0);
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}
