//! The weights and clusters that a user gives.

use std::collections::HashMap;
use std::hash::Hash;

use super::Doubt;
use crate::data::fingerprint_of_columns;
use crate::error::{Error, Result, require_same_rows, require_some_weight, require_weights};
use crate::options::Weighting;
use crate::rng::Rng;
use crate::stats::linear::dot;

/// Weights are doubtful if they leave fewer effective rows than this, and than a fifth of the rows.
const FEW_EFFECTIVE_ROWS: f64 = 20.0;
/// A rank of the outcome and a flag share the 32 bits of a sample's tag.
const MOST_ROWS: usize = (1 << 31) - 1;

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
    /// How many people each row stands for, or whatever else [`Weighting`] says. Weight 0 leaves a
    /// row out.
    pub fn weights(self, weights: impl Into<Vec<f64>>) -> Self {
        Self { weights: Some(weights.into()), ..self }
    }

    /// Each row's subject, family or centre. A cluster's rows are in or out of a tree together, the
    /// test of a split allows for their likeness, and
    /// [`Options::max_samples`](crate::Options::max_samples) counts clusters.
    pub fn clusters(self, labels: impl IntoIterator<Item = impl Hash + Eq>) -> Self {
        Self { clusters: Some(numbered(labels)), ..self }
    }

    /// What is doubtful in the weights, whatever they are used for.
    pub fn doubts(&self) -> Vec<Doubt> {
        let is_valid = |weights: &&Vec<f64>| require_weights(weights).is_ok();
        let Some(weights) = self.weights.as_ref().filter(is_valid) else { return Vec::new() };
        let largest = weights.iter().copied().fold(0.0, f64::max);
        let shares = Vec::from_iter(weights.iter().filter(|&&w| w > 0.0).map(|w| w / largest));
        let (n_effective, share) = (effective_size(&shares), 1.0 / shares.iter().sum::<f64>());
        let is_doubtful = n_effective < FEW_EFFECTIVE_ROWS.min(shares.len() as f64 / 5.0);
        let row = weights.iter().position(|&weight| weight == largest).filter(|_| is_doubtful);
        Vec::from_iter(row.map(|row| Doubt::UnequalWeights { n_effective, row, share }))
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
        require_some_weight(!rows.is_empty())?;
        Ok(rows)
    }

    /// The weights that enter estimates, scaled to a mean of 1 over the rows that have one. It is
    /// `None` if those are all equal, or only say how rows are drawn.
    pub(crate) fn estimation_weights(&self, weighting: Weighting) -> Option<Vec<f64>> {
        let weights = self.weights.as_ref().filter(|_| weighting == Weighting::Estimate)?;
        let largest = weights.iter().copied().fold(0.0, f64::max);
        // The low bits depend on the unit of the weights, which must not change the forest.
        let rounded = |weight: f64| f64::from(((weight / largest) as f32).max(f32::MIN_POSITIVE));
        let share = |&weight: &f64| if weight > 0.0 { rounded(weight) } else { 0.0 };
        let shares = Vec::from_iter(weights.iter().map(share));
        let mean =
            shares.iter().sum::<f64>() / shares.iter().filter(|&&share| share > 0.0).count() as f64;
        (mean < 1.0).then(|| shares.iter().map(|share| share / mean).collect())
    }

    /// `rows` by cluster, if there are clusters.
    pub(crate) fn members(&self, rows: &[u32]) -> Option<Vec<Vec<u32>>> {
        let (clusters, mut rows) = (self.clusters.as_ref()?, rows.to_vec());
        rows.sort_by_key(|&row| clusters[row as usize]);
        let members = rows.chunk_by(|&a, &b| clusters[a as usize] == clusters[b as usize]);
        Some(members.map(Vec::from).collect())
    }

    /// For each row, the row whose outcome it gets under the null; and the sampling that goes with
    /// those outcomes, as a weight or the size of a cluster may depend on them.
    ///
    /// The clusters are laid end to end in a random order, so that the outcomes of one go to the
    /// rows of one or two. Covariates and outcomes both stay alike within clusters of any sizes.
    pub(crate) fn permuted(&self, n_rows: usize, rng: &mut Rng) -> Result<(Vec<u32>, Self)> {
        let included = self.included(n_rows)?;
        let mut clusters = self.members(&included).unwrap_or_else(|| vec![included]);
        let (receivers, mut donors) = (clusters.concat(), Vec::from_iter(0..n_rows as u32));
        rng.shuffle(&mut clusters);
        clusters.iter_mut().for_each(|rows| rng.shuffle(rows));
        for (row, donor) in receivers.into_iter().zip(clusters.concat()) {
            donors[row as usize] = donor;
        }
        let sampling = Self {
            weights: self.weights.as_ref().map(|all| select(all, &donors)),
            clusters: self.clusters.as_ref().map(|all| select(all, &donors)),
        };
        Ok((donors, sampling))
    }

    /// For each row, the row whose covariate it gets under the null. Each cluster gets the values of one
    /// other, repeated as often as it needs, as values from several would vary too little by chance.
    pub(crate) fn donors(&self, n_rows: usize, rng: &mut Rng) -> Result<Vec<u32>> {
        let Some(clusters) = self.members(&self.included(n_rows)?).filter(|all| all.len() > 1)
        else {
            return Ok(self.permuted(n_rows, rng)?.0);
        };
        let (mut others, mut donors) = (clusters.clone(), Vec::from_iter(0..n_rows as u32));
        rng.shuffle(&mut others);
        for (rows, other) in clusters.iter().zip(&mut others) {
            rng.shuffle(other);
            rows.iter()
                .zip(other.iter().cycle())
                .for_each(|(&row, &from)| donors[row as usize] = from);
        }
        Ok(donors)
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

/// How many labels there are, if they are numbered from 0.
pub(crate) fn n_labels(labels: &[u32]) -> usize {
    labels.iter().max().map_or(0, |&last| last as usize + 1)
}

/// For each label below `n`, the total of the `values` that have it.
pub(crate) fn totals_by(labels: &[u32], values: &[f64], n: usize) -> Vec<f64> {
    let mut totals = vec![0.0; n];
    labels.iter().zip(values).for_each(|(&label, value)| totals[label as usize] += value);
    totals
}

/// A row's weight, where there may be none.
#[inline]
pub(crate) fn weight_of(weights: Option<&[f64]>, row: u32) -> f64 {
    weights.map_or(1.0, |weights| weights[row as usize])
}

pub(crate) fn with_mean_of_one(mut weights: Vec<f64>) -> Vec<f64> {
    let mean = weights.iter().sum::<f64>() / weights.len() as f64;
    weights.iter_mut().for_each(|weight| *weight /= mean);
    weights
}

/// The mean, and its derivative by the log of each weight.
pub(crate) fn weighted_mean(weights: &[f64], value: impl Fn(usize) -> f64) -> (f64, Vec<f64>) {
    let (rows, total) = (weights.iter().enumerate(), weights.iter().sum::<f64>());
    let mean = rows.clone().map(|(row, weight)| weight * value(row)).sum::<f64>() / total;
    (mean, rows.map(|(row, weight)| weight * (value(row) - mean) / total).collect())
}

/// Kish's effective number of rows with these weights.
pub(crate) fn effective_size(weights: &[f64]) -> f64 {
    weights.iter().sum::<f64>().powi(2) / dot(weights, weights)
}

/// The entries of `all`, which is by the user's rows, for each of `rows` in turn.
pub(crate) fn select<T: Copy>(all: &[T], rows: &[u32]) -> Vec<T> {
    rows.iter().map(|&row| all[row as usize]).collect()
}

pub(crate) fn require_row_count(rows: usize) -> Result<()> {
    if (1..=MOST_ROWS).contains(&rows) {
        return Ok(());
    }
    Err(Error::Shape(format!("the outcome has {rows} rows; it needs 1 to {MOST_ROWS}")))
}

/// The index among the `fitted` labels of each of `labels`, which are those of classes or causes.
pub(crate) fn indices_among(fitted: &[String], labels: &[String]) -> Result<Vec<usize>> {
    let index = |label: &String| {
        fitted.iter().position(|own| own == label).ok_or_else(|| {
            Error::Shape(format!(
                "y has the label '{label}', which the fit did not; rename it, or drop its rows"
            ))
        })
    };
    labels.iter().map(index).collect()
}
