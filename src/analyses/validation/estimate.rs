//! Standard errors, intervals and contrasts from the rows' influences.

use libm::exp;
use serde::Serialize;

use crate::stats::distribution::{
    LOG_SQRT_TAU, last_where, log_student_tails, normal_between, student_quantile,
    two_sided_quantile,
};
use crate::stats::scale::Scale;
use crate::study::Influences;

/// A measure of predicted risks by one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Metric {
    /// Uno's C over the events up to that time, or with competing risks Wolbers'.
    Concordance,
    /// The chance that a row that has had the event has a higher risk than one that has not.
    Auc,
    /// The mean squared error.
    Brier,
    /// One minus the Brier score over that of giving every row the observed risk.
    Ipa,
    /// The observed risk over the mean predicted one.
    ObservedExpected,
    /// The slope of observed on predicted risk, on the complementary log-log scale. It is below 1 if
    /// the predictions are too extreme.
    Slope,
    /// The mean distance of the predictions from the calibration curve.
    Ici,
}

/// A model's metric at one time, or its difference from another model's.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The index of the model.
    pub model: usize,
    /// For a contrast, the index of the model whose metric is subtracted.
    pub reference: Option<usize>,
    /// The time by which the risks are.
    pub time: f64,
    /// What is measured.
    pub metric: Metric,
    /// Its value.
    pub estimate: f64,
    /// The standard error.
    pub std: f64,
    /// The lower bound.
    pub lower: f64,
    /// The upper bound.
    pub upper: f64,
    /// For a contrast, the p-value of the test of no difference.
    pub pvalue: Option<f64>,
}

/// A metric, and each cluster's influence on it.
pub(super) struct Linearised {
    pub metric: Metric,
    pub value: f64,
    pub influences: Influences,
}

impl Linearised {
    /// The estimate for the first model. Its interval is symmetric.
    fn symmetric(&self, time: f64, level: f64) -> Estimate {
        let (&Self { metric, value: estimate, .. }, std) = (self, self.influences.std());
        let reach = student_quantile(1.0 - level, self.influences.freedom()) * std;
        let (lower, upper) = (estimate - reach, estimate + reach);
        Estimate {
            model: 0,
            reference: None,
            time,
            metric,
            estimate,
            std,
            lower,
            upper,
            pvalue: None,
        }
    }

    pub fn estimate(&self, model: usize, time: f64, level: f64) -> Estimate {
        let (&Self { metric, value, .. }, plain) = (self, self.symmetric(time, level));
        let by_ratio = |value: f64, change: f64| {
            if change == 0.0 { value } else { value * exp(change / value) }
        };
        let bound = |change: f64| match metric {
            Metric::Concordance | Metric::Auc | Metric::Brier => Scale::Logit.bound(value, change),
            Metric::Ipa => 1.0 - by_ratio(1.0 - value, -change),
            Metric::ObservedExpected => by_ratio(value, change),
            Metric::Ici if change < 0.0 => least_distance(value, -change, level),
            Metric::Slope | Metric::Ici => value + change,
        };
        let (lower, upper) = (bound(plain.lower - value), bound(plain.upper - value));
        Estimate { model, lower, upper, ..plain }
    }

    /// The same metric of a model less that of the `other`, whose index is `reference`.
    pub fn contrast(
        &self,
        other: &Self,
        model: usize,
        reference: usize,
        time: f64,
        level: f64,
    ) -> Estimate {
        let pairs = self.influences.0.iter().zip(&other.influences.0);
        let influences = Influences(pairs.map(|(a, b)| a - b).collect());
        let difference = Self { metric: self.metric, value: self.value - other.value, influences };
        let plain = difference.symmetric(time, level);
        // A difference this small is a rounding error between equal metrics.
        let statistic =
            if plain.estimate.abs() < 1e-12 { 0.0 } else { plain.estimate.abs() / plain.std };
        let pvalue = exp(log_student_tails(statistic, difference.influences.freedom()));
        Estimate { model, reference: Some(reference), pvalue: Some(pvalue), ..plain }
    }
}

/// The lower bound of the ICI, given the `reach` of a symmetric interval. Noise in any of the curve's three
/// coefficients adds to that distance, so it is taken to be the length of a normal vector in three dimensions.
fn least_distance(distance: f64, reach: f64, level: f64) -> f64 {
    let quantile = two_sided_quantile(1.0 - level);
    let (std, density) = (reach / quantile, |z: f64| exp(-0.5 * z * z - LOG_SQRT_TAU));
    let chance_within = |length: f64, truth: f64| {
        let (length, truth) = (length.max(0.0), truth.max(1e-6));
        normal_between(-length - truth, length - truth)
            - (density(length - truth) - density(length + truth)) / truth
    };
    // A small truth is never above the upper bound, which leaves the whole error rate to this one.
    let is_too_small = |truth: f64| {
        chance_within(distance / std, truth) - chance_within(truth - quantile, truth) > level
    };
    std * last_where(0.0, distance / std, is_too_small)
}
