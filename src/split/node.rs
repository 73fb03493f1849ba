//! What every split rule needs to know of the node at hand.

use std::sync::OnceLock;

use super::scan::kernels::Window;
use super::scan::{Paths, ScoredRow, SweptBounds};
use crate::data::{Column, Sample};
use crate::options::Options;
use crate::rng::derive;
use crate::simd::{Width, grown};
use crate::stats::Timeline;
use crate::stats::cuts::{CONVENTIONAL_MINPROP, Margins, standardise, standardiser};
use crate::stats::fixed_point::{FixedPoint, ScoreSink};
use crate::stats::moments::{Moments, UNCORRECTED};
use crate::stats::pvalue::{PValue, hl};

/// Turns a node's outcomes into scores, which is all that a split needs to know of them.
pub(crate) trait Scorer: Sync {
    /// Buffers that a thread keeps between nodes.
    type Scratch: Default + Send;

    /// How many scores a row has. Each pair of a feature and a score is a candidate.
    fn n_scores(&self) -> usize {
        1
    }

    /// Gives `sink` the samples' scores with this index, on a scale near 1.
    fn score<S: ScoreSink>(
        &self,
        samples: &[Sample],
        index: usize,
        scratch: &mut Self::Scratch,
        sink: S,
    ) -> S::Output;

    /// For the log-rank rule and the minimum of events, which need times to events.
    fn timeline(&self) -> Option<&Timeline> {
        None
    }
}

/// What a node is given besides its samples.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub options: &'a Options,
    pub paths: &'a Paths,
    pub width: Width,
    pub alpha: f64,
    pub seed: u64,
    pub threads_are_idle: bool,
    /// For the first score that differs among the samples.
    pub swept: Option<&'a [SweptBounds]>,
}

/// A node with one of its scores.
pub(crate) struct ScoredNode<'a> {
    /// By position. A row drawn twice is here twice.
    pub samples: &'a [Sample],
    /// Which of the outcome's scores this is.
    pub score_index: u32,
    /// The samples' scores, centred; filled only for the p-values that permute them.
    pub exact_scores: &'a [f64],
    /// The scores in fixed point, to which the next two refer. They add up to 0.
    pub scores: &'a [i32],
    pub sum_of_squares: f64,
    pub standardiser: f64,
    pub margins: Margins,
    /// Whether the statistics of small groups are corrected for skewness.
    pub corrects_skewness: bool,
    /// The cuts that are not. Those between these and `margins` are *lopsided*.
    pub central: Margins,
    moments: OnceLock<Moments>,
    /// The scores, ready to be tallied.
    pub rows: &'a [ScoredRow],
    /// The same with a score of 1 for each event; filled only if `min_events` is positive.
    pub events: &'a [ScoredRow],
    pub min_events: i32,
    pub timeline: Option<&'a Timeline>,
    pub paths: &'a Paths,
    /// The level at which to test the split.
    pub alpha: f64,
    pub seed: u64,
    /// Whether a row may be here twice.
    pub has_repeats: bool,
    /// Whether work on this node is worth sharing.
    pub threads_are_idle: bool,
    /// What a sweep learnt of each column, if the node was in one.
    pub swept: Option<&'a [SweptBounds]>,
}

#[derive(Default)]
pub(crate) struct NodeBuffers {
    by_score: Vec<ScoreBuffers>,
    events: Vec<ScoredRow>,
}

#[derive(Default)]
struct ScoreBuffers {
    exact_scores: Vec<f64>,
    scores: FixedPoint,
    rows: Vec<ScoredRow>,
}

/// Calls `visit` with the node under each score that differs among its samples, unless no split is
/// possible whatever their covariates.
#[inline]
pub(crate) fn with_scores<S: Scorer, T>(
    scorer: &S,
    samples: &[Sample],
    context: Context,
    (buffers, scratch): (&mut NodeBuffers, &mut S::Scratch),
    visit: impl FnOnce(&[ScoredNode]) -> T,
) -> Option<T> {
    let (options, NodeBuffers { by_score, events }) = (context.options, buffers);
    if samples.len() < options.min_samples_split || samples.len() / 2 < options.min_samples_leaf {
        return None;
    }
    events.clear();
    if options.min_events_leaf > 0 {
        events.extend(samples.iter().map(|s| ScoredRow::new(s.position(), i32::from(s.event()))));
        if samples.iter().filter(|sample| sample.event()).count() / 2 < options.min_events_leaf {
            return None;
        }
    }
    by_score.resize_with(scorer.n_scores(), ScoreBuffers::default);
    let mut nodes = by_score.iter_mut().enumerate().filter_map(|(index, buffers)| {
        ScoredNode::new(scorer, (samples, events), index, context, (buffers, scratch))
    });
    if scorer.n_scores() == 1 {
        return Some(visit(&[nodes.next()?]));
    }
    let mut nodes: Vec<_> = nodes.collect();
    nodes.iter_mut().skip(1).for_each(|node| node.swept = None);
    (!nodes.is_empty()).then(|| visit(&nodes))
}

