//! The results of several centres as one, by a meta-analysis with random effects.

use super::{Estimate, Metric};
use crate::stats::distribution::{last_where, student_quantile};
use crate::stats::scale::Scale;

/// The pooled estimate of one metric or contrast, and its spread between the `groups`. That has their standard
/// deviation beyond luck, and the interval in which a further group's true value should lie.
pub(super) fn pool(groups: &[&Estimate], level: f64) -> [Estimate; 2] {
    let first = Estimate { group: None, ..groups[0].clone() };
    let scale = if first.pvalue.is_some() { Scale::Linear } else { first.metric.scale() };
    let on_scale =
        |own: &&Estimate| (scale.of(own.estimate), (own.std / scale.slope(own.estimate)).powi(2));
    let is_known = |&(value, variance): &(f64, f64)| value.is_finite() && variance.is_finite();
    // Equal models differ by exactly 0, with no variance.
    let known =
        groups.iter().map(on_scale).filter(is_known).map(|(value, own)| (value, own.max(1e-30)));
    let known = Vec::from_iter(known);
    let n = known.len() as f64;
    // The mean, its variance and the weighted sum of squares, for a variance between the groups.
    let fit = |between: f64| {
        let total: f64 = known.iter().map(|(_, own)| 1.0 / (own + between)).sum();
        let mean = known.iter().map(|(value, own)| value / (own + between)).sum::<f64>() / total;
        let squares = known.iter().map(|(value, own)| (value - mean).powi(2) / (own + between));
        (mean, 1.0 / total, squares.sum::<f64>())
    };
    // Paule and Mandel's variance is the one at which the groups are as far apart as expected.
    let largest = known.iter().map(|(value, _)| (value - known[0].0).powi(2)).sum::<f64>();
    let between = last_where(0.0, largest, |between| fit(between).2 > n - 1.0);
    let (mean, variance, _) = if n >= 2.0 { fit(between) } else { (f64::NAN, f64::NAN, 0.0) };
    let estimate = match scale {
        Scale::Logit => scale.moved(0.5, mean),
        Scale::Log => libm::exp(mean),
        _ => mean,
    };
    let with = |std: f64, variance: f64, freedom: f64| {
        let reach = if freedom >= 1.0 {
            student_quantile(1.0 - level, freedom) * variance.sqrt()
        } else {
            f64::NAN
        };
        let [lower, upper] = [-reach, reach].map(|step| scale.moved(estimate, step));
        Estimate { estimate, std: std * scale.slope(estimate), lower, upper, pvalue: None, ..first }
    };
    let pooled = with(variance.sqrt(), variance, n - 1.0);
    let pooled = if first.pvalue.is_some() { pooled.tested((n - 1.0).max(1.0)) } else { pooled };
    let mut both = [pooled, with(between.sqrt(), between + variance, n - 2.0)];
    if first.metric == Metric::Ici && first.pvalue.is_none() {
        both.iter_mut().filter(|own| own.lower < 0.0).for_each(|own| own.lower = 0.0);
    }
    both
}
