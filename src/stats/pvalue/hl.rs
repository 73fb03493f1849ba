//! Hothorn and Lausen (2003): an upper bound from the exact distribution at each cut.
//!
//! With Aᵢ the event that cut i reaches b, p ≤ Σ P(Aᵢ) − Σ P(Aᵢ ∩ Aᵢ₊₁). In place of each intersection
//! stands the chance of a sum so extreme at cut i that it stays extreme at the next, whichever
//! rows come between.

use libm::{exp, lgamma, log};

use crate::error::{Result, require};
use crate::stats::cuts::Cuts;
use crate::stats::fixed_point::centre;
use crate::{job, memory};

/// Time grows as n⁴ and memory as n³. Up to here, a count of subsets also fits in a float.
const MAX_ROWS: usize = 1000;

pub(crate) fn require_small_enough(n_rows: usize) -> Result<()> {
    let expected = format_args!(
        "'exact_gauss' or 'cond_mc' for {n_rows} rows, as 'hl' takes at most {MAX_ROWS}"
    );
    require(n_rows <= MAX_ROWS, "pvalue", "'hl'", expected)
}

/// Rounds scores to the integers from 0 to n, as R's maxstat does, and centres them again.
pub(crate) fn round_scores(scores: &mut [f64]) -> Option<f64> {
    let lowest = scores.iter().copied().fold(f64::INFINITY, f64::min);
    let range = scores.iter().map(|score| score - lowest).fold(0.0, f64::max);
    let n = scores.len() as f64;
    scores.iter_mut().for_each(|score| *score = ((*score - lowest) * n / range).round_ties_even());
    centre(scores)
}

/// The distribution of the sum of m of the scores, for every m.
pub(crate) struct Sums {
    /// `smallest[m]` is the sum of the m smallest scores.
    smallest: Vec<i64>,
    sum_of_squares: f64,
    /// For m up to n/2, from the smallest sum on: P(S ≤ s) below the mean, and P(S ≥ s) from there.
    tails: Vec<Vec<f64>>,
}

impl Sums {
    /// For scores that differ by whole numbers.
    pub fn new(scores: &[f64]) -> Result<Self> {
        let lowest = scores.iter().copied().fold(f64::INFINITY, f64::min);
        let mut sorted: Vec<_> =
            scores.iter().map(|score| (score - lowest).round() as i64).collect();
        sorted.sort_unstable();
        let n = sorted.len();
        // Log-rank scores have a long lower tail. Taken from the top, the early sums stay close.
        let top = sorted[n - 1];
        let sorted: Vec<_> = sorted.iter().rev().map(|score| top - score).collect();
        let smallest: Vec<i64> = (0..=n).map(|m| sorted[..m].iter().sum()).collect();
        // How many sums m of the first `seen` scores can have.
        let span = |m: usize, seen: usize| {
            (smallest[seen] - smallest[seen - m] - smallest[m]) as usize + 1
        };
        let entries: usize = (0..=n / 2).map(|m| span(m, n)).sum();
        let what = || format!("pvalue='hl' for {n} rows");
        memory::require(8 * entries as u128, what, "use 'exact_gauss'")?;
        let mut tails: Vec<_> = (0..=n / 2).map(|m| vec![0.0; span(m, n)]).collect();
        tails[0][0] = 1.0;
        // Streitberg and Röhmel: a subset either lacks the new score, or is a smaller one shifted by it.
        for (seen, &score) in sorted.iter().enumerate() {
            job::checkpoint()?;
            for m in (1..=(seen + 1).min(n / 2)).rev() {
                let (fewer, these) = tails.split_at_mut(m);
                let shifted = &mut these[0][(score - sorted[m - 1]) as usize..];
                let smaller = &fewer[m - 1][..span(m - 1, seen)];
                shifted.iter_mut().zip(smaller).for_each(|(count, more)| *count += more);
            }
        }
        let mean = smallest[n] as f64 / n as f64;
        let sum_of_squares =
            sorted.iter().map(|&score| (score as f64 - mean) * (score as f64 - mean)).sum();
        let mut sums = Self { smallest, sum_of_squares, tails: Vec::new() };
        for (m, counts) in tails.iter_mut().enumerate() {
            let subsets = binomial(n, m);
            let (lower, upper) = counts.split_at_mut(sums.middle(m));
            accumulate(lower.iter_mut(), subsets);
            accumulate(upper.iter_mut().rev(), subsets);
        }
        sums.tails = tails;
        Ok(sums)
    }

