//! Exact Gauss p-values for many covariates of the same rows, to a relative error below 10⁻³.
//!
//! A covariate with few ties has nearly all the possible cuts. The p-value of all of them is
//! interpolated in b from a few full recursions, and the fast form gives the small effect of the
//! cuts that are lacking, in which its own error cancels.

use std::f64::consts::PI;
use std::sync::OnceLock;

use super::{Fast, log_pvalue};
use crate::error::Result;
use crate::stats::cuts::{Cuts, Margins};

/// A polynomial through this many Chebyshev points stands for each stretch of b between these.
const POINTS: usize = 6;
const ENDS: [f64; 7] = [0.5, 1.2, 2.0, 3.0, 4.2, 6.0, 9.0];
/// The largest effect, on the log scale, that the fast form gives well enough.
const LARGEST_EFFECT: f64 = 0.02;
/// With fewer cuts the full recursion is quick.
const FEWEST_CUTS: usize = 24;

pub(crate) struct SharedGauss {
    n: u32,
    all: Vec<u32>,
    /// log p + b²/2 for all the cuts, at each point, once it is needed.
    values: [[OnceLock<f64>; POINTS]; ENDS.len() - 1],
}

impl SharedGauss {
    pub fn new(n: u32, margins: Margins) -> Self {
        let all = (margins.left..margins.left + margins.possible(n)).collect();
        Self { n, all, values: Default::default() }
    }

    pub fn log_pvalue(&self, b: f64, cuts: Cuts, fast: &mut Fast) -> Result<f64> {
        let (all, stretch) =
            (Cuts { n: self.n, sizes: &self.all }, ENDS.partition_point(|&end| end <= b));
        let is_near =
            cuts.n == self.n && cuts.sizes.len() >= FEWEST_CUTS.max(3 * self.all.len() / 4);
        if !is_near || !(1..ENDS.len()).contains(&stretch) {
            return log_pvalue(b, cuts);
        }
        let effect = fast.stepwise_log_pvalue(b, cuts) - fast.stepwise_log_pvalue(b, all);
        if effect.abs() > LARGEST_EFFECT {
            return log_pvalue(b, cuts);
        }
        let (low, high) = (ENDS[stretch - 1], ENDS[stretch]);
        let points: [f64; POINTS] = std::array::from_fn(|index| {
            (low + high + (high - low) * libm::cos(PI * (index as f64 + 0.5) / POINTS as f64)) / 2.0
        });
        let mut sum = 0.0;
        // Threads start at different points, so as not to work out the same one.
        let first = rayon::current_thread_index().unwrap_or(0) * POINTS / 2;
        for index in (first..first + POINTS).map(|index| index % POINTS) {
            let (point, slot) = (points[index], &self.values[stretch - 1][index]);
            if slot.get().is_none() {
                slot.set(log_pvalue(point, all)? + 0.5 * point * point).ok();
            }
        }
        for (&point, value) in
            points.iter().zip(self.values[stretch - 1].iter().filter_map(OnceLock::get))
        {
            let others = points.iter().filter(|&&other| other != point);
            sum += value * others.map(|other| (b - other) / (point - other)).product::<f64>();
        }
        Ok((sum - 0.5 * b * b + effect).min(0.0))
    }
}
