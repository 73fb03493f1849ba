//! A second copy of a tall table's codes, row after row.
//!
//! The rows of a small node lie far apart, so each read from a column misses the cache. In this
//! copy one miss fetches a row's codes for all the node's candidates.

use std::sync::Arc;

use crate::error::Result;
use crate::parallel;
use memmap2::MmapMut;

use super::{Codes, Column, with_codes};
use crate::memory;

const BLOCK_ROWS: usize = 1024;

pub(crate) struct ByRow<'a> {
    pub codes: Codes<'a>,
    /// The low bits that were dropped to fit a code in 16.
    pub shift: u32,
    /// Larger nodes read the column itself more quickly.
    pub largest_node: usize,
}

pub(super) fn attach(columns: &mut [Column], n: usize, largest_node: usize) -> Result<()> {
    let stride = columns.len().next_power_of_two();
    if memory::require(8 * n as u128 * stride as u128, String::new, "").is_err() {
        return Ok(());
    }
    let shift = |column: &Column| (column.n_levels.max(1).ilog2() + 1).saturating_sub(u16::BITS);
    let Ok(mut rows) = MmapMut::map_anon(2 * n * stride) else { return Ok(()) };
    // With small pages, each row would miss the cache of addresses too. It is only advice.
    #[cfg(target_os = "linux")]
    rows.advise(memmap2::Advice::HugePage).ok();
    parallel::map(
        rows.as_chunks_mut().0.chunks_mut(BLOCK_ROWS * stride).enumerate(),
        |(index, block)| {
            for (feature, column) in columns.iter().enumerate() {
                let (entries, shift) = (block[feature..].iter_mut().step_by(stride), shift(column));
                let positions = (index * BLOCK_ROWS) as u32..;
                with_codes!(column.codes, |code| entries
                    .zip(positions)
                    .for_each(|(entry, at)| *entry = ((code(at) >> shift) as u16).to_ne_bytes()));
            }
            Ok(())
        },
    )?;
    let rows = Arc::new(rows);
    for (feature, column) in columns.iter_mut().enumerate() {
        let codes = Codes::Strided {
            rows: Arc::clone(&rows),
            start: feature as u32,
            stride: stride as u32,
        };
        column.by_row = Some(Box::new(ByRow { codes, shift: shift(column), largest_node }));
    }
    Ok(())
}
