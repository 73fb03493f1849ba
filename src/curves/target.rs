//! Times to events as the engine sees it.

use super::leaves::{count_for_pooling, next_events};
use super::log_rank_rule::Logrank;
use super::loss::loss_of_leaves;
use super::{Baseline, Encoding, IncidenceRisk, Leaves};
use crate::data::{Aligned, Sample};
use crate::error::{Error, Result};
use crate::events::counts::Count;
use crate::events::{Events, OnTimeline, Outcome, ScoreScratch, Timeline, Times, counts};
use crate::forest::Loss;
use crate::metrics::Brier;
use crate::options::{Alpha, Options, SplitRule, Ties};
use crate::simd::Width;
use crate::split::{Quota, Rule, Scorer};
use crate::study::Sampling;
use crate::tree::{LeafWriter, Target, weight_bytes};
use crate::{memory, split};

/// Times to events of one cause or several, each of which has a score.
pub(crate) struct EventTarget {
    pub timeline: Timeline,
    baseline: Baseline,
    /// It is given for competing risks.
    incidence_risk: Option<IncidenceRisk>,
    /// The risk of a leaf whose hazard is the baseline.
    typical_risk: f64,
    ties: Ties,
    min_events_leaf: usize,
    next_events: Vec<Option<u32>>,
    /// If times were drawn within intervals: those that all draws share, and the rank there of each of its own.
    grid: Option<(Times, Vec<u32>)>,
}

impl EventTarget {
    pub fn new(
        y: &dyn Events,
        rows: &[u32],
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        y.any_cause().require_no_weights()?;
        let timeline = y.timeline(rows).weighted(weights);
        let (times, n_causes) = (&timeline.times, timeline.n_causes);
        if !times.has_event.contains(&true) {
            return Err(Error::NoEvents);
        }
        let (bytes, advice) =
            (16 * n_causes as u128 * times.len() as u128, "merge the rare causes");
        memory::require(bytes, || format!("the hazards of {n_causes} causes"), advice)?;
        let baseline = Baseline::new(&timeline);
        let is_pooled = timeline.has_delayed_entry();
        let with_ranks = |grid: Times| {
            let rank = |&time: &f64| grid.count_before(time).min(grid.len() - 1) as u32;
            let ranks = times.iter().map(rank).collect();
            (grid, ranks)
        };
        Ok(Self {
            grid: y.any_cause().intervals().map(|own| with_ranks(own.grid(rows))),
            incidence_risk: (!timeline.causes.is_empty())
                .then(|| IncidenceRisk::new(&baseline, times, n_causes)),
            typical_risk: if is_pooled { 1.0 } else { baseline.summed_over_events(times) },
            baseline,
            ties: options.ties,
            min_events_leaf: options.min_events_leaf,
            next_events: next_events(times),
            timeline,
        })
    }

