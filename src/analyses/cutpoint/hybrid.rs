//! Inference on the mean of the largest of several normal statistics: the hybrid method of Andrews,
//! Kitagawa and McCloskey (2021).
//!
//! Given what the other statistics do not share with it, the winner is a normal variable that is
//! truncated to the values at which it wins. That alone can give endless intervals, so it is also
//! truncated to a simultaneous interval, which spends a tenth of the error rate.
//!
//! The method allows any means at all, so when two neighbours nearly tie it moves even a very strong
//! winner by almost four standard errors. Neighbouring cuts have nearly the same mean, and a strong
//! winner is therefore treated as if it had led by a little more.

use crate::simd::Width;
use crate::stats::distribution::{last_where, normal_between};
use crate::stats::pvalue::exact_gauss::Fast;

/// Beyond this size, a winner is given this much of a lead for each unit, up to the most. Of the
/// leads in `benches/constants.py`, this keeps the coverage and lets few strong effects collapse.
const STRONG: f64 = 2.5;
const LEAD_PER_UNIT: f64 = 0.1;
const MOST_LEAD: f64 = 0.2;

/// How far the lower bound, the median and the upper bound of a true value lie from its naive estimate, in
/// standard errors.
pub(in crate::analyses) type Offsets = [f64; 3];

/// The offsets of an estimate that has these correlations with some selected statistics, which have offsets
/// of their own and are uncorrelated. The rest of its error is normal. The distances to the bounds add up
/// as variances do (Zou and Donner 2008).
pub(in crate::analyses) fn carried_over(selected: &[(f64, Offsets)], quantile: f64) -> Offsets {
    let explained = selected.iter().map(|own| own.0 * own.0).sum::<f64>();
    let (mut centre, mut squares) = (0.0, [(1.0 - explained).max(0.0) * quantile * quantile; 2]);
    for &(correlation, [lower, median, upper]) in selected {
        let (correlation, flips) =
            (correlation / explained.max(1.0).sqrt(), usize::from(correlation < 0.0));
        centre += correlation * median;
        squares[flips] += (correlation * (median - lower)).powi(2);
        squares[1 - flips] += (correlation * (upper - median)).powi(2);
    }
    [centre - squares[0].sqrt(), centre, centre + squares[1].sqrt()]
}

/// The lower bound, the median and the upper bound for the mean of the statistic at `winner`, which
/// is the largest in size. `gaps` are those of neighbouring statistics.
pub(super) fn mean_of_winner(
    statistics: &[f64],
    winner: usize,
    correlations: &[f64],
    gaps: &[f64],
    level: f64,
) -> [f64; 3] {
    let z = statistics[winner];
    let lead = (LEAD_PER_UNIT * (z.abs() - STRONG)).clamp(0.0, MOST_LEAD);
    // It wins if it is above the first of these, or below minus the second.
    let mut least = [0.0f64; 2];
    for (other, &rho) in
        statistics.iter().zip(correlations).filter(|(_, rho)| rho.abs() < 1.0 - 1e-9)
    {
        let own = other - rho * z;
        least[0] = least[0].max((own - lead) / (1.0 - rho)).max((-own - lead) / (1.0 + rho));
        least[1] = least[1].max((own - lead) / (1.0 + rho)).max((-own - lead) / (1.0 - rho));
    }
    // A tie for the largest must not leave the winner outside its range.
    let side = usize::from(z < 0.0);
    least[side] = least[side].min(z.abs() - 1e-6).max(0.0);
    let (spent, fast) = ((1.0 - level) / 10.0, Fast::new(Width::best()));
    let reach = last_where(0.0, 12.0, |b| fast.log_pvalue_of_gaps(b, gaps) > libm::log(spent));
    let chance_below = |mean: f64| {
        let up_to = |end: f64| {
            let between = |low: f64, high: f64| {
                normal_between((low - mean).max(-reach), (high - mean).min(reach))
            };
            between(f64::NEG_INFINITY, end.min(-least[1])) + between(least[0], end)
        };
        up_to(z) / up_to(f64::INFINITY)
    };
    let tail = (1.0 - level - spent) / (1.0 - spent) / 2.0;
    [1.0 - tail, 0.5, tail]
        .map(|wanted| last_where(z - reach, z + reach, |mean| chance_below(mean) > wanted))
}
