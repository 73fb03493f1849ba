//! From a node's totals by genotype to what is known of each variant.

use super::{CutSizes, Finding, Sink};
use crate::simd::each;
use crate::split::ScoredNode;
use crate::split::kernels::criterion;
use crate::split::kernels::genotypes::{self, PerColumn};
use crate::stats::cuts::{standardiser, statistic};

/// Squared scores are shares of their sum, in units of one over this.
const WHOLE: f64 = (1 << 30) as f64;

/// For up to 512 variants.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct CallTotals {
    /// Of the rows with at least one allele, and with two.
    pub counts: [PerColumn<i32>; 2],
    pub sums: [PerColumn<i32>; 2],
    pub missing_counts: PerColumn<i32>,
    pub missing_sums: PerColumn<i32>,
    pub missing_squares: PerColumn<i32>,
    criteria: PerColumn<f32>,
}

pub(super) fn squared_scores(node: &ScoredNode) -> impl Iterator<Item = i32> {
    let scale = WHOLE / node.sum_of_squares;
    node.scores.iter().map(move |&score| (f64::from(score) * f64::from(score) * scale) as i32)
}

impl CallTotals {
    /// Must follow each change of the totals.
    pub fn finish(&mut self, node: &ScoredNode) {
        let Self { counts, sums, criteria, .. } = self;
        node.context.width.run(
            #[inline(always)]
            || genotypes::criteria(counts, sums, node.window(), criteria),
        );
    }

    /// The totals of the missing calls are read only if they `may_be_missing`.
    #[inline(always)]
    pub fn report(
        &self,
        column: usize,
        feature: u32,
        may_be_missing: bool,
        node: &ScoredNode,
        sink: &mut impl Sink,
    ) {
        let best = self.criteria.as_flattened()[column];
        if may_be_missing && self.missing_counts.as_flattened()[column] > 0 {
            if let Some(finding) = self.with_missing(column, node) {
                sink.report(feature, finding);
            }
        } else if best >= sink.floor() {
            let window = node.window();
            let [first, last] = each(|cut| window.n - self.counts[cut].as_flattened()[column]);
            let ends = [
                if window.admits(first) { first } else { last },
                if window.admits(last) { last } else { first },
            ];
            let criterion =
                if node.may_correct(best) { self.corrected(column, node) } else { best };
            let shape = CutSizes::Ends(ends[0] as u32, ends[1] as u32);
            sink.report(feature, Finding::Exact { criterion, shape });
        }
    }

    /// The larger corrected criterion of a complete column's admissible cuts.
    fn corrected(&self, column: usize, node: &ScoredNode) -> f32 {
        let window = node.window();
        let of_cut = |cut: usize| {
            let size = window.n - self.counts[cut].as_flattened()[column];
            let uncorrected = criterion(self.sums[cut].as_flattened()[column], size, window.n);
            window.admits(size).then(|| {
                node.correct_criterion(uncorrected, size as u32, node.n(), node.standardiser)
            })
        };
        (0..2).filter_map(of_cut).fold(0.0, f32::max)
    }

    fn with_missing(&self, column: usize, node: &ScoredNode) -> Option<Finding> {
        let at = |values: &PerColumn<i32>| values.as_flattened()[column];
        let (n, observed_sum) =
            (node.n() - at(&self.missing_counts) as u32, -f64::from(at(&self.missing_sums)));
        let mean = observed_sum / f64::from(n);
        let squares = node.sum_of_squares * (1.0 - f64::from(at(&self.missing_squares)) / WHOLE)
            - mean * observed_sum;
        // The observed rows may have too little spread to be rounded so coarsely.
        if n < 2 || squares < 0.1 * node.sum_of_squares {
            return Some(Finding::Skipped);
        }
        let missingness = node.margins.admit(n, node.n()).then(|| {
            node.correct(statistic(observed_sum, n, node.n(), node.standardiser), n, node.n())
                as f32
        });
        let (standardiser, mut b, mut ends) = (standardiser(n, squares), [0.0; 2], [u32::MAX, 0]);
        for cut in 0..2 {
            let (right, size) = (at(&self.counts[cut]), n - at(&self.counts[cut]) as u32);
            if node.margins.admit(size, n) {
                let sum = f64::from(at(&self.sums[cut])) - mean * f64::from(right);
                let z = statistic(sum, size, n, standardiser);
                // Each square is off by a unit of 2⁻³⁰ and each sum by a unit, besides the rounding of floats.
                let error = z * (1e-4 + 1e-8 * f64::from(node.n())) + 4.0 * standardiser.sqrt();
                let corrected =
                    [(z - error).max(0.0), z + error].map(|z| node.correct(z, size, n) as f32);
                b = each(|end| corrected[end].max(b[end]));
                ends = [ends[0].min(size), ends[1].max(size)];
            }
        }
        match ends {
            [_, 0] => missingness.map(|_| Finding::Skipped),
            _ => Some(Finding::WithMissing { b, n, ends, missingness }),
        }
    }
}
