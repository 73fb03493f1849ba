//! What every split rule needs to know of the node at hand.

use std::sync::OnceLock;

use super::design::{DesignBuffers, DesignEffects, NodeDesign};
use super::kernels::Window;
use super::{ScoredRow, Shortcuts};
use crate::data::Sample;
use crate::options::Options;
use crate::rng::derive;
use crate::simd::{Width, grown};
use crate::stats::cuts::{Margins, MinProp, standardise, standardiser};
use crate::stats::fixed_point::{FixedPoint, ScoreSink};
use crate::stats::moments::{Moments, UNCORRECTED};
use crate::stats::pvalue::{PValue, hl};

/// Turns the outcomes of a node's samples into scores, which is all that a split needs to know of
/// them. It gives the sink the scores with this index, on a scale near 1, and returns what the sink
/// does. Each thread has its own scorer, which keeps its buffers between nodes.
pub(crate) type Scorer<'a> = Box<dyn FnMut(&[Sample], usize, ScoreSink) -> Option<f64> + Send + 'a>;

/// The fewest samples of some kind that a leaf must have.
#[derive(Clone, Copy)]
pub(crate) struct Quota {
    pub fewest: usize,
    pub counts: fn(Sample) -> bool,
}

/// What a node is given besides its samples.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub options: &'a Options,
    /// How many scores a row has. Each pair of a feature and a score is a candidate.
    pub n_scores: usize,
    pub quota: Option<Quota>,
    pub shortcuts: &'a Shortcuts,
    pub design: &'a DesignEffects,
    pub width: Width,
    /// The level at which to test the split.
    pub alpha: f64,
    pub seed: u64,
    /// Whether work on this node is worth sharing.
    pub threads_are_idle: bool,
    /// What a sweep learnt of each column, if the node was in one. It is for the first score that
    /// differs among the samples.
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
    /// The margins within which cuts need no such correction. The other admissible cuts are *lopsided*.
    pub central: Margins,
    moments: OnceLock<Moments>,
    /// The scores, ready to be tallied.
    pub rows: &'a [ScoredRow],
    /// The same with a score of 1 for each sample that counts towards the quota, if there is one.
    pub counted: &'a [ScoredRow],
    /// How many such samples each child needs.
    pub quota: i32,
    pub design: NodeDesign<'a>,
    pub context: Context<'a>,
}

#[derive(Default)]
pub(crate) struct NodeBuffers {
    by_score: Vec<ScoreBuffers>,
    counted: Vec<ScoredRow>,
}

#[derive(Default)]
struct ScoreBuffers {
    exact_scores: Vec<f64>,
    scores: FixedPoint,
    rows: Vec<ScoredRow>,
    design: DesignBuffers,
}

/// Calls `visit` with the node under each score that differs among its samples, unless no split is
/// possible whatever their covariates.
#[inline]
pub(crate) fn with_scores<T>(
    scorer: &mut Scorer,
    samples: &[Sample],
    context: Context,
    NodeBuffers { by_score, counted }: &mut NodeBuffers,
    visit: impl FnOnce(&[ScoredNode]) -> T,
) -> Option<T> {
    let options = context.options;
    if samples.len() < options.min_samples_split || samples.len() / 2 < options.min_samples_leaf {
        return None;
    }
    counted.clear();
    if let Some(Quota { fewest, counts }) = context.quota {
        counted.extend(samples.iter().map(|&s| ScoredRow::new(s.position(), i32::from(counts(s)))));
        if samples.iter().filter(|&&sample| counts(sample)).count() / 2 < fewest {
            return None;
        }
    }
    by_score.resize_with(context.n_scores, ScoreBuffers::default);
    let mut nodes = by_score.iter_mut().enumerate().filter_map(|(index, buffers)| {
        ScoredNode::new(scorer, samples, counted, index, context, buffers)
    });
    if context.n_scores == 1 {
        return Some(visit(&[nodes.next()?]));
    }
    let mut nodes: Vec<_> = nodes.collect();
    nodes.iter_mut().skip(1).for_each(|node| node.context.swept = None);
    (!nodes.is_empty()).then(|| visit(&nodes))
}

impl<'a> ScoredNode<'a> {
    #[inline]
    fn new(
        scorer: &mut Scorer,
        samples: &'a [Sample],
        counted: &'a [ScoredRow],
        index: usize,
        context: Context<'a>,
        ScoreBuffers { exact_scores, scores, rows, design }: &'a mut ScoreBuffers,
    ) -> Option<Self> {
        let Context { options, quota, width, .. } = context;
        if options.pvalue.permutes() {
            scorer(samples, index, ScoreSink::Floats(exact_scores))?;
        }
        let sink = ScoreSink::FixedPoint(scores, width);
        let sum_of_squares = if options.pvalue == PValue::Hl {
            hl::round_scores(exact_scores)?;
            sink.take(exact_scores.iter().rev().copied())?
        } else {
            scorer(samples, index, sink)?
        };
        let (rows, scores) = (grown(rows, samples.len()), scores.scores(samples.len()));
        width.run_short(
            #[inline(always)]
            || {
                for (row, (sample, &score)) in rows.iter_mut().zip(samples.iter().zip(scores)) {
                    *row = ScoredRow::new(sample.position(), score);
                }
            },
        );
        let n = samples.len() as u32;
        let margins = |minprop| Margins::new(n, minprop, options.min_samples_leaf as u32);
        let corrects_skewness = options.pvalue.corrects_skewness(options.cut_limit());
        let central = if corrects_skewness { MinProp::CONVENTIONAL } else { options.cut_limit() };
        Some(Self {
            samples,
            score_index: index as u32,
            exact_scores,
            scores,
            sum_of_squares,
            standardiser: standardiser(n, sum_of_squares),
            margins: margins(options.cut_limit()),
            corrects_skewness,
            central: margins(central),
            moments: OnceLock::new(),
            rows,
            counted,
            quota: quota.map_or(0, |quota| quota.fewest as i32),
            design: context.design.of_node(samples, scores, sum_of_squares, design),
            context,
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
        *self.moments.get_or_init(|| {
            self.context.width.run_short(
                #[inline(always)]
                || Moments::of(self.scores),
            )
        })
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

    /// The absolute standardised statistic of a cut of this criterion.
    #[inline]
    pub(crate) fn statistic_of(&self, criterion: f32) -> f64 {
        standardise(criterion, self.standardiser)
    }

    /// A feature's place in the random order of the draw, which settles exact ties.
    pub fn draw_order(&self, feature: u32) -> u64 {
        derive(!self.context.seed, u64::from(self.score_index) << 32 | u64::from(feature))
    }
}

/// What a sweep learnt of one column in one node.
#[derive(Clone, Copy)]
pub(crate) struct SweptBounds {
    /// Bounds on the square root of the criterion.
    pub low: f32,
    pub high: f32,
    /// At least as many as the cuts that ties take away. All of them, for a column left out.
    pub tied: u32,
}
