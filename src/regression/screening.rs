//! Finding, among very many columns, the few that go most with some residuals.

use crate::data::Aligned;
use crate::error::Result;
use crate::stats::linear::dot;
use crate::study::totals_by;
use crate::{job, parallel};

const FEATURES_AT_ONCE: usize = 256;

/// For each of the residuals, which are by position in `rows`, the `n_passed` features that are most
/// correlated with them. There must be more features than that.
pub(crate) fn strongest_features(
    x: &Aligned,
    rows: &[u32],
    residuals: &[Vec<f64>],
    n_passed: usize,
) -> Result<Vec<Vec<usize>>> {
    // These are by the user's rows, so that each column is read straight through.
    let residuals = Vec::from_iter(residuals.iter().map(|own| totals_by(rows, own, x.n_rows())));
    let included = totals_by(rows, &vec![1.0; rows.len()], x.n_rows());
    let (n, mut strengths) = (residuals.len(), vec![0.0; x.n_features() * residuals.len()]);
    parallel::map(strengths.chunks_mut(FEATURES_AT_ONCE * n).enumerate(), |(task, strengths)| {
        let mut values = Vec::new();
        for (strengths, feature) in strengths.chunks_mut(n).zip(task * FEATURES_AT_ONCE..) {
            job::checkpoint()?;
            x.view(feature).read_all(x.n_rows(), &mut values);
            let Some(n_levels) = x.schema.unordered_levels(feature) else {
                raise(strengths, &mut values, &included, &residuals);
                continue;
            };
            for level in (0..n_levels).map(|level| level as f64) {
                let mut is_level = Vec::from_iter(values.iter().map(|&v| f64::from(v == level)));
                raise(strengths, &mut is_level, &included, &residuals);
            }
        }
        Ok(())
    })?;
    parallel::map(0..n, |index| {
        let mut features: Vec<_> = (0..x.n_features()).collect();
        let by_strength = |&a: &usize, &b: &usize| {
            strengths[b * n + index].total_cmp(&strengths[a * n + index]).then(a.cmp(&b))
        };
        features.select_nth_unstable_by(n_passed, by_strength);
        Ok(features[..n_passed].to_vec())
    })
}

/// Raises each strength to the column's absolute covariance with those residuals, over its spread. It
/// spoils `values`.
fn raise(strengths: &mut [f64], values: &mut [f64], included: &[f64], residuals: &[Vec<f64>]) {
    let mut mean = dot(values, included) / dot(included, included);
    if !mean.is_finite() {
        let observed = || values.iter().zip(included).filter(|(v, is)| v.is_finite() && **is > 0.0);
        mean = observed().map(|(value, _)| value).sum::<f64>() / observed().count() as f64;
        values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = mean);
    }
    values.iter_mut().zip(included).for_each(|(value, is)| *value = (*value - mean) * is);
    let spread = dot(values, values).sqrt();
    for (strength, residuals) in strengths.iter_mut().zip(residuals) {
        *strength = strength.max(dot(values, residuals).abs() / spread);
    }
}