    pub fn leaves(&self) -> Leaves<'_> {
        let Timeline { times, n_causes, causes, weights, .. } = &self.timeline;
        Leaves {
            times: self.grid.as_ref().map_or(times, |own| &own.0),
            encoding: if weights.is_empty() { Encoding::Counts } else { Encoding::WeightedCounts },
            n_causes: *n_causes,
            has_causes: !causes.is_empty(),
            baseline: self.timeline.has_delayed_entry().then_some(&self.baseline),
            incidence_risk: self.incidence_risk.as_ref(),
            piece_bounds: &[],
        }
    }

    /// The loss by which alpha is chosen.
    pub(crate) fn loss<'a>(&'a self, y: &'a dyn Events) -> Result<Box<dyn Loss + 'a>> {
        let Timeline { rows, weights, .. } = &self.timeline;
        let mut by_row = vec![0.0; if weights.is_empty() { 0 } else { y.any_cause().n_rows() }];
        rows.iter().zip(weights).for_each(|(&row, &weight)| by_row[row as usize] = weight);
        let (leaves, weights) = (self.leaves(), (!by_row.is_empty()).then_some(&by_row[..]));
        let brier = || Brier::of_rows(y.any_cause(), rows, weights, None);
        loss_of_leaves(y, leaves, &leaves.causes(), &brier)
    }

    /// Returns the leaf's risk, of which [`Forest::predict`](crate::Forest::predict) is the mean.
    fn write_leaf(
        &self,
        samples: &[Sample],
        buffer: &mut Vec<Count>,
        records: &mut Vec<u8>,
    ) -> f64 {
        let Self { timeline, baseline, next_events, .. } = self;
        let ratio = |cause| baseline.relative_hazard(samples, timeline, cause);
        let weight = (!timeline.weights.is_empty()).then(|| timeline.total_weight(samples));
        let n_ratios = if self.incidence_risk.is_some() { timeline.n_causes } else { 0 };
        for float in weight.into_iter().chain((0..n_ratios).map(ratio)) {
            records.extend(weight_bytes(float));
        }
        let counts = if weight.is_some() || timeline.has_delayed_entry() {
            count_for_pooling(samples, timeline, weight, next_events, buffer);
            if !timeline.has_delayed_entry() {
                buffer.retain(|count| count.events > 0);
            }
            buffer
        } else {
            counts::count_by_cause(samples, timeline, buffer)
        };
        match &self.grid {
            None => counts::encode(counts, timeline.n_causes, records),
            Some((_, ranks)) => {
                let moved =
                    |own: &Count| Count { time_rank: ranks[own.time_rank as usize], ..*own };
                counts::encode(&Vec::from_iter(counts.iter().map(moved)), 1, records)
            }
        }
        if n_ratios > 0 { 0.0 } else { self.typical_risk * ratio(0) }
    }
}

/// Replaces the defaults that depend on the outcome.
pub(crate) fn settle_for_events(
    y: &Outcome,
    options: &mut Options,
    x: &Aligned,
    sampling: &Sampling,
) -> Result<()> {
    let (rows, n_features) = (sampling.included(x.n_rows())?, x.n_features());
    // A curve needs more rows than a mean does, and larger data can spare them. An episode counts as
    // its share of a subject.
    let n = y.n_subjects(&rows, sampling.clusters.as_deref()).unwrap_or(rows.len());
    let usual = (n / 20).clamp(3, 5).max(n.isqrt() / 8) * rows.len() / n;
    // Small leaves would hand their noise on to the times that are drawn next.
    let for_intervals =
        y.intervals().map_or(0, |_| ((2.0 * libm::cbrt(n as f64)) as usize).min(n / 20));
    options.size_leaves(usual.max(for_intervals));
    // Trees that all try nearly every feature are too much alike. In a larger study that matters less
    // than the chance to split on the one strong feature.
    if n_features < 8 && n < 2000 {
        options.draw_features((2 * n_features).div_ceil(3));
    }
    if options.split_rule == SplitRule::Logrank {
        (options.alpha, options.minprop) = (Alpha::Fixed(1.0), 0.0);
    }
    Ok(())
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

    fn kind_of(&self, sample: Sample) -> usize {
        usize::from(sample.event()) + self.timeline.cause(sample) as usize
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

    /// The residuals of a subject's episodes are the steps of a martingale. If the subject can have
    /// only one event, its frailty is just a part of the hazard, and leaves them uncorrelated.
    fn is_uncorrelated_in(&self, clusters: &[u32]) -> bool {
        let Timeline { samples, rows, .. } = &self.timeline;
        // Per cluster, the first rank at which its next row may be at risk.
        let mut free_from = vec![0; clusters.len()];
        samples.iter().zip(rows).all(|(&sample, &row)| {
            let next = if sample.event() { u32::MAX } else { sample.time_rank() + 1 };
            self.timeline.first_rank(sample)
                >= std::mem::replace(&mut free_from[clusters[row as usize] as usize], next)
        })
    }

    fn quota(&self) -> Option<Quota> {
        (self.min_events_leaf > 0)
            .then_some(Quota { fewest: self.min_events_leaf, counts: OnTimeline::event })
    }
}
