//! Following a recipe, within the memory that it declared.

use super::{deflate, jpeg, png, step};
use crate::error::ensure;
use crate::format::Rebuilt;
use crate::format::wire::Fields;
use crate::{Error, Result};

/// Each layer of compression is a few lists deep.
const MAX_LISTS: usize = 16;

struct Replay<'a> {
    script: Fields<'a>,
    data: Fields<'a>,
    /// The bytes that steps may still make, and the most that one may use while it works.
    room: usize,
    memory: usize,
}

pub fn rebuild(recipe: &[u8], rebuilt: &Rebuilt) -> Result<Vec<u8>> {
    let (mut data, memory) = (Fields::new(recipe), rebuilt.memory_bytes() as usize);
    let mut replay = Replay { script: Fields::new(data.bytes()?), data, room: memory, memory };
    let bytes = replay.list(0)?;
    ensure!(
        bytes.len() as u64 == rebuilt.len,
        "it makes {} bytes, not {}",
        bytes.len(),
        rebuilt.len
    );
    replay.script.finish().and(replay.data.finish()).map(|()| bytes)
}

impl Replay<'_> {
    /// What the steps up to the next end make, joined.
    fn list(&mut self, depth: usize) -> Result<Vec<u8>> {
        ensure!(depth < MAX_LISTS, "it is nested too deeply");
        let mut bytes = Vec::new();
        while let id @ 1.. = self.script.byte()? {
            let len = self.script.within(1..=self.room, "a step's length")?;
            self.room -= len;
            let made = self.step(id, len, depth + 1)?.filter(|made| made.len() == len);
            let made = made.ok_or_else(|| {
                Error::damaged(format_args!("step {id} does not make its {len} bytes"))
            })?;
            if bytes.is_empty() { bytes = made } else { bytes.extend(made) }
        }
        Ok(bytes)
    }

    fn step(&mut self, id: u8, len: usize, depth: usize) -> Result<Option<Vec<u8>>> {
        Ok(match id {
            step::INLINE => Some(self.script.take(len)?.to_vec()),
            step::DATA => Some(self.data.take(len)?.to_vec()),
            step::DEFLATE => {
                let (plain, corrections) = (self.list(depth)?, self.list(depth)?);
                ensure!(
                    corrections.len() <= len && deflate::memory(plain.len(), len) <= self.memory,
                    "a stream is too large"
                );
                deflate::rebuild(&plain, &corrections)
            }
            step::JPEG => {
                let frame =
                    jpeg::Frame { width: self.script.number()?, height: self.script.number()? };
                ensure!(frame.memory() <= self.memory, "an image is too large");
                jpeg::rebuild(&self.list(depth)?, frame, len)
            }
            step::PNG_CHUNKS => {
                let count = self.script.below(len / 12 + 1, "the number of chunks")?;
                let lengths =
                    (0..count).map(|_| self.script.number()).collect::<Result<Vec<_>>>()?;
                png::to_chunks(&self.list(depth)?, &lengths)
            }
            step::PNG_ROWS => {
                let rows = png::Rows { len: self.script.number()?, stride: self.script.number()? };
                ensure!(rows.is_valid(), "its rows hold no whole pixels");
                rows.filter(&self.list(depth)?, self.list(depth)?)
            }
            _ => return Err(Error::newer(format_args!("step {id}"))),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::recompress::{Budget, expand};
    use crate::testing::{Rng, mutate, sample};

    /// Recipes for gzip files, each with what it must rebuild.
    fn recipes(rng: &mut Rng) -> Vec<(Vec<u8>, Rebuilt, Vec<u8>)> {
        let mut recipes = Vec::new();
        for _ in 0..60 {
            let level = flate2::Compression::new(rng.u32(..10));
            let mut gzip = flate2::write::GzEncoder::new(sample(rng, 50), level);
            gzip.write_all(&sample(rng, 9000)).unwrap();
            let file = gzip.finish().unwrap();
            for recipe in expand(&file, &mut Budget::new(1 << 20, 1000)) {
                let bytes = recipe.segments.into_iter().flat_map(|(bytes, _)| bytes).collect();
                recipes.push((bytes, recipe.rebuilt, file[recipe.range].to_vec()));
            }
        }
        assert!(recipes.len() > 10);
        recipes
    }

    fn assert_refused_or_whole(recipe: &[u8], rebuilt: &Rebuilt) {
        assert!(rebuild(recipe, rebuilt).map_or(true, |made| made.len() as u64 == rebuilt.len));
    }

    #[test]
    fn recipes_round_trip_and_survive_a_garbled_script() {
        let rng = &mut Rng::with_seed(1);
        for (recipe, rebuilt, original) in recipes(rng) {
            assert_eq!(rebuild(&recipe, &rebuilt).unwrap(), original);
            let script_len = 1 + usize::from(recipe[0]);
            for _ in 0..20 {
                let script = mutate(rng, &recipe[..script_len]);
                assert_refused_or_whole(&[&script, &recipe[script_len..]].concat(), &rebuilt);
            }
        }
    }

    #[test]
    #[ignore = "fails: garbled corrections can make preflate-rs write empty blocks without end"]
    fn recipes_survive_garbled_corrections() {
        let rng = &mut Rng::with_seed(1);
        for (recipe, rebuilt, _) in recipes(rng) {
            (0..200).for_each(|_| assert_refused_or_whole(&mutate(rng, &recipe), &rebuilt));
        }
    }
}
