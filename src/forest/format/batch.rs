//! Batches of trees in transit. Unlike a model, one is read only by the release that wrote it.

use super::check;
use super::wire::{Reader, Writer, damaged};
use crate::data::Schema;
use crate::error::{Result, ensure};
use crate::forest::TreeBatch;
use crate::tree::{Target, Tree};

const MAGIC: [u8; 8] = *b"\x89MSB\r\n\x1a\n";
const VERSION: u32 = 3;

impl TreeBatch {
    /// The batch as bytes, for another process that runs the same release.
    ///
    /// # Errors
    /// If the host program cancels the call.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut writer = Writer::new(MAGIC, VERSION, |chunk: &[u8]| {
            bytes.extend_from_slice(chunk);
            Ok(())
        });
        writer.json(&(&self.origin, &self.choice, self.first, self.trees.len()))?;
        self.trees.iter().try_for_each(|tree| writer.tree(tree))?;
        writer.finish()?;
        Ok(bytes)
    }

    /// Reads the bytes of [`TreeBatch::to_bytes`].
    ///
    /// # Errors
    /// If they are truncated, altered, or not a batch.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (mut reader, _) = Reader::open(bytes, MAGIC, VERSION)?;
        let (origin, choice, first, len): (_, _, _, usize) = reader.json()?;
        let trees = (0..len).map(|_| reader.tree()).collect::<Result<_>>()?;
        reader.finish()?;
        Ok(Self { origin, choice, first, trees })
    }

    pub(in crate::forest) fn check(&self, schema: &Schema, target: &dyn Target) -> Result<()> {
        self.trees.iter().try_for_each(|tree| check::tree(tree, schema)).map_err(damaged)?;
        let is_readable =
            |tree: &Tree| tree.is_readable(target.n_scores(), |record| target.can_read(record));
        ensure(self.trees.iter().all(is_readable), "a leaf cannot be read").map_err(damaged)
    }
}
