//! Predictions and scores for the training rows, from the trees that did not see them.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Forest;
use super::curves::{Curve, Grid};
use super::pass::Pass;
use crate::data::{Aligned, Outcome, Table, fingerprint_of_table};
use crate::error::{Error, Result};
use crate::rng::{contains, for_each_member};
use crate::stats::metrics::{Brier, concordance_index};
use crate::tree::Sampler;
use crate::{job, memory};

/// How many times the out-of-bag Brier score is integrated over.
pub(super) const N_SCORING_TIMES: usize = 32;

/// How well a forest predicts its training rows from the trees that did not see them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OobScores {
    /// Harrell's C; `None` if no two rows can be compared.
    pub concordance: Option<f64>,
    /// The Brier score, integrated over `times`.
    pub brier: f64,
    /// Evenly spaced from the 5 % to the 80 % quantile of follow-up.
    pub times: Vec<f64>,
    /// The number of rows that every tree saw, which the scores leave out.
    pub rows_never_out_of_bag: usize,
}

/// For each tree, the training rows that it did not see.
pub(super) struct OutOfBag {
    words_per_tree: usize,
    bits: Vec<u64>,
    /// Per row, the number of trees that did not see it.
    pub votes: Vec<u32>,
}

impl OutOfBag {
    pub fn new(sampler: &Sampler, n_rows: usize, n_trees: usize) -> Result<Self> {
        let words_per_tree = n_rows.div_ceil(64);
        let mut bits = memory::matrix(n_trees, words_per_tree)?;
        bits.par_chunks_mut(words_per_tree).enumerate().try_for_each_init(
            Vec::new,
            |counts, (tree, words)| {
                sampler.draw(tree, counts);
                for (word, counts) in words.iter_mut().zip(counts.chunks(64)) {
                    *word =
                        counts.iter().rfold(0, |word, &count| word << 1 | u64::from(count == 0));
                }
                job::checkpoint()
            },
        )?;
        let mut votes = vec![0; n_rows];
        votes.par_chunks_mut(512).enumerate().for_each(|(chunk, votes)| {
            for words in bits.chunks(words_per_tree) {
                for_each_member(&words[8 * chunk..][..votes.len().div_ceil(64)], |row| {
                    votes[row] += 1
                });
            }
        });
        Ok(Self { words_per_tree, bits, votes })
    }

    /// Replaces the contents of `rows` with those of `among` that `tree` did not see.
    pub fn rows(
        &self,
        tree: usize,
        among: impl ExactSizeIterator<Item = usize>,
        rows: &mut Vec<u32>,
    ) {
        let words = &self.bits[tree * self.words_per_tree..][..self.words_per_tree];
        rows.resize(among.len(), 0);
        let mut len = 0;
        for row in among {
            rows[len] = row as u32;
            len += usize::from(contains(words, row));
        }
        rows.truncate(len);
    }

    /// The rows that count in a score: those with a weight, that some tree did not see.
    pub fn scored_rows(&self, sampler: &Sampler, way_out: &str) -> Result<Vec<u32>> {
        let rows: Vec<_> =
            sampler.rows.iter().copied().filter(|&row| self.votes[row as usize] > 0).collect();
        if rows.is_empty() {
            let problem = "no row is out of bag, as every tree saw every row";
            return Err(Error::NotEstimable(format!("{problem}; lower max_samples{way_out}")));
        }
        Ok(rows)
    }
}

/// The times over which out-of-bag Brier scores are integrated.
pub(super) fn scoring_times(y: &Outcome) -> Vec<f64> {
    let mut sorted = y.time().to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let quantile = |share: f64| sorted[(share * (sorted.len() - 1) as f64).round() as usize];
    // The censoring curve may be 0 at the last time, and many rows may be censored there.
    let last = quantile(0.8).min(quantile(1.0).next_down());
    let first = quantile(0.05).min(last);
    let at =
        |index| (first + (last - first) * index as f64 / (N_SCORING_TIMES - 1) as f64).min(last);
    (0..N_SCORING_TIMES).map(at).collect()
}

impl Forest {
    /// [`Forest::predict_survival`] for the training rows, each from the trees that did not see it.
    /// A row that every tree saw gets NaN.
    ///
    /// # Errors
    /// As [`Forest::predict_survival`], or if `x` is not the training data.
    pub fn oob_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        let (x, _, out_of_bag) = self.revisit(x)?;
        let pass = Pass { trees: &self.trees, x: &x, out_of_bag: Some(&out_of_bag) };
        pass.curves(Curve::Survival, &Grid::new(times, &self.times)?)
    }

    /// Checks that `x` is the training data, and draws its bags again.
    pub(super) fn revisit<'a>(&self, x: &'a Table) -> Result<(Aligned<'a>, Sampler, OutOfBag)> {
        let x = Aligned::new(x, &self.header.schema)?;
        if x.n_rows() != self.header.n_rows
            || fingerprint_of_table(&x)? != self.header.x_fingerprint
        {
            return Err(Error::NotTrainingData("X"));
        }
        let sampler = Sampler::new(x.n_rows(), self.weights.as_deref(), self.options())?;
        let out_of_bag = OutOfBag::new(&sampler, x.n_rows(), self.trees.len())?;
        Ok((x, sampler, out_of_bag))
    }

    pub(super) fn score_out_of_bag(
        &self,
        x: &Aligned,
        y: &Outcome,
        sampler: &Sampler,
    ) -> Result<OobScores> {
        let out_of_bag = OutOfBag::new(sampler, x.n_rows(), self.trees.len())?;
        let rows = out_of_bag.scored_rows(sampler, ", or turn oob_score off")?;
        let pass = Pass { trees: &self.trees, x, out_of_bag: Some(&out_of_bag) };
        let y_train = y.select(&sampler.rows);
        let times = scoring_times(&y_train);
        let brier = Brier::new(y, &times, Some(&y_train))?;
        let errors = pass.map_curves(
            Curve::Survival,
            &Grid::new(&times, &self.times)?,
            1,
            |row, curve, error| {
                error[0] = brier.integrated_error(row, curve);
            },
        )?;
        let scored =
            |values: Vec<f64>| -> Vec<_> { rows.iter().map(|&row| values[row as usize]).collect() };
        Ok(OobScores {
            concordance: concordance_index(&y.select(&rows), &scored(pass.risk()?))?,
            brier: scored(errors).iter().sum::<f64>() / rows.len() as f64,
            rows_never_out_of_bag: sampler.rows.len() - rows.len(),
            times,
        })
    }
}
