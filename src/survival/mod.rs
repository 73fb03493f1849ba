//! The survival forest: log-rank scores, leaves that count events, and the Brier score.

pub(crate) mod baseline;
pub(crate) mod curves;
pub(crate) mod history;
mod interval;
pub(crate) mod leaves;
mod loss;
pub(crate) mod oob;
pub(crate) mod pooled;
mod predict;
pub(crate) mod ranking;
pub(crate) mod target;

use serde::{Deserialize, Serialize};

use self::baseline::Baseline;
pub use self::interval::SurvivalInterval;
use self::leaves::{CurveCache, Encoding};
pub use self::oob::OobScores;
use crate::forest::{Ensemble, Estimator, forest_methods};
use crate::stats::{Outcome, Times};

/// A fitted random survival forest.
///
/// Its methods run on the current rayon pool; call them inside
/// [`ThreadPool::install`](rayon::ThreadPool::install) to choose the threads. Results do not depend
/// on the number of threads.
///
/// ```
/// use maxstat_forest::{Forest, Options, Outcome, Table};
///
/// let smokes: Vec<bool> = (0..200).map(|row| row % 2 == 0).collect();
/// let years: Vec<f64> = (0..200).map(|row| f64::from(1 + row % 19 + row % 2 * 8)).collect();
/// let (x, y) = (Table::new().numeric("smokes", &smokes)?, Outcome::new(years, [true; 200])?);
/// let forest = Forest::fit(&x, &y, &Options::default())?;
/// let medians = forest.predict_quantile(&Table::new().numeric("smokes", &[true, false])?, 0.5)?;
/// assert!(medians[0] < medians[1]);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Forest {
    ensemble: Ensemble,
    details: Details,
    curves: CurveCache,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    /// The distinct training times. Leaves refer to them by rank.
    pub times: Times,
    leaves: Encoding,
    /// Given if entry was delayed. The leaves are then pooled.
    pub baseline: Option<Baseline>,
    oob_scores: Option<OobScores>,
}

forest_methods!(Forest, Outcome);

impl Forest {
    /// The distinct times of the training data, increasing. Curves change at these times only.
    pub fn unique_times(&self) -> &[f64] {
        &self.details.times
    }

    /// Whether some training row had its event at each of [`Forest::unique_times`].
    pub fn is_event_time(&self) -> &[bool] {
        &self.details.times.has_event
    }

    /// The out-of-bag scores, if [`Options::oob_score`](crate::Options::oob_score) was set.
    pub fn oob_scores(&self) -> Option<&OobScores> {
        self.details.oob_scores.as_ref()
    }
}

impl Estimator for Forest {
    const NAME: &str = "Forest";
    type Details = Details;

    fn ensemble(&self) -> &Ensemble {
        &self.ensemble
    }

    fn details(&self) -> &Details {
        &self.details
    }

    fn from_parts(ensemble: Ensemble, mut details: Details) -> Result<Self, &'static str> {
        let Details { times, leaves, baseline, .. } = &mut details;
        if !times.are_valid() || times.len() > ensemble.header.n_rows {
            return Err("the times are out of order or range");
        }
        if baseline.as_ref().is_some_and(|baseline| {
            !baseline.is_valid(1, times.len()) || *leaves != Encoding::Counts
        }) {
            return Err("the baseline hazard is out of order or range");
        }
        let can_read = |summary: &[u8]| match leaves {
            Encoding::Counts => leaves::are_counts(summary, 1, times, baseline.is_some()),
            Encoding::Curves => leaves::are_steps(summary, times.len()),
        };
        if !ensemble.trees.iter().all(|tree| tree.is_readable(1, can_read)) {
            return Err("a leaf is not a survival curve");
        }
        if *leaves == Encoding::Curves {
            // Version 1 knew of event times only through its leaves.
            let steps = ensemble.trees.iter().flat_map(|tree| leaves.curves(tree).steps);
            steps.for_each(|step| times.has_event[step.time_rank as usize] = true);
        }
        Ok(Self { ensemble, details, curves: CurveCache::default() })
    }
}
