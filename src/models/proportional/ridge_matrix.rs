//! The matrix on which a ridge Cox model is fitted.
//!
//! A ridge penalty does not care how the columns are rotated. So wide data are replaced by a square
//! root of their rows' inner products, which are added up a few columns at a time.

use crate::data::Aligned;
use crate::error::{Error, Result};
use crate::regression::terms::{self, Term};
use crate::simd::Width;
use crate::stats::linear::{Dense, dot};
use crate::{job, memory, parallel};

/// The time that the square root takes grows with the cube of the number of rows.
const MOST_WIDE_ROWS: usize = 5000;
const TOO_MANY_LEVELS: usize = 2000;
const TERMS_AT_ONCE: usize = 256;
const ROWS_AT_ONCE: usize = 16;
const UNROLLED: usize = 8;

pub(super) struct RidgeMatrix {
    /// It has a row for each position.
    pub matrix: Dense,
    pub is_rotated: bool,
}

pub(super) fn check_levels(x: &Aligned) -> Result<()> {
    for &feature in x.schema.categories.keys() {
        if let Some(n_levels @ TOO_MANY_LEVELS..) = x.schema.unordered_levels(feature) {
            let problem = format!(
                "has {n_levels} levels, each of which would be a term of the Cox model; drop it if it is an \
                 id, merge its rare levels, or fit a Forest"
            );
            return Err(x.schema.error(feature, problem));
        }
    }
    Ok(())
}

/// Refuses a table whose matrix would take too long, or too much memory.
pub(super) fn check_size(x: &Aligned, n_rows: usize) -> Result<()> {
    if n_rows > MOST_WIDE_ROWS && has_variants(x) {
        return Err(Error::Shape(format!(
            "the parts 'linear' and 'smooth' take genotypes for at most {MOST_WIDE_ROWS} rows, but X has \
             {n_rows}; leave the parts at their default, or use 'sparse'"
        )));
    }
    require_room(n_rows, if n_rows <= MOST_WIDE_ROWS { n_terms(x).min(n_rows) } else { n_terms(x) })
}

/// Whether a ridge fit takes no more than a few times as long as a forest.
pub(super) fn is_quick(x: &Aligned, n_rows: usize) -> bool {
    let (n, p) = (n_rows as f64, n_terms(x) as f64);
    if p > n || has_variants(x) {
        n * n * (p + 10.0 * n) <= 4e9
    } else {
        p <= 200.0 || n * p <= 4e6
    }
}

fn has_variants(x: &Aligned) -> bool {
    (0..x.n_features()).any(|feature| x.packed(feature).is_some())
}

fn n_terms(x: &Aligned) -> usize {
    let levels =
        x.schema.categories.keys().filter_map(|&feature| x.schema.unordered_levels(feature));
    x.n_features() + levels.map(|n_levels| n_levels.saturating_sub(2)).sum::<usize>()
}

/// The terms' values in these rows, with a column for each term.
pub(super) fn read_terms(x: &Aligned, rows: &[u32], terms: &[Term]) -> Result<Dense> {
    require_room(rows.len(), terms.len())?;
    let mut matrix = Dense { n_rows: rows.len(), values: vec![0.0; rows.len() * terms.len()] };
    terms::read(x, rows, terms, &mut matrix.values)?;
    Ok(matrix)
}

fn require_room(n_rows: usize, n_columns: usize) -> Result<()> {
    let bytes = 8 * n_rows as u128 * n_columns as u128;
    memory::require(bytes, || "the Cox model's matrix".into(), "fit a Forest, or drop columns")
}

impl RidgeMatrix {
    pub fn new(x: &Aligned, rows: &[u32], terms: &[Term]) -> Result<Self> {
        let (n, has_variants) =
            (rows.len(), terms.iter().any(|term| x.packed(term.feature).is_some()));
        let is_rotated = n <= MOST_WIDE_ROWS && (has_variants || terms.len() > n);
        if !is_rotated {
            return Ok(Self { matrix: read_terms(x, rows, terms)?, is_rotated });
        }
        require_room(n, n)?;
        let mut matrix = Dense { n_rows: n, values: vec![0.0; n * n] };
        let (mut block, simd) = (vec![0.0; n * TERMS_AT_ONCE], Width::best());
        for terms in terms.chunks(TERMS_AT_ONCE) {
            job::checkpoint()?;
            let block = &mut block[..n * terms.len().next_multiple_of(UNROLLED)];
            block[n * terms.len()..].fill(0.0);
            terms::read(x, rows, terms, block)?;
            let tasks = matrix.values.chunks_mut(n * ROWS_AT_ONCE).enumerate();
            parallel::map(tasks, |(task, products)| {
                for (products, row) in products.chunks_mut(n).zip(task * ROWS_AT_ONCE..) {
                    simd.run(
                        #[inline(always)]
                        || add_products(block, row, products),
                    );
                }
                Ok(())
            })?;
        }
        // The columns are centred, so without this the matrix would be singular.
        let jitter = 1e-10 * terms.len().max(1) as f64;
        (0..n).for_each(|row| matrix.values[row * n + row] += jitter);
        let matrix = matrix.cholesky(|_| 0.0)?;
        let problem = "the columns are too ill-conditioned for a Cox model; fit a Forest";
        let found = (matrix.rank() == n).then_some(Self { matrix, is_rotated });
        found.ok_or_else(|| Error::NotEstimable(problem.into()))
    }

    /// The terms' coefficients, for each of these solutions on the matrix.
    pub fn coefficients(
        &self,
        x: &Aligned,
        rows: &[u32],
        terms: &[Term],
        mut solutions: Vec<Vec<f64>>,
    ) -> Result<Vec<Vec<f64>>> {
        if !self.is_rotated {
            return Ok(solutions);
        }
        for solution in &mut solutions {
            *solution = self.matrix.solve_upper(std::mem::take(solution));
        }
        let of_term = |values: &mut Vec<f64>, index: usize| -> Result<Vec<_>> {
            job::checkpoint()?;
            values.resize(rows.len(), 0.0);
            terms[index].read(x, rows, values);
            Ok(solutions.iter().map(|solution| dot(solution, values)).collect())
        };
        let by_term = parallel::map_indices(terms.len(), of_term)?;
        let of_fit = |fit: usize| by_term.iter().map(|own| own[fit]).collect();
        Ok((0..solutions.len()).map(of_fit).collect())
    }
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
