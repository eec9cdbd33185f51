//! The range of the names in a catalog, by which a reader passes over those that cannot hold a name.

use super::entry::Entry;
use super::wire::{Fields, Put};
use crate::Result;
use crate::error::ensure;

/// Only so many bytes of a name count. Cutting names short keeps their order.
const MAX_LEN: usize = 255;

/// The least and the greatest name, compared byte by byte.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NameBounds {
    least: Vec<u8>,
    greatest: Vec<u8>,
}

fn cut(name: &[u8], len: usize) -> &[u8] {
    &name[..name.len().min(len)]
}

impl NameBounds {
    pub fn of(entries: &[Entry]) -> NameBounds {
        let names = entries.iter().map(|entry| cut(&entry.name, MAX_LEN));
        NameBounds {
            least: names.clone().min().unwrap_or_default().to_vec(),
            greatest: names.max().unwrap_or_default().to_vec(),
        }
    }

    /// Whether there may be an entry of this name, or one below it.
    pub fn may_hold(&self, name: &[u8]) -> bool {
        let as_folder = [name, b"/"].concat();
        self.compare(name, MAX_LEN) || self.compare(&as_folder, as_folder.len().min(MAX_LEN))
    }

    /// Whether `name` lies between them, as far as the first `len` bytes tell.
    fn compare(&self, name: &[u8], len: usize) -> bool {
        (cut(&self.least, len)..=cut(&self.greatest, len)).contains(&cut(name, len))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(&self.least);
        out.put_bytes(&self.greatest);
    }

    pub fn decode(fields: &mut Fields) -> Result<NameBounds> {
        let least = fields.bytes()?;
        let greatest = fields.bytes()?;
        ensure!(least.len().max(greatest.len()) <= MAX_LEN, "a bound of names is too long");
        Ok(NameBounds { least: least.to_vec(), greatest: greatest.to_vec() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metadata::{EntryKind, Metadata};
    use crate::name::lineage;
    use crate::testing::Rng;

    #[test]
    fn every_name_and_every_folder_above_it_is_within_the_bounds() {
        let mut passed_over = 0;
        for seed in 0..500 {
            let rng = &mut Rng::with_seed(seed);
            let shared = vec![b'm'; rng.choice([1, 250, 300]).unwrap()];
            let mut name = || {
                let ending = (0..8).map(|_| rng.choice(*b"/.a-z").unwrap());
                shared.iter().copied().chain(ending).collect::<Vec<u8>>()
            };
            let entry = |name| Entry::new(name, EntryKind::File, Metadata::default());
            let entries = [entry(name()), entry(name()), entry(name())];

            let bounds = NameBounds::of(&entries);
            for entry in &entries {
                assert!(lineage(&entry.name).all(|part| bounds.may_hold(part)));
            }
            passed_over += usize::from(!bounds.may_hold(&name()));
        }
        assert!(passed_over > 100);
    }
}
