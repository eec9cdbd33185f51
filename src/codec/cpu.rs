//! What the processor offers beyond portable Rust. None of it changes any result.

#![allow(unsafe_code)]

/// Starts fetching `items[at]` into the cache. A place outside the slice does no harm.
#[inline(always)]
pub fn prefetch<T>(items: &[T], at: usize) {
    let address = items.as_ptr().wrapping_add(at);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and touches no register or flag.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Runs `work` compiled for the widest vectors that this processor has. For that to reach its inner
/// loops, `work` and what it calls must be `#[inline(always)]`. It is the same code either way, so
/// it is its own portable twin.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        use std::arch::is_x86_feature_detected as has;
        if has!("avx2")
            && has!("bmi1")
            && has!("bmi2")
            && has!("lzcnt")
            && has!("popcnt")
            && !is_held_back()
        {
            // SAFETY: the features were just found to be there.
            return unsafe { with_avx2(work) };
        }
    }
    work()
}

#[cfg(not(test))]
fn is_held_back() -> bool {
    false
}

#[cfg(test)]
thread_local! {
    /// Makes this thread take the portable path, so that tests can compare the two.
    pub static PORTABLE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[cfg(test)]
fn is_held_back() -> bool {
    PORTABLE.get()
}
