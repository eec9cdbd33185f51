//! Large buffers. Asking for huge pages spares most page faults and TLB misses, which otherwise
//! cost as much as the fast codecs do.

#![allow(unsafe_code)]

use std::io;

use rustix::mm::{Advice, madvise};

const HUGE_PAGE: usize = 2 << 20;

/// An empty vector with room for `capacity` items.
pub fn with_capacity<T>(capacity: usize) -> Vec<T> {
    advised(Vec::with_capacity(capacity))
}

/// `len` default values. For integers these are zeros, which cost nothing until they are touched.
pub fn zeroed<T: Clone + Default>(len: usize) -> Vec<T> {
    advised(vec![T::default(); len])
}

/// `len` copies of `value`.
pub fn filled<T: Clone>(len: usize, value: T) -> Vec<T> {
    let mut buffer = with_capacity(len);
    buffer.resize(len, value);
    buffer
}

fn advised<T>(mut buffer: Vec<T>) -> Vec<T> {
    let start = buffer.as_mut_ptr().cast::<u8>();
    let skip = start.align_offset(HUGE_PAGE);
    let len = (buffer.capacity() * size_of::<T>()).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        // SAFETY: `skip + len` is within the allocation, and this advice changes no contents.
        let _ = unsafe { madvise(start.add(skip).cast(), len, Advice::LinuxHugepage) };
    }
    buffer
}

/// Fails if the system would refuse `bytes` of memory, where a plain allocation would abort.
pub fn probe(bytes: usize) -> io::Result<()> {
    let mut trial = Vec::<u8>::new();
    if bytes > HUGE_PAGE && trial.try_reserve_exact(bytes).is_err() {
        let message =
            format!("{} of memory is needed and not to be had", crate::text::size(bytes as u64));
        return Err(io::Error::new(io::ErrorKind::OutOfMemory, message));
    }
    std::hint::black_box(trial);
    Ok(())
}
