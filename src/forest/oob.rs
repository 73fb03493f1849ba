//! Predictions and scores for the training rows, from the trees that did not see them.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Forest;
use super::curves::{Curve, Grid};
use super::pass::Pass;
use crate::data::{Aligned, Outcome, Table, Times, fingerprint_of_table};
use crate::error::{Error, Result};
use crate::rng::{contains, for_each_member};
use crate::simd::{each, keep_loop};
use crate::stats::kaplan_meier::Step;
use crate::stats::metrics::{Brier, N_SCORING_TIMES, concordance_index, scoring_times};
use crate::tree::{Sampler, Tree};
use crate::{job, memory};

/// How well a forest predicts its training rows from the trees that did not see them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OobScores {
    /// Harrell's C: that of [`Forest::oob_risk`], or that of comparing each pair of rows by the
    /// trees that saw neither, whichever is higher. `None` if no two rows can be compared.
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
    pub fn new(sampler: &Sampler, n_trees: usize) -> Result<Self> {
        let n_rows = sampler.n_rows;
        let words_per_tree = n_rows.div_ceil(64);
        let mut bits = memory::matrix(n_trees, words_per_tree)?;
        bits.par_chunks_mut(words_per_tree).enumerate().try_for_each_init(
            Vec::new,
            |bag, (tree, words)| {
                sampler.mark(tree, bag);
                words.iter_mut().zip(bag.iter()).for_each(|(word, in_bag)| *word = !in_bag);
                words[words_per_tree - 1] &= u64::MAX >> (64 * words_per_tree - n_rows);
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
}

/// All that is needed to score training rows out of bag.
pub(super) struct Scoring<'a> {
    pub y: &'a Outcome,
    pub out_of_bag: OutOfBag,
    /// The rows that count: those with a weight, that some tree did not see.
    pub rows: Vec<u32>,
    grid: Grid,
    ends: [u32; N_SCORING_TIMES],
    pub brier: Brier<'a>,
    rows_never_out_of_bag: usize,
}

impl<'a> Scoring<'a> {
    pub fn new(
        sampler: &Sampler,
        n_trees: usize,
        y: &'a Outcome,
        training_times: &Times,
        way_out: &str,
    ) -> Result<Self> {
        let out_of_bag = OutOfBag::new(sampler, n_trees)?;
        let rows: Vec<_> = sampler
            .rows
            .iter()
            .copied()
            .filter(|&row| out_of_bag.votes[row as usize] > 0)
            .collect();
        if rows.is_empty() {
            let problem = "no row is out of bag, as every tree saw every row";
            return Err(Error::NotEstimable(format!("{problem}; lower max_samples{way_out}")));
        }
        let y_train = y.select(&sampler.rows);
        let times = scoring_times(&y_train);
        let (grid, brier) =
            (Grid::new(&times, training_times)?, Brier::new(y, &times, Some(&y_train))?);
        Ok(Self {
            y,
            out_of_bag,
            rows_never_out_of_bag: sampler.rows.len() - rows.len(),
            rows,
            ends: each(|time| grid.end(time)),
            grid,
            brier,
        })
    }

    /// One curve's survival at the scoring times.
    #[inline(always)]
    pub fn survival<T: Copy + Default>(
        &self,
        steps: &[Step],
        convert: impl Fn(f64) -> T,
    ) -> [T; N_SCORING_TIMES] {
        const SEARCHED_STEPS: usize = 128;
        if steps.len() >= SEARCHED_STEPS {
            return self.ends.map(|end| {
                let passed = &steps[..steps.partition_point(|step| step.time_rank < end)];
                convert(passed.last().map_or(1.0, |step| step.survival))
            });
        }
        let mut values = [convert(1.0); N_SCORING_TIMES];
        for step in steps {
            let (rank, value) = (step.time_rank as i32, convert(step.survival));
            values = each(|time| if rank < self.ends[time] as i32 { value } else { values[time] });
            keep_loop();
        }
        values
    }

    pub fn mean(&self, of_row: impl Fn(usize) -> f64) -> f64 {
        self.rows.iter().map(|&row| of_row(row as usize)).sum::<f64>() / self.rows.len() as f64
    }

    pub fn scores(&self, trees: &[Tree], x: &Aligned) -> Result<OobScores> {
        let pass = Pass { trees: trees.iter().collect(), x, out_of_bag: Some(&self.out_of_bag) };
        let errors = pass.map_curves(Curve::Survival, &self.grid, 1, |row, curve, error| {
            error[0] = self.brier.integrated_error(row, curve)
        })?;
        let risk = pass.centred_risk()?;
        let risk: Vec<_> = self.rows.iter().map(|&row| risk[row as usize]).collect();
        // Each errs low, one for a row's own outcome and the other for having few trees.
        let by_row = concordance_index(&self.y.select(&self.rows), &risk)?;
        let by_pair = super::pairs::concordance(trees, x, self)?;
        Ok(OobScores {
            concordance: by_row.into_iter().chain(by_pair).reduce(f64::max),
            brier: self.mean(|row| errors[row]),
            times: self.brier.times.clone(),
            rows_never_out_of_bag: self.rows_never_out_of_bag,
        })
    }
}

impl Forest {
    /// [`Forest::predict_survival`] for the training rows, each from the trees that did not see it.
    /// A row that every tree saw gets NaN.
    ///
    /// To rank rows, use [`Forest::oob_risk`]: these curves are a little higher for the rows that
    /// failed early, whose own event their trees lack.
    ///
    /// # Errors
    /// As [`Forest::predict_survival`], or if `x` is not the training data.
    pub fn oob_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.with_oob_pass(x, |pass| pass.curves(Curve::Survival, &Grid::new(times, &self.times)?))
    }

    /// [`Forest::predict`] for the training rows, each from the trees that did not see it. A row
    /// that every tree saw gets NaN.
    ///
    /// Each tree's risks are first moved to a common mean. A tree that lacks an early event has a
    /// lower hazard everywhere, which would make the rows that fail first look safest.
    ///
    /// # Errors
    /// If `x` is not the training data.
    pub fn oob_risk(&self, x: &Table) -> Result<Vec<f64>> {
        self.with_oob_pass(x, |pass| pass.centred_risk())
    }

    fn with_oob_pass<T>(&self, x: &Table, run: impl FnOnce(&Pass) -> Result<T>) -> Result<T> {
        let (x, out_of_bag) =
            (self.recognise(x)?, OutOfBag::new(&self.sampler()?, self.trees.len())?);
        run(&Pass { trees: self.trees.iter().collect(), x: &x, out_of_bag: Some(&out_of_bag) })
    }

    /// Fails unless `x` is the training data.
    pub(super) fn recognise<'a>(&'a self, x: &'a Table) -> Result<Aligned<'a>> {
        let x = Aligned::new(x, &self.header.schema)?;
        if x.n_rows() != self.header.n_rows
            || fingerprint_of_table(&x)? != self.header.x_fingerprint
        {
            return Err(Error::NotTrainingData("X"));
        }
        Ok(x)
    }

    pub(super) fn sampler(&self) -> Result<Sampler> {
        Sampler::new(self.header.n_rows, self.weights.as_deref(), self.options())
    }
}
