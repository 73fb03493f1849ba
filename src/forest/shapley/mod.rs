//! Shapley values: each feature's part in the difference between a row's prediction and the usual one.
//!
//! A set of known features is worth the expected prediction when, at every split on another feature, the
//! row goes either way in proportion to the training rows (Lundberg et al. 2020). The same game is solved
//! exactly for a mean of leaves, and by sampling for any other formula.

mod exact;
mod sampled;
mod unknown;

use super::{Ensemble, Predictor};
use crate::data::{Aligned, Table};
use crate::error::{Result, require_at_least};
use crate::matrix::Prediction;

/// The settings of [`shap_values`](crate::Predict::shap_values), which matter only where it samples.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ShapOptions {
    /// How many orders of the features are tried. Half are the reverses of the others. Default 64.
    pub n_permutations: usize,
    /// Default 0.
    pub seed: u64,
}

impl Default for ShapOptions {
    fn default() -> Self {
        Self { n_permutations: 64, seed: 0 }
    }
}

crate::setters::setters!(ShapOptions { n_permutations: usize, seed: u64 });

/// The result of [`shap_values`](crate::Predict::shap_values).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ShapValues {
    /// By rows, features and the prediction's other axes. Summed over the features and added to
    /// `expected`, they give the prediction.
    pub values: Prediction,
    /// The prediction when no feature is known, which is about the training rows' mean. It has an entry for
    /// each number of a row's prediction.
    pub expected: Vec<f64>,
    /// Those of the sampling, in the shape of `values`. Exact values have none.
    pub standard_errors: Option<Prediction>,
}

impl Ensemble {
    pub fn shap_values(
        &self,
        predictor: &dyn Predictor,
        x: &Table,
        options: &ShapOptions,
    ) -> Result<ShapValues> {
        require_at_least(4, "n_permutations", options.n_permutations)?;
        require_at_least(1, "the number of times", predictor.n_values())?;
        let x = Aligned::new(x, &self.header.schema)?;
        let axes = [vec![x.n_features()], predictor.axes()].concat();
        let shaped = |values| Prediction::new(x.n_rows(), &axes, values);
        if predictor.require_mean_of_leaves().is_ok() {
            let (values, expected) = exact::values(&self.trees, predictor, &x)?;
            return Ok(ShapValues { values: shaped(values), expected, standard_errors: None });
        }
        let [values, expected, errors] = sampled::values(&self.trees, predictor, &x, options)?;
        Ok(ShapValues { values: shaped(values), expected, standard_errors: Some(shaped(errors)) })
    }
}
