//! A covariate's statistics at its cuts, and what few events do to their tail.

use std::f64::consts::LN_2;

use libm::{exp, log};

use super::comparison::Comparison;
use crate::stats::cuts::Margins;
use crate::stats::distribution::log_two_sided;
use crate::stats::moments::{UNCORRECTED, skewed_deviate};

/// The correction for skewness is whole below this p-value. Above it, the test of R is about right,
/// and users expect its values.
const FAR: f64 = 0.01;
/// Just below `FAR`, the corrected p-value falls as this power of the normal one. Any small power
/// would do, as it only joins the two ranges without a jump.
const ONSET: f64 = 0.1;
/// Below this p-value no approximation means much, and the correction fades out.
const BEYOND_USE: f64 = 1e-100;
/// The tails of so many cuts stand for those of all.
const SAMPLED_CUTS: usize = 24;

/// The absolute statistic at each admissible cut, of which there is at least one.
#[derive(Clone, Default)]
pub(super) struct Profile {
    pub cutpoints: Vec<f64>,
    pub statistics: Vec<f64>,
    /// The rows of the lower group.
    pub sizes: Vec<u32>,
    /// The chosen cut. It is the first at which `statistic`, the largest, is reached, unless the model places it.
    pub best: usize,
    pub statistic: f64,
    /// That of the chosen cut.
    pub comparison: Comparison,
}

impl Profile {
    pub fn push(&mut self, cutpoint: f64, statistic: f64, size: u32) {
        self.cutpoints.push(cutpoint);
        self.statistics.push(statistic);
        self.sizes.push(size);
    }

    pub fn cutpoint(&self) -> f64 {
        self.cutpoints[self.best]
    }

    /// Finds the best cut, if there is any.
    pub fn finish(mut self) -> Option<Self> {
        self.statistic = self.statistics.iter().copied().reduce(f64::max)?;
        self.best = self.statistics.iter().position(|&s| s >= self.statistic * (1.0 - 1e-12))?;
        Some(self)
    }
}

/// How many cuts are admissible when levels, given by their sizes and sums, are sorted by mean score.
pub(super) fn count_cuts_of_levels(levels: &mut [(u32, f64)], margins: Margins) -> usize {
    levels.sort_by(|a, b| (a.1 / f64::from(a.0)).total_cmp(&(b.1 / f64::from(b.0))));
    let (n, mut left) = (levels.iter().map(|level| level.0).sum(), 0);
    let is_cut = |&&(size, _): &&(u32, f64)| {
        left += size;
        margins.admit(left, n)
    };
    levels.iter().filter(is_cut).count()
}

/// How far from normal the statistics are.
///
/// A group's sum of scores is close to a binomial count among `events`, whose upper tail is much
/// heavier than the normal one unless the group has about half of them. A cut's *balance* is p·(1 − p),
/// where p is the share of the events that its lower group would have by chance.
#[derive(Clone, Copy)]
pub(super) struct Skew {
    pub events: f64,
}

impl Skew {
    /// The normal deviate that is as unlikely as the absolute statistic `z` of a small group.
    pub fn deviate(self, z: f64, balance: f64) -> f64 {
        // A Poisson count with this mean has the same skewness.
        skewed_deviate(z, self.events * balance / (1.0 - 4.0 * balance).max(f64::MIN_POSITIVE))
    }

    /// The log of the two tails beyond `z`, by Barndorff-Nielsen's saddlepoint formula.
    fn log_tails(self, z: f64, balance: f64) -> f64 {
        let squared_skewness = (1.0 - 4.0 * balance).max(0.0) / (self.events * balance);
        if z <= UNCORRECTED || !(1e-7..=100.0).contains(&squared_skewness) {
            return log_two_sided(self.deviate(z, balance));
        }
        // A count cannot pass its size, which a statistic can. A larger one has the same skewness.
        let size = self.events.max(1.5 * z * z);
        let balance = 1.0 / (4.0 + size * squared_skewness);
        let mean = size * (1.0 - (1.0 - 4.0 * balance).sqrt()) / 2.0;
        let log_tail = |count: f64| {
            let (own, rest) = (log(count / mean), log((size - count) / (size - mean)));
            let root = (2.0 * (count * own + (size - count) * rest)).sqrt();
            let slope = (own - rest).abs() * (count * (size - count) / size).sqrt();
            log_two_sided((root + log(slope / root) / root).max(UNCORRECTED)) - LN_2
        };
        let reach = z * (size * balance).sqrt();
        let upper = log_tail(mean + reach);
        // The formula fails just above a count of 0.
        let lower = if mean - reach > 0.3 { exp(log_tail(mean - reach) - upper) } else { 0.0 };
        (upper + libm::log1p(lower)).max(log_two_sided(z))
    }

