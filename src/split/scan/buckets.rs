//! For large nodes: finding a many-valued column's best cut without sorting the column.
//!
//! Totals over buckets of neighbouring codes bracket the statistic, which settles most candidates.
//! For the rest, only the few buckets that could hold the best cut need to be sorted.

use super::kernels::single;
use super::tally::{ScoredRow, Tally};
use crate::data::{Column, with_codes};
use crate::simd::{LANES, Width};
use crate::split::ScoredNode;

/// A power of two. There are fewer buckets than this.
const CAPACITY: usize = 2048;

#[derive(Default)]
pub(crate) struct Buckets {
    /// The low bits of a code that its bucket does not depend on.
    shift: u32,
    of_row: Vec<u16>,
    /// Running totals before the first bucket and after each.
    sizes: Vec<i32>,
    sums: Vec<i32>,
    /// Per bucket, an upper bound on the criterion of the cuts after its rows.
    upper_bounds: Vec<f32>,
    /// The largest criterion at the end of a bucket.
    reached: f32,
}

#[derive(Default)]
pub(crate) struct Scratch {
    /// The total of a bucket's rows, and the sum of its positive scores. Zero between calls.
    totals: Vec<(i64, i32)>,
    gains: Vec<i32>,
    chosen: Vec<ScoredRow>,
}

/// With 4√n buckets, the bounds on b lie about 0.2 apart.
pub(super) fn wanted(n_rows: usize) -> usize {
    (4 << (n_rows.max(1).ilog2() / 2)).min(CAPACITY / 2)
}

impl Buckets {
    /// Bounds on the column's largest criterion; `None` if no bucket ends at a central cut.
    pub fn bracket(
        &mut self,
        width: Width,
        column: &Column,
        node: &ScoredNode,
        scratch: &mut Scratch,
    ) -> Option<[f32; 2]> {
        self.shift = column.n_codes().ilog2() - wanted(node.samples.len()).ilog2();
        let len = ((column.n_levels as usize >> self.shift) + 1).next_multiple_of(LANES);
        scratch.totals.resize(CAPACITY, (0, 0));
        scratch.gains.resize(CAPACITY, 0);
        self.sizes.resize(len + 1, 0);
        self.sums.resize(len + 1, 0);
        self.upper_bounds.resize(len, 0.0);
        let (codes, lacking_bits) = column.coarse_codes(node.samples.len());
        let (shift, totals) = (self.shift - lacking_bits, &mut scratch.totals[..CAPACITY]);
        // A loop that only reads keeps many more cache misses in flight.
        self.of_row.clear();
        with_codes!(codes, |code| self
            .of_row
            .extend(node.rows.iter().map(|row| (code(row.position()) >> shift) as u16)));
        for (&bucket, row) in self.of_row.iter().zip(node.rows) {
            let (total, gain) = &mut totals[usize::from(bucket) % CAPACITY];
            (*total, *gain) = (*total + row.counted() as i64, *gain + row.score().max(0));
        }
        let (sizes, sums, gains) =
            (&mut self.sizes[..=len], &mut self.sums[..=len], &mut scratch.gains[..len]);
        let mut running = 0;
        for (index, bucket) in scratch.totals[..len].iter_mut().enumerate() {
            let (total, gain) = std::mem::take(bucket);
            running += total;
            (sizes[index + 1], sums[index + 1], gains[index]) =
                (running as i32, (running >> 32) as i32, gain);
        }
        let upper_bounds = &mut self.upper_bounds[..];
        let windows = [node.window(), node.window().within(node.central)];
        let [low, high] = width.run(
            #[inline(always)]
            move || single::bracket(sizes, sums, gains, windows, upper_bounds),
        );
        self.reached = low;
        (low >= 0.0).then_some([low, high])
    }

    /// Tallies the rows of the buckets that could hold the best cut, or the row after it. No two of
    /// the node's rows may have the same code.
    pub fn tally_best(
        &self,
        tally: &mut Tally,
        column: &Column,
        node: &ScoredNode,
        scratch: &mut Scratch,
    ) {
        let (mut is_chosen, mut n_chosen, mut follows_possible) = ([false; CAPACITY], 0, false);
        for ((is_chosen, &upper_bound), ends) in
            is_chosen.iter_mut().zip(&self.upper_bounds).zip(self.sizes.windows(2))
        {
            let (size, is_possible) =
                (ends[1] - ends[0], upper_bound >= self.reached * single::TIE);
            *is_chosen = is_possible | follows_possible;
            follows_possible = is_possible | (follows_possible & (size == 0));
            n_chosen += size as usize * usize::from(*is_chosen);
        }
        scratch.chosen.resize(n_chosen + 1, ScoredRow::default());
        let (chosen, mut len) = (&mut scratch.chosen[..], 0);
        for (&bucket, &row) in self.of_row.iter().zip(node.rows) {
            chosen[len] = row;
            len += usize::from(is_chosen[usize::from(bucket) % CAPACITY]);
        }
        let chosen = &mut chosen[..len];
        with_codes!(column.codes, |code| chosen
            .iter_mut()
            .for_each(|row| *row = row.at(code(row.position()))));
        chosen.sort_unstable_by_key(|row| row.position());
        let (mut bucket, mut size, mut sum) = (usize::MAX, 0, 0);
        tally.set(chosen.iter().map(|row| {
            let own_bucket = (row.position() >> self.shift) as usize;
            if std::mem::replace(&mut bucket, own_bucket) != own_bucket {
                (size, sum) = (self.sizes[bucket] as u32, self.sums[bucket]);
            }
            (size, sum) = (size + 1, sum + row.score());
            (row.position(), size, sum)
        }));
    }
}
