//! A second copy of the columns whose codes are bytes, row after row.
//!
//! The rows of a node lie far apart, so each read from a column would miss the cache. In this copy one
//! miss fetches a row's codes for a *group* of neighbouring columns, and one pass counts all the node's
//! candidates among them.

use memmap2::MmapMut;

use super::{Codes, Column};
use crate::error::Result;
use crate::{memory, parallel};

const BLOCK_ROWS: usize = 1024;
const CACHED_BYTES: usize = 1 << 18;
/// Smaller copies are not worth the clearing of a huge page.
const HUGE_PAGE: usize = 1 << 21;

pub(crate) struct ByRow {
    bytes: MmapMut,
    n_rows: usize,
}

impl ByRow {
    /// The columns of a group.
    pub const GROUP: usize = 32;

    pub fn holds(column: &Column) -> bool {
        matches!(column.codes, Codes::U8(_))
    }

    /// `None` if memory is short: the copy only saves time.
    pub(super) fn new(columns: &[Column], n_rows: usize) -> Result<Option<Self>> {
        let group_bytes = n_rows * Self::GROUP;
        let size = group_bytes * columns.len().div_ceil(Self::GROUP);
        if memory::require(4 * size as u128, String::new, "").is_err() {
            return Ok(None);
        }
        let Ok(mut bytes) = MmapMut::map_anon(size) else { return Ok(None) };
        // With small pages, each row would miss the cache of addresses too. It is only advice.
        if bytes.len() >= HUGE_PAGE {
            #[cfg(target_os = "linux")]
            bytes.advise(memmap2::Advice::HugePage).ok();
        }
        let groups = bytes.chunks_mut(group_bytes).zip(columns.chunks(Self::GROUP));
        let blocks = groups.flat_map(|(rows, columns)| {
            rows.chunks_mut(BLOCK_ROWS * Self::GROUP).enumerate().map(move |block| (block, columns))
        });
        parallel::map(blocks, |((index, block), columns)| {
            for (place, column) in columns.iter().enumerate() {
                if let Codes::U8(codes) = &column.codes {
                    let rows =
                        block.chunks_exact_mut(Self::GROUP).zip(&codes[index * BLOCK_ROWS..]);
                    rows.for_each(|(row, &code)| row[place] = code);
                }
            }
            Ok(())
        })?;
        Ok(Some(Self { bytes, n_rows }))
    }

    pub fn stays_in_cache(&self) -> bool {
        self.bytes.len() <= CACHED_BYTES
    }

    /// By position, the codes of the group that has this feature.
    #[inline(always)]
    pub fn group_of(&self, feature: usize) -> &[[u8; Self::GROUP]] {
        &self.bytes.as_chunks().0[feature / Self::GROUP * self.n_rows..][..self.n_rows]
    }
}
