//! Metrics on the training rows, for any model that gives [`Curves`].

use super::leaves::HazardLoss;
use super::ranking::{concordance_by_pairs, concordance_in_folds};
use super::{Curves, Reading};
use crate::data::Aligned;
use crate::error::Result;
use crate::events::{Events, Outcome, TimeGrid, censoring_depends_on};
use crate::forest::{Assessment, Ensemble};
use crate::metrics::{Brier, IntervalLikelihood, evaluation_times, harrell_among};
use crate::study::{Sampling, select};

/// Out-of-bag metrics with an entry for each cause.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct CompetingOobScores {
    /// Wolbers' C; `None` for a cause without events.
    pub concordances: Vec<Option<f64>>,
    /// The Brier score of the incidence, integrated over `times`; `None` where
    /// [`OobScores::brier`](crate::OobScores::brier) would be NaN.
    pub briers: Vec<Option<f64>>,
    /// As [`OobScores::log_loss`](crate::OobScores::log_loss), summed over the causes.
    pub log_loss: Option<f64>,
    /// Whether censoring clearly depends on the predicted risk. The Brier score, which takes one
    /// censoring curve for all rows, is then biased.
    #[serde(default)]
    pub censoring_depends_on_risk: bool,
    /// Evenly spaced from the 5 % to the 80 % quantile of follow-up.
    pub times: Vec<f64>,
    /// The number of rows that every tree saw, which the scores leave out.
    pub rows_never_out_of_bag: usize,
}

impl CompetingOobScores {
    /// Whether scores that were read from a file are for so many causes.
    pub(crate) fn has_causes(&self, n_causes: usize) -> bool {
        [self.concordances.len(), self.briers.len()] == [n_causes; 2]
    }
}

/// The scores are `None` unless the options ask for out-of-bag scores.
pub(crate) fn oob_scores(
    curves: &dyn Curves,
    ensemble: &Ensemble,
    x: &Aligned,
    y: &dyn Events,
) -> Result<Option<CompetingOobScores>> {
    ensemble.assess(x, |assessment| {
        let Assessment { pass, rows, included, .. } = assessment;
        let (forest, any_cause) = (curves.forest(), &y.any_cause().weighted(assessment.weights()));
        let of_intervals =
            any_cause.intervals().map(|own| IntervalLikelihood::new(own, forest.leaves.times));
        let usual_times = || evaluation_times(&any_cause.select(included));
        let times = of_intervals.as_ref().map_or_else(usual_times, |own| own.times.clone());
        let grid = TimeGrid::new(&times, forest.leaves.times)?;
        let brier = brier(any_cause, included, &ensemble.sampling);
        let hazard_loss = HazardLoss::new(y, forest.leaves, &forest.leaves.causes());
        let (mut concordances, mut briers, mut log_loss) = (Vec::new(), Vec::new(), None);
        let mut censoring_depends_on_risk = false;
        for cause in forest.leaves.causes() {
            let rivals = y.rivals(cause);
            // Ranking by rows errs low for a row's own outcome, and by pairs for having few trees.
            let risks = select(&curves.risks(pass, cause)?, rows);
            let by_row = harrell_among(any_cause, &rivals, rows, &risks)?;
            censoring_depends_on_risk |= brier.is_some()
                && censoring_depends_on(&any_cause.select(rows), &risks, times[times.len() - 1]);
            let by_pair = match curves.leaf_risks(pass, cause) {
                Some(risks) => concordance_by_pairs(pass, &risks, any_cause, &rivals, rows)?,
                None => None,
            };
            let in_folds = match &ensemble.folds[..] {
                [] => None,
                folds => concordance_in_folds(folds, &risks, any_cause, &rivals, rows)?,
            };
            concordances.push(in_folds.or(by_row.into_iter().chain(by_pair).reduce(f64::max)));
            let mean_error = |error: &(dyn Fn(usize, &[f64]) -> f64 + Sync)| {
                let spared = Reading::spared(pass, cause, &grid);
                let errors = curves.map(spared, 1, &|row, curve, own| own[0] = error(row, curve));
                errors.map(|errors| assessment.mean(|row| errors[row]))
            };
            let score = |brier: &Brier| {
                mean_error(&|row, curve| brier.integrated_error(row, rivals[row], curve))
            };
            briers.push(brier.as_ref().map(score).transpose()?);
            if let Some(loss) = &of_intervals {
                log_loss = Some(mean_error(&|row, curve| loss.error(row, curve))?);
            }
            if let Some(loss) = &hazard_loss {
                let ratios = curves.relative_hazards(pass, cause)?;
                *log_loss.get_or_insert(0.0) +=
                    assessment.mean(|row| loss.error_at(row, cause.index(), ratios[row]));
            }
        }
        let rows_never_out_of_bag = assessment.rows_never_out_of_bag();
        Ok(CompetingOobScores {
            concordances,
            briers,
            log_loss,
            censoring_depends_on_risk,
            times,
            rows_never_out_of_bag,
        })
    })
}

/// It is `None` where a Brier score would mean nothing: for intervals, for the episodes of subjects, and where too few
/// rows are at risk early on to weigh those that enter later.
fn brier(y: &Outcome, included: &[u32], sampling: &Sampling) -> Option<Brier> {
    let are_episodes = y.n_subjects(included, sampling.clusters.as_deref()).is_some();
    let has_meaning = !are_episodes && y.intervals().is_none();
    Brier::of_rows(y, included, y.weights(), None).ok().filter(|_| has_meaning)
}
