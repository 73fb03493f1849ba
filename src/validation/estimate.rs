//! Standard errors, intervals and contrasts from the rows' influences.

use libm::exp;
use serde::Serialize;

use crate::error::{Result, require};
use crate::forest::Scale;
use crate::stats::distribution::{
    LOG_SQRT_TAU, last_where, normal_between, student_quantile, two_sided, two_sided_quantile,
};
use crate::stats::linear::dot;
use crate::tree::numbered;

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
    /// For a contrast, that of no difference.
    pub pvalue: Option<f64>,
}

/// A metric, and each unit's influence on it.
pub(super) struct Linearised {
    pub metric: Metric,
    pub value: f64,
    pub influences: Vec<f64>,
}

/// The independent parts of a study: its clusters, or its rows.
pub(super) struct Units {
    of_position: Option<Vec<u32>>,
    count: usize,
    level: f64,
    normal_quantile: f64,
}

impl Units {
    pub fn new(rows: &[u32], clusters: Option<&[u32]>, level: f64) -> Result<Self> {
        let of_position = clusters.map(|all| numbered(rows.iter().map(|&row| all[row as usize])));
        let last = of_position.iter().flatten().max();
        let count = last.map_or(rows.len(), |&last| last as usize + 1);
        let name = if last.is_some() { "the number of clusters" } else { "the number of rows" };
        require(count >= 2, name, count, "at least 2")?;
        Ok(Self { of_position, count, level, normal_quantile: two_sided_quantile(1.0 - level) })
    }

    pub fn totals(&self, influences: Vec<f64>) -> Vec<f64> {
        let Some(units) = &self.of_position else { return influences };
        let mut totals = vec![0.0; self.count];
        units.iter().zip(influences).for_each(|(&unit, term)| totals[unit as usize] += term);
        totals
    }

    /// Influences add up to 0, which makes the sum of their squares too small by this factor.
    pub fn inflation(&self) -> f64 {
        self.count as f64 / (self.count - 1) as f64
    }

    /// Satterthwaite's, for the sum of the squared influences.
    fn freedom(&self, influences: &[f64]) -> f64 {
        let (total, n) = (dot(influences, influences), self.count as f64);
        let spread: f64 = influences.iter().map(|term| (term * term / total).powi(2)).sum();
        (2.0 / (spread - 1.0 / n).max(0.0)).min(n - 1.0).max(2.0)
    }

    /// How many standard errors an interval reaches on each side.
    pub fn quantile(&self, influences: &[f64]) -> f64 {
        student_quantile(self.normal_quantile, self.freedom(influences))
    }

    fn std(&self, influences: &[f64]) -> f64 {
        (self.inflation() * dot(influences, influences)).sqrt()
    }

    pub fn estimate(&self, own: &Linearised, model: usize, time: f64) -> Estimate {
        let (&Linearised { metric, value, .. }, std) = (own, self.std(&own.influences));
        let reach = self.quantile(&own.influences) * std;
        let by_ratio = |value: f64, change: f64| {
            if change == 0.0 { value } else { value * exp(change / value) }
        };
        let bound = |change: f64| match metric {
            Metric::Concordance | Metric::Auc | Metric::Brier => Scale::Logit.bound(value, change),
            Metric::Ipa => 1.0 - by_ratio(1.0 - value, -change),
            Metric::ObservedExpected => by_ratio(value, change),
            Metric::Ici if change < 0.0 => self.least_distance(value, reach / self.normal_quantile),
            Metric::Slope | Metric::Ici => value + change,
        };
        let (lower, upper) = (bound(-reach), bound(reach));
        Estimate {
            model,
            reference: None,
            time,
            metric,
            estimate: value,
            std,
            lower,
            upper,
            pvalue: None,
        }
    }

    /// The lower bound of the ICI. Noise in any of the curve's three coefficients adds to that
    /// distance, so it is taken to be the length of a normal vector in three dimensions.
    fn least_distance(&self, distance: f64, std: f64) -> f64 {
        let density = |z: f64| exp(-0.5 * z * z - LOG_SQRT_TAU);
        let chance_within = |length: f64, truth: f64| {
            let (length, truth) = (length.max(0.0), truth.max(1e-6));
            normal_between(-length - truth, length - truth)
                - (density(length - truth) - density(length + truth)) / truth
        };
        // A small truth is never above the upper bound, which leaves the whole error rate to this one.
        let is_too_small = |truth: f64| {
            chance_within(distance / std, truth)
                - chance_within(truth - self.normal_quantile, truth)
                > self.level
        };
        std * last_where(0.0, distance / std, is_too_small)
    }

    pub fn contrast(
        &self,
        (own, other): (&Linearised, &Linearised),
        (model, reference): (usize, usize),
        time: f64,
    ) -> Estimate {
        let influences =
            Vec::from_iter(own.influences.iter().zip(&other.influences).map(|(a, b)| a - b));
        let (estimate, std) = (own.value - other.value, self.std(&influences));
        let freedom = self.freedom(&influences);
        let reach = student_quantile(self.normal_quantile, freedom) * std;
        // A difference this small is a rounding error between equal metrics.
        let pvalue = match estimate.abs() {
            size if size.is_nan() => f64::NAN,
            size if size < 1e-12 => 1.0,
            size => two_sided(last_where(0.0, 40.0, |z| student_quantile(z, freedom) * std < size)),
        };
        Estimate {
            model,
            reference: Some(reference),
            time,
            metric: own.metric,
            estimate,
            std,
            lower: estimate - reach,
            upper: estimate + reach,
            pvalue: Some(pvalue),
        }
    }
}
