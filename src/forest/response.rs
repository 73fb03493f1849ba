//! What the engine needs from a kind of outcome.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Ensemble;
use crate::data::Aligned;
use crate::error::{Checked, Result};
use crate::options::Options;
use crate::study::Sampling;
use crate::tree::{Target, Tree};

/// The outcome that a user passes.
pub(crate) trait Response: Clone + Send + Sync {
    type Target: Target;
    type Estimator: Estimator;

    fn n_rows(&self) -> usize;

    /// A hash, by which out-of-bag methods recognise it. It is part of the model format.
    fn fingerprint(&self) -> u64;

    /// Each row's time, number or class, which helps to tell it from rows with the same columns.
    fn values(&self) -> Vec<f64>;

    /// Among `rows`, the events of each cause or the rows of each class; nothing for numbers.
    fn counts(&self, _rows: &[u32]) -> Vec<usize> {
        Vec::new()
    }

    /// The outcome of `rows`, which is not empty.
    fn select(&self, rows: &[u32]) -> Self;

    /// Replaces the defaults that depend on the outcome, and refuses options that do not apply.
    fn settle(&self, options: &mut Options, x: &Aligned, sampling: &Sampling) -> Result<()>;

    /// Prepares these rows for growing trees. `weights` are by the user's rows.
    fn target(
        &self,
        rows: &[u32],
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self::Target>;

    /// The whole fit, if its later trees depend on the earlier ones.
    fn fit_in_rounds(
        &self,
        _: &Aligned,
        _: &Sampling,
        _: &Options,
    ) -> Result<Option<Self::Estimator>> {
        Ok(None)
    }

    /// Refuses such an outcome, for a fit whose trees are grown apart.
    fn require_independent_trees(&self) -> Result<()> {
        Ok(())
    }

    /// The loss by which alpha is chosen.
    fn loss<'a>(&'a self, target: &'a Self::Target) -> Result<Box<dyn Loss + 'a>>;

    /// The fitted estimator, with its out-of-bag scores if the options ask for them.
    fn estimator(
        &self,
        ensemble: Ensemble,
        target: Self::Target,
        x: &Aligned,
    ) -> Result<Self::Estimator>;
}

/// The error of a training row's prediction, where that depends only on the mean of some numbers
/// over the leaves that the row reaches.
pub(crate) trait Loss: Sync {
    /// How many numbers a leaf has.
    fn n_values(&self) -> usize;

    /// The numbers of each of a tree's leaves in turn.
    fn tabulate(&self, tree: &Tree) -> Vec<f64>;

    /// The error of a row before any weight, given the mean of the numbers over its leaves.
    fn error(&self, row: usize, mean: &[f64]) -> f64;
}

/// A fitted model with trees.
pub(crate) trait HasTrees: Sync {
    fn ensemble(&self) -> &Ensemble;
}

/// A public estimator, as it is stored.
pub(crate) trait Estimator: HasTrees + Sized {
    /// Its name in Rust, Python and model files.
    const NAME: &str;
    /// Whether a split's importance is weighted by its rows. Without that, where leaves may be single
    /// rows, the many tiny nodes drown the few large ones, and noise ranks high.
    const IMPORTANCE_BY_ROWS: bool = false;
    /// Whether it is a forest and nothing else, so that its trees give its importances standard errors.
    const IS_MEAN_OF_TREES: bool = true;
    /// Whether it may have other than [`Options::n_estimators`] trees.
    const STOPS_BY_ITSELF: bool = false;
    /// What it knows besides its ensemble, which a file holds as JSON.
    type Details: Serialize + DeserializeOwned;

    fn details(&self) -> &Self::Details;

    /// The trees that its details hold, which a file has after those of the ensemble.
    fn further_trees(&self) -> Vec<&Tree> {
        Vec::new()
    }

    /// Puts those trees back, taking them from the front.
    fn restore(_details: &mut Self::Details, _trees: &mut dyn Iterator<Item = Tree>) {}

    /// Checks what was read from a file, so that no later call can panic.
    fn from_parts(ensemble: Ensemble, details: Self::Details) -> Checked<Self>;
}
