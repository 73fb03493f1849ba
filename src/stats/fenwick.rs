//! A Fenwick tree: running sums over ranks, with updates, in logarithmic time.

use crate::simd::each;

/// It keeps `N` sums side by side.
#[derive(Default)]
pub(crate) struct Fenwick<const N: usize>(Vec<[f64; N]>);

impl<const N: usize> Fenwick<N> {
    /// Empties the tree and makes room for the ranks below `len`.
    pub fn reset(&mut self, len: usize) {
        self.0.clear();
        self.0.resize(len, [0.0; N]);
    }

    #[inline]
    pub fn add(&mut self, mut rank: usize, value: [f64; N]) {
        while let Some(sum) = self.0.get_mut(rank) {
            *sum = each(|lane| sum[lane] + value[lane]);
            rank |= rank + 1;
        }
    }

    /// The sum of all that was added below `rank`.
    #[inline]
    pub fn sum_below(&self, mut rank: usize) -> [f64; N] {
        let mut sum = [0.0; N];
        while rank > 0 {
            sum = each(|lane| sum[lane] + self.0[rank - 1][lane]);
            rank &= rank - 1;
        }
        sum
    }
}
