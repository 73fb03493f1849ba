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
    /// What the predictions lack on the complementary log-log scale, with the slope held at 1. It is above 0
    /// if they are too low.
    Intercept,
    /// That of [`Validator::net_benefit`](super::Validator::net_benefit).
    NetBenefit,
}

/// A model's metric at one time, or its difference from another model's.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The index of the model.
    pub model: usize,
    /// For a contrast, the index of the model whose metric is subtracted. For a difference between groups, it
    /// is that of the group.
    pub reference: Option<usize>,
    /// The index of the group among [`Validation::groups`](super::Validation::groups). It is `None` for all the rows.
    pub group: Option<usize>,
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

/// Rows that are predicted without themselves still shape each other's predictions. For a model that has only
/// learnt noise, that doubles the variance. The excess is halved where the statistic against no skill is this.
const HALVING_STATISTIC: f64 = 4.0;

/// A metric, and each unit's influence on it.
pub(super) struct Linearised {
    pub metric: Metric,
    pub value: f64,
    pub influences: Influences,
    /// For a model that was fitted to the other rows, how far its AUC is from a half, in standard errors.
    pub skill: Option<f64>,
    /// For the ICI, the number of the curve's coefficients.
    pub n_terms: usize,
}

impl Metric {
    /// The scale on which it is nearly normal.
    pub(super) fn scale(self) -> Scale {
        match self {
            Self::Concordance | Self::Auc | Self::Brier => Scale::Logit,
            Self::ObservedExpected => Scale::Log,
            _ => Scale::Linear,
        }
    }

    /// Whether its error grows when the predictions come from the other rows.
    fn depends_on_skill(self) -> bool {
        !matches!(self, Self::ObservedExpected | Self::Intercept)
    }
}

impl Estimate {
    /// One for the first model and all the rows, with a symmetric interval.
    pub(super) fn new(metric: Metric, estimate: f64, std: f64, freedom: f64, level: f64) -> Self {
        let reach = student_quantile(1.0 - level, freedom) * std;
        let (lower, upper, (reference, group, pvalue)) =
            (estimate - reach, estimate + reach, Default::default());
        Self { model: 0, reference, group, time: 0.0, metric, estimate, std, lower, upper, pvalue }
    }

    /// Adds the p-value against 0.
    pub(super) fn tested(self, freedom: f64) -> Self {
        // A difference this small is a rounding error between equal metrics.
        let statistic =
            if self.estimate.abs() < 1e-12 { 0.0 } else { self.estimate.abs() / self.std };
        Self { pvalue: Some(exp(log_student_tails(statistic, freedom))), ..self }
    }
}

fn widening(statistic: f64) -> f64 {
    (1.0 + 1.0 / (1.0 + (statistic / HALVING_STATISTIC).powi(2).max(0.0))).sqrt()
}

impl Linearised {
    pub fn estimate(&self, level: f64) -> Estimate {
        let &Self { metric, value, ref influences, skill, n_terms } = self;
        // The Brier score's error is mostly that of the mean risk.
        let skill = skill.filter(|_| metric.depends_on_skill() && metric != Metric::Brier);
        let std = influences.std() * skill.map_or(1.0, widening);
        // At the end of its range a metric has no spread, which says only that the events were too few.
        let is_at_end =
            matches!(metric, Metric::Concordance | Metric::Auc | Metric::ObservedExpected)
                && !metric.scale().of(value).is_finite();
        let std = if is_at_end { f64::NAN } else { std };
        let plain = Estimate::new(metric, value, std, influences.freedom(), level);
        let bound = |change: f64| match metric {
            _ if is_at_end => f64::NAN,
            Metric::Ipa => 1.0 - Scale::Log.bound(1.0 - value, -change),
            Metric::Ici if change < 0.0 => least_distance(value, -change, level, n_terms),
            _ => metric.scale().bound(value, change),
        };
        Estimate { lower: bound(plain.lower - value), upper: bound(plain.upper - value), ..plain }
    }

    /// The metric less that of the `other`, which is of another model on the same rows, or of other rows.
    pub fn minus(&self, other: &Self, has_same_rows: bool, level: f64) -> Estimate {
        let influences = self.influences.minus(&other.influences, has_same_rows);
        let (difference, std, freedom) =
            (self.value - other.value, influences.std(), influences.freedom());
        let skill = self.skill.or(other.skill).filter(|_| self.metric.depends_on_skill());
        let factor = skill
            .map_or(1.0, |skill| widening(if has_same_rows { difference / std } else { skill }));
        Estimate::new(self.metric, difference, std * factor, freedom, level).tested(freedom)
    }
}

/// The lower bound of the ICI, given the `reach` of a symmetric interval. Noise in any of the curve's coefficients
/// adds to that distance, so it is taken to be the length of a normal vector in three dimensions, or in five.
fn least_distance(distance: f64, reach: f64, level: f64, n_terms: usize) -> f64 {
    let quantile = two_sided_quantile(1.0 - level);
    let (std, density) = (reach / quantile, |z: f64| exp(-0.5 * z * z - LOG_SQRT_TAU));
    let chance_within = |length: f64, truth: f64| {
        let (length, truth) = (length.max(0.0), truth.max(if n_terms > 3 { 1e-3 } else { 1e-6 }));
        let (near, far) = (density(length - truth), density(length + truth));
        let further = (length * truth * (near + far) - (near - far)) / truth.powi(3);
        normal_between(-length - truth, length - truth)
            - (near - far) / truth
            - f64::from(n_terms > 3) * further
    };
    // A small truth is never above the upper bound, which leaves the whole error rate to this one.
    let is_too_small = |truth: f64| {
        chance_within(distance / std, truth) - chance_within(truth - quantile, truth) > level
    };
    std * last_where(0.0, distance / std, is_too_small)
}
