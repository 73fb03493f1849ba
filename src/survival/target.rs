//! Survival as the engine sees it.

use super::leaves::{CurveCache, Encoding, are_counts};
use super::loss::BrierLoss;
use super::{Details, Forest};
use crate::data::{Aligned, Sample};
use crate::error::{Error, Result};
use crate::forest::{Ensemble, Loss, Response};
use crate::options::Options;
use crate::split::Scorer;
use crate::stats::counts::{self, Count};
use crate::stats::fixed_point::ScoreSink;
use crate::stats::scores::{Ties, log_rank};
use crate::stats::{Outcome, Timeline};
use crate::tree::Target;

/// Times to events of one cause or several, each of which has a score.
pub(crate) struct SurvivalTarget {
    pub timeline: Timeline,
    ties: Ties,
    /// Per time rank, the number of distinct event times from it on.
    event_times_from: Vec<f64>,
}

impl SurvivalTarget {
    pub fn new(timeline: Timeline, options: &Options) -> Result<Self> {
        if !timeline.times.has_event.contains(&true) {
            return Err(Error::NoEvents);
        }
        Ok(Self {
            event_times_from: timeline.times.event_times_from(),
            timeline,
            ties: options.ties,
        })
    }
}

/// The automatic leaf size. Curves need more rows than a mean does, and more data can spare them.
pub(crate) fn survival_leaf(n_rows: usize) -> usize {
    (n_rows / 20).clamp(3, 5).max(n_rows.isqrt() / 8)
}

impl Scorer for SurvivalTarget {
    type Scratch = (Vec<Sample>, Vec<Count>);

    fn n_scores(&self) -> usize {
        self.timeline.n_causes
    }

    #[inline(always)]
    fn score<S: ScoreSink>(
        &self,
        samples: &[Sample],
        cause: usize,
        scratch: &mut Self::Scratch,
        sink: S,
    ) -> S::Output {
        log_rank(self.timeline.of_cause(samples, cause, &mut scratch.0), self.ties, sink)
    }

    fn timeline(&self) -> Option<&Timeline> {
        Some(&self.timeline)
    }
}

impl Target for SurvivalTarget {
    fn samples(&self) -> (&[Sample], &[u32]) {
        (&self.timeline.samples, &self.timeline.rows)
    }

    /// The prediction is the cumulative hazard, summed over the event times of the training data.
    fn summarise(
        &self,
        samples: &[Sample],
        scratch: &mut Self::Scratch,
        summary: &mut Vec<u8>,
    ) -> f64 {
        let counts = counts::count_by_cause(samples, &self.timeline, &mut scratch.1);
        counts::encode(counts, self.timeline.n_causes, summary);
        let (mut risk, mut hazard) = (0.0, 0.0);
        for count in counts {
            let after = hazard + f64::from(count.events) / f64::from(count.at_risk);
            risk += (after - hazard) * self.event_times_from[count.time_rank as usize];
            hazard = after;
        }
        risk
    }

    fn can_read(&self, summary: &[u8]) -> bool {
        are_counts(summary, self.timeline.n_causes, self.timeline.times.len())
    }
}

impl Response for Outcome {
    type Target = SurvivalTarget;
    type Estimator = Forest;

    fn n_rows(&self) -> usize {
        self.n_rows()
    }

    fn fingerprint(&self) -> u64 {
        self.fingerprint()
    }

    fn select(&self, rows: &[u32]) -> Self {
        self.select(rows)
    }

    fn settle(options: &mut Options, n_rows: usize, _: usize) -> Result<()> {
        options.size_leaves(survival_leaf(n_rows));
        Ok(())
    }

    fn target(&self, rows: &[u32], options: &Options) -> Result<SurvivalTarget> {
        SurvivalTarget::new(Timeline::of_rows(self, rows.iter().copied()), options)
    }

    fn loss<'a>(&'a self, target: &'a SurvivalTarget) -> Result<impl Loss + 'a> {
        BrierLoss::new(self, &target.timeline.rows, &target.timeline.times, Encoding::Counts)
    }

    fn estimator(&self, ensemble: Ensemble, target: SurvivalTarget, x: &Aligned) -> Result<Forest> {
        let details =
            Details { times: target.timeline.times, leaves: Encoding::Counts, oob_scores: None };
        let mut forest = Forest { ensemble, details, curves: CurveCache::default() };
        if forest.options().oob_score {
            forest.details.oob_scores = Some(forest.score_out_of_bag(x, self)?);
        }
        Ok(forest)
    }
}
