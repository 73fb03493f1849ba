//! How much each two trees' out-of-bag rows overlap.
//!
//! The jackknife's sum over the training rows is a quadratic form in the trees' terms. Once its matrix
//! is known, a standard error costs nothing for each training row.

use super::OutOfBag;
use crate::error::Result;
use crate::rng::contains;
use crate::simd::{Width, each};
use crate::{job, memory, parallel};

/// The lower triangle, row after row. An entry is the sum of 1 / votes² over the units that neither
/// tree saw, doubled off the diagonal.
pub(super) struct Overlaps(Vec<Vec<f64>>);

impl Overlaps {
    /// The matrix of this many trees takes 100 MB.
    const MOST_TREES: usize = 5000;

    /// Whether it is quicker to use it for so many passes over the bags.
    pub fn pay(n_units: usize, n_trees: usize, n_passes: usize) -> bool {
        let (units, trees, passes) = (n_units as f64, n_trees as f64, n_passes as f64);
        n_trees <= Self::MOST_TREES
            && passes * units / 3.0 > passes * trees / 2.0 + trees * (units / 256.0 + 25.0) + units
    }

    pub fn new(out_of_bag: &OutOfBag, units: &[u32], n_trees: usize) -> Result<Self> {
        // Units with equal votes share words of bits, so that an overlap is a few counts of bits.
        let (votes, mut units) = (|&row: &u32| out_of_bag.votes[row as usize], units.to_vec());
        units.sort_by_key(votes);
        let groups: Vec<_> = units.chunk_by(|a, b| votes(a) == votes(b)).collect();
        let bytes = n_trees as u128 * (units.len() / 8 + 4 * n_trees) as u128;
        memory::require(bytes, || "the overlaps of the bags".into(), "ask for fewer rows")?;
        let bits = parallel::map(0..n_trees, |tree| {
            let is_unseen =
                |row: u32| u64::from(contains(out_of_bag.unseen_by(tree), row as usize));
            let word = |rows: &[u32]| rows.iter().fold(0, |word, &row| word << 1 | is_unseen(row));
            let words = groups.iter().flat_map(|rows| rows.chunks(64).map(word));
            job::checkpoint().map(|()| Vec::from_iter(words))
        })?;
        let overlap = |first: &[u64], second: &[u64]| {
            Width::best().run(
                #[inline(always)]
                || {
                    let (mut total, mut start) = (0.0, 0);
                    for rows in &groups {
                        let end = start + rows.len().div_ceil(64);
                        let pairs = first[start..end].iter().zip(&second[start..end]);
                        let n_shared: u32 = pairs.map(|(a, b)| (a & b).count_ones()).sum();
                        total += f64::from(n_shared) / f64::from(votes(&rows[0])).powi(2);
                        start = end;
                    }
                    total
                },
            )
        };
        let row = |tree: usize| {
            let entry = |other: usize| {
                overlap(&bits[tree], &bits[other]) * if other == tree { 1.0 } else { 2.0 }
            };
            job::checkpoint().map(|()| (0..=tree).map(entry).collect())
        };
        parallel::map(0..n_trees, row).map(Self)
    }

    /// The quadratic form of each lane of the trees' deviations.
    pub fn form<const N: usize>(&self, deviations: &[[f64; N]]) -> [f64; N] {
        let mut totals = [0.0; N];
        for (row, own) in self.0.iter().zip(deviations) {
            let mut sums = [0.0; N];
            for (entry, other) in row.iter().zip(deviations) {
                sums = each(|lane| sums[lane] + entry * other[lane]);
            }
            totals = each(|lane| totals[lane] + own[lane] * sums[lane]);
        }
        totals
    }
}
