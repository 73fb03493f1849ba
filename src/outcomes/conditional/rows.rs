//! The rows of a test, with their weights and clusters. Every vector of values is by position in them.

use crate::options::Weighting;
use crate::stats::linear::{add_multiple, dot};
use crate::tree::{Sampling, numbered, weight_of};

/// A vector adds nothing to others if it keeps less than this share of its mean square.
const COLLINEAR: f64 = 1e-9;

pub(crate) struct Rows {
    /// The user's row at each position.
    pub(super) rows: Vec<u32>,
    /// They have a mean of 1.
    pub(super) weights: Vec<f64>,
    /// It is empty if each row is its own cluster.
    clusters: Vec<u32>,
    pub(super) n_clusters: usize,
}

impl Rows {
    pub(super) fn new(rows: Vec<u32>, sampling: &Sampling) -> Self {
        let weights = sampling.estimation_weights(Weighting::Estimate);
        let of_rows = |all: &Vec<u32>| numbered(rows.iter().map(|&row| all[row as usize]));
        let clusters = sampling.clusters.as_ref().map_or(Vec::new(), of_rows);
        Self {
            weights: rows.iter().map(|&row| weight_of(weights.as_deref(), row)).collect(),
            n_clusters: clusters.iter().max().map_or(rows.len(), |&last| last as usize + 1),
            clusters,
            rows,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether they are independent, and all of one weight.
    pub(super) fn are_simple_sample(&self) -> bool {
        self.n_clusters == self.len() && self.weights.iter().all(|&weight| weight == 1.0)
    }

    /// Kish's effective number of rows.
    pub(super) fn n_effective(&self) -> f64 {
        (self.len() as f64).powi(2) / dot(&self.weights, &self.weights)
    }

    pub(super) fn weighted(&self, values: &[f64]) -> Vec<f64> {
        products(values, &self.weights)
    }

    /// The weighted mean of the products.
    pub(super) fn mean(&self, first: &[f64], second: &[f64]) -> f64 {
        dot(&self.weighted(first), second) / self.len() as f64
    }

    pub(super) fn cluster_totals(&self, values: Vec<f64>) -> Vec<f64> {
        if self.clusters.is_empty() {
            return values;
        }
        let mut totals = vec![0.0; self.n_clusters];
        self.clusters.iter().zip(values).for_each(|(&own, value)| totals[own as usize] += value);
        totals
    }

    /// Takes out of `values` their mean, and their regression on each of the `others`, which have a mean
    /// of 0 and a mean square of 1, and are uncorrelated. What is left is scaled to be the same. It is
    /// `None` if next to nothing is left.
    pub(super) fn standardised<'a>(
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

    /// Each of `vectors` [standardised](Self::standardised) against `earlier` and those before it.
    pub(super) fn in_turn(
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

pub(super) fn products(first: &[f64], second: &[f64]) -> Vec<f64> {
    first.iter().zip(second).map(|(first, second)| first * second).collect()
}
