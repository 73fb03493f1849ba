//! Testing one group of columns given the others, and finding the columns that hide it.

use std::sync::Arc;

use super::columns::Column;
use super::models::Outcomes;
use super::selection::{Adjustment, SHARE_OF_A_COPY};
use super::{Rows, covariance};
use crate::data::Aligned;
use crate::error::Result;
use crate::outcomes::screening::strongest_features;
use crate::{job, memory, parallel};

/// With more columns than this, those that might matter are first found by their correlations.
pub(super) const MOST_COLUMNS: usize = 200;
const SCREENED: usize = 50;
/// The others nearly repeat a feature if they explain the first share of its variance. From the second,
/// they may already hide it.
const EXPLAINED_BY_COPIES: [f64; 2] = [0.9, 0.5];
/// Features hide each other if together they have a p-value below this, and none has alone.
const CLEAR: f64 = 0.01;

pub(super) struct Tester<'a> {
    x: &'a Aligned<'a>,
    rows: &'a Rows,
    outcomes: &'a Outcomes,
    /// Every column, or none if there are too many.
    all: Vec<Arc<Column>>,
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
        rows: &'a Rows,
        outcomes: &'a Outcomes,
        n_tests: usize,
    ) -> Result<Self> {
        // A column has about a dozen functions, and each thread has a model's terms and candidates.
        let (n_columns, n_threads) =
            (x.n_features().min(MOST_COLUMNS), rayon::current_num_threads());
        let n_vectors = n_columns * 12 + (n_columns + 100) * n_threads.min(n_tests);
        let (what, advice) = (|| "the test's models".into(), "use fewer rows, or fewer threads");
        memory::require(8 * rows.len() as u128 * n_vectors as u128, what, advice)?;
        let mut tester = Self { x, rows, outcomes, all: Vec::new() };
        if x.n_features() <= MOST_COLUMNS {
            tester.all = tester.columns(&Vec::from_iter(0..x.n_features()))?;
        }
        Ok(tester)
    }

    pub fn test(&self, group: &[usize]) -> Result<Test> {
        let (mut adjustment, mut is_whole) = (self.unadjusted(group)?, false);
        if self.all.is_empty() {
            let mut offered = group.to_vec();
            // The second screen finds the columns that those of the first hid.
            for _ in 0..2 {
                let residuals = adjustment.leading_residuals();
                let mut found =
                    strongest_features(self.x, &self.rows.rows, &residuals, SCREENED)?.concat();
                found.sort_unstable();
                found.dedup();
                found.retain(|feature| !offered.contains(feature));
                adjustment.offer(self.columns(&found)?, false)?;
                offered.extend(found);
            }
        } else {
            let others = self.all.iter().filter(|column| !group.contains(&column.feature));
            is_whole = adjustment.offer(others.cloned().collect(), true)?;
        }
        let [log_pvalue, of_observed] = covariance::log_pvalues(self.rows, &adjustment);
        let (explained, copies) = adjustment.copies();
        Ok(Test { log_pvalue, of_observed, is_whole, explained, copies })
    }

    /// The columns that may hide a group, given its test and a way to test others.
    pub fn near_copies(
        &self,
        group: &[usize],
        test: &Test,
        log_pvalue: &dyn Fn(&[usize]) -> Result<f64>,
    ) -> Result<Vec<usize>> {
        if !test.may_be_hidden(group, log_pvalue)? {
            return Ok(Vec::new());
        }
        let explained = |copies: &[usize]| {
            let mut adjustment = self.unadjusted(group)?;
            adjustment.offer(self.columns(copies)?, true).map(|_| adjustment.copies().0)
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

    fn unadjusted(&self, group: &[usize]) -> Result<Adjustment<'a>> {
        Adjustment::new(self.rows, self.outcomes, &self.columns(group)?, self.x.n_features())
    }

    fn columns(&self, features: &[usize]) -> Result<Vec<Arc<Column>>> {
        parallel::map(features, |&feature| {
            job::checkpoint()?;
            let known = self.all.get(feature).cloned();
            Ok(known.unwrap_or_else(|| Arc::new(Column::new(self.x, feature, self.rows))))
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
        if self.explained >= EXPLAINED_BY_COPIES[0] {
            return Ok(true);
        }
        if self.explained < EXPLAINED_BY_COPIES[1] || self.log_pvalue < clear {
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
