//! The results of several centres as one, by a meta-analysis with random effects.

use super::{Estimate, Metric};
use crate::stats::distribution::{last_where, student_quantile};
use crate::stats::scale::Scale;

/// The pooled estimate of one metric or contrast, and its spread between the `groups`. That has their standard
/// deviation beyond luck, and the interval in which a further group's true value should lie.
///
/// A small group's variance goes with its estimate, which would bias a mean that is weighted by it. So if there
/// are such, all the groups' `sizes` are given. The variances are then taken from those, and no scale is used.
pub(super) fn pool(groups: &[&Estimate], sizes: Option<&[f64]>, level: f64) -> [Estimate; 2] {
    let first = Estimate { group: None, ..groups[0].clone() };
    let is_contrast = first.pvalue.is_some();
    let scale = if is_contrast || sizes.is_some() { Scale::Linear } else { first.metric.scale() };
    let on_scale =
        |own: &&Estimate| (scale.of(own.estimate), (own.std / scale.slope(own.estimate)).powi(2));
    let mut known = Vec::from_iter(groups.iter().map(on_scale));
    if let Some(sizes) = sizes {
        let all = known.iter().zip(sizes).filter(|(own, _)| own.0.is_finite());
        let (sum, n) = all.fold((0.0, 0.0), |(sum, n), (own, size)| {
            (sum + (own.1 * size * size).max(0.0), n + size)
        });
        known.iter_mut().zip(sizes).for_each(|(own, size)| own.1 = sum / n / size);
    }
    known.retain(|(value, variance)| value.is_finite() && variance.is_finite());
    // Equal models differ by exactly 0, with no variance.
    known.iter_mut().for_each(|own| own.1 = own.1.max(1e-30));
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
        let quantile = (freedom >= 1.0).then(|| student_quantile(1.0 - level, freedom));
        let reach = quantile.unwrap_or(f64::NAN) * variance.sqrt();
        let [lower, upper] = [-reach, reach].map(|step| scale.moved(estimate, step));
        Estimate { estimate, std: std * scale.slope(estimate), lower, upper, pvalue: None, ..first }
    };
    let pooled = with(variance.sqrt(), variance, n - 1.0);
    let pooled = if is_contrast { pooled.tested((n - 1.0).max(1.0)) } else { pooled };
    let mut both = [pooled, with(between.sqrt(), between + variance, n - 2.0)];
    let (least, most) = match first.metric {
        _ if is_contrast => (f64::MIN, f64::MAX),
        Metric::Concordance | Metric::Auc | Metric::Brier | Metric::Ici => (0.0, 1.0),
        Metric::ObservedExpected => (0.0, f64::MAX),
        _ => (f64::MIN, f64::MAX),
    };
    for own in &mut both {
        (own.lower, own.upper) = (own.lower.clamp(least, most), own.upper.clamp(least, most));
    }
    both
}
