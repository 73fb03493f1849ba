//! The rows that a statistic is computed from.

use super::{effective_size, n_labels, numbered, select, totals_by};
use crate::stats::linear::{add_multiple, dot, products, quotients};

/// A vector adds nothing to others if it keeps less than this share of its sum of squares.
pub(crate) const COLLINEAR: f64 = 1e-9;

/// A stratum is small if it has fewer clusters or rows than the first; or fewer than the second, if
/// the strata are many enough to serve as clusters.
const TINY_STRATUM: f64 = 3.0;
const SMALL_STRATUM: f64 = 20.0;
const MANY_STRATA: usize = 20;
/// A stratum with more than this share of the variance would, as one cluster, take away the power.
const DOMINANT_SHARE: f64 = 0.1;

/// Some of the user's rows in some order, with their weights, strata and clusters. A row's place in
/// that order is its *position*, and every vector of values that goes with a study is by position.
#[derive(Clone, Default)]
pub(crate) struct Study {
    /// The user's row at each position.
    pub rows: Vec<u32>,
    pub weights: Vec<f64>,
    /// Each is numbered from 0, or is empty if the study has none.
    strata: Vec<u32>,
    clusters: Vec<u32>,
    pub n_strata: usize,
    /// Without clusters, each row counts as one.
    pub n_clusters: usize,
}

impl Study {
    /// Independent rows in one stratum.
    pub fn new(rows: Vec<u32>, weights: Vec<f64>) -> Self {
        Self { n_strata: 1, n_clusters: rows.len(), rows, weights, ..Self::default() }
    }

    /// The same rows in these clusters, if any, which are by the user's rows.
    pub fn clustered(self, clusters: Option<&[u32]>) -> Self {
        let Some(clusters) = clusters.map(|all| numbered(select(all, &self.rows))) else {
            return self;
        };
        Self { n_clusters: n_labels(&clusters), clusters, ..self }
    }

    /// Makes each small stratum one cluster, unless clusters cross the strata. Comparing m units within a
    /// stratum ties their scores together, so a robust variance would miss 1/m of that stratum's part.
    pub fn with_small_strata_as_clusters(self) -> Self {
        if self.n_strata == 1 {
            return self;
        }
        let mut strata_of_units = vec![0; self.n_clusters];
        for (at, &stratum) in self.strata.iter().enumerate() {
            strata_of_units[self.cluster(at) as usize] = stratum;
        }
        let is_crossed = |at| strata_of_units[self.cluster(at) as usize] != self.stratum(at);
        let sizes = totals_by(&strata_of_units, &vec![1.0; self.n_clusters], self.n_strata);
        let parts = totals_by(&self.strata, &self.weighted(&self.weights), self.n_strata);
        let variance: f64 = parts.iter().sum();
        let is_small = |own: usize| {
            let can_serve = self.n_strata >= MANY_STRATA && parts[own] < DOMINANT_SHARE * variance;
            sizes[own] < if can_serve { SMALL_STRATUM } else { TINY_STRATUM }
        };
        let merged = (0..self.n_strata).filter(|&own| sizes[own] > 1.0 && is_small(own));
        let missed: f64 = merged.map(|own| parts[own] / sizes[own]).sum();
        if missed <= variance / SMALL_STRATUM || (0..self.len()).any(is_crossed) {
            return self;
        }
        let clusters = numbered((self.strata.iter().enumerate()).map(|(at, &stratum)| {
            (stratum, (!is_small(stratum as usize)).then(|| self.cluster(at)))
        }));
        Self { n_clusters: n_labels(&clusters), clusters, ..self }
    }

    /// The same rows, with each stratum divided by these labels, which are by position.
    pub fn divided(&self, labels: &[u32]) -> Self {
        let strata = numbered((0..self.len()).map(|at| (self.stratum(at), labels[at])));
        Self { n_strata: n_labels(&strata).max(1), strata, ..self.clone() }
    }

    /// The same rows and clusters in one stratum, with other weights.
    pub fn unstratified(&self, weights: Vec<f64>) -> Self {
        Self { weights, strata: Vec::new(), n_strata: 1, ..self.clone() }
    }

    /// An indicator of each stratum, standardised, unless there are too many to have effects of their own.
    pub fn indicators_of_strata(&self) -> Vec<Vec<f64>> {
        let indicator =
            |stratum| self.strata.iter().map(|&own| f64::from(own == stratum)).collect();
        let n = match self.n_strata {
            2 => 1,
            n @ 3..MANY_STRATA => n,
            _ => 0,
        };
        (0..n as u32).filter_map(|own| self.standardised(indicator(own), None)).collect()
    }

