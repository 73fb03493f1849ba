//! How much each feature matters.

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::Deserialize;

use super::Forest;
use super::oob::Scoring;
use crate::data::{Aligned, Outcome, Table};
use crate::error::{Error, Result};
use crate::job;
use crate::options::Options;
use crate::rng::{Rng, derive};
use crate::stats::metrics::{N_SCORING_TIMES, concordance_index};
use crate::tree::Tree;

/// The error that [`Forest::permutation_importance`] watches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImportanceMetric {
    /// The integrated Brier score.
    #[default]
    Brier,
    /// One minus Harrell's C.
    Concordance,
}

/// The settings of [`Forest::permutation_importance`]. Start from the defaults.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct ImportanceOptions {
    /// The error to watch.
    pub metric: ImportanceMetric,
    /// How many forests to fit on permuted outcomes, for p-values. Default 0.
    pub n_permutations: usize,
    /// Default 0.
    pub seed: u64,
}

/// The result of [`Forest::permutation_importance`], with an entry per feature.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Importance {
    /// The rise in a tree's error when the feature is shuffled, as a mean over the trees.
    pub importances: Vec<f64>,
    /// The standard error of that mean over the trees. It says nothing of other samples of rows.
    pub standard_errors: Vec<f64>,
    /// The share of forests on permuted outcomes, counting this one, with an importance as large.
    pub pvalues: Option<Vec<f64>>,
}

impl Forest {
    /// Each feature's share of the evidence for all splits, which is the sum of their −log p.
    pub fn feature_importances(&self) -> Vec<f64> {
        let mut evidence = vec![0.0; self.n_features()];
        for tree in &self.trees {
            for split in tree.nodes.iter().filter(|node| !node.is_leaf()) {
                evidence[split.feature()] -= tree.evidence[split.split_index()].log_pvalue;
            }
        }
        let total = evidence.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        evidence.iter().map(|part| part / total).collect()
    }

    /// How much worse each tree predicts the rows it did not see, once a feature is shuffled among
    /// them (Breiman 2001), with p-values from permuted outcomes (Altmann et al. 2010).
    ///
    /// # Errors
    /// If `x` and `y` are not the training data, or no row is out of bag.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        let x = self.recognise(x)?;
        if y.n_rows() != x.n_rows() || y.fingerprint() != self.header.y_fingerprint {
            return Err(Error::NotTrainingData("y"));
        }
        let mut importance = self.shuffle_features(&x, y, options)?;
        let (included, refit) =
            (self.sampler()?.rows, Options { oob_score: false, ..self.options().clone() });
        let mut reached = vec![1u32; self.n_features()];
        for permutation in 0..options.n_permutations {
            // A row's weight goes with its outcome, on which it may depend.
            let (mut rows, mut shuffled): (Vec<_>, _) =
                ((0..x.n_rows() as u32).collect(), included.clone());
            Rng::new(derive(!options.seed, permutation as u64)).shuffle(&mut shuffled);
            included.iter().zip(shuffled).for_each(|(&row, other)| rows[row as usize] = other);
            let weights: Option<Vec<_>> = self
                .weights
                .as_ref()
                .map(|all| rows.iter().map(|&row| all[row as usize]).collect());
            let y = y.select(&rows);
            let null = Self::fit_aligned(&x, &y, weights.as_deref(), &refit)?
                .shuffle_features(&x, &y, options)?;
            for ((count, null), observed) in
                reached.iter_mut().zip(null.importances).zip(&importance.importances)
            {
                *count += u32::from(null >= *observed);
            }
        }
        let share = |&count: &u32| f64::from(count) / (options.n_permutations + 1) as f64;
        importance.pvalues =
            (options.n_permutations > 0).then(|| reached.iter().map(share).collect());
        Ok(importance)
    }

    fn shuffle_features(
        &self,
        x: &Aligned,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        let scoring = Scoring::new(&self.sampler()?, self.trees.len(), y, &self.times, "")?;
        let rises = self.trees.par_iter().enumerate().with_max_len(1).map(|(index, tree)| {
            let mut rows = Vec::new();
            scoring.out_of_bag.rows(index, scoring.rows.iter().map(|&row| row as usize), &mut rows);
            rises_in_error(
                tree,
                x,
                &rows,
                &scoring,
                options.metric,
                derive(options.seed, index as u64),
            )
        });
        // A tree that does not use a feature adds 0 to both sums.
        let (mut sums, n) = (vec![(0.0, 0.0); self.n_features()], self.trees.len() as f64);
        for (feature, rise) in rises.collect::<Result<Vec<_>>>()?.into_iter().flatten() {
            sums[feature] = (sums[feature].0 + rise, sums[feature].1 + rise * rise);
        }
        let standard_error = |&(sum, squares): &(f64, f64)| {
            ((squares - sum * sum / n).max(0.0) / (n * (n - 1.0))).sqrt()
        };
        Ok(Importance {
            importances: sums.iter().map(|(sum, _)| sum / n).collect(),
            standard_errors: sums.iter().map(standard_error).collect(),
            pvalues: None,
        })
    }
}

