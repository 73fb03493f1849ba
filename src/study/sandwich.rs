//! The robust variance of an estimate, from the influences of independent clusters on it.

use super::Study;
use crate::stats::linear::dot;

/// With fewer clusters than this, a robust variance is itself too uncertain to be relied on.
pub(crate) const FEWEST_CLUSTERS: usize = 15;

/// Each cluster's part of the error of an estimate. There are at least two.
pub(crate) struct Influences(pub Vec<f64>);

impl Influences {
    pub fn new(study: &Study, of_rows: Vec<f64>) -> Self {
        Self(study.cluster_totals(of_rows))
    }

    /// Influences add up to 0, so their products are inflated as those of a sample's residuals are.
    pub fn covariance(&self, other: &Self) -> f64 {
        dot(&self.0, &other.0) * self.0.len() as f64 / (self.0.len() - 1) as f64
    }

    pub fn std(&self) -> f64 {
        self.covariance(self).sqrt()
    }

    /// Satterthwaite's degrees of freedom for the variance.
    pub fn freedom(&self) -> f64 {
        let (total, n) = (dot(&self.0, &self.0), self.0.len() as f64);
        let spread: f64 = self.0.iter().map(|term| (term * term / total).powi(2)).sum();
        (2.0 / (spread - 1.0 / n).max(0.0)).min(n - 1.0).max(2.0)
    }
}
