//! Predictions, scores and importance for the training rows, from the trees that did not see them.

use serde::{Deserialize, Serialize};

use super::CompetingRisksForest;
use super::loss::IncidenceLoss;
use super::predict::{leaf_curves, risk};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{Ensemble, Importance, ImportanceMetric, ImportanceOptions, Pass, TreeError};
use crate::stats::CompetingRisks;
use crate::stats::metrics::competing::concordance_index;
use crate::survival::curves::Curve;
use crate::survival::ranking;
use crate::tree::Tree;

/// As [`OobScores`](crate::OobScores), for each cause.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CompetingOobScores {
    /// Wolbers' C; `None` for a cause without events.
    pub concordances: Vec<Option<f64>>,
    /// The Brier score of the incidence, integrated over `times`.
    pub briers: Vec<f64>,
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
            let (times, ranked) = (&forest.details.times, cause.unwrap_or(0));
            let loss = IncidenceLoss::new(y, cause, &forest.ensemble.sampler()?.rows, times)?;
            let weights = times.event_times_from();
            let discordance = |tree: &Tree, rows: &[u32], leaves: &[usize]| {
                let curves = leaf_curves(tree, y.causes().len(), Some(ranked));
                let risks: Vec<_> = leaves
                    .iter()
                    .map(|&leaf| risk(&curves, tree.nodes[leaf].link, &weights))
                    .collect();
                let index =
                    (!rows.is_empty()).then(|| concordance_index(&y.select(rows), ranked, &risks));
                Ok(1.0 - index.transpose()?.flatten().unwrap_or(0.5))
            };
            let error = match options.metric {
                ImportanceMetric::Brier => TreeError::Mean(&loss),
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
        let rows = out_of_bag.scored_rows(", or turn oob_score off")?;
        let loss = IncidenceLoss::new(y, None, &out_of_bag.included, &self.details.times)?;
        let (pass, scored) =
            (Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) }, y.select(&rows));
        let (mut concordances, mut briers) = (Vec::new(), Vec::new());
        for cause in 0..self.causes().len() {
            let errors = self.curves(&pass, Some(cause))?.map(
                Curve::Survival,
                &loss.grid,
                1,
                |row, curve, error| error[0] = loss.error_of_cause(row, cause, curve),
            )?;
            briers.push(
                rows.iter().map(|&row| errors[row as usize]).sum::<f64>() / rows.len() as f64,
            );
            let (risk, rivals) = (self.leaf_risk(&pass, cause)?, y.rivals_of(cause)?);
            let by_row = |risks: &[f64]| concordance_index(&scored, cause, risks);
            concordances.push(ranking::concordance(
                &pass,
                &risk,
                (y.any_cause(), &rivals, &rows),
                by_row,
            )?);
        }
        let rows_never_out_of_bag = out_of_bag.included.len() - rows.len();
        Ok(CompetingOobScores {
            concordances,
            briers,
            times: loss.brier.times,
            rows_never_out_of_bag,
        })
    }
}
