//! Metrics and importance on the training rows, for any model that gives [`Curves`].

use super::curves::{Curve, Curves};
use super::leaves::{HazardLoss, Leaves};
use super::loss::loss;
use super::metrics::{Brier, concordance_among_rivals, evaluation_times};
use super::stats::time_grid::TimeGrid;
use super::{Events, Outcome, ranking};
use crate::data::Aligned;
use crate::error::Result;
use crate::forest::{Assessment, Ensemble, Importance, TreeError};
use crate::outcomes::{ImportanceMetric, ImportanceOptions};
use crate::tree::{Sampling, Tree};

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
    /// Evenly spaced from the 5 % to the 80 % quantile of follow-up.
    pub times: Vec<f64>,
    /// The number of rows that every tree saw, which the scores leave out.
    pub rows_never_out_of_bag: usize,
}

/// `None` unless the options ask for out-of-bag scores.
pub(super) fn assess(
    curves: &dyn Curves,
    ensemble: &Ensemble,
    x: &Aligned,
    y: &dyn Events,
) -> Result<Option<CompetingOobScores>> {
    ensemble.assess(x, |assessment| {
        let (Assessment { pass, rows, included }, any_cause) = (assessment, y.any_cause());
        let (forest, times) = (curves.forest(), evaluation_times(&any_cause.select(included)));
        let (grid, brier) = (
            TimeGrid::new(&times, forest.leaves.times)?,
            brier(any_cause, included, &ensemble.sampling),
        );
        let hazard_loss =
            forest.is_pooled().then(|| HazardLoss::new(&y.timeline(included), x.n_rows(), None));
        let (mut concordances, mut briers, mut log_loss) = (Vec::new(), Vec::new(), None);
        for cause in forest.leaves.causes() {
            let rivals = y.rivals(cause);
            // Ranking by rows errs low for a row's own outcome, and by pairs for having few trees.
            let by_row = concordance(
                any_cause,
                &rivals,
                rows,
                &assessment.select(&curves.risks(pass, cause)?),
            )?;
            let by_pair = match curves.leaf_risks(pass, cause) {
                Some(risks) => {
                    ranking::concordance_by_pairs(pass, &risks, any_cause, &rivals, rows)?
                }
                None => None,
            };
            concordances.push(by_row.into_iter().chain(by_pair).reduce(f64::max));
            let mean_error = |brier: &Brier| {
                let errors =
                    curves.map(pass, Curve::Spared(cause), &grid, 1, &|row, curve, error| {
                        error[0] = brier.integrated_error(row, rivals[row], curve)
                    });
                errors.map(|errors| assessment.mean(|row| errors[row]))
            };
            briers.push(brier.as_ref().map(mean_error).transpose()?);
            if let Some(loss) = &hazard_loss {
                let ratios = curves.relative_hazards(pass, cause)?;
                *log_loss.get_or_insert(0.0) +=
                    assessment.mean(|row| loss.error_at(row, cause.index(), ratios[row]));
            }
        }
        let rows_never_out_of_bag = assessment.rows_never_out_of_bag();
        Ok(CompetingOobScores { concordances, briers, log_loss, times, rows_never_out_of_bag })
    })
}

/// `None` where a Brier score would mean nothing: for the episodes of subjects, and where too few
/// rows are at risk early on to weigh those that enter later.
fn brier<'a>(y: &'a Outcome, included: &[u32], sampling: &Sampling) -> Option<Brier<'a>> {
    let are_episodes = y.n_subjects(included, sampling.clusters.as_deref()).is_some();
    Brier::of_training(y, included).ok().filter(|_| !are_episodes)
}

/// The concordance among `rows`, which have these `risks`.
pub(super) fn concordance(
    y: &Outcome,
    rivals: &[bool],
    rows: &[u32],
    risks: &[f64],
) -> Result<Option<f64>> {
    if rows.is_empty() {
        return Ok(None);
    }
    let rivals: Vec<_> = rows.iter().map(|&row| rivals[row as usize]).collect();
    concordance_among_rivals(&y.select(rows), &rivals, risks, None)
}

/// The permutation importance of a forest for one cause. Without one, the loss is summed over all
/// causes, and the concordance is that of the first.
pub(super) fn shuffle_features(
    (ensemble, leaves): (&Ensemble, Leaves),
    x: &Aligned,
    y: &dyn Events,
    cause: Option<usize>,
    options: &ImportanceOptions,
) -> Result<Importance> {
    if options.metric == ImportanceMetric::Brier {
        let loss = loss(y, &y.timeline(&ensemble.sampler()?.rows), leaves, cause)?;
        return ensemble.shuffle_features(x, TreeError::Mean(&*loss), options.seed);
    }
    let cause = leaves.cause(cause.unwrap_or(0))?;
    let (rivals, risks_of) = (y.rivals(cause), leaves.risks(cause));
    let discordance = |tree: &Tree, rows: &[u32], nodes: &[usize]| {
        let by_leaf = risks_of(tree);
        let risks: Vec<_> =
            nodes.iter().map(|&node| by_leaf[tree.nodes[node].link as usize]).collect();
        Ok(1.0 - concordance(y.any_cause(), &rivals, rows, &risks)?.unwrap_or(0.5))
    };
    ensemble.shuffle_features(x, TreeError::Joint(&discordance), options.seed)
}
