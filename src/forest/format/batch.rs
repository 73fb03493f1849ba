//! Batches of trees in transit. Unlike a model, one is read only by the release that wrote it.

use super::check;
use super::wire::{Reader, Writer, damaged};
use crate::data::Schema;
use crate::error::Result;
use crate::forest::TreeBatch;
use crate::tree::Draft;

const MAGIC: [u8; 8] = *b"\x89MSB\r\n\x1a\n";
const VERSION: u32 = 2;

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
        writer.json(&(&self.origin, self.first, self.drafts.len()))?;
        for draft in &self.drafts {
            writer.tree(&draft.tree)?;
            writer.list(&draft.stops);
        }
        writer.finish()?;
        Ok(bytes)
    }

    /// Reads the bytes of [`TreeBatch::to_bytes`].
    ///
    /// # Errors
    /// If they are truncated, altered, or not a batch.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (mut reader, _) = Reader::open(bytes, MAGIC, VERSION)?;
        let (origin, first, len): (_, _, usize) = reader.json()?;
        let drafts = (0..len)
            .map(|_| Ok(Draft { tree: reader.tree()?, stops: reader.list()? }))
            .collect::<Result<_>>()?;
        reader.finish()?;
        Ok(Self { origin, first, drafts })
    }

    pub(in crate::forest) fn check(
        &self,
        schema: &Schema,
        n_times: usize,
        n_alphas: usize,
    ) -> Result<()> {
        self.drafts
            .iter()
            .try_for_each(|draft| check::draft(draft, schema, n_times, n_alphas))
            .map_err(damaged)
    }
}
