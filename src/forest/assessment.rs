//! Measuring a forest on its training rows, each predicted by the trees that did not see it.

use super::{Ensemble, Pass};
use crate::data::Aligned;
use crate::error::Result;

pub(crate) struct Assessment<'a> {
    pub pass: Pass<'a>,
    /// The rows that count: those of `included` that some tree did not see.
    pub rows: Vec<u32>,
    /// The rows with a weight.
    pub included: &'a [u32],
}

impl Assessment<'_> {
    pub fn rows_never_out_of_bag(&self) -> usize {
        self.included.len() - self.rows.len()
    }

    /// The mean of a number over the rows that count.
    pub fn mean(&self, of_row: impl Fn(usize) -> f64) -> f64 {
        self.rows.iter().map(|&row| of_row(row as usize)).sum::<f64>() / self.rows.len() as f64
    }

    /// The results of the rows that count, from `all`, which has the same number for every row.
    pub fn select(&self, all: &[f64]) -> Vec<f64> {
        let n_values = all.len() / self.pass.x.n_rows();
        self.rows
            .iter()
            .flat_map(|&row| &all[row as usize * n_values..][..n_values])
            .copied()
            .collect()
    }
}

impl Ensemble {
    /// What `measure` finds on the training data `x`, if the options ask for out-of-bag scores.
    pub fn assess<T>(
        &self,
        x: &Aligned,
        measure: impl FnOnce(&Assessment) -> Result<T>,
    ) -> Result<Option<T>> {
        if !self.header.options.oob_score {
            return Ok(None);
        }
        let out_of_bag = self.out_of_bag()?;
        let rows = out_of_bag.assessed_rows(", or turn oob_score off")?;
        let pass = Pass { trees: &self.trees, x, out_of_bag: Some(&out_of_bag) };
        measure(&Assessment { pass, rows, included: &out_of_bag.included }).map(Some)
    }
}
