//! Following one file from chunk to chunk, and telling the regions in each.
//!
//! A header is looked for at the start of the file, where another header points, and at the start of
//! each member of a tar or zip. Other files are not searched, so they cost next to nothing.

use std::collections::{BTreeSet, VecDeque};

use super::containers::Container;
use super::registry;
use crate::select::region::Region;

/// A shorter region gains less than it takes to describe.
const MIN_REGION: u64 = 256;
/// No more regions and headers than this are kept in mind, whatever a file claims.
const MAX_AHEAD: usize = 1 << 16;

pub struct Scanner {
    /// Of the next chunk, in the file.
    position: u64,
    /// The regions that have not ended yet, in order and apart.
    regions: VecDeque<Region>,
    /// Where headers may be, beside the start of the file.
    headers: BTreeSet<u64>,
    expects_header: bool,
    /// Those that have begun, and whose members are searched for.
    containers: Vec<Container>,
}

impl Default for Scanner {
    /// For the start of a file.
    fn default() -> Scanner {
        Scanner { expects_header: true, ..Scanner::with_regions(Vec::new()) }
    }
}

impl Scanner {
    /// For bytes whose regions are known, and are in order and apart. It looks for no others.
    pub fn with_regions(regions: Vec<Region>) -> Scanner {
        Scanner {
            position: 0,
            regions: regions.into(),
            headers: BTreeSet::new(),
            expects_header: false,
            containers: Vec::new(),
        }
    }

    /// The regions in the next chunk, counted from its start. The chunk is the first `len` of
    /// `bytes`. The rest is what follows it, into which a header may reach.
    pub fn chunk(&mut self, bytes: &[u8], len: usize) -> Vec<Region> {
        let window = self.position..self.position + len as u64;
        self.read_headers(bytes, len);

        let begun = self.regions.iter().take_while(|region| region.range.start < window.end);
        let regions = begun.filter_map(|region| region.within(window.clone())).collect();
        self.skip(len as u64);
        regions
    }

    /// Moves on by `len` bytes.
    pub fn skip(&mut self, len: u64) {
        self.position += len;
        self.expects_header = false;
        while self.regions.front().is_some_and(|region| region.range.end <= self.position) {
            self.regions.pop_front();
        }
        while self.headers.first().is_some_and(|&header| header < self.position) {
            self.headers.pop_first();
        }
    }

    fn read_headers(&mut self, bytes: &[u8], len: usize) {
        if self.expects_header {
            self.read_header(bytes, 0);
        }

        let end = self.position + len as u64;
        let mut searched = 0;
        let mut member_starts = BTreeSet::new();
        loop {
            // A header that was just read may have begun another container.
            for container in &self.containers[searched..] {
                for member in container.members(bytes, len) {
                    member_starts.insert(self.position + member.header as u64);
                    if let Some(content) = member.content {
                        self.headers.insert(self.position + content as u64);
                    }
                }
            }
            searched = self.containers.len();

            let header = self.headers.first().copied().filter(|&header| header < end);
            while let Some(&start) = member_starts.first()
                && start <= header.unwrap_or(end)
            {
                self.end_regions_at(start);
                member_starts.pop_first();
            }

            let Some(header) = header else { return };
            self.headers.pop_first();
            self.read_header(bytes, (header - self.position) as usize);
        }
    }

    /// Takes in what the header at `at` in `bytes` says, if there is one.
    fn read_header(&mut self, bytes: &[u8], at: usize) {
        if let Some(container) = Container::at(&bytes[at..])
            && !self.containers.contains(&container)
        {
            self.containers.push(container);
        }

        let Some(mut header) = registry::parse(&bytes[at..]) else { return };
        let start = self.position + at as u64;
        self.end_regions_at(start);

        header.regions.sort_by_key(|region| region.range.start);
        for region in header.regions {
            self.add(region.moved_by(start));
        }
        if let Some(next) = header.next
            && next > 0
            && self.headers.len() < MAX_AHEAD
        {
            self.headers.insert(start.saturating_add(next));
        }
    }

    fn add(&mut self, region: Region) {
        let is_usable = region.len() >= MIN_REGION && region.layout.unit() > 0;
        let overlaps = self.regions.back().is_some_and(|last| last.range.end > region.range.start);
        if is_usable && !overlaps && self.regions.len() < MAX_AHEAD {
            self.regions.push_back(region);
        }
    }

    /// Something else starts at `position`, whatever an earlier header claimed.
    fn end_regions_at(&mut self, position: u64) {
        while self.regions.back().is_some_and(|region| region.range.start >= position) {
            self.regions.pop_back();
        }
        if let Some(last) = self.regions.back_mut() {
            last.range.end = last.range.end.min(position);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::region::append_region;
    use crate::testing::Rng;

    const HEADER: usize = 128;

    /// An array that claims so many bytes, and has `len`.
    fn npy(claimed: usize, len: usize) -> Vec<u8> {
        let dictionary =
            format!("{{'descr': '|u1', 'fortran_order': False, 'shape': ({claimed},)}}");
        let mut file = b"\x93NUMPY\x01\x00\x76\x00".to_vec();
        file.extend(format!("{dictionary:118}").bytes());
        file.resize(HEADER + len, 7);
        file
    }

    fn in_tar(content: &[u8]) -> Vec<u8> {
        let mut member = [&[0; 257], &b"ustar"[..], &[0; 250], content].concat();
        member.resize(member.len().next_multiple_of(512), 0);
        member
    }

    fn in_zip(content: &[u8]) -> Vec<u8> {
        [b"PK\x03\x04", &[0; 22][..], b"\x01\0\x01\0nx", content].concat()
    }

    /// The starts and lengths of the regions in `file`, wherever its chunks may end.
    fn regions_of(file: &[u8]) -> Vec<[u64; 2]> {
        let scan = |seed| {
            let mut rng = Rng::with_seed(seed);
            let mut scanner = Scanner::default();
            let mut regions = Vec::new();
            let mut start = 0;
            while start < file.len() {
                let len = rng.usize(1..2 << (seed % 14)).min(file.len() - start);
                for region in scanner.chunk(&file[start..], len) {
                    append_region(&mut regions, region.moved_by(start as u64));
                }
                start += len;
            }
            regions
        };
        let regions = scan(0);
        for seed in 1..60 {
            assert_eq!(scan(seed), regions, "seed {seed}");
        }
        regions.iter().map(|region| [region.range.start, region.len()]).collect()
    }

    #[test]
    fn a_region_ends_with_its_claim_or_its_file() {
        assert_eq!(regions_of(&npy(1000, 3000)), [[128, 1000]]);
        assert_eq!(regions_of(&npy(1 << 60, 3000)), [[128, 3000]]);
    }

    #[test]
    fn members_are_found_in_containers_within_containers() {
        let zip = [in_zip(b"text"), in_zip(&npy(700, 700))].concat();
        let tar = [in_tar(&npy(600, 600)), in_tar(&zip)].concat();
        assert_eq!(regions_of(&tar), [[512 + 128, 600], [2048 + 36 + 32 + 128, 700]]);
    }

    #[test]
    fn the_next_member_ends_a_region_that_claims_too_much() {
        let zip = [in_zip(&npy(9000, 500)), in_zip(&[1; 999]), in_zip(&npy(400, 400))].concat();
        assert_eq!(regions_of(&zip), [[32 + 128, 500], [660 + 1031 + 32 + 128, 400]]);
    }

    #[test]
    fn other_files_are_not_searched() {
        assert!(regions_of(&[b"text".to_vec(), in_zip(&npy(700, 700))].concat()).is_empty());
    }
}
