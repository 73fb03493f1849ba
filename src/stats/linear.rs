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

/// A matrix with at least one row, stored column after column.
pub(crate) struct Dense {
    pub n_rows: usize,
    pub values: Vec<f64>,
}

impl Dense {
    pub fn n_columns(&self) -> usize {
        self.values.len() / self.n_rows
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

    /// The lower triangular L with L·Lᵀ equal to this symmetric matrix, of which only the lower
    /// triangle is read. `None` unless it is positive definite.
    pub fn cholesky(mut self) -> Result<Option<Self>> {
        let n = self.n_rows;
        for index in 0..n {
            job::checkpoint()?;
            let (earlier, later) = self.values.split_at_mut(index * n);
            let (above, column) = later[..n].split_at_mut(index);
            above.fill(0.0);
            for done in earlier.chunks(n) {
                add_multiple(column, -done[index], &done[index..]);
            }
            let root = column[0].sqrt();
            if root.is_nan() || root == 0.0 {
                return Ok(None);
            }
            column[0] = root;
            column[1..].iter_mut().for_each(|entry| *entry /= root);
        }
        Ok(Some(self))
    }

    /// For a lower triangular L, replaces `vector` by the solution x of Lᵀ·x = `vector`.
    pub fn solve_transposed(&self, vector: &mut [f64]) {
        for (index, column) in self.values.chunks(self.n_rows).enumerate().rev() {
            vector[index] =
                (vector[index] - dot(&column[index + 1..], &vector[index + 1..])) / column[index];
        }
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
        let mut halfway = lower.transposed_times(&vector).unwrap();
        assert!(are_close(&lower.times(&halfway).unwrap(), &square.times(&vector).unwrap()));
        lower.solve_transposed(&mut halfway);
        assert!(are_close(&halfway, &vector));
        assert!(are_close(&square.cholesky().unwrap().unwrap().values, &lower.values));
        assert!(
            Dense { n_rows: 2, values: vec![1.0, 2.0, 2.0, 1.0] }.cholesky().unwrap().is_none()
        );
    }
}
