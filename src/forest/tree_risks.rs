//! Comparing two training rows through the trees that saw neither.

use crate::simd::{LANES, Width, each, keep_loop};

pub(crate) struct TreeRisks {
    /// Row after row, each tree's risk. It is 0 where the tree saw the row and beyond the last tree, and
    /// nowhere else.
    pub values: Vec<f32>,
    /// The entries of a row, which fill whole vectors.
    pub stride: usize,
    /// Per row, an offset and a factor that turn one minus its mean risk into a measure of its safety.
    pub shares: Vec<[f64; 2]>,
    pub width: Width,
}

impl TreeRisks {
    /// It is 1 if the first row has the higher risk, and a half for a tie. It is `None` if every tree saw one.
    pub fn compare(&self, first: usize, second: usize) -> Option<f64> {
        let of = |row: usize| &self.values[row * self.stride..][..self.stride];
        let means = self.width.run(
            #[inline(always)]
            || common_means(of(first), of(second)),
        )?;
        let safety =
            |row: usize, mean: f64| self.shares[row][0] + self.shares[row][1] * (1.0 - mean);
        let (first, second) = (safety(first, means[0]), safety(second, means[1]));
        Some(0.5 * f64::from(u8::from(first <= second) + u8::from(first < second)))
    }
}

/// The means of two rows' risks over the trees that have both, if there are any.
#[inline(always)]
fn common_means(first: &[f32], second: &[f32]) -> Option<[f64; 2]> {
    let votes: u32 =
        first.iter().zip(second).map(|(a, b)| u32::from((*a != 0.0) & (*b != 0.0))).sum();
    let totals = [total_where(first, second), total_where(second, first)];
    (votes > 0).then(|| totals.map(|total| f64::from(total) / f64::from(votes)))
}

/// The total of the `values` whose `others` are not 0. It has one order at any width.
#[inline(always)]
fn total_where(values: &[f32], others: &[f32]) -> f32 {
    let mut totals = [0.0; LANES];
    for (values, others) in values.as_chunks::<LANES>().0.iter().zip(others.as_chunks::<LANES>().0)
    {
        keep_loop();
        totals = each(|lane| {
            let mask = u32::from(others[lane] != 0.0).wrapping_neg();
            totals[lane] + f32::from_bits(values[lane].to_bits() & mask)
        });
    }
    keep_loop();
    totals.iter().sum()
}
