//! Measuring a forest on rows that it did not see: held-out rows, or training rows out of bag.

use super::{Ensemble, Pass};
use crate::data::Aligned;
use crate::error::Result;
use crate::options::Weighting;
use crate::study::{Sampling, weight_of};

pub(crate) struct Assessment<'a> {
    pub pass: Pass<'a>,
    /// The rows that count: those of `included` that some tree did not see.
    pub rows: Vec<u32>,
    /// The rows with a weight.
    pub included: Vec<u32>,
    /// By the user's rows.
    weights: Option<Vec<f64>>,
}

impl Assessment<'_> {
    pub fn rows_never_out_of_bag(&self) -> usize {
        self.included.len() - self.rows.len()
    }

    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// The weighted mean of a number over the rows that count.
    pub fn mean(&self, of_row: impl Fn(usize) -> f64) -> f64 {
        let term = |&row: &u32| weight_of(self.weights(), row) * of_row(row as usize);
        self.rows.iter().map(term).sum::<f64>() / self.total_weight(&self.rows)
    }

    pub fn total_weight(&self, rows: &[u32]) -> f64 {
        rows.iter().map(|&row| weight_of(self.weights(), row)).sum()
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
        self.assess_out_of_bag(x, ", or turn oob_score off", measure).map(Some)
    }

    /// What `measure` finds on the training data `x`. `way_out` ends the error if no row is out of bag.
    pub fn assess_out_of_bag<T>(
        &self,
        x: &Aligned,
        way_out: &str,
        measure: impl FnOnce(&Assessment) -> Result<T>,
    ) -> Result<T> {
        let out_of_bag = self.out_of_bag()?;
        let (rows, included) = (out_of_bag.assessed_rows(way_out)?, out_of_bag.included.clone());
        let pass = self.pass(x, Some(&out_of_bag));
        measure(&Assessment { pass, rows, included, weights: self.weights() })
    }

    /// The assessment on rows that no tree saw, which have this `sampling`.
    pub fn held_out<'a>(&'a self, x: &'a Aligned, sampling: &Sampling) -> Result<Assessment<'a>> {
        let (rows, weights) =
            (sampling.included(x.n_rows())?, sampling.estimation_weights(Weighting::Estimate));
        Ok(Assessment { pass: self.pass(x, None), included: rows.clone(), rows, weights })
    }
}