    pub fn log_pvalue(&self, b: f64, cuts: Cuts) -> f64 {
        let n = self.n();
        // The sums that just reach b, below and above the mean.
        let limits = |m: usize| {
            let mean = (self.smallest[n] * m as i64) as f64 / n as f64;
            let reach =
                b * ((m * (n - m)) as f64 / (n * (n - 1)) as f64 * self.sum_of_squares).sqrt();
            ((mean - reach).floor() as i64, (mean + reach).ceil() as i64)
        };
        let mut p = 0.0;
        for (index, m) in cuts.sizes.iter().map(|&size| size as usize).enumerate() {
            let (low, high) = limits(m);
            p += self.at_most(m, low) + self.at_least(m, high);
            if let Some(&next) = cuts.sizes.get(index + 1) {
                let ((next_low, next_high), between) = (limits(next as usize), next as usize - m);
                let (least, most) =
                    (self.smallest[between], self.smallest[n] - self.smallest[n - between]);
                p -= self.at_most(m, low.min(next_low - most))
                    + self.at_least(m, high.max(next_high - least));
            }
        }
        log(p.clamp(f64::MIN_POSITIVE, 1.0))
    }

    fn n(&self) -> usize {
        self.smallest.len() - 1
    }

    /// The index in `tails[m]` of the first sum that is not below the mean.
    fn middle(&self, m: usize) -> usize {
        (self.smallest[self.n()] as usize * m).div_ceil(self.n()) - self.smallest[m] as usize
    }

    /// P(S ≤ sum) for the sum S of m scores.
    fn at_most(&self, m: usize, sum: i64) -> f64 {
        let Some(tails) = self.tails.get(m) else {
            return self.at_least(self.n() - m, self.smallest[self.n()] - sum);
        };
        match usize::try_from(sum - self.smallest[m]) {
            Err(_) => 0.0,
            Ok(index) if index < self.middle(m) => tails[index],
            Ok(index) => 1.0 - tails.get(index + 1).unwrap_or(&0.0),
        }
    }

    fn at_least(&self, m: usize, sum: i64) -> f64 {
        match self.tails.get(m) {
            None => self.at_most(self.n() - m, self.smallest[self.n()] - sum),
            Some(tails) => match usize::try_from(sum - self.smallest[m]) {
                Ok(index) if index >= self.middle(m) => tails.get(index).copied().unwrap_or(0.0),
                _ => 1.0 - self.at_most(m, sum - 1),
            },
        }
    }
}

/// The number of subsets of m of n, by log-gamma, as factorials overflow from 171. Rounding makes it
/// exact in small nodes, where p-values often tie.
fn binomial(n: usize, m: usize) -> f64 {
    let log_factorial = |k: usize| lgamma(k as f64 + 1.0);
    exp(log_factorial(n) - log_factorial(m) - log_factorial(n - m)).round()
}

fn accumulate<'a>(counts: impl Iterator<Item = &'a mut f64>, subsets: f64) {
    let mut total = 0.0;
    for count in counts {
        total += *count;
        *count = total / subsets;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counts_of_each_size_add_up_to_the_binomial_coefficient() {
        assert_eq!((binomial(7, 3), binomial(40, 20)), (35.0, 137_846_528_820.0));
        for n in [2, 9, 60, 171, 400, MAX_ROWS] {
            let scores: Vec<_> = (0..n).map(|row| (row * row % 7) as f64).collect();
            let sums = Sums::new(&scores).unwrap();
            for (m, tails) in sums.tails.iter().enumerate().skip(1) {
                let both_tails = tails[sums.middle(m) - 1] + tails[sums.middle(m)];
                assert!((both_tails - 1.0).abs() < 1e-11, "{m} of {n}: {both_tails}");
            }
        }
    }
}