    /// Corrects the normal log p-value of the largest statistic `b`. Above [`FAR`], it applies only the
    /// share `near` of the correction. `balance` is that of a cut, or `None` if its statistic has been
    /// corrected already.
    pub fn log_pvalue(
        self,
        b: f64,
        log_normal: f64,
        near: f64,
        n_cuts: usize,
        balance: impl Fn(usize) -> Option<f64>,
    ) -> f64 {
        if log_normal >= log(FAR) && near == 0.0 {
            return log_normal;
        }
        let of_cut =
            |cut| balance(cut).map_or(log_two_sided(b), |balance| self.log_tails(b, balance));
        let tails = Vec::from_iter(evenly(n_cuts, SAMPLED_CUTS).map(of_cut));
        let heaviest = tails.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let mean = tails.iter().map(|tail| exp(tail - heaviest)).sum::<f64>() / tails.len() as f64;
        let excess = (heaviest + log(mean) - log_two_sided(b)).max(0.0);
        let far = (log_normal + excess).min(log(FAR) + ONSET * (log_normal - log(FAR)));
        let corrected = far.max(log_normal + near * excess).min(0.0);
        (corrected + 3.0 * (corrected - log(BEYOND_USE)).min(0.0)).max(log_normal)
    }

    /// The same for a test of so many groups.
    pub fn log_pvalue_of_levels(self, log_normal: f64, n_levels: usize) -> f64 {
        // The statistic of one degree of freedom that is about as unlikely.
        let square = (-2.0 * log_normal - log(1.0 - std::f64::consts::PI * log_normal)).max(0.0);
        let share = 1.0 / n_levels as f64;
        self.log_pvalue(square.sqrt(), log_normal, 0.0, 1, |_| Some(share * (1.0 - share)))
    }
}

/// How many values are 0, 1 and 2, if all others are missing.
pub(super) fn count_genotypes(x: &[f64]) -> Option<[u32; 3]> {
    if x.iter().take(16).any(|value| value.fract() > 0.0) {
        return None;
    }
    let of = |genotype: f64| x.iter().filter(|&&value| value == genotype).count() as u32;
    let counts = [0.0, 1.0, 2.0].map(of);
    let n_missing = x.iter().filter(|value| value.is_nan()).count() as u32;
    (counts.iter().sum::<u32>() + n_missing == x.len() as u32).then_some(counts)
}

/// At most `most` of the indices below `n`, evenly spaced from the first to the last.
pub(super) fn evenly(n: usize, most: usize) -> impl Iterator<Item = usize> {
    let count = n.min(most);
    (0..count).map(move |index| index * (n - 1) / (count - 1).max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tails_are_those_of_a_binomial_count() {
        for (size, share, count) in [(20, 0.1, 8), (40, 0.3, 25), (300, 0.1, 60)] {
            let (events, balance) = (f64::from(size), share * (1.0 - share));
            let chance = |k: i32| {
                let ways: f64 = (0..k).map(|i| f64::from(size - i) / f64::from(i + 1)).product();
                ways * f64::powi(share, k) * f64::powi(1.0 - share, size - k)
            };
            let exact = chance(count) / 2.0 + (count + 1..=size).map(chance).sum::<f64>();
            let z = (f64::from(count) - events * share) / (events * balance).sqrt();
            let found = exp(Skew { events }.log_tails(z, balance));
            assert!((0.8..1.35).contains(&(found / exact)), "{size}: {found}, {exact}");
        }
    }

    #[test]
    fn a_larger_statistic_never_has_a_larger_pvalue() {
        for (events, balance) in [(2.0, 0.09), (20.0, 0.002), (20.0, 0.2), (500.0, 0.24)] {
            let at = |step: u32| {
                let b = f64::from(step) / 20.0;
                Skew { events }.log_pvalue(b, log_two_sided(b), 0.3, 1, |_| Some(balance))
            };
            assert!((0..2000).all(|step| at(step + 1) <= at(step)), "{events}, {balance}");
        }
    }
}
