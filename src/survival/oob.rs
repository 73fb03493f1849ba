//! Predictions, scores and importance for the training rows, from the trees that did not see them.

use serde::{Deserialize, Serialize};

use super::curves::Curve;
use super::loss::BrierLoss;
use super::{Forest, ranking};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{
    Ensemble, Importance, ImportanceMetric, ImportanceOptions, Loss, Pass, TreeError,
};
use crate::stats::Outcome;
use crate::stats::metrics::concordance_index;
use crate::tree::Tree;

/// How well a forest predicts its training rows from the trees that did not see them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OobScores {
    /// Harrell's C: that of [`Forest::oob_risk`], or that of comparing each pair of rows by the
    /// trees that saw neither, whichever is higher. `None` if no two rows can be compared.
    pub concordance: Option<f64>,
    /// The Brier score, integrated over `times`.
    pub brier: f64,
    /// Evenly spaced from the 5 % to the 80 % quantile of follow-up.
    pub times: Vec<f64>,
    /// The number of rows that every tree saw, which the scores leave out.
    pub rows_never_out_of_bag: usize,
}

impl Forest {
    /// [`Forest::predict_survival`] for the training rows, each from the trees that did not see it.
    /// A row that every tree saw gets NaN.
    ///
    /// To rank rows, use [`Forest::oob_risk`]: these curves are a little higher for the rows that
    /// failed early, whose own event their trees lack.
    ///
    /// # Errors
    /// As [`Forest::predict_survival`], or if `x` is not the training data.
    pub fn oob_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble
            .with_oob_pass(x, |pass| self.curves(pass)?.at(Curve::Survival, &self.grid(times)?))
    }

    /// [`Forest::predict`] for the training rows, each from the trees that did not see it. A row
    /// that every tree saw gets NaN.
    ///
    /// Each tree's risks are first moved to a common mean. A tree that lacks an early event has a
    /// lower hazard everywhere, which would make the rows that fail first look safest.
    ///
    /// # Errors
    /// If `x` is not the training data.
    pub fn oob_risk(&self, x: &Table) -> Result<Vec<f64>> {
        self.ensemble.with_oob_pass(x, |pass| ranking::centred_risk(pass, &own_risk(pass)))
    }

    /// How much worse each tree predicts the rows it did not see, once a feature is shuffled among
    /// them (Breiman 2001), with p-values from permuted outcomes (Altmann et al. 2010).
    ///
    /// # Errors
    /// If `x` and `y` are not the training data, or no row is out of bag.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        Ensemble::permutation_importance(self, (x, y), options, |forest, x, y| {
            let discordance = |tree: &Tree, rows: &[u32], leaves: &[usize]| {
                let risk: Vec<_> = leaves.iter().map(|&leaf| tree.nodes[leaf].value).collect();
                let index = (!rows.is_empty()).then(|| concordance_index(&y.select(rows), &risk));
                Ok(1.0 - index.transpose()?.flatten().unwrap_or(0.5))
            };
            let loss = forest.loss(y, &forest.ensemble.sampler()?.rows)?;
            let error = match options.metric {
                ImportanceMetric::Brier => TreeError::Mean(&loss),
                ImportanceMetric::Concordance => TreeError::Joint(&discordance),
            };
            forest.ensemble.shuffle_features(x, error, options.seed)
        })
    }

    pub(super) fn score_out_of_bag(&self, x: &Aligned, y: &Outcome) -> Result<OobScores> {
        let out_of_bag = self.ensemble.out_of_bag()?;
        let (rows, loss) = (
            out_of_bag.scored_rows(", or turn oob_score off")?,
            self.loss(y, &out_of_bag.included)?,
        );
        let pass = Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) };
        let errors =
            self.curves(&pass)?.map(Curve::Survival, &loss.grid, 1, |row, curve, error| {
                error[0] = loss.error(row, curve)
            })?;
        let rivals = vec![false; y.n_rows()];
        let by_row = |risk: &[f64]| concordance_index(&y.select(&rows), risk);
        Ok(OobScores {
            concordance: ranking::concordance(
                &pass,
                &own_risk(&pass),
                (y, &rivals, &rows),
                by_row,
            )?,
            brier: rows.iter().map(|&row| errors[row as usize]).sum::<f64>() / rows.len() as f64,
            times: loss.brier.times,
            rows_never_out_of_bag: out_of_bag.included.len() - rows.len(),
        })
    }

    fn loss<'a>(&self, y: &'a Outcome, included: &[u32]) -> Result<BrierLoss<'a>> {
        BrierLoss::new(y, included, &self.details.times, self.details.leaves)
    }
}

fn own_risk<'a>(pass: &'a Pass) -> impl Fn(usize, usize) -> f64 + Sync + 'a {
    |tree, node| pass.trees[tree].nodes[node].value
}
