//! Times to events as the engine sees it.

use super::leaves::{Baseline, Encoding, Leaves, count_for_pooling, next_events};
use super::log_rank_rule::Logrank;
use super::stats::counts::{self, Count};
use super::stats::scores::ScoreScratch;
use super::{OnTimeline, Outcome, Timeline};
use crate::data::Sample;
use crate::error::{Error, Result};
use crate::options::{Alpha, Options, SplitRule, Ties};
use crate::simd::Width;
use crate::split::{self, Quota, Rule, Scorer};
use crate::tree::{LeafWriter, Sampling, Target};

/// Times to events of one cause or several, each of which has a score.
pub(crate) struct EventTarget {
    pub timeline: Timeline,
    /// Given if entry is delayed.
    pub baseline: Option<Baseline>,
    ties: Ties,
    min_events_leaf: usize,
    /// Per time rank, the number of distinct event times from it on.
    event_times_from: Vec<f64>,
    next_events: Vec<Option<u32>>,
}

impl EventTarget {
    pub fn new(timeline: Timeline, options: &Options) -> Result<Self> {
        if !timeline.times.has_event.contains(&true) {
            return Err(Error::NoEvents);
        }
        Ok(Self {
            baseline: timeline.has_delayed_entry().then(|| Baseline::new(&timeline)),
            ties: options.ties,
            min_events_leaf: options.min_events_leaf,
            event_times_from: timeline.times.event_times_from(),
            next_events: next_events(&timeline.times),
            timeline,
        })
    }

    pub fn leaves(&self) -> Leaves<'_> {
        let Timeline { times, n_causes, causes, .. } = &self.timeline;
        let (has_causes, baseline) = (!causes.is_empty(), self.baseline.as_ref());
        Leaves { times, encoding: Encoding::Counts, n_causes: *n_causes, has_causes, baseline }
    }

    /// Returns the leaf's risk, of which [`Forest::predict`](crate::Forest::predict) is the mean.
    fn write_leaf(
        &self,
        samples: &[Sample],
        buffer: &mut Vec<Count>,
        records: &mut Vec<u8>,
    ) -> f64 {
        if let Some(baseline) = &self.baseline {
            let counts = count_for_pooling(samples, &self.timeline, &self.next_events, buffer);
            let start = records.len();
            counts::encode(counts, self.timeline.n_causes, records);
            return baseline.relative_hazard(&records[start..], 0);
        }
        let counts = counts::count_by_cause(samples, &self.timeline, buffer);
        counts::encode(counts, self.timeline.n_causes, records);
        let (mut risk, mut hazard) = (0.0, 0.0);
        for count in counts {
            let after = hazard + f64::from(count.events) / f64::from(count.at_risk);
            risk += (after - hazard) * self.event_times_from[count.time_rank as usize];
            hazard = after;
        }
        risk
    }
}

/// Replaces the defaults that depend on the outcome. `rows` are those with a weight.
pub(super) fn settle(y: &Outcome, options: &mut Options, rows: &[u32], sampling: &Sampling) {
    // A curve needs more rows than a mean does, and larger data can spare them. An episode counts as
    // its share of a subject.
    let n = y.n_subjects(rows, sampling.clusters.as_deref()).unwrap_or(rows.len());
    options.size_leaves((n / 20).clamp(3, 5).max(n.isqrt() / 8) * rows.len() / n);
    if options.split_rule == SplitRule::Logrank {
        (options.alpha, options.minprop) = (Alpha::Fixed(1.0), 0.0);
    }
}

impl Target for EventTarget {
    fn samples(&self) -> (&[Sample], &[u32]) {
        (&self.timeline.samples, &self.timeline.rows)
    }

    fn n_scores(&self) -> usize {
        self.timeline.n_causes
    }

    fn scorer(&self) -> Scorer<'_> {
        let mut scratch = ScoreScratch::default();
        Box::new(move |samples, cause, sink| {
            self.timeline.score(samples, cause, self.ties, &mut scratch, sink)
        })
    }

    fn leaf_writer(&self) -> LeafWriter<'_> {
        let mut buffer = Vec::new();
        Box::new(move |samples, records| self.write_leaf(samples, &mut buffer, records))
    }

    fn can_read(&self, record: &[u8]) -> bool {
        self.leaves().can_read(record)
    }

    fn rule(&self, options: &Options, width: Width) -> Box<dyn Rule + '_> {
        match options.split_rule {
            SplitRule::Logrank => Box::new(Logrank::new(&self.timeline, width)),
            _ => split::rule(options, width),
        }
    }

    fn quota(&self) -> Option<Quota> {
        (self.min_events_leaf > 0)
            .then_some(Quota { fewest: self.min_events_leaf, counts: OnTimeline::event })
    }
}
