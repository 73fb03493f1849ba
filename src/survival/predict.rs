//! Predictions for new rows.

use std::fmt::Display;
use std::hash::Hash;

use super::curves::{Curve, CurvePass, Leaves, quantile_finder};
use super::history::Histories;
use super::pooled::Pool;
use super::{Details, Forest};
use crate::data::Table;
use crate::error::Result;
use crate::forest::Pass;
use crate::stats::time_grid::TimeGrid;

/// # Errors
/// Every prediction fails if `x` lacks one of the forest's columns, if an argument is out of range,
/// or if the result would not fit in memory.
impl Forest {
    /// A risk score for each row; higher is riskier. It is the cumulative hazard summed over the
    /// event times of the training data; or with delayed entry, the hazard relative to all of them.
    pub fn predict(&self, x: &Table) -> Result<Vec<f64>> {
        self.ensemble.with_pass(x, |pass| self.risks(pass))
    }

    /// Survival at `times`, which may be in any order: `times.len()` values for each row in turn.
    /// It is the mean of the leaves' Kaplan-Meier curves: 1 before the first event, and flat after
    /// the last. With delayed entry, it is the product limit of the leaves' pooled counts.
    pub fn predict_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble
            .with_pass(x, |pass| self.curves(pass)?.at(Curve::Survival, &self.grid(times)?))
    }

    /// [`Forest::predict_survival`] of rows known to be event-free at `given`, which has one time or
    /// one per row. It is 1 up to then, and NaN afterwards if no training row like it got that far.
    pub fn predict_survival_given(
        &self,
        x: &Table,
        times: &[f64],
        given: &[f64],
    ) -> Result<Vec<f64>> {
        self.survival_along(x, times, &Histories::given(given, x.n_rows(), &self.details.times)?)
    }

    /// Survival along histories, in which a row's values hold from its `start` to its subject's next:
    /// `times.len()` values for each subject, in order of first appearance. Each is event-free at its
    /// first start. The value at a time uses no row that starts at or after it.
    pub fn predict_path_survival(
        &self,
        x: &Table,
        times: &[f64],
        start: &[f64],
        subject: &[impl Hash + Eq + Display],
    ) -> Result<Vec<f64>> {
        self.survival_along(
            x,
            times,
            &Histories::paths(start, subject, x.n_rows(), &self.details.times)?,
        )
    }

    /// The mean of the leaves' Nelson-Aalen curves, laid out as [`Forest::predict_survival`] is.
    pub fn predict_cumulative_hazard(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble
            .with_pass(x, |pass| self.curves(pass)?.at(Curve::CumulativeHazard, &self.grid(times)?))
    }

    /// The first time at which each row's survival is 1 − `q` or less; infinite if there is none.
    pub fn predict_quantile(&self, x: &Table, q: f64) -> Result<Vec<f64>> {
        let (find, grid) =
            (quantile_finder(self.unique_times(), q)?, self.grid(self.unique_times())?);
        self.ensemble.with_pass(x, |pass| {
            self.curves(pass)?
                .map(Curve::Survival, &grid, 1, |_, curve, quantile| quantile[0] = find(curve))
        })
    }

    /// The area under each row's survival curve from 0 to `horizon`.
    pub fn predict_restricted_mean(&self, x: &Table, horizon: f64) -> Result<Vec<f64>> {
        self.ensemble
            .with_pass(x, |pass| self.curves(pass)?.restricted_mean(self.unique_times(), horizon))
    }

    /// Mean survival at `times` over the rows of `x`, with a feature set to each of `values` in turn:
    /// `times.len()` numbers per value. A level is given by its index in [`Forest::levels`].
    pub fn partial_dependence(
        &self,
        x: &Table,
        feature: usize,
        values: &[f64],
        times: &[f64],
    ) -> Result<Vec<f64>> {
        let grid = self.grid(times)?;
        let survival = |pass: &Pass| self.curves(pass)?.at(Curve::Survival, &grid);
        self.ensemble.partial_dependence(x, (feature, values), times.len(), survival)
    }

    /// The Kaplan-Meier curve of a leaf's own rows at `times`. `node` is as [`Forest::apply`] gives it.
    pub fn leaf_survival(&self, tree: usize, node: usize, times: &[f64]) -> Result<Vec<f64>> {
        Ok(self.details.leaves.survival(self.ensemble.leaf(tree, node)?.1, &self.grid(times)?))
    }

    /// Survival at `time` in each of a tree's leaves.
    #[cfg(feature = "python")]
    pub(crate) fn survival_by_leaf(&self, tree: &crate::Tree, time: f64) -> Result<Vec<f64>> {
        super::pooled::refuse_single_leaves(self.details.baseline.is_some())?;
        let mut survival = vec![0.0; tree.n_leaves()];
        self.details.leaves.curves(tree).tabulate(&self.grid(&[time])?, &mut survival, 1);
        Ok(survival)
    }

    pub(crate) fn curves<'a>(&'a self, pass: &'a Pass) -> Result<CurvePass<'a>> {
        let Details { times, leaves, baseline, .. } = &self.details;
        let leaves = match baseline {
            Some(_) => Leaves::Pooled(Pool { times, n_causes: 1, cause: None }),
            None => Leaves::Averaged(self.curves.get(pass, |tree| leaves.curves(tree))?),
        };
        Ok(CurvePass { pass, leaves })
    }

    fn survival_along(&self, x: &Table, times: &[f64], histories: &Histories) -> Result<Vec<f64>> {
        self.ensemble
            .with_pass(x, |pass| histories.survival(&self.curves(pass)?, &self.grid(times)?))
    }

    pub(crate) fn grid(&self, times: &[f64]) -> Result<TimeGrid> {
        TimeGrid::new(times, &self.details.times)
    }
}
