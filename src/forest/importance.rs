//! How much each feature matters.

use std::collections::BTreeMap;

use super::response::Loss;
use super::{Assessment, Ensemble};
use crate::data::View;
use crate::error::Result;
use crate::rng::{Rng, derive};
use crate::study::weight_of;
use crate::tree::Tree;
use crate::{job, parallel};

/// The result of [`permutation_importance`](crate::Forest::permutation_importance), with an entry per feature.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Importance {
    /// The rise in a tree's error when the feature is shuffled, as a mean over the trees.
    pub importances: Vec<f64>,
    /// The standard error of that mean over the trees. It says nothing of other samples of rows.
    pub standard_errors: Vec<f64>,
    /// With [`n_permutations`](crate::ImportanceOptions::n_permutations), each feature's p-value.
    ///
    /// On the training rows, the null is that no feature is related to the outcome. On held-out rows,
    /// it is that this feature is independent of the outcome and of the other features. Under either,
    /// a feature that merely goes with a real cause can be significant.
    pub pvalues: Option<Vec<f64>>,
    /// Whether it was measured on held-out rows, and not on the training rows out of bag.
    pub is_held_out: bool,
    /// The times over which the error was integrated, if it was.
    pub times: Vec<f64>,
}

impl Importance {
    /// The `standard_errors`, under the name that the other results use.
    pub fn std(&self) -> &[f64] {
        &self.standard_errors
    }

    /// The `pvalues`, under the name that the other results use.
    pub fn pvalue(&self) -> Option<&[f64]> {
        self.pvalues.as_deref()
    }
}

/// Whose value of a feature each row gets.
#[derive(Clone, Copy)]
pub(crate) enum Shuffle<'a> {
    /// That of a random row, by draws from this seed.
    Random(u64),
    /// That of its entry here, by the user's rows, for every tree and feature.
    Given(&'a [u32]),
}

impl Shuffle<'_> {
    /// The shuffle of the tree or feature with this index.
    pub fn of(self, index: usize) -> Self {
        match self {
            Self::Random(seed) => Self::Random(derive(seed, index as u64)),
            given => given,
        }
    }

    /// The row that gives its value to each of `rows`. Random rows give theirs about as often as
    /// their weights say, so that the values are those of the population.
    pub fn donors(self, assessment: &Assessment, rows: &[u32]) -> Vec<u32> {
        let mut rng = match self {
            Self::Random(seed) => Rng::new(seed),
            Self::Given(donors) => return rows.iter().map(|&row| donors[row as usize]).collect(),
        };
        let mut donors = rows.to_vec();
        if let Some(weights) = assessment.weights() {
            let (scale, mut due) = (rows.len() as f64 / assessment.total_weight(rows), rng.unit());
            let mut filled = 0;
            for &row in rows {
                due += weights[row as usize] * scale;
                let end = (due as usize).min(rows.len());
                donors[std::mem::replace(&mut filled, end)..end].fill(row);
            }
        }
        rng.shuffle(&mut donors);
        donors
    }
}

/// How one tree's error on the rows that it did not see is measured.
#[derive(Clone, Copy)]
pub(crate) enum TreeError<'a> {
    /// The mean of a loss.
    Mean(&'a dyn Loss),
    /// A function of the tree, the rows, and the node that each has reached.
    Joint(&'a JointError<'a>),
}

type JointError<'a> = dyn Fn(&Tree, &[u32], &[usize]) -> Result<f64> + Sync + 'a;

impl Ensemble {
    pub fn feature_importances(&self, by_rows: bool) -> Vec<f64> {
        let mut evidence = vec![0.0; self.header.schema.n_columns];
        for tree in &self.trees {
            for (node, split) in tree.splits() {
                let weight = if by_rows { f64::from(tree.n_samples[node]) } else { 1.0 };
                evidence[split.feature()] -= weight * tree.evidence[split.split_index()].log_pvalue;
            }
        }
        let total = evidence.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        evidence.iter().map(|part| part / total).collect()
    }
}