    /// The study whose rows are those at these `positions`. Copies of one row are in one cluster.
    pub fn repeated(&self, positions: &[u32]) -> Self {
        let of = |all: &[u32]| if all.is_empty() { Vec::new() } else { select(all, positions) };
        let clusters = if self.clusters.is_empty() { positions.into() } else { of(&self.clusters) };
        let (rows, weights) = (of(&self.rows), select(&self.weights, positions));
        Self { rows, weights, strata: of(&self.strata), clusters, ..*self }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn stratum(&self, position: usize) -> u32 {
        self.strata.get(position).copied().unwrap_or(0)
    }

    pub fn cluster(&self, position: usize) -> u32 {
        self.clusters.get(position).copied().unwrap_or(position as u32)
    }

    /// Whether the rows are independent, and all of one weight.
    pub fn is_simple_sample(&self) -> bool {
        self.n_clusters == self.len() && self.weights.iter().all(|&weight| weight == 1.0)
    }

    /// Whether some cluster has different `values`. Independent rows count as one cluster.
    pub fn varies_in_clusters(&self, values: &[f64]) -> bool {
        let mut firsts = vec![None; self.n_clusters];
        let differs =
            |(&own, value): (&u32, _)| *firsts[own as usize].get_or_insert(value) != value;
        self.n_clusters == self.len() || self.clusters.iter().zip(values).any(differs)
    }

    /// The number of equal clusters that would give as precise a robust variance.
    pub fn effective_clusters(&self) -> f64 {
        effective_size(&self.cluster_totals(self.weights.clone()))
    }

    pub fn weighted(&self, values: &[f64]) -> Vec<f64> {
        products(values, &self.weights)
    }

    /// The weighted mean of the products, if the weights have a mean of 1.
    pub fn mean(&self, first: &[f64], second: &[f64]) -> f64 {
        dot(&self.weighted(first), second) / self.len() as f64
    }

    pub fn cluster_totals(&self, values: Vec<f64>) -> Vec<f64> {
        if self.n_clusters == self.len() {
            return values;
        }
        totals_by(&self.clusters, &values, self.n_clusters)
    }

    /// For each row, the weighted total of `values` over its stratum.
    pub fn totals_of_strata(&self, values: &[f64]) -> Vec<f64> {
        let (mut totals, stratum) = (vec![0.0; self.n_strata], |at| self.stratum(at) as usize);
        (0..self.len()).for_each(|at| totals[stratum(at)] += self.weights[at] * values[at]);
        (0..self.len()).map(|at| totals[stratum(at)]).collect()
    }

    /// For each row, the weighted mean of `values` over its stratum.
    pub fn means_of_strata(&self, values: &[f64]) -> Vec<f64> {
        quotients(&self.totals_of_strata(values), &self.totals_of_strata(&vec![1.0; self.len()]))
    }

    /// Takes each stratum's mean out of `values`, if there are several strata.
    pub fn within_strata(&self, mut values: Vec<f64>) -> Vec<f64> {
        if self.n_strata > 1 {
            let (means, whole) = (self.means_of_strata(&values), dot(&values, &values));
            add_multiple(&mut values, -1.0, &means);
            if dot(&values, &values) <= COLLINEAR * COLLINEAR * whole {
                values.fill(0.0);
            }
        }
        values
    }

    /// Takes out of `values` their mean, and their regression on each of the `others`, which have a mean
    /// of 0 and a mean square of 1, and are uncorrelated. What is left is scaled to be the same. It is
    /// `None` if next to nothing is left.
    pub fn standardised<'a>(
        &self,
        mut values: Vec<f64>,
        others: impl IntoIterator<Item = &'a [f64]>,
    ) -> Option<Vec<f64>> {
        let (n, first) = (self.len() as f64, values[0]);
        // Counting from the first value makes a constant exactly 0.
        values.iter_mut().for_each(|value| *value -= first);
        let mean = dot(&values, &self.weights) / n;
        values.iter_mut().for_each(|value| *value -= mean);
        let weighted = self.weighted(&values);
        let whole = dot(&weighted, &values) / n;
        for other in others {
            add_multiple(&mut values, -dot(&weighted, other) / n, other);
        }
        let left = Some(self.mean(&values, &values)).filter(|&left| left > COLLINEAR * whole)?;
        values.iter_mut().for_each(|value| *value *= 1.0 / left.sqrt());
        Some(values)
    }

    /// Each of `vectors` is [standardised](Self::standardised) against `earlier` and those before it.
    pub fn in_turn(
        &self,
        vectors: impl IntoIterator<Item = Vec<f64>>,
        earlier: &[Vec<f64>],
    ) -> Vec<Vec<f64>> {
        let mut done = Vec::<Vec<f64>>::new();
        for values in vectors {
            let own = self.standardised(values, earlier.iter().chain(&done).map(Vec::as_slice));
            done.extend(own);
        }
        done
    }
}
