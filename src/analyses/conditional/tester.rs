//! Testing one group of columns given the others, and finding the columns that hide it.

use std::sync::Arc;

use super::covariance::log_pvalues;
use super::models::WorkingModel;
use super::selection::{SHARE_OF_A_COPY, Selection};
use crate::data::Aligned;
use crate::error::Result;
use crate::regression::{Basis, strongest_features};
use crate::study::{Covariates, Study, select};
use crate::{job, memory, parallel};

/// With more columns than this, those that might matter are first found by their correlations.
pub(super) const MOST_COLUMNS: usize = 200;
const SCREENED: usize = 50;
/// The others nearly repeat a feature if they explain this share of its variance.
const REPEATED: f64 = 0.9;
/// From this share, they may already hide it.
const PARTLY_REPEATED: f64 = 0.5;
/// Features hide each other if together they have a p-value below this, and none has alone.
const CLEAR: f64 = 0.01;

pub(super) struct Tester<'a> {
    x: &'a Aligned<'a>,
    study: &'a Study,
    outcomes: &'a [WorkingModel],
    /// Every column, or none if there are too many.
    all: Vec<Arc<Basis>>,
    /// The covariates that are adjusted for and never tested. They are numbered after the columns.
    covariates: Vec<Arc<Basis>>,
}

/// What is found for one feature or group.
pub(super) struct Test {
    pub log_pvalue: f64,
    /// The same for its observed values alone.
    pub of_observed: f64,
    /// Whether every other column was adjusted for.
    pub is_whole: bool,
    /// The share of its variance that the other columns explain, and those that do most of that.
    explained: f64,
    copies: Vec<usize>,
}

impl<'a> Tester<'a> {
    pub fn new(
        x: &'a Aligned<'a>,
        study: &'a Study,
        outcomes: &'a [WorkingModel],
        covariates: &Covariates,
        n_tests: usize,
    ) -> Result<Self> {
        // A column has about a dozen functions, and each thread has a model's terms and candidates.
        let n_columns = x.n_features().min(MOST_COLUMNS) + covariates.columns.len();
        let n_vectors =
            n_columns * 12 + (n_columns + 100) * rayon::current_num_threads().min(n_tests);
        let (what, advice) = (|| "the test's models".into(), "use fewer rows, or fewer threads");
        memory::require(8 * study.len() as u128 * n_vectors as u128, what, advice)?;
        let basis = |(index, all): (usize, &Vec<f64>)| {
            let is_unordered = covariates.schema.unordered_levels(index).is_some();
            let (feature, values) = (x.n_features() + index, select(all, &study.rows));
            Arc::new(Basis::new(feature, values, is_unordered, study))
        };
        let covariates = covariates.columns.iter().enumerate().map(basis).collect();
        let mut tester = Self { x, study, outcomes, all: Vec::new(), covariates };
        if x.n_features() <= MOST_COLUMNS {
            tester.all = tester.columns(&Vec::from_iter(0..x.n_features()))?;
        }
        Ok(tester)
    }

    pub fn test(&self, group: &[usize]) -> Result<Test> {
        let (mut selection, mut is_whole) = (self.unadjusted(group)?, false);
        if self.all.is_empty() {
            let mut offered = group.to_vec();
            if !self.covariates.is_empty() {
                selection.offer(self.covariates.clone(), true)?;
            }
            // The second screen finds the columns that those of the first hid.
            for _ in 0..2 {
                let residuals = selection.leading_residuals();
                let mut found =
                    strongest_features(self.x, &self.study.rows, &residuals, SCREENED)?.concat();
                found.sort_unstable();
                found.dedup();
                found.retain(|feature| !offered.contains(feature));
                selection.offer(self.columns(&found)?, false)?;
                offered.extend(found);
            }
        } else {
            let others = self.all.iter().filter(|column| !group.contains(&column.feature));
            is_whole = selection.offer(others.chain(&self.covariates).cloned().collect(), true)?;
        }
        selection.allow_for_time()?;
        let [log_pvalue, of_observed] = log_pvalues(self.study, &selection)?;
        let (explained, mut copies) = selection.copies();
        copies.retain(|&feature| feature < self.x.n_features());
        Ok(Test { log_pvalue, of_observed, is_whole, explained, copies })
    }

    /// The columns that may hide a group, given its test and a way to test others.
    pub fn near_copies(
        &self,
        group: &[usize],
        test: &Test,
        log_pvalue: &dyn Fn(&[usize]) -> Result<f64>,
    ) -> Result<Vec<usize>> {
        if test.copies.is_empty() || !test.may_be_hidden(group, log_pvalue)? {
            return Ok(Vec::new());
        }
        let explained = |copies: &[usize]| {
            let mut selection = self.unadjusted(group)?;
            selection.offer(self.columns(copies)?, true).map(|_| selection.copies().0)
        };
        // A column may only have stood in for a curve of another, and would then spoil the group's test.
        let (enough, mut copies) =
            (explained(&test.copies)? - SHARE_OF_A_COPY, test.copies.clone());
        for column in test.copies.iter().rev() {
            let others = Vec::from_iter(copies.iter().copied().filter(|other| other != column));
            if !others.is_empty() && explained(&others)? >= enough {
                copies = others;
            }
        }
        Ok(copies)
    }

    fn unadjusted(&self, group: &[usize]) -> Result<Selection<'a>> {
        let n_features = self.x.n_features() + self.covariates.len();
        Selection::new(self.study, self.outcomes, &self.columns(group)?, n_features)
    }

    fn columns(&self, features: &[usize]) -> Result<Vec<Arc<Basis>>> {
        parallel::map(features, |&feature| {
            job::checkpoint()?;
            let read = || {
                let (view, is_unordered) =
                    (self.x.view(feature), self.x.schema.unordered_levels(feature).is_some());
                let values = self.study.rows.iter().map(|&row| view.get(row)).collect();
                Arc::new(Basis::new(feature, values, is_unordered, self.study))
            };
            Ok(self.all.get(feature).cloned().unwrap_or_else(read))
        })
    }
}

impl Test {
    fn may_be_hidden(
        &self,
        group: &[usize],
        log_pvalue: &dyn Fn(&[usize]) -> Result<f64>,
    ) -> Result<bool> {
        let clear = libm::log(CLEAR);
        if self.explained >= REPEATED {
            return Ok(true);
        }
        if self.explained < PARTLY_REPEATED || self.log_pvalue < clear {
            return Ok(false);
        }
        for &copy in &self.copies {
            if log_pvalue(&[copy])? < clear {
                return Ok(false);
            }
        }
        Ok(log_pvalue(&[group, &self.copies].concat())? < clear)
    }
}
