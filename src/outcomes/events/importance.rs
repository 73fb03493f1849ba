//! The permutation importance of a forest for times to events.

use super::leaves::Leaves;
use super::loss::loss;
use super::metrics::{Brier, between_quantiles};
use super::oob::concordance;
use super::{Cause, Events};
use crate::error::{Error, Result};
use crate::forest::{Assessment, Importance, Shuffle, TreeError};
use crate::outcomes::{ImportanceMetric, ImportanceOptions};
use crate::tree::Tree;

/// The importance for one cause. Without one, the loss is summed over all causes, and the
/// concordance is that of the first.
pub(super) fn shuffle_features(
    (assessment, shuffle): (&Assessment, Shuffle),
    leaves: Leaves,
    (y, cause): (&dyn Events, Option<usize>),
    options: &ImportanceOptions,
) -> Result<Importance> {
    let times = times_of_loss(assessment, leaves, (y, cause), options)?;
    let one = leaves.cause(cause.unwrap_or(0))?;
    let weighted = y.any_cause().weighted(assessment.weights());
    if options.metric == ImportanceMetric::Concordance {
        let (rivals, risks_of) = (y.rivals(one), leaves.risks(one));
        let discordance = |tree: &Tree, rows: &[u32], nodes: &[usize]| {
            let by_leaf = risks_of(tree);
            let risks: Vec<_> =
                nodes.iter().map(|&node| by_leaf[tree.nodes[node].link as usize]).collect();
            Ok(1.0 - concordance(&weighted, &rivals, rows, &risks)?.unwrap_or(0.5))
        };
        return assessment.shuffle_features(TreeError::Joint(&discordance), shuffle);
    }
    let (causes, included) =
        (cause.map_or_else(|| leaves.causes(), |_| vec![one]), &assessment.included);
    let loss = loss(y, leaves, &causes, &|| {
        Brier::of_rows(y.any_cause(), included, assessment.weights(), Some(&times))
    })?;
    let importance = assessment.shuffle_features(TreeError::Mean(&*loss), shuffle)?;
    Ok(Importance { times, ..importance })
}

/// The times over which the Brier score is integrated. There are none if another loss takes its place.
pub(super) fn times_of_loss(
    assessment: &Assessment,
    leaves: Leaves,
    (y, cause): (&dyn Events, Option<usize>),
    options: &ImportanceOptions,
) -> Result<Vec<f64>> {
    y.any_cause().require_no_weights()?;
    if options.metric == ImportanceMetric::Concordance {
        return options.require_no_times("concordance has none").map(|()| Vec::new());
    }
    let (one, included) = (leaves.cause(cause.unwrap_or(0))?, &assessment.included);
    let weighted = y.any_cause().weighted(assessment.weights());
    let times = if leaves.baseline.is_some() {
        options.require_no_times("with delayed entry the loss covers all the time at risk")?;
        Vec::new()
    } else if weighted.select(included).delayed_entry().is_some() {
        let problem = "y has delayed entry, which the training data did not have";
        return Err(Error::NotEstimable(format!("{problem}; use the metric 'concordance'")));
    } else if let Some(times) = &options.times {
        times.clone()
    } else {
        // The times of follow-up would end too soon for a late effect, where most rows are censored early.
        let rivals = y.rivals(cause.map_or(Cause::Any, |_| one));
        let mut events = included.clone();
        events.retain(|&row| weighted.event()[row as usize] && !rivals[row as usize]);
        between_quantiles(&weighted, if events.is_empty() { included } else { &events }, 0.95)
    };
    Ok(times)
}
