//! The classification forest: an indicator of each class as scores, and shares in the leaves.

mod outcome;
mod target;

use serde::{Deserialize, Serialize};

pub use self::outcome::Classes;
use self::target::{BrierLoss, are_counts, n_scores, shares};
use super::importance::permutation_importance;
use super::methods::forest_methods;
use super::{ImportanceOptions, Model, Predict};
use crate::data::Table;
use crate::error::{Checked, Result, ensure};
use crate::forest::{
    Assessment, Ensemble, Estimator, Importance, Interval, Loss, Pass, Predictor, TreeError,
};
use crate::matrix::Matrix;
use crate::quantity::Quantity;
use crate::stats::scale::Scale;
use crate::tree::{LeafWeight, Tree};

/// A fitted forest for a categorical outcome. Each pair of a feature and a class is a candidate for
/// a split.
///
/// ```
/// use maxstat_forest::{Classes, ClassificationForest, Options, Table};
///
/// let glucose: Vec<f64> = (70..170).map(f64::from).collect();
/// let state: Vec<_> = glucose.iter().map(|&g| if g < 126.0 { "healthy" } else { "diabetic" }).collect();
/// let x = Table::new().numeric("glucose", &glucose)?;
/// let forest = ClassificationForest::fit(&x, &Classes::new(&state)?, &Options::default())?;
/// let predicted = forest.predict(&Table::from_rows(&[150.0], 1)?)?;
/// assert_eq!(forest.classes()[predicted[0]], "diabetic");
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct ClassificationForest {
    ensemble: Ensemble,
    details: Details,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    classes: Vec<String>,
    pub label_type: Option<String>,
    oob_scores: Option<ClassificationOobScores>,
}

/// How well a forest predicts its training rows from the trees that did not see them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClassificationOobScores {
    /// The share of rows whose likeliest class is their own.
    pub accuracy: f64,
    /// The squared error of the probabilities, summed over the classes; for two, that of either.
    pub brier: f64,
    /// The number of rows that every tree saw, which the scores leave out.
    pub rows_never_out_of_bag: usize,
}

forest_methods!(ClassificationForest, Classes);

/// # Errors
/// A prediction fails if `x` lacks one of the forest's columns, or the result would not fit in memory.
/// The out-of-bag methods also fail if they are not given the training data.
impl ClassificationForest {
    /// The labels of the classes, sorted.
    pub fn classes(&self) -> &[String] {
        &self.details.classes
    }

    /// Each row's likeliest class, as an index into [`Self::classes`]; of equals, the first.
    pub fn predict(&self, x: &Table) -> Result<Vec<usize>> {
        Ok(self.predict_proba(x)?.chunks(self.classes().len()).map(likeliest).collect())
    }

    /// The chance of each class, for each row in turn: the mean of its shares in the leaves.
    pub fn predict_proba(&self, x: &Table) -> Result<Vec<f64>> {
        self.values(x, Quantity::Probabilities)
    }

    /// [`Self::predict_proba`] as a matrix of rows by [`Self::classes`].
    pub fn class_probabilities(&self, x: &Table) -> Result<Matrix> {
        Matrix::new(self.predict_proba(x)?, x.n_rows(), self.classes().len())
    }

    /// [`Self::predict_proba`] with an [interval](Predict::interval) at this `level`.
    pub fn predict_proba_interval(&self, x: &Table, level: f64) -> Result<Interval> {
        self.interval(x, &Quantity::Probabilities, level)
    }

    /// [`Self::predict_proba`] for the training rows, each from the trees that did not see it; NaN if all did.
    pub fn oob_predict_proba(&self, x: &Table) -> Result<Vec<f64>> {
        self.oob_values(x, Quantity::Probabilities)
    }

    /// Each class's share of a leaf's own rows. `node` is as [`Self::apply`] gives it.
    pub fn leaf_proba(&self, tree: usize, node: usize) -> Result<Vec<f64>> {
        self.leaf_values(tree, node, Quantity::Probabilities)
    }

