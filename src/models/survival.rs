//! The survival forest: log-rank scores, leaves that count events, and the Brier score.

use serde::{Deserialize, Deserializer, Serialize};

use super::curve_methods::{leaf_methods, survival_methods};
use super::methods::forest_methods;
use crate::curves::{
    Baseline, Cache, CompetingOobScores, Draws, Encoding, EventTarget, LeafCurves, Leaves,
    grow_in_rounds, oob_scores, piece_bounds, settle_for_events,
};
use crate::data::Aligned;
use crate::error::{Checked, Result, ensure};
use crate::events::{Cause, LONGEST_GRID, Outcome, Times};
use crate::forest::{Ensemble, Estimator, Interval, Loss, Response};
use crate::options::Options;
use crate::study::Sampling;

/// The result of [`Forest::predict_survival_interval`].
pub type SurvivalInterval = Interval;

/// A fitted random survival forest. Its survival is the mean of the leaves' Kaplan-Meier curves, and
/// its cumulative hazard the mean of their Nelson-Aalen curves. With delayed entry, both come from the
/// leaves' pooled counts.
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
    details: SurvivalDetails,
    cache: Cache,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct SurvivalDetails {
    /// The distinct training times. Leaves refer to them by rank.
    pub times: Times,
    #[serde(rename = "leaves")]
    encoding: Encoding,
    /// It is given if entry was delayed. The leaves are then pooled.
    pub baseline: Option<Baseline>,
    #[serde(default)]
    piece_bounds: Vec<u32>,
    pub(super) oob_scores: Option<OobScores>,
}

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
    /// hazard, minus that without covariates. With interval-censored times it is the mean negative
    /// log-likelihood of the intervals, and there is no Brier score.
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

/// A forest must equal its copy, also where its Brier score is NaN.
impl PartialEq for OobScores {
    fn eq(&self, other: &Self) -> bool {
        (self.concordance, self.log_loss) == (other.concordance, other.log_loss)
            && self.brier.to_bits() == other.brier.to_bits()
            && self.censoring_depends_on_risk == other.censoring_depends_on_risk
            && self.rows_never_out_of_bag == other.rows_never_out_of_bag
            && self.times == other.times
    }
}

/// JSON has no NaN.
fn null_as_nan<'de, D: Deserializer<'de>>(json: D) -> std::result::Result<f64, D::Error> {
    Ok(Option::deserialize(json)?.unwrap_or(f64::NAN))
}

impl From<CompetingOobScores> for OobScores {
    fn from(all: CompetingOobScores) -> Self {
        Self {
            concordance: all.concordances[0],
            brier: all.briers[0].unwrap_or(f64::NAN),
            log_loss: all.log_loss,
            censoring_depends_on_risk: all.censoring_depends_on_risk,
            times: all.times,
            rows_never_out_of_bag: all.rows_never_out_of_bag,
        }
    }
}

forest_methods!(Forest, Outcome);
leaf_methods!(Forest);
survival_methods!(
    Forest,
    "It is the mean over the row's leaves of their observed over their expected events, so the length \
     of follow-up does not affect it. Without delayed entry, it is multiplied by the cumulative hazard \
     of all the training rows, summed over their event times."
);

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

    pub(crate) fn curves(&self) -> LeafCurves<'_> {
        LeafCurves { leaves: self.details.leaves(), cache: &self.cache }
    }
}

impl SurvivalDetails {
    pub(super) fn of(target: EventTarget) -> Self {
        let Leaves { times, encoding, baseline, .. } = target.leaves();
        let (piece_bounds, baseline) = (piece_bounds(times), baseline.cloned());
        Self { times: times.clone(), encoding, baseline, piece_bounds, oob_scores: None }
    }

    pub(super) fn leaves(&self) -> Leaves<'_> {
        Leaves {
            times: &self.times,
            encoding: self.encoding,
            n_causes: 1,
            has_causes: false,
            baseline: self.baseline.as_ref(),
            incidence_risk: None,
            piece_bounds: &self.piece_bounds,
        }
    }
}

impl Estimator for Forest {
    const NAME: &str = "Forest";
    type Details = SurvivalDetails;

    fn details(&self) -> &SurvivalDetails {
        &self.details
    }

    fn from_parts(ensemble: Ensemble, mut details: SurvivalDetails) -> Checked<Self> {
        details.leaves().check(&ensemble.trees)?;
        let most_times = ensemble.header.n_rows.max(LONGEST_GRID);
        ensure(details.times.len() <= most_times, "there are more times than rows")?;
        if details.encoding == Encoding::Curves {
            // Version 1 knew of event times only through its leaves.
            for tree in &ensemble.trees {
                for step in details.leaves().steps(tree, Cause::Any).steps {
                    details.times.has_event[step.time_rank as usize] = true;
                }
            }
        }
        Ok(Self { ensemble, details, cache: Cache::new(0) })
    }
}

impl Response for Outcome {
    type Target = EventTarget;
    type Estimator = Forest;

    fn n_rows(&self) -> usize {
        self.n_rows()
    }

    fn values(&self) -> Vec<f64> {
        self.intervals().map_or(self.time(), |own| &own.lower).into()
    }

    fn fingerprint(&self) -> u64 {
        self.fingerprint()
    }

    fn counts(&self, rows: &[u32]) -> Vec<usize> {
        vec![rows.iter().filter(|&&row| self.event()[row as usize]).count()]
    }

    fn select(&self, rows: &[u32]) -> Self {
        self.select(rows)
    }

    fn settle(&self, options: &mut Options, x: &Aligned, sampling: &Sampling) -> Result<()> {
        settle_for_events(self, options, x, sampling)
    }

    fn target(
        &self,
        rows: &[u32],
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<EventTarget> {
        EventTarget::new(self, rows, weights, options)
    }

    fn fit_in_rounds(
        &self,
        x: &Aligned,
        sampling: &Sampling,
        options: &Options,
    ) -> Result<Option<Forest>> {
        let Some(draws) = Draws::new(self, sampling, options.seed)? else { return Ok(None) };
        let (ensemble, target, y) = grow_in_rounds(x, &draws, sampling, options)?;
        y.estimator(ensemble, target, x).map(Some)
    }

    fn require_independent_trees(&self) -> Result<()> {
        self.require_exact("a fit in batches or on several machines", "call fit on one machine")
    }

    fn loss<'a>(&'a self, target: &'a EventTarget) -> Result<Box<dyn Loss + 'a>> {
        target.loss(self)
    }

    fn estimator(&self, ensemble: Ensemble, target: EventTarget, x: &Aligned) -> Result<Forest> {
        let mut forest =
            Forest { ensemble, details: SurvivalDetails::of(target), cache: Cache::new(0) };
        forest.details.oob_scores =
            oob_scores(&forest.curves(), &forest.ensemble, x, self)?.map(Into::into);
        Ok(forest)
    }
}
