//! Each column's rows in order of value, for sweeping the nodes of many trees at once.

use super::{Column, with_codes};
use crate::error::Result;
use crate::{job, memory, parallel};

/// Slots are numbered in steps of this, so that a processor can scale a number to an address.
pub(crate) const SLOT_STRIDE: usize = 8;

/// The first slots are the positions. Then comes one that is always empty.
pub(crate) struct Order {
    /// The merges and then the steps, in one piece so that a sweep reads memory straight through.
    slots: Box<[u16]>,
    n_merges: usize,
}

pub(crate) struct Orders {
    /// `None` for a column that is unordered, incomplete or a genotype.
    pub columns: Vec<Option<Order>>,
}

impl Orders {
    /// Rows, their merges and an empty slot must be numbered in 16 bits.
    pub const MAX_ROWS: usize = (1 << 15) / SLOT_STRIDE;

    pub fn can_hold(column: &Column) -> bool {
        column.is_ordered_and_complete() && !column.is_genotype()
    }

    pub fn new(columns: &[Column], n_rows: usize) -> Result<Option<Self>> {
        let n_suited = columns.iter().filter(|column| Self::can_hold(column)).count();
        // They only save time, so a fit goes on without them.
        if memory::require(16 * n_suited as u128 * n_rows as u128, String::new, "").is_err() {
            return Ok(None);
        }
        let order = |(): &mut (), feature: usize| {
            let column = &columns[feature];
            job::checkpoint().map(|()| Self::can_hold(column).then(|| Order::new(column, n_rows)))
        };
        Ok(Some(Self { columns: parallel::map_indices(columns.len(), order)? }))
    }
}

impl Order {
    pub(crate) fn new(column: &Column, n_rows: usize) -> Self {
        let number = |slot: usize| (slot * SLOT_STRIDE) as u16;
        let n_merges = n_rows - column.n_codes();
        let mut slots = vec![number(n_rows); 3 * n_merges + n_rows.next_multiple_of(16)];
        let (merges, steps) = slots.split_at_mut(3 * n_merges);
        let (mut values, mut merged) = (vec![(0, 0); column.n_codes()], 0);
        with_codes!(column.codes, |code| for position in 0..n_rows {
            let (count, slot) = &mut values[code(position as u32) as usize];
            let mut own = number(position);
            if *count > 0 {
                merges.as_chunks_mut().0[merged] = [*slot, own, number(n_rows + 1 + merged)];
                own = number(n_rows + 1 + merged);
                merged += 1;
            }
            (*count, *slot) = (*count + 1, own);
        });
        let mut place = 0;
        for (count, slot) in values {
            steps[place] = slot;
            place += count;
        }
        Self { slots: slots.into(), n_merges }
    }

    /// Two slots that hold tied rows, and the slot that is to be their sum.
    #[inline(always)]
    pub fn merges(&self) -> &[[u16; 3]] {
        self.slots[..3 * self.n_merges].as_chunks().0
    }

    /// One slot per value, in its rows' place among all the rows; padded to a multiple of 16.
    #[inline(always)]
    pub fn steps(&self) -> &[u16] {
        &self.slots[3 * self.n_merges..]
    }
}
