//! A log hazard that is a weighted sum of terms.

use serde::{Deserialize, Serialize};

use super::WHOLE;
use super::part::{LogHazards, RowsToPredict};
use crate::data::with_reader;
use crate::error::Result;
use crate::forest::Formula;
use crate::forest::formula::Line;
use crate::job;
use crate::regression::terms::Term;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct LinearPredictor {
    pub terms: Vec<Term>,
    /// There is a list for each fit.
    pub coefficients: Vec<Vec<f64>>,
}

impl LogHazards for LinearPredictor {
    fn add(&self, block: &RowsToPredict, only: Option<usize>, sums: &mut [f64]) -> Result<()> {
        let is_wanted = |(_, term): &(usize, &Term)| only.is_none_or(|only| term.feature == only);
        for (index, term) in self.terms.iter().enumerate().filter(is_wanted) {
            job::checkpoint()?;
            with_reader!((block.column)(term.feature), |read| {
                for ((sum, row), &fit) in sums.iter_mut().zip(block.rows.clone()).zip(block.fits) {
                    *sum += term.of(read(row)) * self.coefficients[fit][index];
                }
            });
        }
        Ok(())
    }

    fn formula(&self) -> Formula<'_> {
        let terms = Vec::from_iter(self.terms.iter().zip(&self.coefficients[WHOLE]));
        let line = |own: &[(&Term, &f64)]| {
            let height = |value| own.iter().map(|(term, factor)| term.of(value) * *factor).sum();
            let mut knots = Vec::from_iter(own.iter().flat_map(|(term, _)| term.kind.knots()));
            knots.sort_unstable_by(f64::total_cmp);
            knots.dedup();
            let points = knots.into_iter().map(|knot| (knot, height(knot))).collect();
            Line { feature: own[0].0.feature, points, if_missing: height(f64::NAN) }
        };
        Formula::of_lines(terms.chunk_by(|a, b| a.0.feature == b.0.feature).map(line).collect())
    }

    fn features(&self) -> Vec<usize> {
        self.terms.iter().map(|term| term.feature).collect()
    }

    fn add_variances(&self, factor: f64, variances: &mut [f64]) {
        for (term, coefficient) in self.terms.iter().zip(&self.coefficients[WHOLE]) {
            variances[term.feature] += factor * coefficient * coefficient * term.variance();
        }
    }

    fn is_valid(&self, n_features: usize) -> bool {
        self.coefficients.len() == WHOLE + 1
            && self.coefficients.iter().all(|own| own.len() == self.terms.len())
            && self.terms.iter().all(|term| term.is_valid(n_features))
    }
}
