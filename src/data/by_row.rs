//! A second copy of the columns whose codes are bytes, row after row.
//!
//! The rows of a node lie far apart, so each read from a column would miss the cache. In this copy one
//! miss fetches a row's codes for all the node's candidates, and one pass counts them all.

use memmap2::MmapMut;

use super::{Codes, Column};
use crate::error::Result;
use crate::{memory, parallel};

const BLOCK_ROWS: usize = 1024;
const LINE: usize = 64;
const CACHED_BYTES: usize = 1 << 18;
/// Smaller copies are not worth the clearing of a huge page.
const HUGE_PAGE: usize = 1 << 21;

pub(crate) struct ByRow {
    bytes: MmapMut,
    stride: usize,
}

impl ByRow {
    /// The bytes of a row. No row is spread over more cache lines than it has to be.
    fn stride(n_columns: usize) -> usize {
        n_columns.next_power_of_two().min(n_columns.next_multiple_of(LINE))
    }

    pub fn lines_per_row(n_columns: usize) -> usize {
        n_columns.div_ceil(LINE)
    }

    pub fn holds(column: &Column) -> bool {
        matches!(column.codes, Codes::U8(_))
    }

    /// `None` if memory is short: the copy only saves time.
    pub(super) fn new(columns: &[Column], n_rows: usize) -> Result<Option<Self>> {
        let stride = Self::stride(columns.len());
        if memory::require(4 * n_rows as u128 * stride as u128, String::new, "").is_err() {
            return Ok(None);
        }
        let Ok(mut bytes) = MmapMut::map_anon(n_rows * stride) else { return Ok(None) };
        // With small pages, each row would miss the cache of addresses too. It is only advice.
        if bytes.len() >= HUGE_PAGE {
            #[cfg(target_os = "linux")]
            bytes.advise(memmap2::Advice::HugePage).ok();
        }
        let fill = |(index, block): (usize, &mut [u8])| {
            for (feature, column) in columns.iter().enumerate() {
                if let Codes::U8(codes) = &column.codes {
                    let rows = block.chunks_exact_mut(stride).zip(&codes[index * BLOCK_ROWS..]);
                    rows.for_each(|(row, &code)| row[feature] = code);
                }
            }
            Ok(())
        };
        parallel::map(bytes.chunks_mut(BLOCK_ROWS * stride).enumerate(), fill)?;
        Ok(Some(Self { bytes, stride }))
    }

    pub fn stays_in_cache(&self) -> bool {
        self.bytes.len() <= CACHED_BYTES
    }

    /// A function from a position to its codes, by feature.
    #[inline(always)]
    pub fn rows<'a>(&'a self) -> impl Fn(u32) -> &'a [u8] + Copy {
        let (bytes, stride) = (&self.bytes[..], self.stride);
        move |position| &bytes[position as usize * stride..][..stride]
    }
}
