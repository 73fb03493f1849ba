//! What the draw of rows depends on, besides the options.

use std::collections::HashMap;
use std::hash::Hash;

use crate::data::fingerprint_of_columns;
use crate::error::{Error, Result, require_same_rows, require_weights};
use crate::rng::Rng;

/// The rows' weights and clusters, for [`Forest::fit_with`](crate::Forest::fit_with).
///
/// ```
/// let sampling = maxstat_forest::Sampling::default().clusters(["Ann", "Ann", "Bo"]);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sampling {
    pub(crate) weights: Option<Vec<f64>>,
    /// Numbered in order of first appearance.
    pub(crate) clusters: Option<Vec<u32>>,
}

impl Sampling {
    /// Each row's relative chance of being drawn for a tree. Weight 0 leaves a row out. A cluster is
    /// drawn by the mean weight of its other rows.
    pub fn weights(self, weights: impl Into<Vec<f64>>) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    /// Each row's subject, family or centre. A cluster's rows are in or out of a tree together, and
    /// [`Options::max_samples`](crate::Options::max_samples) counts clusters.
    pub fn clusters(self, labels: impl IntoIterator<Item = impl Hash + Eq>) -> Self {
        Self { clusters: Some(numbered(labels)), ..self }
    }

    pub(crate) fn weighted(weights: Option<&[f64]>) -> Self {
        Self { weights: weights.map(Vec::from), clusters: None }
    }

    /// The rows with a weight, after checking everything.
    pub(crate) fn included(&self, n_rows: usize) -> Result<Vec<u32>> {
        let mut rows: Vec<_> = (0..n_rows as u32).collect();
        if let Some(clusters) = &self.clusters {
            require_same_rows(("X", n_rows), ("clusters", clusters.len()))?;
        }
        if let Some(weights) = &self.weights {
            require_same_rows(("X", n_rows), ("sample_weight", weights.len()))?;
            require_weights(weights)?;
            rows.retain(|&row| weights[row as usize] > 0.0);
        }
        if rows.is_empty() {
            let problem =
                "sample_weight is zero for every row; at least one weight must be positive";
            return Err(Error::Shape(problem.into()));
        }
        Ok(rows)
    }

    /// `rows` by cluster, if there are clusters.
    pub(crate) fn members(&self, rows: &[u32]) -> Option<Vec<Vec<u32>>> {
        let (clusters, mut rows) = (self.clusters.as_ref()?, rows.to_vec());
        rows.sort_by_key(|&row| clusters[row as usize]);
        Some(
            rows.chunk_by(|&a, &b| clusters[a as usize] == clusters[b as usize])
                .map(Vec::from)
                .collect(),
        )
    }

    /// For each row, the row whose outcome it gets under the null; and the sampling that goes with
    /// that, as a weight may depend on its row's outcome.
    ///
    /// Clusters of one size swap their outcomes whole, which keeps the correlation within them. A
    /// cluster with a size of its own is shuffled within.
    pub(crate) fn permuted(&self, n_rows: usize, rng: &mut Rng) -> Result<(Vec<u32>, Self)> {
        let included = self.included(n_rows)?;
        let mut clusters = self.members(&included).unwrap_or_else(|| vec![included]);
        clusters.sort_by_key(Vec::len);
        let mut donors: Vec<_> = (0..n_rows as u32).collect();
        for equals in clusters.chunk_by(|a, b| a.len() == b.len()) {
            let mut shuffled = equals.to_vec();
            match &mut shuffled[..] {
                [alone] => rng.shuffle(alone),
                several => rng.shuffle(several),
            }
            let pairs = equals.iter().flatten().zip(shuffled.into_iter().flatten());
            pairs.for_each(|(&row, donor)| donors[row as usize] = donor);
        }
        let select = |all: &Vec<f64>| donors.iter().map(|&row| all[row as usize]).collect();
        let sampling =
            Self { weights: self.weights.as_ref().map(select), clusters: self.clusters.clone() };
        Ok((donors, sampling))
    }

    pub(crate) fn fingerprint(&self) -> u64 {
        let clusters: Vec<_> =
            self.clusters.iter().flatten().map(|&code| f64::from(code)).collect();
        fingerprint_of_columns(&[self.weights.as_deref().unwrap_or_default(), &clusters])
    }
}

/// Each label's number, in order of first appearance.
pub(crate) fn numbered(labels: impl IntoIterator<Item = impl Hash + Eq>) -> Vec<u32> {
    let mut numbers = HashMap::new();
    let number = |label| {
        let next = numbers.len() as u32;
        *numbers.entry(label).or_insert(next)
    };
    labels.into_iter().map(number).collect()
}
