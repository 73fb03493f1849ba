//! Permutation importance, with p-values from refits on permuted outcomes.

use serde::Deserialize;

use super::Complete;
use crate::data::{Aligned, Table};
use crate::error::{Error, Result, require};
use crate::forest::{Importance, Response, fit};
use crate::options::Options;
use crate::rng::{Rng, derive};

/// The error that [`permutation_importance`](crate::Forest::permutation_importance) watches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImportanceMetric {
    /// The loss by which alpha is chosen: for survival, the integrated Brier score, or with delayed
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
    /// How many forests to fit on permuted outcomes, for p-values. Default 0.
    pub n_permutations: usize,
    /// Default 0.
    pub seed: u64,
}

crate::setters::setters!(ImportanceOptions {
    metric: ImportanceMetric,
    n_permutations: usize,
    seed: u64,
});

impl ImportanceOptions {
    /// Refuses the metric that only times to events have.
    pub(super) fn require_default_metric(&self) -> Result<()> {
        let expected = "the default, as concordance needs times to events";
        require(self.metric == ImportanceMetric::Brier, "metric", "Concordance", expected)
    }
}

/// The importance that `measure` finds in `estimator`, with p-values from what it finds in refits.
pub(super) fn permutation_importance<Y: Response, E: Complete<Y>>(
    estimator: &E,
    (table, y): (&Table, &Y),
    options: &ImportanceOptions,
    measure: impl Fn(&E, &Aligned, &Y) -> Result<Importance>,
) -> Result<Importance> {
    let ensemble = estimator.ensemble();
    let x = ensemble.recognise(table)?;
    if y.n_rows() != x.n_rows() || y.fingerprint() != ensemble.header.y_fingerprint {
        return Err(Error::NotTrainingData("y"));
    }
    let mut importance = measure(estimator, &x, y)?;
    let refit = Options { oob_score: false, ..ensemble.header.options.clone() };
    let mut reached = vec![1u32; x.n_features()];
    for permutation in 0..options.n_permutations {
        let mut rng = Rng::new(derive(!options.seed, permutation as u64));
        let (donors, sampling) = ensemble.sampling.permuted(x.n_rows(), &mut rng)?;
        let y = y.select(&donors);
        let null = measure(&E::complete(fit::fit(&x, &y, sampling, &refit)?, &x, &y)?, &x, &y)?;
        let pairs = null.importances.iter().zip(&importance.importances);
        reached
            .iter_mut()
            .zip(pairs)
            .for_each(|(count, (null, own))| *count += u32::from(null >= own));
    }
    let share = |&count: &u32| f64::from(count) / (options.n_permutations + 1) as f64;
    importance.pvalues = (options.n_permutations > 0).then(|| reached.iter().map(share).collect());
    Ok(importance)
}
