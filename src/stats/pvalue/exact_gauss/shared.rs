//! Exact Gauss p-values for many covariates of the same rows.
//!
//! A covariate with few ties has nearly all the possible cuts. The p-value of all of them is
//! interpolated in b from a few full recursions, and the fast form gives the small effect of the
//! cuts that are lacking, in which its own error cancels. The relative error is below 10⁻³.
//!
//! With many rows even those recursions are slow. But the fast form's error hardly depends on the number
//! of rows, so it is found for fewer, and taken off. A small p-value is then right to within 1 %.

use std::f64::consts::PI;
use std::sync::OnceLock;

use super::{Fast, log_pvalue};
use crate::error::Result;
use crate::stats::cuts::{Cuts, Margins, MinProp};

/// A polynomial through this many Chebyshev points stands for each stretch of b between these.
const POINTS: usize = 6;
const ENDS: [f64; 7] = [0.5, 1.2, 2.0, 3.0, 4.2, 6.0, 9.0];
/// The largest effect, on the log scale, that the fast form gives well enough.
const LARGEST_EFFECT: f64 = 0.02;
/// With fewer cuts the full recursion is quick.
const FEWEST_CUTS: usize = 24;
/// The most rows for which all the cuts get the full recursion.
const MOST_ROWS: u32 = 400;
/// With more rows, the fast form's error of 2 % is left in a p-value above this.
const UNCORRECTED: f64 = 0.02;

pub(crate) struct SharedGauss {
    n: u32,
    all: Vec<u32>,
    /// log p + b²/2 for all the cuts, at each point, once it is needed.
    values: [[OnceLock<f64>; POINTS]; ENDS.len() - 1],
}

impl SharedGauss {
    pub fn new(n: u32, minprop: MinProp) -> Self {
        let n = n.min(MOST_ROWS);
        let margins = Margins::new(n, minprop, 1);
        let all = (margins.left..margins.left + margins.possible(n)).collect();
        Self { n, all, values: Default::default() }
    }

    pub fn log_pvalue(&self, b: f64, cuts: Cuts, fast: &mut Fast) -> Result<f64> {
        let all = Cuts { n: self.n, sizes: &self.all };
        let is_tabulated = (ENDS[0]..ENDS[ENDS.len() - 1]).contains(&b);
        if cuts.sizes.len() < FEWEST_CUTS || all.sizes.len() < FEWEST_CUTS && cuts.n <= MOST_ROWS {
            return log_pvalue(b, cuts);
        }
        if cuts.n > MOST_ROWS {
            let rough = fast.log_pvalue(b, cuts);
            if rough > libm::log(UNCORRECTED) || !is_tabulated || all.sizes.is_empty() {
                return Ok(rough);
            }
            // Fewer cuts have less of the error.
            let of_all = fast.log_pvalue(b, all);
            return Ok(rough - (of_all - self.of_all(b)?) * libm::exp(rough - of_all).min(1.0));
        }
        if cuts.n != self.n || cuts.sizes.len() < 3 * self.all.len() / 4 || !is_tabulated {
            return log_pvalue(b, cuts);
        }
        let effect = fast.stepwise_log_pvalue(b, cuts) - fast.stepwise_log_pvalue(b, all);
        if effect.abs() > LARGEST_EFFECT {
            return log_pvalue(b, cuts);
        }
        Ok((self.of_all(b)? + effect).min(0.0))
    }

    /// The log p-value of all the cuts.
    fn of_all(&self, b: f64) -> Result<f64> {
        let (all, stretch) =
            (Cuts { n: self.n, sizes: &self.all }, ENDS.partition_point(|&end| end <= b));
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
        let values = self.values[stretch - 1].iter().filter_map(OnceLock::get);
        for (&point, value) in points.iter().zip(values) {
            let others = points.iter().filter(|&&other| other != point);
            sum += value * others.map(|other| (b - other) / (point - other)).product::<f64>();
        }
        Ok(sum - 0.5 * b * b)
    }
}
