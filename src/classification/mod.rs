//! The classification forest: an indicator of each class as scores, and shares in the leaves.

mod target;

use serde::{Deserialize, Serialize};

#[cfg(feature = "python")]
pub(crate) use self::target::leaf_shares;
use self::target::{BrierLoss, are_counts, n_scores, shares};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{
    Ensemble, Estimator, Importance, ImportanceOptions, Loss, Pass, forest_methods,
};
use crate::stats::Classes;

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
        self.ensemble.with_pass(x, |pass| self.probabilities(pass))
    }

    /// The same for the training rows, each from the trees that did not see it; NaN if all did.
    pub fn oob_predict_proba(&self, x: &Table) -> Result<Vec<f64>> {
        self.ensemble.with_oob_pass(x, |pass| self.probabilities(pass))
    }

    /// Each class's share of a leaf's own rows. `node` is as [`Self::apply`] gives it.
    pub fn leaf_proba(&self, tree: usize, node: usize) -> Result<Vec<f64>> {
        let mut all = vec![0.0; self.classes().len()];
        shares(self.ensemble.leaf(tree, node)?.1).for_each(|(class, share)| all[class] += share);
        Ok(all)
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
        self.ensemble.partial_dependence(x, (feature, values), self.classes().len(), |pass| {
            self.probabilities(pass)
        })
    }

    /// As [`Forest::permutation_importance`](crate::Forest::permutation_importance), in the Brier score.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &Classes,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        Ensemble::permutation_importance(self, (x, y), options, |forest, x, y| {
            forest.ensemble.shuffle_for_loss(
                x,
                &BrierLoss(&y.indices, forest.classes().len()),
                options,
            )
        })
    }

    fn probabilities(&self, pass: &Pass) -> Result<Vec<f64>> {
        let n_classes = self.classes().len();
        pass.by_blocks(n_classes, n_classes, |block, totals: &mut [f64]| {
            pass.for_each_leaf(block.clone(), |leaf| {
                for (class, share) in shares(leaf.tree.summary(leaf.number())) {
                    leaf.rows().for_each(|row| totals[row * n_classes + class] += share);
                }
            })?;
            for (totals, row) in totals.chunks_mut(n_classes).zip(block) {
                totals.iter_mut().for_each(|total| *total /= f64::from(pass.votes(row)));
            }
            Ok(())
        })
    }

    fn score_out_of_bag(&self, x: &Aligned, y: &Classes) -> Result<ClassificationOobScores> {
        let (out_of_bag, n_classes) = (self.ensemble.out_of_bag()?, self.classes().len());
        let rows = out_of_bag.scored_rows(", or turn oob_score off")?;
        let all =
            self.probabilities(&Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) })?;
        let scored = || {
            rows.iter().map(|&row| (row as usize, &all[row as usize * n_classes..][..n_classes]))
        };
        let n_right =
            scored().filter(|&(row, own)| likeliest(own) == y.indices[row] as usize).count();
        let loss = BrierLoss(&y.indices, n_classes);
        Ok(ClassificationOobScores {
            accuracy: n_right as f64 / rows.len() as f64,
            brier: scored().map(|(row, own)| loss.error(row, own)).sum::<f64>() / rows.len() as f64,
            rows_never_out_of_bag: out_of_bag.included.len() - rows.len(),
        })
    }
}

fn likeliest(probabilities: &[f64]) -> usize {
    (0..probabilities.len()).fold(0, |best, class| {
        if probabilities[class] > probabilities[best] { class } else { best }
    })
}

impl Estimator for ClassificationForest {
    const NAME: &str = "ClassificationForest";
    const IMPORTANCE_BY_ROWS: bool = true;
    type Details = Details;

    fn ensemble(&self) -> &Ensemble {
        &self.ensemble
    }

    fn details(&self) -> &Details {
        &self.details
    }

    fn from_parts(ensemble: Ensemble, details: Details) -> std::result::Result<Self, &'static str> {
        let n_classes = details.classes.len();
        let can_read = |summary: &[u8]| are_counts(summary, n_classes);
        let is_readable =
            ensemble.trees.iter().all(|tree| tree.is_readable(n_scores(n_classes), can_read));
        if is_readable {
            Ok(Self { ensemble, details })
        } else {
            Err("a leaf does not count classes")
        }
    }
}
