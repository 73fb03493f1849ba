//! Permutation importance on training or held-out rows, and its p-values.

use serde::Deserialize;

use super::interface::Refit;
use crate::curves::{ImportanceMetric, Shuffling, require_no_times};
use crate::data::{Aligned, Overlap, Table};
use crate::error::{Error, Result, require};
use crate::events::Events;
use crate::forest::{Assessment, Ensemble, Importance, Response, Shuffle};
use crate::rng::{Rng, derive};
use crate::study::Sampling;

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
        require_no_times(self.times.as_deref(), "this outcome has none")
    }
}

/// [`permutation_importance`] for a model of times to events.
pub(super) fn event_importance<Y: Response + Events, E: Refit<Y>>(
    estimator: &E,
    x: &Table,
    y: &Y,
    cause: Option<usize>,
    options: &ImportanceOptions,
    measure: fn(&E, &Shuffling) -> Result<Importance>,
) -> Result<Importance> {
    let (metric, times) = (options.metric, options.times.as_deref());
    permutation_importance(estimator, x, y, options, &|estimator, assessment, y, shuffle| {
        measure(estimator, &Shuffling { assessment, shuffle, y, cause, metric, times })
    })
}

/// The importance of an estimator's features on the rows of an assessment, which have this outcome.
type MeasureImportance<'a, E, Y> = dyn Fn(&E, &Assessment, &Y, Shuffle) -> Result<Importance> + 'a;

pub(super) fn permutation_importance<Y: Response, E: Refit<Y>>(
    estimator: &E,
    table: &Table,
    y: &Y,
    options: &ImportanceOptions,
    measure: &MeasureImportance<E, Y>,
) -> Result<Importance> {
    let (ensemble, shuffle) = (estimator.ensemble(), Shuffle::Random(options.seed));
    let x = Aligned::new(table, &ensemble.header.schema)?;
    if !is_training_data(ensemble, &x, y, &options.sampling)? {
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
    // Real effects make a forest's trees larger and all their importances noisier.
    let test_statistics = |importance: &Importance| {
        let pairs = importance.importances.iter().zip(&importance.standard_errors);
        Vec::from_iter(pairs.map(|(&rise, &error)| {
            if E::IS_MEAN_OF_TREES && error > 0.0 { rise / error } else { rise }
        }))
    };
    let observed = test_statistics(&importance);
    importance.pvalues = pvalues(options, x.n_features(), &|rng| {
        let (donors, sampling) = ensemble.sampling.permuted(x.n_rows(), rng)?;
        let y = y.select(&donors);
        let null = estimator.refit(&x, &y, &sampling)?;
        let null = test_statistics(&out_of_bag(&null, &y)?);
        Ok(null.iter().zip(&observed).map(|(null, own)| null >= own).collect())
    })?;
    Ok(importance)
}

/// Whether these are the training data. It fails unless they are that, or new rows.
fn is_training_data(
    ensemble: &Ensemble,
    x: &Aligned,
    y: &impl Response,
    sampling: &Sampling,
) -> Result<bool> {
    let (header, own) = (&ensemble.header, &ensemble.sampling);
    let is_same_y = y.n_rows() == header.n_rows && y.fingerprint() == header.y_fingerprint;
    if ensemble.was_fitted_on(x)? {
        let differences = [
            ("y", !is_same_y),
            ("sample_weight", sampling.weights.is_some() && sampling.weights != own.weights),
            ("clusters", sampling.clusters.is_some() && sampling.clusters != own.clusters),
        ];
        let first = differences.into_iter().find(|(_, differs)| *differs);
        return first.map_or(Ok(true), |(name, _)| Err(Error::NotTrainingData(name)));
    }
    // Rows that the fit saw would make every feature that it uses look important.
    let rows = sampling.included(x.n_rows())?;
    let is_seen = match ensemble.overlap(x, &y.values(), &rows)? {
        Overlap::All(_) => true,
        Overlap::Some(n_seen) => 5 * n_seen >= rows.len(),
        Overlap::None | Overlap::Unknown => false,
    };
    if is_seen || is_same_y {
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
