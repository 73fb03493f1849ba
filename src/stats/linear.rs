//! The little linear algebra that model fits need.
//!
//! Every sum has one order on every processor, which fast libraries do not promise, and a general
//! one without such kernels would add a seventh to the time of a build.

use crate::error::Result;
use crate::job;
use crate::parallel::Threads;
use crate::simd::each;

const STRIDE: usize = 8;
const BLOCK_ROWS: usize = 2048;

pub(crate) fn dot(first: &[f64], second: &[f64]) -> f64 {
    let ((whole, rest), (others, other_rest)) =
        (first.as_chunks::<STRIDE>(), second.as_chunks::<STRIDE>());
    let mut sums = [0.0; STRIDE];
    for (first, second) in whole.iter().zip(others) {
        sums = each(|lane| sums[lane] + first[lane] * second[lane]);
    }
    let total =
        (0..STRIDE / 2).fold(0.0, |total, lane| total + (sums[lane] + sums[lane + STRIDE / 2]));
    rest.iter().zip(other_rest).fold(total, |total, (first, second)| total + first * second)
}

/// Adds `factor` times `terms` to `sums`.
pub(crate) fn add_multiple(sums: &mut [f64], factor: f64, terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

pub(crate) fn products(first: &[f64], second: &[f64]) -> Vec<f64> {
    first.iter().zip(second).map(|(first, second)| first * second).collect()
}

pub(crate) fn quotients(above: &[f64], below: &[f64]) -> Vec<f64> {
    above.iter().zip(below).map(|(above, below)| above / below).collect()
}

/// The total before each value, and after the last.
pub(crate) fn running_totals(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut total = 0.0;
    let add = |value| {
        total += value;
        total
    };
    std::iter::once(0.0).chain(values).map(add).collect()
}

/// The height at `value` of the line through these points, which is flat beyond them.
pub(crate) fn interpolate(points: &[(f64, f64)], value: f64) -> f64 {
    if let [(_, height)] = points {
        return *height;
    }
    let next = points[1..points.len() - 1].partition_point(|point| point.0 <= value) + 1;
    let [(from, low), (to, high)] = [points[next - 1], points[next]];
    low + (high - low) * ((value - from) / (to - from)).clamp(0.0, 1.0)
}

/// A matrix, stored column after column.
#[derive(Clone, Default)]
pub(crate) struct Dense {
    pub n_rows: usize,
    pub values: Vec<f64>,
}

impl Dense {
    /// A square of zeros.
    pub fn zeros(n_rows: usize) -> Self {
        Self { n_rows, values: vec![0.0; n_rows * n_rows] }
    }

    pub fn n_columns(&self) -> usize {
        self.values.len() / self.n_rows.max(1)
    }

    pub fn column(&self, index: usize) -> &[f64] {
        &self.values[index * self.n_rows..][..self.n_rows]
    }

    pub fn times(&self, vector: &[f64]) -> Result<Vec<f64>> {
        let mut product = vec![0.0; self.n_rows];
        self.threads().map(product.chunks_mut(BLOCK_ROWS).enumerate(), |(block, sums)| {
            for (column, &factor) in self.values.chunks(self.n_rows).zip(vector) {
                add_multiple(sums, factor, &column[block * BLOCK_ROWS..]);
            }
            Ok(())
        })?;
        Ok(product)
    }

    pub fn transposed_times(&self, vector: &[f64]) -> Result<Vec<f64>> {
        let columns = self.values.chunks(self.n_rows);
        match self.threads() {
            Threads::Caller => Ok(columns.map(|column| dot(column, vector)).collect()),
            pool => pool.map(columns, |column| Ok(dot(column, vector))),
        }
    }

    fn threads(&self) -> Threads {
        if self.n_rows > 4 * BLOCK_ROWS { Threads::Pool } else { Threads::Caller }
    }

    /// The symmetric matrix with these entries by row and column. Only its lower triangle is filled.
    pub fn symmetric(n_rows: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let lower = |row, column| if row >= column { entry(row, column) } else { 0.0 };
        let values = (0..n_rows * n_rows).map(|at| lower(at % n_rows, at / n_rows)).collect();
        Self { n_rows, values }
    }

    /// The lower triangular L with L·Lᵀ equal to this symmetric matrix, of which only the lower
    /// triangle is read. A column is left out, as zeros, unless what the earlier columns leave of its
    /// diagonal entry is above `least`.
    pub fn cholesky(mut self, least: impl Fn(usize) -> f64) -> Result<Self> {
        let n = self.n_rows;
        for index in 0..n {
            job::checkpoint()?;
            let (earlier, later) = self.values.split_at_mut(index * n);
            let (above, column) = later[..n].split_at_mut(index);
            above.fill(0.0);
            for done in earlier.chunks(n) {
                add_multiple(column, -done[index], &done[index..]);
            }
            if column[0] > least(index).max(0.0) {
                let root = column[0].sqrt();
                column.iter_mut().for_each(|entry| *entry /= root);
                column[0] = root;
            } else {
                column.fill(0.0);
            }
        }
        Ok(self)
    }

    /// The same, where `least` is this `share` of each diagonal entry.
    pub fn factor(&self, share: f64) -> Result<Self> {
        self.clone().cholesky(|index| share * self.column(index)[index])
    }

    /// Whether a Cholesky factor has kept this column.
    pub fn is_kept(&self, index: usize) -> bool {
        self.column(index)[index] > 0.0
    }

    pub fn rank(&self) -> usize {
        (0..self.n_rows).filter(|&index| self.is_kept(index)).count()
    }

    /// For a Cholesky factor L, the solution x of L·x = `vector`. Columns that were left out get 0.
    pub fn solve_lower(&self, mut vector: Vec<f64>) -> Vec<f64> {
        for (index, column) in self.values.chunks(self.n_rows.max(1)).enumerate() {
            let own = if self.is_kept(index) { vector[index] / column[index] } else { 0.0 };
            add_multiple(&mut vector[index..], -own, &column[index..]);
            vector[index] = own;
        }
        vector
    }

    /// The same for Lᵀ·x = `vector`.
    pub fn solve_upper(&self, mut vector: Vec<f64>) -> Vec<f64> {
        for (index, column) in self.values.chunks(self.n_rows.max(1)).enumerate().rev() {
            let rest = vector[index] - dot(&column[index + 1..], &vector[index + 1..]);
            vector[index] = if self.is_kept(index) { rest / column[index] } else { 0.0 };
        }
        vector
    }

    /// The same for L·Lᵀ·x = `vector`.
    pub fn solve(&self, vector: Vec<f64>) -> Vec<f64> {
        self.solve_upper(self.solve_lower(vector))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::Rng;

    #[test]
    fn a_triangular_factor_is_recovered_and_inverted() {
        let (n, mut rng) = (19, Rng::new(0));
        let entry = |at: usize| {
            if at % n < at / n { 0.0 } else { rng.unit() + f64::from(at % n == at / n) }
        };
        let lower = Dense { n_rows: n, values: (0..n * n).map(entry).collect() };
        let product = |at: usize| {
            (0..n).map(|k| lower.values[k * n + at % n] * lower.values[k * n + at / n]).sum()
        };
        let square = Dense { n_rows: n, values: (0..n * n).map(product).collect() };
        let vector = Vec::from_iter((0..n).map(|_| rng.unit()));
        let are_close = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-9);
        let product = square.times(&vector).unwrap();
        let halfway = lower.transposed_times(&vector).unwrap();
        assert!(are_close(&lower.times(&halfway).unwrap(), &product));
        assert!(are_close(&lower.solve(product), &vector));
        assert!(are_close(&square.cholesky(|_| 0.0).unwrap().values, &lower.values));
        let singular = Dense::symmetric(2, |_, _| 4.0).cholesky(|_| 1e-9).unwrap();
        assert_eq!((singular.rank(), singular.solve(vec![2.0, 2.0])), (1, vec![0.5, 0.0]));
    }
}
