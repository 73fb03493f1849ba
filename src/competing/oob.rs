//! Predictions, scores and importance for the training rows, from the trees that did not see them.

use serde::{Deserialize, Serialize};

use super::CompetingRisksForest;
use super::loss::{IncidenceLoss, loss};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::tune::mean_loss;
use crate::forest::{Ensemble, Importance, ImportanceMetric, ImportanceOptions, Pass, TreeError};
use crate::stats::CompetingRisks;
use crate::stats::metrics::competing::{concordance_index, integrated_brier_score};
use crate::stats::metrics::scoring_times;
use crate::survival::curves::Curve;
use crate::survival::oob::delayed_brier;
use crate::survival::ranking;
use crate::tree::Tree;

/// As [`OobScores`](crate::OobScores), for each cause.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CompetingOobScores {
    /// Wolbers' C; `None` for a cause without events.
    pub concordances: Vec<Option<f64>>,
    /// The Brier score of the incidence, integrated over `times`; `None` where
    /// [`OobScores::brier`](crate::OobScores::brier) would be NaN.
    pub briers: Vec<Option<f64>>,
    /// As [`OobScores::log_loss`](crate::OobScores::log_loss), summed over the causes.
    pub log_loss: Option<f64>,
    /// Evenly spaced from the 5 % to the 80 % quantile of follow-up.
    pub times: Vec<f64>,
    /// The number of rows that every tree saw, which the scores leave out.
    pub rows_never_out_of_bag: usize,
}

/// The predictions for the training rows, each from the trees that did not see it. A row that every
/// tree saw gets NaN.
///
/// # Errors
/// As the predictions for new rows, or if `x` is not the training data.
impl CompetingRisksForest {
    /// See [`Self::predict_incidence`].
    pub fn oob_incidence(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble.with_oob_pass(x, |pass| self.incidence(pass, times))
    }

    /// See [`Self::predict_cumulative_hazard`].
    pub fn oob_cumulative_hazard(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble.with_oob_pass(x, |pass| self.hazards(pass, times))
    }

    /// See [`Self::predict_survival`].
    pub fn oob_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble.with_oob_pass(x, |pass| self.event_free(pass, times))
    }

    /// See [`Self::predict_time_lost`].
    pub fn oob_time_lost(&self, x: &Table, horizon: f64) -> Result<Vec<f64>> {
        self.ensemble.with_oob_pass(x, |pass| self.time_lost(pass, horizon))
    }

    /// See [`Self::predict`]. It is centred as [`Forest::oob_risk`](crate::Forest::oob_risk) is.
    pub fn oob_risk(&self, x: &Table, cause: usize) -> Result<Vec<f64>> {
        self.ensemble
            .with_oob_pass(x, |pass| ranking::centred_risk(pass, &self.leaf_risk(pass, cause)?))
    }

    /// As [`Forest::permutation_importance`](crate::Forest::permutation_importance), for one cause.
    /// Without one, the Brier score is summed over all, and the concordance is that of the first.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &CompetingRisks,
        cause: Option<usize>,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        Ensemble::permutation_importance(self, (x, y), options, |forest, x, y| {
            let (ranked, weights) = (cause.unwrap_or(0), forest.details.times.event_times_from());
            let loss = loss(y, cause, &y.timeline(forest.ensemble.sampler()?.rows.into_iter()))?;
            let discordance = |tree: &Tree, rows: &[u32], leaves: &[usize]| {
                let by_leaf = forest.leaf_risks(tree, ranked, &weights);
                let risks: Vec<_> =
                    leaves.iter().map(|&leaf| by_leaf[tree.nodes[leaf].link as usize]).collect();
                let index =
                    (!rows.is_empty()).then(|| concordance_index(&y.select(rows), ranked, &risks));
                Ok(1.0 - index.transpose()?.flatten().unwrap_or(0.5))
            };
            let error = match options.metric {
                ImportanceMetric::Brier => TreeError::Mean(&*loss),
                ImportanceMetric::Concordance => TreeError::Joint(&discordance),
            };
            forest.ensemble.shuffle_features(x, error, options.seed)
        })
    }

    pub(super) fn score_out_of_bag(
        &self,
        x: &Aligned,
        y: &CompetingRisks,
    ) -> Result<CompetingOobScores> {
        let out_of_bag = self.ensemble.out_of_bag()?;
        let (rows, included) =
            (out_of_bag.scored_rows(", or turn oob_score off")?, &out_of_bag.included);
        let pass = Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) };
        let (scored, times) = (y.select(&rows), scoring_times(&y.any_cause().select(included)));
        let (grid, is_pooled) = (self.grid(&times)?, self.details.baseline.is_some());
        let (mut concordances, mut briers) = (Vec::new(), Vec::new());
        for cause in 0..self.causes().len() {
            let curves = self.curves(&pass, Some(cause))?;
            briers.push(if is_pooled {
                delayed_brier(
                    &curves,
                    (y.any_cause(), &rows, &self.ensemble.sampling),
                    &grid,
                    |spared| {
                        let incidence: Vec<_> = spared.iter().map(|spared| 1.0 - spared).collect();
                        integrated_brier_score(&scored, cause, &incidence, &times, None)
                    },
                )?
            } else {
                let loss = IncidenceLoss::new(y, None, included, &self.details.times)?;
                let errors = curves.map(Curve::Survival, &grid, 1, |row, curve, error| {
                    error[0] = loss.error_of_cause(row, cause, curve)
                })?;
                Some(rows.iter().map(|&row| errors[row as usize]).sum::<f64>() / rows.len() as f64)
            });
            let (risk, rivals) = (self.leaf_risk(&pass, cause)?, y.rivals_of(cause)?);
            let by_row = |risks: &[f64]| concordance_index(&scored, cause, risks);
            concordances.push(ranking::concordance(
                &pass,
                &risk,
                (y.any_cause(), &rivals, &rows),
                by_row,
            )?);
        }
        let log_loss =
            || mean_loss(&pass, &*loss(y, None, &y.timeline(included.iter().copied()))?, &rows);
        Ok(CompetingOobScores {
            concordances,
            briers,
            log_loss: is_pooled.then(log_loss).transpose()?,
            times,
            rows_never_out_of_bag: included.len() - rows.len(),
        })
    }
}
