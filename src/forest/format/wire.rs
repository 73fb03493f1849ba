//! Little-endian lists inside an envelope of magic bytes, version and checksum.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::job;
use crate::tree::{Evidence, Node, Tree};

pub(super) fn damaged(problem: impl std::fmt::Display) -> Error {
    Error::Model(format!("it is damaged ({problem}); restore it from a copy, or fit it again"))
}

/// Something with a fixed size in a file.
pub(super) trait Record: Sized {
    const SIZE: usize;
    fn put(&self, bytes: &mut Vec<u8>);
    /// Reads from the front of `bytes`, which are long enough, and moves past what was read.
    fn take(bytes: &mut &[u8]) -> Self;
}

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Record for $number {
            const SIZE: usize = size_of::<Self>();

            fn put(&self, bytes: &mut Vec<u8>) {
                bytes.extend_from_slice(&self.to_le_bytes());
            }

            fn take(bytes: &mut &[u8]) -> Self {
                let number = Self::from_le_bytes(std::array::from_fn(|index| bytes[index]));
                *bytes = &bytes[Self::SIZE..];
                number
            }
        }
    )*};
}
numbers!(u8, u32, u64, f64);

macro_rules! records {
    ($($record:ident { $($field:ident: $number:ty),* })*) => {$(
        impl Record for $record {
            const SIZE: usize = 0 $(+ <$number>::SIZE)*;

            fn put(&self, bytes: &mut Vec<u8>) {
                $({ self.$field }.put(bytes);)*
            }

            fn take(bytes: &mut &[u8]) -> Self {
                Self { $($field: <$number>::take(bytes)),* }
            }
        }
    )*};
}
records! {
    Node { value: f64, feature: u32, link: u32 }
    Evidence { statistic: f64, log_pvalue: f64, score_index: u32 }
}

pub(super) struct Writer<F> {
    pending: Vec<u8>,
    checksum: crc32fast::Hasher,
    sink: F,
}

impl<F: FnMut(&[u8]) -> Result<()>> Writer<F> {
    pub fn new(magic: [u8; 8], version: u32, sink: F) -> Self {
        let pending = [&magic[..], &version.to_le_bytes()].concat();
        Self { pending, checksum: crc32fast::Hasher::new(), sink }
    }

    pub fn list<T: Record>(&mut self, items: &[T]) {
        (items.len() as u64).put(&mut self.pending);
        items.iter().for_each(|item| item.put(&mut self.pending));
    }

    pub fn json(&mut self, value: &impl Serialize) -> Result<()> {
        self.list(&serde_json::to_vec(value).map_err(damaged)?);
        Ok(())
    }

    pub fn tree(&mut self, tree: &Tree) -> Result<()> {
        self.list(&tree.nodes);
        self.list(&tree.n_samples);
        self.list(&tree.evidence);
        self.list(&tree.record_bounds);
        (tree.records.len() as u64).put(&mut self.pending);
        self.pending.extend_from_slice(&tree.records);
        (tree.level_sets.len() as u64).put(&mut self.pending);
        tree.level_sets.iter().for_each(|levels| self.list(levels));
        if self.pending.len() >= 1 << 16 { self.flush() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<()> {
        self.flush()?;
        (self.sink)(&self.checksum.finalize().to_le_bytes())
    }

    fn flush(&mut self) -> Result<()> {
        self.checksum.update(&self.pending);
        (self.sink)(&self.pending)?;
        self.pending.clear();
        job::checkpoint()
    }
}

/// Never allocates for more items than the bytes left could hold.
pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    /// Also returns the version of the bytes.
    pub fn open(bytes: &'a [u8], magic: [u8; 8], newest: u32) -> Result<(Self, u32)> {
        let Some(rest) = bytes.strip_prefix(&magic) else {
            let problem = if magic.starts_with(bytes) {
                "it is empty or cut short"
            } else {
                "it does not start as one does"
            };
            return Err(Error::Model(format!("it is not a maxstat-forest model: {problem}")));
        };
        let mut reader = Self(rest);
        let version: u32 = reader.one()?;
        if version > newest {
            return Err(Error::Model(format!(
                "it has format version {version}, which is newer than this release reads ({newest}); upgrade maxstat-forest"
            )));
        }
        match reader.0.split_last_chunk() {
            Some((body, checksum))
                if version > 0
                    && crc32fast::hash(&bytes[..bytes.len() - 4]).to_le_bytes() == *checksum =>
            {
                Ok((Self(body), version))
            }
            _ => Err(damaged("the checksum does not match, so it was truncated or altered")),
        }
    }

    fn one<T: Record>(&mut self) -> Result<T> {
        if self.0.len() < T::SIZE {
            Err(damaged("it is truncated"))
        } else {
            Ok(T::take(&mut self.0))
        }
    }

    /// The bytes of a list whose items have this size.
    pub fn bytes(&mut self, size: usize) -> Result<&'a [u8]> {
        let len: u64 = self.one()?;
        if len > (self.0.len() / size) as u64 {
            return Err(damaged("a list is longer than the file"));
        }
        let bytes;
        (bytes, self.0) = self.0.split_at(len as usize * size);
        Ok(bytes)
    }

    pub fn list<T: Record>(&mut self) -> Result<Vec<T>> {
        job::checkpoint()?;
        Ok(self.bytes(T::SIZE)?.chunks_exact(T::SIZE).map(|mut item| T::take(&mut item)).collect())
    }

    pub fn optional_list<T: Record>(&mut self) -> Result<Option<Vec<T>>> {
        Ok(Some(self.list()?).filter(|list| !list.is_empty()))
    }

    pub fn json<T: DeserializeOwned>(&mut self) -> Result<T> {
        serde_json::from_slice(self.bytes(1)?).map_err(damaged)
    }

    pub fn tree(&mut self) -> Result<Tree> {
        Ok(Tree {
            nodes: self.list()?,
            n_samples: self.list()?,
            evidence: self.list()?,
            record_bounds: self.list()?,
            records: self.bytes(1)?.into(),
            level_sets: self.level_sets()?,
        })
    }

    pub fn level_sets(&mut self) -> Result<Vec<Box<[u64]>>> {
        (0..self.one::<u64>()?).map(|_| Ok(self.list()?.into())).collect()
    }

    pub fn finish(self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(damaged("bytes are left over")) }
    }
}
