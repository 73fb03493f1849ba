//! A regression by a forest and an additive model, each weighted by how well it predicts unseen rows.

use super::additive::Additive;
use super::shapes::Column;
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{Ensemble, Predictor, fit};
use crate::models::blend::likely_weight;
use crate::models::numeric::Means;
use crate::models::{Model, NumericOutcome};
use crate::options::{Options, Weighting};
use crate::quantity::Quantity;
use crate::stats::linear::{dot, products};
use crate::study::{N_FOLDS, Sampling, Study, deal_folds, effective_size, select};
use crate::{memory, parallel};

/// The forest's share of the prediction, before any evidence.
pub(super) const USUAL_SHARE: f64 = 0.3;
/// The trees of a forest that only serves the estimation of effects.
const AUXILIARY_TREES: usize = 100;

/// The training rows. Every vector that goes with them is by the user's rows.
pub(super) struct TrainingRows<'a> {
    pub x: &'a Aligned<'a>,
    pub sampling: &'a Sampling,
    pub study: Study,
    /// They have a mean of 1 among the rows of the study, and are 0 for the others.
    pub weights: Vec<f64>,
    pub folds: Vec<u8>,
    pub seed: u64,
}

impl<'a> TrainingRows<'a> {
    pub fn new(
        x: &'a Aligned<'a>,
        sampling: &'a Sampling,
        is_treated: &[bool],
        seed: u64,
    ) -> Result<Self> {
        let study = sampling.study(sampling.included(x.n_rows())?);
        let mut weights = vec![0.0; x.n_rows()];
        study.rows.iter().zip(&study.weights).for_each(|(&row, &own)| weights[row as usize] = own);
        let folds = deal_folds(sampling, is_treated, seed)?;
        Ok(Self { x, sampling, study, weights, folds, seed })
    }

    /// `first`, and then a column for each feature.
    pub fn columns(&self, first: Column) -> Result<Vec<Column>> {
        let bytes = (8 * self.x.n_rows() + 30_000) as u128 * self.x.n_features() as u128;
        memory::require(bytes, || "the additive model".into(), "screen the columns first")?;
        let of_feature =
            |(): &mut (), feature| Ok(Column::of_feature(self.x, feature, &self.study.rows));
        let mut columns = parallel::map_indices(self.x.n_features(), of_feature)?;
        columns.insert(0, first);
        Ok(columns)
    }

    pub fn auxiliary_options(&self) -> Options {
        Options::default().n_estimators(AUXILIARY_TREES).seed(self.seed)
    }

    /// The same for a chance by which rows are divided, and which small leaves would make noisy.
    pub fn options_for_chances(&self) -> Options {
        self.auxiliary_options().min_samples_leaf((self.study.len().isqrt() / 2).max(1))
    }

    /// The weighted mean.
    pub fn mean(&self, values: &[f64]) -> f64 {
        dot(&select(values, &self.study.rows), &self.study.weights) / self.study.len() as f64
    }

    /// The additive model without each fold in turn, and then of all rows.
    pub fn additive_by_folds(
        &self,
        columns: &[Column],
        y: &[f64],
        weights: &[f64],
    ) -> Result<Vec<Additive>> {
        parallel::map(0..N_FOLDS + 1, |fit| {
            let kept =
                |(&fold, &own): (&u8, &f64)| if usize::from(fold) == fit { 0.0 } else { own };
            let weights = Vec::from_iter(self.folds.iter().zip(weights).map(kept));
            Additive::fit(columns, 1, (y, &weights), &self.study)
        })
    }

    /// Each row's value by the one of those `fits` that did not see it.
    pub fn unseen(&self, fits: &[Additive], columns: &[Column]) -> Vec<f64> {
        let values =
            Vec::from_iter(fits[..N_FOLDS].iter().map(|own| own.values(columns, self.folds.len())));
        self.folds.iter().enumerate().map(|(row, &fold)| values[usize::from(fold)][row]).collect()
    }

    /// A forest of `y` on `x`. It takes the rows' `precisions` as further weights only where they differ
    /// enough to repay the slower fit.
    pub fn forest(
        &self,
        (x, y): (&Aligned, &[f64]),
        mut sampling: Sampling,
        precisions: &[f64],
        options: &Options,
    ) -> Result<Ensemble> {
        let own = select(precisions, &self.study.rows);
        if effective_size(&own) < 0.9 * own.len() as f64 {
            let weights = sampling.estimation_weights(Weighting::Estimate).or(sampling.weights);
            sampling.weights =
                Some(weights.map_or(precisions.into(), |own| products(&own, precisions)));
        }
        Ok(fit::fit(x, &NumericOutcome::new(y)?, &sampling, options)?.into_ensemble())
    }

    /// The forest's share, given the predictions of `y` that it and the additive model make out of sample.
    pub fn share(&self, [y, forest, additive]: [&[f64]; 3], weights: &[f64]) -> Result<f64> {
        let mut rows = Vec::from_iter(self.study.rows.iter().map(|&row| row as usize));
        rows.retain(|&row| !forest[row].is_nan());
        let loss = |share: f64| {
            let error = |row: usize| y[row] - additive[row] - share * (forest[row] - additive[row]);
            rows.iter().map(|&row| weights[row] * error(row).powi(2)).sum::<f64>()
        };
        let size = effective_size(&select(weights, &self.study.rows));
        likely_weight(USUAL_SHARE, &|least| size / (2.0 * least).max(f64::MIN_POSITIVE), &loss)
    }
}

/// A model's predictions for its training rows, each by the parts that did not see it. With an `arm`, there
/// are two lists, for which that feature is set to 0 and to 1.
pub(super) fn out_of_bag(
    model: &dyn Model,
    quantity: &Quantity,
    x: &Table,
    arm: Option<usize>,
) -> Result<Vec<Vec<f64>>> {
    let (mut x, predictor) = (Aligned::for_training(x)?, model.predictor(quantity)?);
    let (ensemble, out_of_bag) = (model.ensemble(), model.ensemble().out_of_bag()?);
    let under = |value: u8| {
        arm.into_iter().for_each(|arm| x.fix(arm, value.into()));
        predictor.evaluate(&ensemble.pass(&x, Some(&out_of_bag)))
    };
    (0..=u8::from(arm.is_some())).map(under).collect()
}

/// Unlike the public methods, it lets `x` have other values than in the fit.
pub(super) fn means_out_of_bag(ensemble: &Ensemble, x: &Aligned) -> Result<Vec<f64>> {
    Means.evaluate(&ensemble.pass(x, Some(&ensemble.out_of_bag()?)))
}
