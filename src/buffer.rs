//! Large buffers. Huge pages spare them most page faults and TLB misses, which otherwise cost as much
//! as the fast codecs do.

use std::io;

use crate::os::prefer_huge_pages;

/// An allocation up to this size is taken for granted.
const SMALL: usize = 2 << 20;

/// What a hole reads as, a stretch at a time.
pub static ZEROS: [u8; 1 << 16] = [0; 1 << 16];

/// An empty vector with room for `capacity` items.
pub fn with_capacity<T>(capacity: usize) -> Vec<T> {
    prefer_huge_pages(Vec::with_capacity(capacity))
}

/// `len` default values. For integers these are zeros, which cost nothing until they are touched.
pub fn zeroed<T: Clone + Default>(len: usize) -> Vec<T> {
    prefer_huge_pages(vec![T::default(); len])
}

/// `len` copies of `value`.
pub fn filled<T: Clone>(len: usize, value: T) -> Vec<T> {
    let mut buffer = with_capacity(len);
    buffer.resize(len, value);
    buffer
}

/// Fails if the system would refuse `bytes` of memory, where a plain allocation would abort.
pub fn probe(bytes: usize) -> io::Result<()> {
    let mut trial = Vec::<u8>::new();
    if bytes > SMALL && trial.try_reserve_exact(bytes).is_err() {
        let message =
            format!("{} of memory is needed and not to be had", crate::text::size(bytes as u64));
        return Err(io::Error::new(io::ErrorKind::OutOfMemory, message));
    }
    std::hint::black_box(trial);
    Ok(())
}
