//! The matrix on which the Cox model is fitted.
//!
//! A ridge penalty does not care how the columns are rotated. So wide data are replaced by a square
//! root of their rows' inner products, which are added up a few columns at a time.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::terms::Term;
use crate::data::Aligned;
use crate::error::{Error, Result};
use crate::simd::Width;
use crate::{job, memory};

/// The square root takes the cube of the rows in time.
const MOST_WIDE_ROWS: usize = 5000;
const TERMS_AT_ONCE: usize = 256;
const UNROLLED: usize = 8;

pub(super) struct Design {
    /// A row for each position.
    pub matrix: DMatrix<f64>,
    is_rotated: bool,
}

impl Design {
    pub fn new(x: &Aligned, rows: &[u32], terms: &[Term]) -> Result<Self> {
        let (n, has_variants) =
            (rows.len(), terms.iter().any(|term| x.packed(term.feature).is_some()));
        if has_variants && n > MOST_WIDE_ROWS {
            return Err(Error::Shape(format!(
                "a BlendedForest takes genotypes for at most {MOST_WIDE_ROWS} rows, but X has {n}; fit a \
                 Forest, or pass the dosages of the variants that maxstat_screen picks"
            )));
        }
        let is_rotated = n <= MOST_WIDE_ROWS && (has_variants || terms.len() > n);
        let width = if is_rotated { n } else { terms.len() };
        memory::require(
            8 * n as u128 * width as u128,
            || "the Cox model's matrix".into(),
            "fit a Forest, or drop columns",
        )?;
        let mut matrix = DMatrix::zeros(n, width);
        if !is_rotated {
            read(x, rows, terms, matrix.as_mut_slice());
            return Ok(Self { matrix, is_rotated });
        }
        let (mut block, simd) = (vec![0.0; n * TERMS_AT_ONCE], Width::best());
        for terms in terms.chunks(TERMS_AT_ONCE) {
            job::checkpoint()?;
            let block = &mut block[..n * terms.len().next_multiple_of(UNROLLED)];
            block[n * terms.len()..].fill(0.0);
            read(x, rows, terms, block);
            let columns = matrix.as_mut_slice().par_chunks_mut(n).enumerate().with_max_len(16);
            columns.for_each(|(row, products)| {
                simd.run(
                    #[inline(always)]
                    || add_products(block, row, products),
                )
            });
        }
        // The columns are centred, so without this the matrix would be singular.
        let jitter = 1e-10 * terms.len().max(1) as f64;
        (0..n).for_each(|row| matrix[(row, row)] += jitter);
        let failed = || {
            Error::NotEstimable(
                "the columns are too ill-conditioned for a Cox model; fit a Forest".into(),
            )
        };
        Ok(Self { matrix: matrix.cholesky().ok_or_else(failed)?.unpack(), is_rotated })
    }

    /// The terms' coefficients, for each of these solutions on the matrix.
    pub fn coefficients(
        &self,
        x: &Aligned,
        rows: &[u32],
        terms: &[Term],
        mut solutions: Vec<DVector<f64>>,
    ) -> Vec<Vec<f64>> {
        if !self.is_rotated {
            return solutions.iter().map(|solution| solution.as_slice().into()).collect();
        }
        for solution in &mut solutions {
            self.matrix.tr_solve_lower_triangular_mut(solution);
        }
        let of_term = |values: &mut DVector<f64>, term: &Term| -> Vec<_> {
            term.read(x, rows, values.as_mut_slice());
            solutions.iter().map(|solution| solution.dot(values)).collect()
        };
        let by_term: Vec<_> =
            terms.par_iter().map_init(|| DVector::zeros(rows.len()), of_term).collect();
        (0..solutions.len()).map(|index| by_term.iter().map(|own| own[index]).collect()).collect()
    }
}

fn read(x: &Aligned, rows: &[u32], terms: &[Term], columns: &mut [f64]) {
    columns
        .par_chunks_mut(rows.len())
        .zip(terms)
        .for_each(|(values, term)| term.read(x, rows, values));
}

/// Adds the inner products of `row` with it and the later rows. Each sum has one order at any width.
#[inline(always)]
fn add_products(block: &[f64], row: usize, products: &mut [f64]) {
    let n = products.len();
    let products = &mut products[row..];
    for columns in block.chunks_exact(UNROLLED * n) {
        let columns: [&[f64]; UNROLLED] =
            crate::simd::each(|index| &columns[index * n + row..][..products.len()]);
        let own: [f64; UNROLLED] = crate::simd::each(|index| columns[index][0]);
        for (other, product) in products.iter_mut().enumerate() {
            *product =
                (0..UNROLLED).fold(*product, |sum, index| sum + own[index] * columns[index][other]);
        }
    }
}
