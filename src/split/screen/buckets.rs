//! For large nodes: bracketing a many-valued column's statistic without sorting it.

use super::{CutCount, Sighting};
use crate::data::{Column, with_codes};
use crate::split::Node;
use crate::split::kernels::single;
use crate::simd::{LANES, Width};

const MIN_ROWS: usize = 64;
const MAX_BUCKETS: usize = 1024;

/// With 4√n buckets, the bounds on b lie about 0.2 apart.
fn wanted_buckets(node: &Node) -> usize {
    (4 << (node.samples.len().ilog2() / 2)).min(MAX_BUCKETS)
}

pub(super) fn pays(column: &Column, node: &Node) -> bool {
    let n = node.samples.len();
    n >= MIN_ROWS && column.is_plain() && column.n_codes() > 16 * wanted_buckets(node) && 2 * column.n_codes() > n
}

/// The total of the rows with neighbouring codes, and of those with positive scores.
type Bucket = (u64, i64);

#[derive(Default)]
pub(super) struct Scratch {
    buckets: Vec<Bucket>,
    sizes: Vec<i32>,
    sums: Vec<i32>,
    gains: Vec<i32>,
}

impl Scratch {
    pub fn run(&mut self, width: Width, column: &Column, node: &Node) -> Sighting {
        let shift = column.n_codes().ilog2() - wanted_buckets(node).ilog2();
        let len = ((column.n_levels as usize >> shift) + 1).next_multiple_of(LANES);
        self.buckets.resize(2 * MAX_BUCKETS + LANES, Bucket::default());
        for totals in [&mut self.sizes, &mut self.sums, &mut self.gains] {
            totals.resize(2 * MAX_BUCKETS + LANES + 1, 0);
        }
        let buckets = &mut self.buckets[..2 * MAX_BUCKETS + LANES];
        width.run(#[inline(always)] || with_codes!(column, |code| for (&sample, &row) in node.samples.iter().zip(node.rows) {
            let (total, gain) = &mut buckets[(code(sample) >> shift) as usize % (2 * MAX_BUCKETS)];
            (*total, *gain) = (total.wrapping_add(row), *gain + (row as i64).max(0));
        }));
        let (sizes, sums, gains) = (&mut self.sizes[..=len], &mut self.sums[..=len], &mut self.gains[..len]);
        let mut running = 0u64;
        for (index, bucket) in buckets[..len].iter_mut().enumerate() {
            let (total, gain) = std::mem::take(bucket);
            running = running.wrapping_add(total);
            (sizes[index + 1], sums[index + 1], gains[index]) = (running as i32, (running >> 32) as i32, (gain >> 32) as i32);
        }
        let window = node.window();
        let (low, high) = width.run(#[inline(always)] || single::bracket(sizes, sums, gains, window));
        if low < 0.0 {
            return Sighting::Unseen;
        }
        let every_size_is_a_cut = column.untied && !node.has_repeats;
        let possible = node.margins.possible(node.n());
let cuts = CutCount { at_least: if every_size_is_a_cut { possible } else { 1 }, at_most: possible };
        Sighting::Rough { low, high, cuts }
    }
}