/// For each feature that the tree asks of `rows`, which are increasing, the rise in their error.
fn rises_in_error(
    tree: &Tree,
    x: &Aligned,
    rows: &[u32],
    scoring: &Scoring,
    metric: ImportanceMetric,
    seed: u64,
) -> Result<Vec<(usize, f64)>> {
    // Shuffling a feature can only move the rows that meet it, and only from where they first do.
    let (first_uses, mut leaves) = (tree.first_uses(), vec![0; rows.len()]);
    let mut meetings: BTreeMap<usize, Vec<(usize, usize)>> = BTreeMap::new();
    tree.route(x, &mut rows.to_vec(), |node, arrived| {
        let places = arrived.iter().map(|row| rows.partition_point(|other| other < row));
        if tree.nodes[node].is_leaf() {
            places.for_each(|place| leaves[place] = node);
        } else if first_uses[node] {
            meetings
                .entry(tree.nodes[node].feature())
                .or_default()
                .extend(places.map(|place| (place, node)));
        }
    });
    let y = (!rows.is_empty()).then(|| scoring.y.select(rows));
    let concordance = |leaves: &[usize]| -> Result<f64> {
        let risk: Vec<_> = leaves.iter().map(|&leaf| tree.nodes[leaf].value).collect();
        Ok(y.as_ref().map(|y| concordance_index(y, &risk)).transpose()?.flatten().unwrap_or(0.5))
    };
    let brier = |place: usize, leaf: usize| {
        let survival: [f64; N_SCORING_TIMES] =
            scoring.survival(tree.curve(tree.nodes[leaf].link), |survival| survival);
        scoring.brier.integrated_error(rows[place] as usize, &survival)
    };
    let (errors, index): (Vec<_>, _) = match metric {
        ImportanceMetric::Brier => {
            (leaves.iter().enumerate().map(|(place, &leaf)| brier(place, leaf)).collect(), 0.0)
        }
        ImportanceMetric::Concordance => (Vec::new(), concordance(&leaves)?),
    };
    let rise = |(feature, meetings): (usize, Vec<(usize, usize)>)| {
        job::checkpoint()?;
        let mut donors = rows.to_vec();
        Rng::new(derive(seed, feature as u64)).shuffle(&mut donors);
        let moves = meetings.into_iter().map(|(place, node)| {
            (
                place,
                tree.descend(node, |asked| {
                    x.view(asked).get(if asked == feature { donors[place] } else { rows[place] })
                }),
            )
        });
        let moves = moves.filter(|&(place, leaf)| leaf != leaves[place]);
        let rise = match metric {
            ImportanceMetric::Brier => {
                moves.map(|(place, leaf)| brier(place, leaf) - errors[place]).sum::<f64>()
                    / rows.len() as f64
            }
            ImportanceMetric::Concordance => {
                let mut moved = leaves.clone();
                moves.for_each(|(place, leaf)| moved[place] = leaf);
                index - concordance(&moved)?
            }
        };
        Ok((feature, rise))
    };
    meetings.into_iter().map(rise).collect()
}