impl Assessment<'_> {
    /// The rise in each tree's `error` when a feature is shuffled among the rows it did not see.
    pub fn shuffle_features(&self, error: TreeError, shuffle: Shuffle) -> Result<Importance> {
        let (trees, x) = (self.pass.trees, self.pass.x);
        let rises = parallel::map(trees.iter().enumerate(), |(index, tree)| {
            let mut rows = Vec::new();
            self.pass.rows_of(index, self.rows.iter().map(|&row| row as usize), &mut rows);
            rises_in_error(tree, self, &rows, error, shuffle.of(index))
        })?;
        // A tree that does not use a feature adds 0 to both sums.
        let (mut sums, n) = (vec![(0.0, 0.0); x.n_features()], trees.len() as f64);
        for (feature, rise) in rises.into_iter().flatten() {
            sums[feature] = (sums[feature].0 + rise, sums[feature].1 + rise * rise);
        }
        let standard_error = |&(sum, squares): &(f64, f64)| {
            ((squares - sum * sum / n).max(0.0) / (n * (n - 1.0))).sqrt()
        };
        Ok(Importance {
            importances: sums.iter().map(|(sum, _)| sum / n).collect(),
            standard_errors: sums.iter().map(standard_error).collect(),
            pvalues: None,
            is_held_out: self.pass.out_of_bag.is_none(),
            times: Vec::new(),
        })
    }
}

/// For each feature that the tree asks of `rows`, which are increasing, the rise in their error.
fn rises_in_error(
    tree: &Tree,
    assessment: &Assessment,
    rows: &[u32],
    error: TreeError,
    shuffle: Shuffle,
) -> Result<Vec<(usize, f64)>> {
    let (x, total_weight) = (assessment.pass.x, assessment.total_weight(rows));
    let mut place_of = vec![0; x.n_rows()];
    rows.iter().enumerate().for_each(|(place, &row)| place_of[row as usize] = place);
    // Shuffling a feature can only move the rows that meet it, and only from where they first do.
    let (first_uses, mut leaves) = (tree.first_uses(), vec![0; rows.len()]);
    let mut meetings: BTreeMap<usize, Vec<(usize, Vec<u32>)>> = BTreeMap::new();
    let column = |feature| x.view(feature);
    tree.route(0, column, &mut rows.to_vec(), |node, arrived| {
        if tree.nodes[node].is_leaf() {
            arrived.iter().for_each(|&row| leaves[place_of[row as usize]] = node);
        } else if first_uses[node] {
            let feature = tree.nodes[node].feature();
            meetings.entry(feature).or_default().push((node, arrived.into()));
        }
    });
    let mut table = Vec::new();
    if let TreeError::Mean(loss) = error {
        let bytes = 8 * tree.n_leaves() as u128 * loss.n_values() as u128;
        crate::memory::require(bytes, || "a tree's predictions".into(), "raise min_samples_leaf")?;
        table = loss.tabulate(tree);
    }
    let error_at = |loss: &dyn Loss, row: u32, node: usize| {
        loss.error(row as usize, &table[tree.leaf_at(node) * loss.n_values()..][..loss.n_values()])
    };
    let before: Vec<_> = match error {
        TreeError::Mean(loss) => {
            rows.iter().zip(&leaves).map(|(&row, &leaf)| error_at(loss, row, leaf)).collect()
        }
        TreeError::Joint(error) => vec![error(tree, rows, &leaves)?],
    };
    let mut shuffled = vec![0.0; x.n_rows()];
    let rise = |(feature, meetings): (usize, Vec<(usize, Vec<u32>)>)| {
        job::checkpoint()?;
        let (donors, mut moves) = (shuffle.of(feature).donors(assessment, rows), Vec::new());
        for (start, mut met) in meetings {
            let own = x.view(feature);
            met.iter()
                .for_each(|&row| shuffled[row as usize] = own.get(donors[place_of[row as usize]]));
            let view = View::of(&shuffled);
            let column = |asked| if asked == feature { view } else { x.view(asked) };
            tree.route(start, column, &mut met, |node, arrived| {
                let places = arrived.iter().map(|&row| (place_of[row as usize], node));
                if tree.nodes[node].is_leaf() {
                    moves.extend(places.filter(|&(place, _)| leaves[place] != node));
                }
            });
        }
        let rise = match error {
            TreeError::Mean(loss) => {
                let rises = moves.iter().map(|&(place, leaf)| {
                    weight_of(assessment.weights(), rows[place])
                        * (error_at(loss, rows[place], leaf) - before[place])
                });
                rises.sum::<f64>() / total_weight
            }
            TreeError::Joint(error) => {
                let mut moved = leaves.clone();
                moves.iter().for_each(|&(place, leaf)| moved[place] = leaf);
                error(tree, rows, &moved)? - before[0]
            }
        };
        Ok((feature, rise))
    };
    meetings.into_iter().map(rise).collect()
}
