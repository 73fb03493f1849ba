//! The robust variance of an estimate, from the influences of independent clusters on it.

use super::{n_labels, numbered, select, totals_by};
use crate::stats::linear::dot;

/// With fewer clusters than this, a robust variance is itself too uncertain to be relied on.
pub(crate) const FEWEST_CLUSTERS: usize = 15;

/// The units that were sampled independently: rows or clusters, which in a survey are drawn within strata.
#[derive(Clone, Default)]
pub(crate) struct Units {
    /// The unit of each of the user's rows. It is empty if the rows are the units, and have no strata.
    of_row: Vec<u32>,
    n_units: usize,
    /// Each unit's stratum, and each stratum's number of units. Both may be empty.
    strata: Vec<u32>,
    sizes: Vec<f64>,
}

/// Each unit's part of the error of an estimate. There are at least two.
#[derive(Clone)]
pub(crate) struct Influences {
    terms: Vec<f64>,
    /// The degrees of freedom that the means of strata take, beyond that of the overall mean.
    lost: usize,
    /// Whether the terms are those of a design's units, which other estimates share. If not, they are of rows.
    are_shared: bool,
}

impl Units {
    /// A cluster belongs to its stratum, so its label may recur in others. Without strata, only the `rows` count.
    /// With them, a unit that has none of the rows still shows how the sample could have varied.
    pub fn new(strata: Option<&[u32]>, clusters: Option<&[u32]>, rows: &[u32]) -> Self {
        let Some(strata) = strata else {
            let Some(clusters) = clusters else { return Self::default() };
            let (mut of_row, units) = (vec![0; clusters.len()], numbered(select(clusters, rows)));
            rows.iter().zip(&units).for_each(|(&row, &unit)| of_row[row as usize] = unit);
            return Self { of_row, n_units: n_labels(&units), ..Self::default() };
        };
        let strata = numbered(strata);
        let label = |row: usize| (strata[row], clusters.map_or(row as u32, |all| all[row]));
        let of_row = numbered((0..strata.len()).map(label));
        let (mut of_unit, mut sizes) = (vec![0; n_labels(&of_row)], vec![0.0; n_labels(&strata)]);
        of_row.iter().zip(&strata).for_each(|(&unit, &stratum)| of_unit[unit as usize] = stratum);
        of_unit.iter().for_each(|&stratum| sizes[stratum as usize] += 1.0);
        Self { of_row, n_units: of_unit.len(), strata: of_unit, sizes }
    }

    /// Each row's unit, if some have several rows.
    pub fn clusters(&self) -> Option<&[u32]> {
        (self.n_units < self.of_row.len()).then_some(&self.of_row)
    }

    /// The number of strata that have one unit only.
    pub fn n_lonely(&self) -> usize {
        self.sizes.iter().filter(|&&size| size == 1.0).count()
    }

    /// From the influences of these `rows`.
    pub fn influences(&self, rows: &[u32], of_rows: Vec<f64>) -> Influences {
        if self.of_row.is_empty() {
            return Influences { terms: of_rows, lost: 0, are_shared: false };
        }
        let mut terms = totals_by(&select(&self.of_row, rows), &of_rows, self.n_units);
        let totals = totals_by(&self.strata, &terms, self.sizes.len());
        let n = self.n_units as f64;
        for (term, &stratum) in terms.iter_mut().zip(&self.strata) {
            // A unit that is alone in its stratum is compared with the overall mean, which errs on the safe side.
            let (total, size) = (totals[stratum as usize], self.sizes[stratum as usize]);
            if size > 1.0 {
                *term = (*term - total / size) * (size / (size - 1.0) * (n - 1.0) / n).sqrt();
            }
        }
        let lost = (self.sizes.len() - self.n_lonely()).saturating_sub(1);
        Influences { terms, lost, are_shared: true }
    }
}

impl Influences {
    /// Those on the difference from another estimate, which is of the same rows or of other ones.
    pub fn minus(&self, other: &Self, has_same_rows: bool) -> Self {
        let others = other.terms.iter().map(|term| -term);
        let terms = if has_same_rows || (self.are_shared && other.are_shared) {
            self.terms.iter().zip(others).map(|(own, other)| own + other).collect()
        } else {
            self.terms.iter().copied().chain(others).collect()
        };
        Self { terms, ..*self }
    }

    /// Influences add up to 0, so their products are inflated as those of a sample's residuals are.
    pub fn covariance(&self, other: &Self) -> f64 {
        dot(&self.terms, &other.terms) * self.terms.len() as f64 / (self.terms.len() - 1) as f64
    }

    pub fn std(&self) -> f64 {
        self.covariance(self).sqrt()
    }

    /// Satterthwaite's degrees of freedom for the variance.
    pub fn freedom(&self) -> f64 {
        let (total, n) = (dot(&self.terms, &self.terms), self.terms.len() as f64);
        let spread: f64 = self.terms.iter().map(|term| (term * term / total).powi(2)).sum();
        (2.0 / (spread - 1.0 / n).max(0.0)).min(n - 1.0 - self.lost as f64).max(2.0)
    }
}
