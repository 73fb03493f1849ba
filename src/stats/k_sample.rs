//! The K-sample test of scores, for groups that have no order.

use super::distribution::log_chi_squared_tail;
use super::moments::Moments;

/// The χ² statistic and its log p-value, from each group's size and sum of centred scores. With
/// `moments`, it is corrected for small groups.
pub(crate) fn k_sample_test(
    groups: impl ExactSizeIterator<Item = (u32, f64)> + Clone,
    n: u32,
    standardiser: f64,
    moments: Option<Moments>,
) -> (f64, f64) {
    let between: f64 = groups.clone().map(|(size, sum)| sum * sum / f64::from(size)).sum();
    let chi_squared = between * standardiser / f64::from(n);
    (chi_squared, log_pvalue_of_groups(chi_squared, groups.map(|(size, _)| size), moments))
}

/// The log p-value of a χ² statistic between groups of these sizes. With `moments`, it is from the
/// scaled χ² that has its mean and its variance under permutation (Box and Andersen 1955).
pub(crate) fn log_pvalue_of_groups(
    chi_squared: f64,
    sizes: impl ExactSizeIterator<Item = u32>,
    moments: Option<Moments>,
) -> f64 {
    let freedom = (sizes.len() - 1) as f64;
    let scale = moments.map_or(1.0, |moments| moments.spread_of_groups(sizes));
    log_chi_squared_tail(chi_squared / scale, freedom / scale)
}
