//! Predictions for new rows.

use std::fmt::Display;
use std::hash::Hash;

use super::BlendedForest;
use super::mix::{Risks, survival};
use crate::data::Table;
use crate::error::Result;
use crate::forest::{Estimator, Pass};
use crate::stats::time_grid::TimeGrid;
use crate::survival::curves::{Curve, area_until, quantile_finder, require_horizon};
use crate::survival::history::Histories;

/// These are [`Forest`](crate::Forest)'s, with the same arguments, layouts and errors.
impl BlendedForest {
    /// A risk score for each row: its log hazard, relative to the mean of the training rows.
    pub fn predict(&self, x: &Table) -> Result<Vec<f64>> {
        self.ensemble().with_pass(x, |pass| self.blended_risks(pass))
    }

    /// Survival at `times`.
    pub fn predict_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble().with_pass(x, |pass| self.curves(pass, Curve::Survival, times))
    }

    /// The cumulative hazard at `times`.
    pub fn predict_cumulative_hazard(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.ensemble().with_pass(x, |pass| self.curves(pass, Curve::CumulativeHazard, times))
    }

    /// Survival of rows known to be event-free at `given`.
    pub fn predict_survival_given(
        &self,
        x: &Table,
        times: &[f64],
        given: &[f64],
    ) -> Result<Vec<f64>> {
        self.survival_along(
            x,
            times,
            &Histories::given(given, x.n_rows(), &self.details.forest.times)?,
        )
    }

    /// Survival along each subject's rows.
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
            &Histories::paths(start, subject, x.n_rows(), &self.details.forest.times)?,
        )
    }

    /// The first time at which each row's survival is 1 − `q` or less; infinite if there is none.
    pub fn predict_quantile(&self, x: &Table, q: f64) -> Result<Vec<f64>> {
        let times = self.forest.unique_times();
        self.summarise(x, quantile_finder(times, q)?)
    }

    /// The area under each row's survival curve from 0 to `horizon`.
    pub fn predict_restricted_mean(&self, x: &Table, horizon: f64) -> Result<Vec<f64>> {
        require_horizon(horizon)?;
        let times = self.forest.unique_times();
        self.summarise(x, |curve| {
            area_until(horizon, times.iter().copied().zip(curve.iter().copied()))
        })
    }

    /// Mean survival at `times` over the rows of `x`, with a feature set to each of `values` in turn.
    pub fn partial_dependence(
        &self,
        x: &Table,
        feature: usize,
        values: &[f64],
        times: &[f64],
    ) -> Result<Vec<f64>> {
        let survival = |pass: &Pass| self.curves(pass, Curve::Survival, times);
        self.ensemble().partial_dependence(x, (feature, values), times.len(), survival)
    }
}

/// In a pass out of bag, these also use the Cox model that did not see a row.
impl BlendedForest {
    pub(super) fn risks(&self, pass: &Pass) -> Result<Vec<Risks>> {
        let is_brief = Pass::is_brief(pass.x.n_rows(), pass.trees.len());
        let cox = self.details.cox.log_hazards(pass.x, pass.out_of_bag.is_some(), is_brief)?;
        Ok(Risks::of(&self.forest.risks(pass)?, &cox))
    }

    pub(super) fn blended_risks(&self, pass: &Pass) -> Result<Vec<f64>> {
        Ok(self.risks(pass)?.into_iter().map(|risks| self.details.mix.risk(risks)).collect())
    }

    pub(super) fn curves(&self, pass: &Pass, curve: Curve, times: &[f64]) -> Result<Vec<f64>> {
        self.map(pass, curve, &self.forest.grid(times)?, times.len(), |values, entries| {
            entries.copy_from_slice(values)
        })
    }

    /// Cox's baseline hazard for a row, at each time of the grid.
    pub(super) fn baseline<'a>(
        &'a self,
        training_row: Option<usize>,
        grid: &'a TimeGrid,
    ) -> impl Iterator<Item = f64> {
        let baseline = &self.details.cox.fit_for(training_row).baseline;
        grid.slots.iter().map(|&slot| baseline[grid.ends[slot as usize] as usize])
    }

    fn map(
        &self,
        pass: &Pass,
        curve: Curve,
        grid: &TimeGrid,
        width: usize,
        finish: impl Fn(&[f64], &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let risks = self.risks(pass)?;
        self.forest.curves(pass)?.map(curve, grid, width, |row, forest, entries| {
            let factors = self.details.mix.factors(risks[row]);
            let blend = |(&forest, baseline): (&f64, f64)| match curve {
                Curve::Survival => survival(factors, forest, baseline),
                Curve::CumulativeHazard => factors[0] * forest + factors[1] * baseline,
            };
            let baseline = self.baseline(pass.out_of_bag.map(|_| row), grid);
            finish(&forest.iter().zip(baseline).map(blend).collect::<Vec<_>>(), entries);
        })
    }

    /// One number from each row's whole survival curve.
    fn summarise(&self, x: &Table, summary: impl Fn(&[f64]) -> f64 + Sync) -> Result<Vec<f64>> {
        let grid = self.forest.grid(self.forest.unique_times())?;
        self.ensemble().with_pass(x, |pass| {
            self.map(pass, Curve::Survival, &grid, 1, |curve, entry| entry[0] = summary(curve))
        })
    }

    fn survival_along(&self, x: &Table, times: &[f64], histories: &Histories) -> Result<Vec<f64>> {
        let (grid, baseline) = (self.forest.grid(times)?, &self.details.cox.fit_for(None).baseline);
        self.ensemble().with_pass(x, |pass| {
            let (risks, curves) = (self.risks(pass)?, self.forest.curves(pass)?);
            histories.adjusted_survival(&curves, &grid, |row, ranks, forest| {
                let hazard = baseline[ranks.end as usize] - baseline[ranks.start as usize];
                survival(self.details.mix.factors(risks[row]), forest, hazard)
            })
        })
    }
}
