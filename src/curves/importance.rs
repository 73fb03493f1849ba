//! The permutation importance of a model of times to events.

use serde::Deserialize;

use super::Leaves;
use super::loss::loss_of_leaves;
use crate::error::{Error, Result, require};
use crate::events::{Cause, Events};
use crate::forest::{Assessment, Importance, Shuffle, TreeError};
use crate::metrics::{Brier, between_quantiles, harrell_among};
use crate::tree::Tree;

/// The error that [`permutation_importance`](crate::Forest::permutation_importance) watches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImportanceMetric {
    /// The squared error. For times to events it is the integrated Brier score, or with delayed
    /// entry the log loss of the hazard, and with interval-censored times that of the intervals.
    #[default]
    Brier,
    /// One minus Harrell's C.
    Concordance,
}

/// How features are shuffled, and which error is watched.
pub(crate) struct Shuffling<'a> {
    pub assessment: &'a Assessment<'a>,
    pub shuffle: Shuffle<'a>,
    pub y: &'a dyn Events,
    /// Without one, the loss is summed over all causes, and the concordance is that of the first.
    pub cause: Option<usize>,
    pub metric: ImportanceMetric,
    /// The times of the Brier score, if the user chose them.
    pub times: Option<&'a [f64]>,
}

pub(crate) fn require_no_times(times: Option<&[f64]>, reason: &str) -> Result<()> {
    require(times.is_none(), "times", "some", format_args!("left out, as {reason}"))
}

impl Shuffling<'_> {
    /// The causes whose losses are summed. The concordance is that of the first.
    pub fn causes(&self, leaves: Leaves) -> Result<Vec<Cause>> {
        self.cause.map_or_else(|| Ok(leaves.causes()), |cause| Ok(vec![leaves.cause(cause)?]))
    }

    /// The importance in a forest with these leaves.
    pub fn in_forest(&self, leaves: Leaves) -> Result<Importance> {
        let Self { assessment, shuffle, y, .. } = *self;
        let (times, causes, weights) =
            (self.times_of_loss(leaves)?, self.causes(leaves)?, assessment.weights());
        if self.metric == ImportanceMetric::Concordance {
            let (weighted, rivals, risks_of) =
                (y.any_cause().weighted(weights), y.rivals(causes[0]), leaves.risks(causes[0]));
            let discordance = |tree: &Tree, rows: &[u32], nodes: &[usize]| {
                let by_leaf = risks_of(tree);
                let risks: Vec<_> = nodes.iter().map(|&node| by_leaf[tree.leaf_at(node)]).collect();
                Ok(1.0 - harrell_among(&weighted, &rivals, rows, &risks)?.unwrap_or(0.5))
            };
            return assessment.shuffle_features(TreeError::Joint(&discordance), shuffle);
        }
        let brier = || Brier::of_rows(y.any_cause(), &assessment.included, weights, Some(&times));
        let loss = loss_of_leaves(y, leaves, &causes, &brier)?;
        let importance = assessment.shuffle_features(TreeError::Mean(&*loss), shuffle)?;
        Ok(Importance { times, ..importance })
    }

    /// The times over which the Brier score is integrated. There are none if another loss takes its place.
    pub fn times_of_loss(&self, leaves: Leaves) -> Result<Vec<f64>> {
        let (y, included) = (self.y.any_cause(), &self.assessment.included);
        y.require_no_weights()?;
        let none = |reason| require_no_times(self.times, reason).map(|()| Vec::new());
        if self.metric == ImportanceMetric::Concordance {
            return none("concordance has none");
        }
        let cause = self.cause.map_or(Ok(Cause::Any), |cause| leaves.cause(cause))?;
        if leaves.baseline.is_some() {
            y.require_exact("a model with delayed entry", "use the metric 'concordance'")?;
            return none("with delayed entry the loss covers all the time at risk");
        }
        if y.intervals().is_some() {
            return none("the loss is that of the intervals");
        }
        if y.select(included).delayed_entry().is_some() {
            let problem = "y has delayed entry, which the training data did not have";
            return Err(Error::NotEstimable(format!("{problem}; use the metric 'concordance'")));
        }
        // The times of follow-up would end too soon for a late effect, where most rows are censored early.
        let (cases, mut events) = (self.y.cases(cause), included.clone());
        events.retain(|&row| cases[row as usize]);
        let rows = if events.is_empty() { included } else { &events };
        let by_events = || between_quantiles(&y.weighted(self.assessment.weights()), rows, 0.95);
        Ok(self.times.map_or_else(by_events, Vec::from))
    }
}
