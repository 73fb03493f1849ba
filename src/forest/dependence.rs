//! Partial dependence: the prediction with some features set to chosen values.

use super::{Ensemble, Predictor};
use crate::data::{Aligned, Table};
use crate::error::{Result, require, require_at_least};
use crate::matrix::Prediction;
use crate::memory;
use crate::options::Weighting;
use crate::study::Sampling;

/// The settings of [`joint_dependence`](crate::Predict::joint_dependence).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DependenceOptions {
    /// Whether to keep each row's own result.
    pub individual: bool,
    /// The rows' weights in the mean. By default the training rows have those of the fit, and others none.
    pub weights: Option<Vec<f64>>,
}

crate::setters::setters!(DependenceOptions { individual: bool, weights: Vec<f64> => Some });

/// The result of [`joint_dependence`](crate::Predict::joint_dependence).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dependence {
    /// The mean over the rows. It has an axis for each feature's values, and then the prediction's own.
    pub mean: Prediction,
    /// If it was asked for, each row's own result. Its first axis is the rows, and the others are as above.
    pub individual: Option<Prediction>,
}

impl Ensemble {
    /// `settings` has each feature with its values.
    pub fn dependence(
        &self,
        predictor: &dyn Predictor,
        x: &Table,
        settings: &[(usize, &[f64])],
        options: &DependenceOptions,
    ) -> Result<Dependence> {
        self.check_settings(settings)?;
        require_at_least(1, "the number of rows", x.n_rows())?;
        let mut x = Aligned::new(x, &self.header.schema)?;
        let (n_values, n_results) = (predictor.n_values(), predictor.n_results(x.n_rows()));
        let mut weights = self.weights().filter(|weights| weights.len() == n_results);
        if weights.is_some() && !self.was_fitted_on(&x)? {
            weights = None;
        }
        if let Some(given) = &options.weights {
            let sampling = Sampling::weighted(Some(given));
            sampling.included(n_results)?;
            weights = sampling.estimation_weights(Weighting::Estimate);
        }
        let weights = weights.unwrap_or_else(|| vec![1.0; n_results]);
        let lengths = Vec::from_iter(settings.iter().map(|(_, values)| values.len()));
        let n_points = lengths.iter().fold(1, |n: usize, &length| n.saturating_mul(length));
        let mut means = memory::matrix(n_points, n_values)?;
        let per_row = means.len();
        let mut individual = memory::matrix(n_results * usize::from(options.individual), per_row)?;
        for (point, means) in means.chunks_mut(n_values.max(1)).enumerate() {
            settings.iter().rev().fold(point, |rest, &(feature, values)| {
                x.fix(feature, values[rest % values.len()]);
                rest / values.len()
            });
            let results = predictor.evaluate(&self.pass(&x, None))?;
            for (index, mean) in means.iter_mut().enumerate() {
                let terms = results[index..].iter().step_by(n_values).zip(&weights);
                *mean = terms.map(|(result, weight)| result * weight).sum::<f64>()
                    / weights.iter().sum::<f64>();
            }
            for (own, result) in individual.chunks_mut(per_row).zip(results.chunks(n_values)) {
                own[point * n_values..][..n_values].copy_from_slice(result);
            }
        }
        let axes = [lengths, predictor.axes()].concat();
        Ok(Dependence {
            mean: Prediction::new(axes[0], &axes[1..], means),
            individual: options.individual.then(|| Prediction::new(n_results, &axes, individual)),
        })
    }

    fn check_settings(&self, settings: &[(usize, &[f64])]) -> Result<()> {
        require_at_least(1, "the number of features", settings.len())?;
        let n_features = self.header.schema.n_columns;
        for (index, &(feature, values)) in settings.iter().enumerate() {
            require(feature < n_features, "feature", feature, format_args!("below {n_features}"))?;
            if settings[..index].iter().any(|&(earlier, _)| earlier == feature) {
                return Err(self.header.schema.error(feature, "is given twice; name two features"));
            }
            let Some(levels) = self.levels(feature) else { continue };
            for &value in values.iter().filter(|value| !value.is_nan()) {
                let is_level = (0..levels.len()).any(|level| level as f64 == value);
                require(is_level, "values", value, "indices of levels")?;
            }
        }
        Ok(())
    }
}
