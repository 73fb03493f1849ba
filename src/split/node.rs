//! What every split rule needs to know of the node at hand.

use std::sync::OnceLock;

use super::scan::ScoredRow;
use super::scan::SweptBounds;
use super::scan::kernels::Window;
use crate::data::{Column, Sample};
use crate::options::Options;
use crate::rng::derive;
use crate::simd::{Width, grown};
use crate::stats::cuts::{CONVENTIONAL_MINPROP, Margins, standardiser};
use crate::stats::moments::{Moments, UNCORRECTED};
use crate::stats::pvalue::{PValue, hl};
use crate::stats::scores::{FixedPoint, centred_log_rank};

pub(crate) struct ScoredNode<'a> {
    /// In time order. A row drawn twice is here twice.
    pub samples: &'a [Sample],
    /// The samples' log-rank scores, centred; filled only for the p-values that permute them.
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
    /// The levels at which to test the split, increasing.
    pub alphas: &'a [f64],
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
    exact_scores: Vec<f64>,
    scores: FixedPoint,
    rows: Vec<ScoredRow>,
    events: Vec<ScoredRow>,
}

impl<'a> ScoredNode<'a> {
    /// `None` if no split of these samples is possible, whatever their covariates.
    pub fn new(
        samples: &'a [Sample],
        options: &Options,
        alphas: &'a [f64],
        seed: u64,
        width: Width,
        buffers: &'a mut NodeBuffers,
    ) -> Option<Self> {
        if samples.len() < options.min_samples_split || samples.len() / 2 < options.min_samples_leaf
        {
            return None;
        }
        let NodeBuffers { exact_scores, scores, rows, events } = buffers;
        events.clear();
        if options.min_events_leaf > 0 {
            events.extend(
                samples
                    .iter()
                    .map(|sample| ScoredRow::new(sample.position(), i32::from(sample.event()))),
            );
            if samples.iter().filter(|sample| sample.event()).count() / 2 < options.min_events_leaf
            {
                return None;
            }
        }
        if options.pvalue.permutes() {
            centred_log_rank(samples, options.ties, exact_scores)?;
        }
        let rows = grown(rows, samples.len());
        let (scores, sum_of_squares) = if options.pvalue == PValue::Hl {
            hl::round_scores(exact_scores)?;
            scores.round(exact_scores.iter().rev().copied())?
        } else {
            width.for_short_loops().run(
                #[inline(always)]
                move || scores.log_rank(samples, options.ties),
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
        Some(Self {
            samples,
            exact_scores,
            scores,
            sum_of_squares,
            standardiser: standardiser(n, sum_of_squares),
            margins: margins(options.minprop),
            corrects_skewness,
            central: margins(if corrects_skewness {
                CONVENTIONAL_MINPROP
            } else {
                options.minprop
            }),
            moments: OnceLock::new(),
            rows,
            events,
            min_events: options.min_events_leaf as i32,
            alphas,
            seed,
            has_repeats: options.bootstrap,
            threads_are_idle: false,
            swept: None,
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
        let statistic = (f64::from(criterion) * standardiser).sqrt();
        let corrected = self.correct(statistic, size, n);
        if corrected < statistic {
            (corrected * corrected / standardiser) as f32
        } else {
            criterion
        }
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
        (f64::from(criterion) * self.standardiser).sqrt()
    }

    /// A feature's place in the random order of the draw, which settles exact ties.
    pub fn draw_order(&self, feature: u32) -> u64 {
        derive(!self.seed, u64::from(feature))
    }
}
