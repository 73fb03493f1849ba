//! Permutation importance on training or held-out rows, and its p-values.

use serde::Deserialize;

use super::Refit;
use crate::data::{Aligned, Table};
use crate::error::{Error, Result, require, require_same_rows};
use crate::forest::{Assessment, Ensemble, Importance, Response, Shuffle};
use crate::rng::{Rng, derive};
use crate::tree::Sampling;

/// The error that [`permutation_importance`](crate::Forest::permutation_importance) watches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImportanceMetric {
    /// The squared error. For times to events it is the integrated Brier score, or with delayed
    /// entry the log loss of the hazard.
    #[default]
    Brier,
    /// One minus Harrell's C.
    Concordance,
}

/// The settings of [`permutation_importance`](crate::Forest::permutation_importance). Start from the defaults.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct ImportanceOptions {
    /// The error to watch.
    pub metric: ImportanceMetric,
    /// How many permutations to make for p-values. On the training rows each is a refit. Default 0.
    pub n_permutations: usize,
    /// Default 0.
    pub seed: u64,
    /// The times over which the Brier score is integrated. By default they are evenly spaced from the
    /// 5 % to the 95 % quantile of the times of the events.
    #[serde(default)]
    pub times: Option<Vec<f64>>,
    /// The weights and clusters of held-out rows. The training rows keep those of the fit.
    #[serde(skip)]
    pub sampling: Sampling,
}

crate::setters::setters!(ImportanceOptions {
    metric: ImportanceMetric,
    n_permutations: usize,
    seed: u64,
    times: impl IntoIterator<Item = f64> => listed,
    sampling: Sampling,
});

fn listed(times: impl IntoIterator<Item = f64>) -> Option<Vec<f64>> {
    Some(Vec::from_iter(times))
}

impl ImportanceOptions {
    /// Refuses what only times to events have.
    pub(super) fn require_no_events(&self) -> Result<()> {
        let expected = "the default, as concordance needs times to events";
        require(self.metric == ImportanceMetric::Brier, "metric", "Concordance", expected)?;
        self.require_no_times("this outcome has none")
    }

    pub(super) fn require_no_times(&self, reason: &str) -> Result<()> {
        require(self.times.is_none(), "times", "some", format_args!("left out, as {reason}"))
    }
}

/// The importance of an estimator's features on the rows of an assessment, which have this outcome.
type Measure<'a, E, Y> = dyn Fn(&E, &Assessment, &Y, Shuffle) -> Result<Importance> + 'a;

pub(super) fn permutation_importance<Y: Response, E: Refit<Y>>(
    estimator: &E,
    (table, y): (&Table, &Y),
    options: &ImportanceOptions,
    measure: &Measure<E, Y>,
) -> Result<Importance> {
    let (ensemble, shuffle) = (estimator.ensemble(), Shuffle::Random(options.seed));
    let x = Aligned::new(table, &ensemble.header.schema)?;
    if !is_training_data(ensemble, &x, (y.n_rows(), y.fingerprint()), &options.sampling)? {
        let assessment = ensemble.held_out(&x, &options.sampling)?;
        let mut importance = measure(estimator, &assessment, y, shuffle)?;
        // Under the null, a feature's own order is as good as any other.
        importance.pvalues = pvalues(options, x.n_features(), &|rng| {
            let donors = options.sampling.donors(x.n_rows(), rng)?;
            let rises = measure(estimator, &assessment, y, Shuffle::Given(&donors))?.importances;
            Ok(rises.iter().map(|&rise| rise <= 0.0).collect())
        })?;
        return Ok(importance);
    }
    let out_of_bag = |estimator: &E, y: &Y| {
        estimator.ensemble().assess_out_of_bag(&x, "", |rows| measure(estimator, rows, y, shuffle))
    };
    let mut importance = out_of_bag(estimator, y)?;
    let observed = E::test_statistics(&importance);
    importance.pvalues = pvalues(options, x.n_features(), &|rng| {
        let (donors, sampling) = ensemble.sampling.permuted(x.n_rows(), rng)?;
        let y = y.select(&donors);
        let null = estimator.refit(&x, &y, sampling)?;
        let null = E::test_statistics(&out_of_bag(&null, &y)?);
        Ok(null.iter().zip(&observed).map(|(null, own)| null >= own).collect())
    })?;
    Ok(importance)
}

/// Whether these are the training data. It fails unless they are that, or new rows.
fn is_training_data(
    ensemble: &Ensemble,
    x: &Aligned,
    (n_outcomes, y_fingerprint): (usize, u64),
    sampling: &Sampling,
) -> Result<bool> {
    let (header, own) = (&ensemble.header, &ensemble.sampling);
    let is_same_y = n_outcomes == header.n_rows && y_fingerprint == header.y_fingerprint;
    if ensemble.was_fitted_on(x)? {
        let differences = [
            ("y", !is_same_y),
            ("sample_weight", sampling.weights.is_some() && sampling.weights != own.weights),
            ("clusters", sampling.clusters.is_some() && sampling.clusters != own.clusters),
        ];
        let first = differences.into_iter().find(|(_, differs)| *differs);
        return first.map_or(Ok(true), |(name, _)| Err(Error::NotTrainingData(name)));
    }
    require_same_rows(("X", x.n_rows()), ("y", n_outcomes))?;
    // Rows that the fit saw would make every feature that it uses look important.
    if header.row_sketch.recognises(x, &sampling.included(x.n_rows())?)? || is_same_y {
        return Err(Error::NotTrainingData("X"));
    }
    Ok(false)
}

/// `is_as_extreme` makes one permutation, and says for each feature whether it matched the data.
fn pvalues(
    options: &ImportanceOptions,
    n_features: usize,
    is_as_extreme: &dyn Fn(&mut Rng) -> Result<Vec<bool>>,
) -> Result<Option<Vec<f64>>> {
    let mut counts = vec![1u32; n_features];
    for permutation in 0..options.n_permutations {
        let matched = is_as_extreme(&mut Rng::new(derive(!options.seed, permutation as u64)))?;
        counts.iter_mut().zip(matched).for_each(|(count, matched)| *count += u32::from(matched));
    }
    let share = |&count: &u32| f64::from(count) / (options.n_permutations + 1) as f64;
    Ok((options.n_permutations > 0).then(|| counts.iter().map(share).collect()))
}
