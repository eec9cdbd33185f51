//! Archives put together by hand from the specification, so that they can break its rules.

pub const HEAD_LEN: usize = 26;

pub fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

pub fn varints(values: &[u64]) -> Vec<u8> {
    values.iter().flat_map(|&value| varint(value)).collect()
}

pub fn stored(data: &[u8]) -> Vec<u8> {
    [&[0], &varint(data.len() as u64)[..], data].concat()
}

pub fn head(kind: u8, offset: usize, len: u32, crc: u32) -> Vec<u8> {
    let head = [
        b"\x89KPK",
        &[kind, 0][..],
        &(offset as u64).to_le_bytes(),
        &len.to_le_bytes(),
        &crc.to_le_bytes(),
    ]
    .concat();
    [&head[..], &crc32fast::hash(&head).to_le_bytes()].concat()
}

/// The kind, start and end of each record of an intact archive.
pub fn records(archive: &[u8]) -> Vec<(u8, usize, usize)> {
    let record = |start: usize| {
        let len = u32::from_le_bytes(archive.get(start + 14..start + 18)?.try_into().unwrap());
        Some((archive[start + 4], start, start + HEAD_LEN + len as usize))
    };
    std::iter::successors(record(0), |&(_, _, end)| record(end)).collect()
}

/// What an entry is, with its content or its target.
#[derive(Clone, Copy)]
pub enum Node<'a> {
    File(&'a str),
    Folder,
    Symlink(&'a str),
    HardLink(&'a str, &'a str),
}

pub struct Craft {
    pub bytes: Vec<u8>,
    catalogs: Vec<u64>,
}

impl Craft {
    pub fn new() -> Craft {
        Craft::with_header(&[1, 0])
    }

    pub fn with_header(payload: &[u8]) -> Craft {
        Craft { bytes: Vec::new(), catalogs: Vec::new() }.record(b'H', payload)
    }

    pub fn record(mut self, kind: u8, payload: &[u8]) -> Craft {
        self.catalogs.extend((kind == b'C').then_some(self.bytes.len() as u64));
        self.bytes.extend(head(
            kind,
            self.bytes.len(),
            payload.len() as u32,
            crc32fast::hash(payload),
        ));
        self.bytes.extend(payload);
        self
    }

    /// One block with `stream`, and a catalog in which the file `f` is all of it, with this size and CRC.
    pub fn file_in(self, stream: &[u8], size: u64, memory: u64, crc: u32) -> Craft {
        let filter = if stream[0] < 0x40 { 0 } else { stream[0] };
        let block = [
            self.bytes.len() as u64,
            stream.len() as u64,
            size,
            (stream[0] - filter).into(),
            filter.into(),
            memory,
        ];
        let catalog = [
            &varints(&[1, 1])[..],
            &varints(&block),
            b"\0\0f\0",
            &[0; 5],
            &varints(&[0o644, 0, 0, 1]),
            &[1, 2, 1, 0, varint(size).len() as u8],
            &varint(size),
            &crc.to_le_bytes(),
        ];
        self.record(b'B', stream).record(b'C', &stored(&catalog.concat()))
    }

    /// A stored block with all contents, and a catalog of `entries`.
    pub fn entries(self, entries: &[(&str, Node)]) -> Craft {
        let contents: Vec<&str> = entries
            .iter()
            .filter_map(|(_, node)| match node {
                Node::File(content) | Node::HardLink(_, content) => Some(*content),
                _ => None,
            })
            .collect();
        let (data, count) = (contents.concat(), entries.len());
        let block = stored(data.as_bytes());
        let mut catalog = varints(&[
            count as u64,
            1,
            self.bytes.len() as u64,
            block.len() as u64,
            data.len() as u64,
            0,
            0,
            1,
        ]);
        catalog.extend(entries.iter().map(|(_, node)| match node {
            Node::File(_) => 0,
            Node::Folder => 1,
            Node::Symlink(_) => 2,
            Node::HardLink(..) => 3,
        }));
        let mut previous = 0;
        for (name, _) in entries {
            catalog.extend(
                [
                    &varint(std::mem::replace(&mut previous, name.len() as u64)),
                    name.as_bytes(),
                    b"\0",
                ]
                .concat(),
            );
        }
        catalog.extend(vec![0; count + 4]);
        catalog.extend(varint(0o755).repeat(count));
        catalog.extend(vec![0; 2 * count]);
        for (_, node) in entries {
            if let Node::Symlink(target) | Node::HardLink(target, _) = node {
                catalog.extend(target.bytes().chain([0]));
            }
        }
        let files = contents.len();
        let lengths: Vec<u64> = contents.iter().map(|content| content.len() as u64).collect();
        catalog.extend(vec![1; files]);
        for column in [vec![2; files], vec![0; files], varints(&lengths)] {
            catalog.extend([varint(column.len() as u64), column].concat());
        }
        catalog.extend(
            contents.iter().flat_map(|content| crc32fast::hash(content.as_bytes()).to_le_bytes()),
        );
        self.record(b'B', &block).record(b'C', &stored(&catalog))
    }

    pub fn commit(self) -> Vec<u8> {
        let mut payload =
            [varints(&[0, self.catalogs.len() as u64]), varints(&self.catalogs), vec![0, 0]]
                .concat();
        payload.extend((payload.len() as u32 + 4).to_le_bytes());
        self.record(b'E', &payload).bytes
    }
}
