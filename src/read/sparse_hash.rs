//! A hash that tells contents of one size apart, in no more time than their data takes.

use std::io;

/// The bytes that are hashed together.
const PAGE: usize = 4096;

/// Hashes the pages that are not all zero, each after its number. So a hole costs no time, and hashes
/// as stored zeros do.
#[derive(Default)]
pub struct SparseHasher {
    hasher: blake3::Hasher,
    page_number: u64,
    page: Vec<u8>,
}

impl SparseHasher {
    pub fn skip_zeros(&mut self, count: u64) {
        let end = self.page.len() as u64 + count;
        if end >= PAGE as u64 {
            self.end_page();
            self.page_number += end / PAGE as u64 - 1;
        }
        self.page.resize((end % PAGE as u64) as usize, 0);
    }

    fn end_page(&mut self) {
        if self.page.iter().any(|&byte| byte != 0) {
            self.page.resize(PAGE, 0);
            self.hasher.update(&self.page_number.to_le_bytes());
            self.hasher.update(&self.page);
        }
        self.page.clear();
        self.page_number += 1;
    }

    pub fn finish(mut self) -> blake3::Hash {
        self.end_page();
        self.hasher.finalize()
    }
}

impl io::Write for SparseHasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = bytes.len().min(PAGE - self.page.len());
        self.page.extend(&bytes[..count]);
        if self.page.len() == PAGE {
            self.end_page();
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::testing::Rng;

    #[test]
    fn holes_hash_as_zeros_do_and_every_byte_counts() {
        for seed in 0..200 {
            let rng = &mut Rng::with_seed(seed);
            let mut with_holes = SparseHasher::default();
            let mut bytes = Vec::new();
            for _ in 0..4 {
                let hole = rng.usize(..3 * PAGE);
                let data = vec![rng.u8(1..); rng.usize(1..2 * PAGE)];
                with_holes.skip_zeros(hole as u64);
                with_holes.write_all(&data).unwrap();
                bytes.resize(bytes.len() + hole, 0);
                bytes.extend(data);
            }

            let hash_of = |bytes: &[u8]| {
                let mut hasher = SparseHasher::default();
                hasher.write_all(bytes).unwrap();
                hasher.finish()
            };
            let expected = hash_of(&bytes);
            assert_eq!(with_holes.finish(), expected);

            let at = rng.usize(..bytes.len());
            bytes[at] ^= 1;
            assert_ne!(hash_of(&bytes), expected);
        }
    }
}