impl<'a> ScoredNode<'a> {
    #[inline]
    fn new<S: Scorer>(
        scorer: &'a S,
        (samples, events): (&'a [Sample], &'a [ScoredRow]),
        index: usize,
        Context { options, paths, width, alpha, seed, threads_are_idle, swept }: Context<'a>,
        (buffers, scratch): (&'a mut ScoreBuffers, &mut S::Scratch),
    ) -> Option<Self> {
        let ScoreBuffers { exact_scores, scores, rows } = buffers;
        if options.pvalue.permutes() {
            scorer.score(samples, index, scratch, &mut *exact_scores)?;
        }
        let rows = grown(rows, samples.len());
        let (scores, sum_of_squares) = if options.pvalue == PValue::Hl {
            hl::round_scores(exact_scores)?;
            scores.round(exact_scores.iter().rev().copied())?
        } else {
            width.for_short_loops().run(
                #[inline(always)]
                move || scorer.score(samples, index, scratch, scores),
            )?
        };
        width.for_short_loops().run(
            #[inline(always)]
            || {
                for (row, (sample, &score)) in rows.iter_mut().zip(samples.iter().zip(scores)) {
                    *row = ScoredRow::new(sample.position(), score);
                }
            },
        );
        let n = samples.len() as u32;
        let margins = |minprop| Margins::new(n, minprop, options.min_samples_leaf as u32);
        let corrects_skewness = options.pvalue.corrects_skewness(options.minprop);
        let central = if corrects_skewness { CONVENTIONAL_MINPROP } else { options.minprop };
        Some(Self {
            samples,
            score_index: index as u32,
            exact_scores,
            scores,
            sum_of_squares,
            standardiser: standardiser(n, sum_of_squares),
            margins: margins(options.minprop),
            corrects_skewness,
            central: margins(central),
            moments: OnceLock::new(),
            rows,
            events,
            min_events: options.min_events_leaf as i32,
            timeline: scorer.timeline(),
            paths,
            alpha,
            seed,
            has_repeats: options.bootstrap,
            threads_are_idle,
            swept,
        })
    }

    pub fn n(&self) -> u32 {
        self.samples.len() as u32
    }

    pub(crate) fn window(&self) -> Window {
        Window::new(self.n(), self.margins)
    }

    #[inline]
    pub(crate) fn has_lopsided_cuts(&self) -> bool {
        self.central != self.margins
    }

    pub(crate) fn moments(&self) -> Moments {
        *self.moments.get_or_init(|| Moments::of(self.scores))
    }

    /// The statistic of `size` of `n` rows, corrected if that cut is lopsided.
    #[inline]
    pub(crate) fn correct(&self, statistic: f64, size: u32, n: u32) -> f64 {
        if statistic <= UNCORRECTED || !self.has_lopsided_cuts() || self.central.admit(size, n) {
            return statistic;
        }
        self.moments().correct(statistic, size, n)
    }

    /// The same for a criterion, given the standardiser of those `n` rows.
    #[inline]
    pub(crate) fn correct_criterion(
        &self,
        criterion: f32,
        size: u32,
        n: u32,
        standardiser: f64,
    ) -> f32 {
        let statistic = standardise(criterion, standardiser);
        let corrected = self.correct(statistic, size, n);
        if corrected < statistic {
            (corrected * corrected / standardiser) as f32
        } else {
            criterion
        }
    }

    /// Whether a cut with this criterion could be corrected.
    #[inline]
    pub(crate) fn may_correct(&self, criterion: f32) -> bool {
        self.has_lopsided_cuts()
            && f64::from(criterion) * self.standardiser > 0.99 * UNCORRECTED * UNCORRECTED
    }

    /// A lower bound on the corrected statistic of any cut with this one.
    #[inline]
    pub(crate) fn least_corrected(&self, statistic: f64) -> f64 {
        if !self.has_lopsided_cuts() {
            return statistic;
        }
        let smallest = self.margins.left.min(self.margins.right);
        self.moments().least(statistic, smallest) * (1.0 - 1e-6)
    }

    /// Whether it is certain that no two of its rows share a value of the column.
    pub(crate) fn finds_untied(&self, column: &Column) -> bool {
        column.untied && !self.has_repeats
    }

    /// The absolute standardised statistic of a cut of this criterion.
    #[inline]
    pub(crate) fn statistic_of(&self, criterion: f32) -> f64 {
        standardise(criterion, self.standardiser)
    }

    /// A feature's place in the random order of the draw, which settles exact ties.
    pub fn draw_order(&self, feature: u32) -> u64 {
        derive(!self.seed, u64::from(self.score_index) << 32 | u64::from(feature))
    }
}
