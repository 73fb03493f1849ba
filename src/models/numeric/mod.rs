//! The regression forest: the outcome or its ranks as scores, and means in the leaves.

mod outcome;
mod target;

use serde::{Deserialize, Serialize};

pub use self::outcome::NumericOutcome;
use self::target::SquaredError;
use super::importance::permutation_importance;
use super::methods::forest_methods;
use super::{ImportanceOptions, Model, Predict};
use crate::data::Table;
use crate::error::{Checked, Result, ensure};
use crate::forest::{
    Assessment, Ensemble, Estimator, Importance, Interval, Pass, Predictor, TreeError,
};
use crate::quantity::Quantity;
use crate::stats::scale::Scale;
use crate::tree::{Tree, is_weight_at_most};

/// A fitted forest for a numeric outcome.
///
/// ```
/// use maxstat_forest::{NumericOutcome, Options, RegressionForest, Table};
///
/// let dose: Vec<f64> = (0..100).map(f64::from).collect();
/// let response = NumericOutcome::new(dose.iter().map(|dose| dose.sqrt()).collect::<Vec<_>>())?;
/// let forest = RegressionForest::fit(&Table::from_rows(&dose, 1)?, &response, &Options::default())?;
/// assert!((forest.predict(&Table::from_rows(&[49.0], 1)?)?[0] - 7.0).abs() < 0.1);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct RegressionForest {
    ensemble: Ensemble,
    oob_scores: Option<RegressionOobScores>,
}

/// How well a forest predicts its training rows from the trees that did not see them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RegressionOobScores {
    /// The share of the variance that is explained; `None` if there is no variance.
    pub r_squared: Option<f64>,
    /// The mean squared error.
    pub squared_error: f64,
    /// The number of rows that every tree saw, which the scores leave out.
    pub rows_never_out_of_bag: usize,
}

forest_methods!(RegressionForest, NumericOutcome);

/// # Errors
/// A prediction fails if `x` lacks one of the forest's columns. The out-of-bag methods also fail if
/// they are not given the training data.
impl RegressionForest {
    /// For each row, the mean over the trees of its leaf's mean.
    pub fn predict(&self, x: &Table) -> Result<Vec<f64>> {
        self.values(x, Quantity::Mean)
    }

    /// [`Self::predict`] with an [interval](Predict::interval) at this `level`. It is an interval for
    /// the mean of rows like this one, not for a single outcome.
    pub fn predict_mean_interval(&self, x: &Table, level: f64) -> Result<Interval> {
        self.interval(x, &Quantity::Mean, level)
    }

    /// [`Self::predict`] for the training rows, each from the trees that did not see it; NaN if all did.
    pub fn oob_predict(&self, x: &Table) -> Result<Vec<f64>> {
        self.oob_values(x, Quantity::Mean)
    }

    /// The mean of a leaf's own rows. `node` is as [`Self::apply`] gives it.
    pub fn leaf_mean(&self, tree: usize, node: usize) -> Result<f64> {
        Ok(self.leaf_values(tree, node, Quantity::Mean)?[0])
    }

    pub(super) fn into_ensemble(self) -> Ensemble {
        self.ensemble
    }

    /// The out-of-bag scores, if [`Options::oob_score`](crate::Options::oob_score) was set.
    pub fn oob_scores(&self) -> Option<&RegressionOobScores> {
        self.oob_scores.as_ref()
    }

    /// The mean prediction over the rows of `x`, with a feature set to each of `values` in turn. A
    /// level is given by its index in [`Self::levels`].
    pub fn partial_dependence(
        &self,
        x: &Table,
        feature: usize,
        values: &[f64],
    ) -> Result<Vec<f64>> {
        Ok(self.dependence(x, &Quantity::Mean, feature, values)?.into_vec())
    }

    /// As [`Forest::permutation_importance`](crate::Forest::permutation_importance), in mean squared error.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &NumericOutcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        options.require_no_events()?;
        permutation_importance(self, x, y, options, &|_, assessment, y, shuffle| {
            assessment.shuffle_features(TreeError::Mean(&SquaredError(y.values())), shuffle)
        })
    }
}

pub(super) fn assess(
    assessment: &Assessment,
    predictor: &dyn Predictor,
    y: &[f64],
) -> Result<RegressionOobScores> {
    let (predictions, first) =
        (predictor.evaluate(&assessment.pass)?, y[assessment.rows[0] as usize]);
    let centre = assessment.mean(|row| y[row] - first);
    let variance = assessment.mean(|row| (y[row] - first - centre).powi(2));
    let squared_error = assessment.mean(|row| (y[row] - predictions[row]).powi(2));
    Ok(RegressionOobScores {
        r_squared: (variance > 0.0).then(|| 1.0 - squared_error / variance),
        squared_error,
        rows_never_out_of_bag: assessment.rows_never_out_of_bag(),
    })
}

pub(super) struct Means;

impl Predictor for Means {
    fn axes(&self) -> Vec<usize> {
        Vec::new()
    }

    fn evaluate(&self, pass: &Pass) -> Result<Vec<f64>> {
        // Each row's sum is counted from its first leaf, so that a large offset costs no precision.
        pass.by_blocks(1, 2, &|block, means: &mut [f64]| {
            let mut firsts = vec![f64::NAN; block.len()];
            pass.for_each_leaf(block.clone(), &mut |leaf| {
                for row in leaf.rows() {
                    firsts[row] = if firsts[row].is_nan() { leaf.value() } else { firsts[row] };
                    means[row] += leaf.value() - firsts[row];
                }
            })?;
            for ((mean, first), row) in means.iter_mut().zip(firsts).zip(block) {
                *mean = first + *mean / f64::from(pass.votes(row));
            }
            Ok(())
        })
    }

    fn of_leaf(&self, tree: &Tree, node: usize, values: &mut [f64]) -> Result<()> {
        values[0] = tree.nodes[node].value;
        Ok(())
    }

    fn scale(&self) -> Scale {
        Scale::Linear
    }
}

impl Model for RegressionForest {
    fn predictor<'a>(&'a self, quantity: &'a Quantity) -> Result<Box<dyn Predictor + 'a>> {
        quantity.require(&Quantity::Mean)?;
        Ok(Box::new(Means))
    }
}

impl Estimator for RegressionForest {
    const NAME: &str = "RegressionForest";
    const IMPORTANCE_BY_ROWS: bool = true;
    type Details = Option<RegressionOobScores>;

    fn details(&self) -> &Self::Details {
        &self.oob_scores
    }

    fn from_parts(ensemble: Ensemble, oob_scores: Self::Details) -> Checked<Self> {
        let is_readable = ensemble.trees.iter().all(|tree| tree.is_readable(1, is_weight_at_most));
        ensure(is_readable, "a leaf is not a mean").map(|()| Self { ensemble, oob_scores })
    }
}
