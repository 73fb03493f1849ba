//! The methods that need only the statistic and the cuts, and cheap bounds on them.

use super::exact_gauss::Fast;
use super::{PValue, lau92, lau94};
use crate::simd::Width;
use crate::stats::cuts::{Cuts, MinProp};
use crate::stats::distribution::{log_two_sided, two_sided};
use crate::stats::multiplicity::Bounds;

/// 2Φ(−b) is tabulated this finely, up to `TABULATED`, for an error below 0.3 %.
const STEPS_PER_UNIT: f64 = 64.0;
const TABULATED: f64 = 8.0;

pub(crate) struct Approximation {
    method: PValue,
    minprop: f64,
    fast: Fast,
    single: Vec<f64>,
}

impl Approximation {
    /// For a method that is not a formula, this gives the exact Gauss p-value.
    pub fn new(method: PValue, minprop: MinProp, width: Width) -> Self {
        let steps = 0..=(TABULATED * STEPS_PER_UNIT) as u32;
        let single = steps.map(|step| two_sided(f64::from(step) / STEPS_PER_UNIT)).collect();
        // Lau92 then takes the range searched from the cuts themselves.
        let minprop = if let MinProp::Share(share) = minprop { share } else { 0.0 };
        Self { method, minprop, fast: Fast::new(width), single }
    }

    pub fn log_pvalue(&mut self, b: f64, cuts: Cuts) -> f64 {
        match self.method {
            _ if cuts.sizes.len() == 1 => log_two_sided(b),
            PValue::Unadjusted => log_two_sided(b),
            PValue::Lau92 => lau92::log_pvalue(b, cuts, self.minprop),
            PValue::Lau94 => lau94::log_pvalue(b, cuts.gaps()),
            PValue::MinLau => {
                lau92::log_pvalue(b, cuts, self.minprop).min(lau94::log_pvalue(b, cuts.gaps()))
            }
            PValue::ExactGauss | PValue::Hl | PValue::CondMc => self.fast.log_pvalue(b, cuts),
        }
    }

    /// The same for statistics whose neighbours have these values of 1 − ρ².
    pub fn log_pvalue_of_gaps(&self, b: f64, gaps: &[f64]) -> f64 {
        let span = || gaps.iter().map(|gap| -libm::log1p(-gap.min(0.999))).sum();
        let lau92 = || lau92::log_pvalue_of_span(b, span());
        let lau94 = || lau94::log_pvalue(b, gaps.iter().copied());
        match self.method {
            _ if gaps.is_empty() => log_two_sided(b),
            PValue::Unadjusted => log_two_sided(b),
            PValue::Lau92 => lau92(),
            PValue::Lau94 => lau94(),
            PValue::MinLau => lau92().min(lau94()),
            PValue::ExactGauss | PValue::Hl | PValue::CondMc => {
                self.fast.log_pvalue_of_gaps(b, gaps)
            }
        }
    }

    /// The fast exact Gauss p-value, which is neither capped nor discrete, for breaking ties.
    pub fn finer_log_pvalue(&mut self, b: f64, cuts: Cuts) -> f64 {
        if cuts.sizes.len() == 1 { log_two_sided(b) } else { self.fast.log_pvalue(b, cuts) }
    }

    /// Whether two cuts further apart always give a larger p-value. Lau94's series does not, and
    /// Lau92 jumps from one cut to two.
    pub fn grows_with_gaps(&self) -> bool {
        matches!(self.method, PValue::ExactGauss | PValue::Unadjusted)
    }

    /// For a statistic between `b[0]` and `b[1]`, over at most `n_cuts` cuts: from one cut's p-value
    /// up to Bonferroni's bound, which Lau94's series can pass by 5 %.
    #[inline]
    pub fn bounds(&self, b: [f64; 2], n_cuts: usize) -> Bounds {
        let largest = self.single(b[0]);
        let smallest = if b[0] == b[1] { largest } else { self.single(b[1]) };
        let high = match self.method {
            _ if n_cuts == 1 => 1.005 * largest,
            PValue::Unadjusted => 1.005 * largest,
            PValue::Lau92 => 1.0,
            _ => 1.05 * largest * n_cuts as f64,
        };
        Bounds {
            low: if smallest < 1e-300 { 0.0 } else { 0.995 * smallest },
            high: high.clamp(1e-280, 1.0),
        }
    }

    /// The same for a known statistic, with a better lower bound for exact Gauss. Each step of the
    /// chain keeps at most its leading eigenvalue of the trajectories, so a cut at scaled distance u from
    /// the last is worth at least 0.8·u / (1 + u) independent ones. `spread` adds up u / (1 + u).
    /// A lower bound that is above `ceiling` anyway is left as it is.
    #[inline]
    pub fn bounds_by_spread(
        &self,
        b: f64,
        n_cuts: usize,
        ceiling: f64,
        spread: impl FnOnce(f64) -> f32,
    ) -> Bounds {
        let bounds = self.bounds([b, b], n_cuts);
        if self.method != PValue::ExactGauss || n_cuts == 1 || bounds.low > ceiling {
            return bounds;
        }
        let exits = bounds.low * (1.0 + 0.8 * f64::from(spread(b)));
        // 1 − exp(−exits) is at least this.
        let grown = exits * (1.0 + exits * (0.5 + exits * (1.0 / 6.0)));
        Bounds { low: (grown / (1.0 + grown)).max(bounds.low), ..bounds }
    }

    #[inline(always)]
    fn single(&self, b: f64) -> f64 {
        if b < TABULATED { interpolate(&self.single, b * STEPS_PER_UNIT) } else { two_sided(b) }
    }

    /// A statistic below which no p-value is as small as `pvalue`.
    pub fn statistic_needed(&self, pvalue: f64) -> f64 {
        self.single.partition_point(|&single| single > pvalue * 1.001).saturating_sub(1) as f64
            / STEPS_PER_UNIT
    }
}

#[inline]
fn interpolate(table: &[f64], place: f64) -> f64 {
    let index = place as u32 as usize;
    table[index] + (table[index + 1] - table[index]) * (place - f64::from(index as u32))
}
