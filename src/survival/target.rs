//! Survival as the engine sees it.

use super::baseline::Baseline;
use super::leaves::{CurveCache, Encoding, are_counts};
use super::loss::loss;
use super::{Details, Forest, pooled};
use crate::data::{Aligned, Sample};
use crate::error::{Error, Result};
use crate::forest::{Ensemble, Loss, Response};
use crate::options::Options;
use crate::split::Scorer;
use crate::stats::counts::{self, Count};
use crate::stats::fixed_point::ScoreSink;
use crate::stats::scores::{ScoreScratch, Ties};
use crate::stats::{Outcome, Timeline};
use crate::tree::{Sampling, Target};

/// Times to events of one cause or several, each of which has a score.
pub(crate) struct SurvivalTarget {
    pub timeline: Timeline,
    /// Given if entry is delayed.
    pub baseline: Option<Baseline>,
    ties: Ties,
    /// Per time rank, the number of distinct event times from it on; and the first of them.
    event_times_from: Vec<f64>,
    next_events: Vec<u32>,
}

impl SurvivalTarget {
    pub fn new(timeline: Timeline, options: &Options) -> Result<Self> {
        if !timeline.times.has_event.contains(&true) {
            return Err(Error::NoEvents);
        }
        Ok(Self {
            baseline: timeline.has_delayed_entry().then(|| Baseline::new(&timeline)),
            ties: options.ties,
            event_times_from: timeline.times.event_times_from(),
            next_events: pooled::next_events(&timeline.times),
            timeline,
        })
    }
}

/// The automatic leaf size. Curves need more rows than a mean does, and more data can spare them.
/// Episodes count as their share of a subject.
pub(crate) fn survival_leaf(y: &Outcome, rows: &[u32], sampling: &Sampling) -> usize {
    let n = y.n_subjects(rows, sampling.clusters.as_deref()).unwrap_or(rows.len());
    (n / 20).clamp(3, 5).max(n.isqrt() / 8) * rows.len() / n
}

impl Scorer for SurvivalTarget {
    type Scratch = (ScoreScratch, Vec<Count>);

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
        self.timeline.score(samples, cause, self.ties, &mut scratch.0, sink)
    }

    fn timeline(&self) -> Option<&Timeline> {
        Some(&self.timeline)
    }
}

impl Target for SurvivalTarget {
    fn samples(&self) -> (&[Sample], &[u32]) {
        (&self.timeline.samples, &self.timeline.rows)
    }

    /// The prediction is that of [`Forest::predict`].
    fn summarise(
        &self,
        samples: &[Sample],
        scratch: &mut Self::Scratch,
        summary: &mut Vec<u8>,
    ) -> f64 {
        if let Some(baseline) = &self.baseline {
            let counts = pooled::count(samples, &self.timeline, &self.next_events, &mut scratch.1);
            let start = summary.len();
            counts::encode(counts, self.timeline.n_causes, summary);
            return baseline.relative_hazard(&summary[start..], 0);
        }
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
        are_counts(summary, self.timeline.n_causes, &self.timeline.times, self.baseline.is_some())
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

    fn counts(&self, rows: &[u32]) -> Vec<usize> {
        vec![rows.iter().filter(|&&row| self.event()[row as usize]).count()]
    }

    fn select(&self, rows: &[u32]) -> Self {
        self.select(rows)
    }

    fn settle(
        &self,
        options: &mut Options,
        rows: &[u32],
        sampling: &Sampling,
        _: usize,
    ) -> Result<()> {
        options.size_leaves(survival_leaf(self, rows, sampling));
        Ok(())
    }

    fn target(&self, rows: &[u32], options: &Options) -> Result<SurvivalTarget> {
        SurvivalTarget::new(Timeline::of_rows(self, rows.iter().copied()), options)
    }

    fn loss<'a>(&'a self, target: &'a SurvivalTarget) -> Result<Box<dyn Loss + 'a>> {
        loss(self, &target.timeline, &target.timeline.times, Encoding::Counts)
    }

    fn estimator(&self, ensemble: Ensemble, target: SurvivalTarget, x: &Aligned) -> Result<Forest> {
        let details = Details {
            times: target.timeline.times,
            leaves: Encoding::Counts,
            baseline: target.baseline,
            oob_scores: None,
        };
        let mut forest = Forest { ensemble, details, curves: CurveCache::default() };
        if forest.options().oob_score {
            forest.details.oob_scores = Some(forest.score_out_of_bag(x, self)?);
        }
        Ok(forest)
    }
}