    /// The out-of-bag scores, if [`Options::oob_score`](crate::Options::oob_score) was set.
    pub fn oob_scores(&self) -> Option<&ClassificationOobScores> {
        self.details.oob_scores.as_ref()
    }

    /// The mean of [`Self::predict_proba`] over the rows of `x`, with a feature set to each of
    /// `values` in turn. A level is given by its index in [`Self::levels`].
    pub fn partial_dependence(
        &self,
        x: &Table,
        feature: usize,
        values: &[f64],
    ) -> Result<Vec<f64>> {
        Ok(self.dependence(x, &Quantity::Probabilities, feature, values)?.into_vec())
    }

    /// As [`Forest::permutation_importance`](crate::Forest::permutation_importance), in the Brier score.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &Classes,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        options.require_no_events()?;
        let y = &y.among(self.classes())?;
        permutation_importance(self, x, y, options, &|_, assessment, y, shuffle| {
            let loss = BrierLoss(&y.indices, y.labels.len());
            assessment.shuffle_features(TreeError::Mean(&loss), shuffle)
        })
    }
}

pub(super) fn assess(assessment: &Assessment, y: &Classes) -> Result<ClassificationOobScores> {
    let (n_classes, loss) = (y.labels.len(), BrierLoss(&y.indices, y.labels.len()));
    let all = Chances { n_classes }.evaluate(&assessment.pass)?;
    let chances = |row: usize| &all[row * n_classes..][..n_classes];
    Ok(ClassificationOobScores {
        accuracy: assessment
            .mean(|row| f64::from(likeliest(chances(row)) == y.indices[row] as usize)),
        brier: assessment.mean(|row| loss.error(row, chances(row))),
        rows_never_out_of_bag: assessment.rows_never_out_of_bag(),
    })
}

struct Chances {
    n_classes: usize,
}

impl Predictor for Chances {
    fn axes(&self) -> Vec<usize> {
        vec![self.n_classes]
    }

    fn evaluate(&self, pass: &Pass) -> Result<Vec<f64>> {
        let n_classes = self.n_classes;
        pass.means(n_classes, |leaf, totals| {
            for (class, share) in shares(leaf.tree.record(leaf.number())) {
                leaf.rows().for_each(|row| totals[row * n_classes + class] += share);
            }
        })
    }

    fn of_leaf(&self, tree: &Tree, node: usize, values: &mut [f64]) -> Result<()> {
        values.fill(0.0);
        shares(tree.record(tree.leaf_at(node))).for_each(|(class, share)| values[class] += share);
        Ok(())
    }

    fn leaf_weight(&self) -> LeafWeight {
        target::leaf_weight
    }

    fn scale(&self) -> Scale {
        Scale::Logit
    }
}

impl Model for ClassificationForest {
    fn predictor<'a>(&'a self, quantity: &'a Quantity) -> Result<Box<dyn Predictor + 'a>> {
        quantity.require(&Quantity::Probabilities)?;
        Ok(Box::new(Chances { n_classes: self.classes().len() }))
    }
}

fn likeliest(probabilities: &[f64]) -> usize {
    let better = |best, own| if probabilities[own] > probabilities[best] { own } else { best };
    (0..probabilities.len()).fold(0, better)
}

impl Estimator for ClassificationForest {
    const NAME: &str = "ClassificationForest";
    const IMPORTANCE_BY_ROWS: bool = true;
    type Details = Details;

    fn details(&self) -> &Details {
        &self.details
    }

    fn from_parts(ensemble: Ensemble, details: Details) -> Checked<Self> {
        let n_classes = details.classes.len();
        let can_read = |record: &[u8]| are_counts(record, n_classes);
        let is_readable =
            ensemble.trees.iter().all(|tree| tree.is_readable(n_scores(n_classes), can_read));
        ensure(is_readable, "a leaf does not count classes")?;
        Ok(Self { ensemble, details })
    }
}
