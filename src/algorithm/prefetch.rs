//! A cache hint, and when it is worth giving.

use std::cell::Cell;

/// Starts loading what `address` points to into the cache, on processors where that can be asked
/// for. Any address will do.
#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: the target has SSE, and a prefetch has no effect that a program can observe.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and has no effect that a program can observe.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// After this many messages of other streams, a stream's tables count as out of the cache.
const MAX_ABSENCE: u32 = 16;

thread_local! {
    static MESSAGES: Cell<u32> = const { Cell::new(0) };
}

/// When a stream last had the processor.
#[derive(Default)]
pub(super) struct LastTurn(u32);

impl LastTurn {
    /// Notes a new message, and says whether the one before was long ago.
    #[inline]
    pub(super) fn was_long_ago(&mut self) -> bool {
        // WebAssembly has no hint to give, and is smaller without the code that would.
        if cfg!(target_family = "wasm") {
            return false;
        }
        MESSAGES.set(MESSAGES.get().wrapping_add(1));
        MESSAGES.get().wrapping_sub(std::mem::replace(&mut self.0, MESSAGES.get())) > MAX_ABSENCE
    }
}
