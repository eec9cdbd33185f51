//! The bytes of a block as leaves of a binary tree, so that naming one is a few yes-or-no choices.
//!
//! Frequent bytes sit high, which saves time. Unlike in a Huffman tree the leaves stay in order, so
//! each choice is between classes such as digits and letters, and is easier to predict.

use crate::Result;
use crate::codec::bits::{BitReader, BitWriter};
use crate::error::ensure;

/// A child from here up is the leaf for the byte that far past it; one below is another choice.
pub const LEAF: usize = 256;

pub struct Tree {
    bytes: Vec<usize>,
    /// For each choice, the root first: how many of its leaves lie on its 0 side.
    splits: Vec<usize>,
    /// Its two children, the 0 side in the low half: picking one is then a shift and never a branch.
    children: [u32; 256],
    pub root: usize,
    /// By byte and choice: 0 if the byte is not below the choice, else 1 plus the side that it is on.
    pub sides: Vec<[u8; 256]>,
}

impl Tree {
    /// Splits each range of bytes where that best balances their counts.
    pub fn for_counts(counts: &[u32; 256]) -> Tree {
        let weight =
            |bytes: &[usize]| bytes.iter().map(|&byte| u64::from(counts[byte])).sum::<u64>();
        let balance = |bytes: &[usize]| {
            let whole = weight(bytes);
            Ok((1..bytes.len())
                .min_by_key(|&split| whole.abs_diff(2 * weight(&bytes[..split])))
                .unwrap_or(1))
        };
        Tree::build((0..256).filter(|&byte| counts[byte] > 0).collect(), balance)
            .expect("balancing cannot fail")
    }

    #[inline(always)]
    pub fn child(&self, node: usize, bit: bool) -> usize {
        usize::from((self.children[node % LEAF] >> (16 * u32::from(bit))) as u16)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let mut bits = BitWriter::new(out);
        bits.put_set(&self.bytes);
        self.splits.iter().for_each(|&split| bits.put_gamma(split as u64));
        bits.finish();
    }

    /// The tree at the start of `bytes`, and what follows it.
    pub fn read(bytes: &[u8]) -> Result<(Tree, &[u8])> {
        let mut bits = BitReader::new(bytes);
        let tree = Tree::build(bits.set(256)?, |bytes| {
            let split = bits.gamma()?;
            ensure!(split < bytes.len() as u64, "its tree has an empty branch");
            Ok(split as usize)
        })?;
        Ok((tree, bits.rest()?))
    }

    fn build(bytes: Vec<usize>, mut split: impl FnMut(&[usize]) -> Result<usize>) -> Result<Tree> {
        let mut tree = Tree {
            bytes: Vec::new(),
            splits: Vec::new(),
            children: [0; 256],
            root: 0,
            sides: vec![[0; 256]; 256],
        };
        tree.root = tree.grow(&bytes, &mut split)?;
        Ok(Tree { bytes, ..tree })
    }

    fn grow(
        &mut self,
        bytes: &[usize],
        split: &mut impl FnMut(&[usize]) -> Result<usize>,
    ) -> Result<usize> {
        if let [byte] = bytes {
            return Ok(LEAF + byte);
        }
        let (node, at) = (self.splits.len(), split(bytes)?);
        self.splits.push(at);
        for (side, bytes) in [&bytes[..at], &bytes[at..]].into_iter().enumerate() {
            bytes.iter().for_each(|&byte| self.sides[byte][node] = 1 + side as u8);
            self.children[node] |= (self.grow(bytes, split)? as u32) << (16 * side);
        }
        Ok(node)
    }
}
