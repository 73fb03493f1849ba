//! Models with a step in a marker: the cuts that fit nearly as well as the best, and its smooth rivals.

use std::ops::Range;

use super::profile::evenly;
use crate::error::Result;
use crate::regression::{Regression, Regressor, has_three_values, normal_scores, rescaled, spline};
use crate::stats::cuts::{Margins, MinProp};
use crate::stats::linear::products;
use crate::stats::ranks::{order_of, shares_below};

/// The search for the ends of the cutpoint's interval refits at this many cuts, and then at so many
/// around each end, again and again.
const FIRST_REFITS: usize = 100;
const LATER_REFITS: usize = 12;
/// A step has a cutpoint to choose, which is worth about this much of twice the log likelihood. A rival
/// pays the second for each term beyond its first. They balance the two errors in `benches/constants.py`.
const COST_OF_CUTPOINT: f64 = 4.0;
const COST_OF_TERM: f64 = 2.0;
const RIVAL_KNOTS: usize = 4;

pub(super) struct StepModels<'a> {
    /// The model without `x`.
    pub without: &'a Regression,
    /// It is by position.
    pub x: &'a [f64],
    /// The centred treatment, if it is the treatment's effect that has the step.
    pub treatment: Option<Vec<f64>>,
}

impl StepModels<'_> {
    fn term(&self, values: &[f64]) -> Regressor {
        let values =
            self.treatment.as_ref().map_or_else(|| values.into(), |own| products(own, values));
        Regressor::of_rows(&self.without.likelihood.data, &values)
    }

    fn step(&self, cutpoint: f64) -> Regressor {
        self.term(&Vec::from_iter(self.x.iter().map(|&value| f64::from(value > cutpoint))))
    }

    pub fn fit(&self, cutpoint: f64) -> Result<Regression> {
        self.without.with_terms([self.step(cutpoint)])
    }

    /// Whether a trend or a smooth curve fits about as well as a step with this log likelihood, whose
    /// ratios are too large by the factor `scale`. Two values have no trend.
    pub fn has_smooth_rival(&self, log_of_step: f64, scale: f64) -> Result<bool> {
        if !has_three_values(self.x) {
            return Ok(false);
        }
        let (order, weights) = (order_of(self.x), vec![1.0; self.x.len()]);
        let (ranks, scores) = (shares_below(&order, &weights), normal_scores(&order, &weights));
        let mut rivals = vec![vec![ranks], vec![scores.clone()]];
        let values = self.x.iter().all(|value| value.is_finite()).then(|| rescaled(self.x.into()));
        rivals.extend(values.iter().map(|values| vec![values.clone()]));
        rivals.extend(values.iter().map(|values| vec![values.clone(), products(values, values)]));
        rivals.push(spline(&scores, RIVAL_KNOTS).chain([scores.clone()]).collect());
        // A curve through every value of a discrete marker would be the step itself.
        let n_values = order.chunk_by(|a, b| a.0 == b.0).count();
        for terms in rivals.iter().filter(|terms| terms.len() + 1 < n_values) {
            let rival = self.without.with_terms(terms.iter().map(|values| self.term(values)))?;
            let cost = COST_OF_CUTPOINT - COST_OF_TERM * (terms.len() - 1) as f64;
            if 2.0 * (log_of_step - rival.log()) < cost * scale {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The range of the `chosen` cut, and of the admissible ones whose log likelihood is at most `drop`
    /// below the best. `fitted` has a step at the chosen one.
    pub fn interval(
        &self,
        chosen: f64,
        fitted: &Regression,
        drop: f64,
        minprop: MinProp,
    ) -> Result<(f64, f64)> {
        let (order, n) = (order_of(self.x), self.x.len() as u32);
        let margins = Margins::new(n, minprop, 1);
        let is_cut =
            |&size: &usize| margins.admit(size as u32, n) && order[size - 1].0 != order[size].0;
        let sizes: Vec<_> = (1..order.len()).filter(is_cut).collect();
        let cutpoint = |index: usize| order[sizes[index] - 1].0;
        let refit = |range: Range<usize>, most: usize| -> Result<Vec<(usize, f64)>> {
            let (mut logs, mut previous) = (Vec::new(), None::<Regression>);
            for index in evenly(range.len(), most).map(|index| range.start + index) {
                let step = self.step(cutpoint(index));
                let own = match previous.filter(Regression::has_moderate_last_term) {
                    Some(neighbour) => neighbour.with_last_term(step)?,
                    None => self.without.with_terms([step])?,
                };
                logs.push((index, own.log()));
                previous = Some(own);
            }
            Ok(logs)
        };
        let own = sizes.partition_point(|&size| order[size - 1].0 < chosen);
        let mut tried = refit(0..sizes.len(), FIRST_REFITS)?;
        tried.push((own, fitted.log()));
        loop {
            let least = tried.iter().map(|cut| cut.1).fold(fitted.log(), f64::max) - drop;
            let kept = tried.iter().filter(|cut| cut.1 >= least).map(|cut| cut.0);
            let (first, last) = (kept.clone().fold(own, usize::min), kept.fold(own, usize::max));
            let indices = || tried.iter().map(|cut| cut.0);
            let before =
                indices().filter(|&index| index < first).max().map_or(first, |index| index + 1);
            let after = indices().filter(|&index| index > last).min().unwrap_or(last + 1);
            if before == first && after == last + 1 {
                // A continuous x has a threshold somewhere before its next value.
                let size = sizes[last];
                let is_tied =
                    |at: usize| order.get(at + 1).is_some_and(|next| next.0 == order[at].0);
                let is_discrete = is_tied(size) || (size >= 2 && is_tied(size - 2));
                return Ok((cutpoint(first), order[size - usize::from(is_discrete)].0));
            }
            tried.extend(refit(before..first, LATER_REFITS)?);
            tried.extend(refit(last + 1..after, LATER_REFITS)?);
        }
    }
}
