//! Predictions, scores and importance for the training rows, from the trees that did not see them.

use serde::{Deserialize, Deserializer, Serialize};

use super::curves::{Curve, CurvePass};
use super::loss::{BrierLoss, loss};
use super::{Forest, ranking};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::tune::mean_loss;
use crate::forest::{
    Ensemble, Importance, ImportanceMetric, ImportanceOptions, Loss, Pass, TreeError,
};
use crate::stats::metrics::{concordance_index, integrated_brier_score, scoring_times};
use crate::stats::time_grid::TimeGrid;
use crate::stats::{Outcome, Timeline};
use crate::tree::{Sampling, Tree};

/// How well a forest predicts its training rows from the trees that did not see them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OobScores {
    /// Harrell's C: that of [`Forest::oob_risk`], or that of comparing each pair of rows by the
    /// trees that saw neither, whichever is higher. `None` if no two rows can be compared.
    pub concordance: Option<f64>,
    /// The Brier score, integrated over `times`. With delayed entry it is NaN if the rows are
    /// episodes of subjects, or too few are at risk early on to weigh the rest.
    #[serde(deserialize_with = "null_as_nan")]
    pub brier: f64,
    /// With delayed entry, the loss by which alpha is chosen: the mean negative log-likelihood of the
    /// hazard, minus that without covariates.
    pub log_loss: Option<f64>,
    /// Evenly spaced from the 5 % to the 80 % quantile of follow-up.
    pub times: Vec<f64>,
    /// The number of rows that every tree saw, which the scores leave out.
    pub rows_never_out_of_bag: usize,
}

/// A forest must equal its copy, also where its Brier score is NaN.
impl PartialEq for OobScores {
    fn eq(&self, other: &Self) -> bool {
        let numbers =
            |s: &Self| (s.concordance, s.brier.to_bits(), s.log_loss, s.rows_never_out_of_bag);
        numbers(self) == numbers(other) && self.times == other.times
    }
}

/// JSON has no NaN.
fn null_as_nan<'de, D: Deserializer<'de>>(json: D) -> std::result::Result<f64, D::Error> {
    Ok(Option::deserialize(json)?.unwrap_or(f64::NAN))
}

/// With delayed entry, what `score` makes of the curves of `rows` at `times`; `None` where a Brier
/// score would mean nothing.
pub(crate) fn delayed_brier(
    curves: &CurvePass,
    (y, rows, sampling): (&Outcome, &[u32], &Sampling),
    grid: &TimeGrid,
    score: impl FnOnce(&[f64]) -> Result<f64>,
) -> Result<Option<f64>> {
    if y.n_subjects(rows, sampling.clusters.as_deref()).is_some() {
        return Ok(None);
    }
    let (all, width) = (curves.at(Curve::Survival, grid)?, grid.slots.len());
    let scored: Vec<_> =
        rows.iter().flat_map(|&row| &all[row as usize * width..][..width]).copied().collect();
    Ok(score(&scored).ok())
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
        self.ensemble.with_oob_pass(x, |pass| self.risks(pass))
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
            forest.shuffle_features(x, y, options)
        })
    }

    pub(crate) fn shuffle_features(
        &self,
        x: &Aligned,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        let discordance = |tree: &Tree, rows: &[u32], leaves: &[usize]| {
            let risk: Vec<_> = leaves.iter().map(|&leaf| tree.nodes[leaf].value).collect();
            let index = (!rows.is_empty()).then(|| concordance_index(&y.select(rows), &risk));
            Ok(1.0 - index.transpose()?.flatten().unwrap_or(0.5))
        };
        let loss = self.loss(y, &self.ensemble.sampler()?.rows)?;
        let error = match options.metric {
            ImportanceMetric::Brier => TreeError::Mean(&*loss),
            ImportanceMetric::Concordance => TreeError::Joint(&discordance),
        };
        self.ensemble.shuffle_features(x, error, options.seed)
    }

    /// The risk scores of a pass, which out of bag are centred.
    pub(crate) fn risks(&self, pass: &Pass) -> Result<Vec<f64>> {
        match pass.out_of_bag {
            Some(_) => ranking::centred_risk(pass, &own_risk(pass)),
            None => pass.mean(|leaf| leaf.value()),
        }
    }

    pub(super) fn score_out_of_bag(&self, x: &Aligned, y: &Outcome) -> Result<OobScores> {
        let out_of_bag = self.ensemble.out_of_bag()?;
        let (rows, included) =
            (out_of_bag.scored_rows(", or turn oob_score off")?, &out_of_bag.included);
        let pass = Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) };
        let (scored, times) = (y.select(&rows), scoring_times(&y.select(included)));
        let (curves, grid) = (self.curves(&pass)?, self.grid(&times)?);
        let (brier, log_loss) = if self.details.baseline.is_some() {
            let score = |survival: &[f64]| integrated_brier_score(&scored, survival, &times, None);
            let brier = delayed_brier(&curves, (y, &rows, &self.ensemble.sampling), &grid, score)?;
            (brier.unwrap_or(f64::NAN), Some(mean_loss(&pass, &*self.loss(y, included)?, &rows)?))
        } else {
            let loss = BrierLoss::new(y, included, &self.details.times, self.details.leaves)?;
            let errors = curves.map(Curve::Survival, &grid, 1, |row, curve, error| {
                error[0] = loss.error(row, curve)
            })?;
            (rows.iter().map(|&row| errors[row as usize]).sum::<f64>() / rows.len() as f64, None)
        };
        let rivals = vec![false; y.n_rows()];
        let by_row = |risk: &[f64]| concordance_index(&scored, risk);
        let concordance =
            ranking::concordance(&pass, &own_risk(&pass), (y, &rivals, &rows), by_row)?;
        Ok(OobScores {
            concordance,
            brier,
            log_loss,
            times,
            rows_never_out_of_bag: included.len() - rows.len(),
        })
    }

    fn loss<'a>(&self, y: &'a Outcome, included: &[u32]) -> Result<Box<dyn Loss + 'a>> {
        let timeline = Timeline::of_rows(y, included.iter().copied());
        loss(y, &timeline, &self.details.times, self.details.leaves)
    }
}

fn own_risk<'a>(pass: &'a Pass) -> impl Fn(usize, usize) -> f64 + Sync + 'a {
    |tree, node| pass.trees[tree].nodes[node].value
}
