//! Pointwise intervals around a prediction.

use super::{Ensemble, Jackknife, Predictor};
use crate::data::{Aligned, Table};
use crate::error::{Result, require};
use crate::memory;
use crate::stats::distribution::student_quantile;

/// A model that is tuned to predict accepts about as much bias as it has sampling error, without any sign of it.
const ERROR_OVER_SPREAD: f64 = 1.45;
/// A row also moves the outcomes that are drawn for the others, which the jackknife does not see. With this
/// power of the information that was observed, standard errors match the spread in `benches/visits.py`.
const FEEDBACK: f64 = 0.5;

/// The result of [`Predict::interval`](crate::Predict::interval). Each list is laid out as the
/// prediction is, row after row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// The number of rows, and then the length of each further axis.
    pub shape: Vec<usize>,
    /// The prediction.
    pub estimate: Vec<f64>,
    /// Its standard error.
    pub std: Vec<f64>,
    /// The lower bound. For a chance it is at least 0.
    pub lower: Vec<f64>,
    /// The upper bound. For a chance it is at most 1.
    pub upper: Vec<f64>,
    /// Whether the bounds allow for the model's bias, and so are meant to cover the truth. Otherwise they
    /// cover only what the model would predict on average over samples. `std` never includes the bias.
    pub includes_bias: bool,
    /// With fewer trees than this, the standard errors owe more to a general rule than to the data.
    pub trees_needed: usize,
}

impl Ensemble {
    pub fn interval(&self, predictor: &dyn Predictor, x: &Table, level: f64) -> Result<Interval> {
        require(level > 0.0 && level < 1.0, "level", level, "in (0, 1)")?;
        let (jackknife, x) = (Jackknife::new(self)?, Aligned::new(x, &self.header.schema)?);
        let pass = self.pass(&x, None);
        // The four arrays of the result, and what the estimators need on the way to them.
        let bytes = 64 * x.n_rows() as u128 * predictor.n_values() as u128;
        memory::require(bytes, || "the intervals".into(), "ask for fewer rows or times at once")?;
        let mut errors = predictor.standard_errors(&pass, &jackknife)?;
        let inflation =
            libm::pow(1.0 - self.header.missing_information.clamp(0.0, 0.99), -FEEDBACK);
        errors.iter_mut().for_each(|error| error.value *= inflation);
        let estimate = predictor.evaluate(&pass)?;
        let biases = predictor.squared_biases(&pass)?;
        let mut reaches = Vec::with_capacity(errors.len());
        if let Some(biases) = &biases {
            let quantile = student_quantile(1.0 - level, f64::INFINITY);
            for ((error, bias), &estimate) in errors.iter().zip(biases).zip(&estimate) {
                // A chance of 0 or 1 has no slope, and so no bias.
                let bias = (bias.sqrt() * predictor.scale().slope(estimate)).abs().max(0.0);
                reaches.push(quantile * libm::hypot(ERROR_OVER_SPREAD * error.value, bias));
            }
        } else {
            for alike in errors.chunk_by(|a, b| a.degrees_of_freedom == b.degrees_of_freedom) {
                let quantile = student_quantile(1.0 - level, alike[0].degrees_of_freedom);
                reaches.extend(alike.iter().map(|error| quantile * error.value));
            }
        }
        let bounds = |sign: f64| {
            let bound = |(&estimate, reach)| predictor.scale().bound(estimate, sign * reach);
            estimate.iter().zip(&reaches).map(bound).collect()
        };
        let n_trees = jackknife.trees_needed() as f64 * predictor.share_of_trees().powi(2);
        Ok(Interval {
            shape: [vec![x.n_rows()], predictor.axes()].concat(),
            lower: bounds(-1.0),
            upper: bounds(1.0),
            std: errors.iter().map(|error| error.value).collect(),
            estimate,
            includes_bias: biases.is_some(),
            trees_needed: if self.folds.is_empty() { n_trees as usize / 100 * 100 } else { 0 },
        })
    }
}
