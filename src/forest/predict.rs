//! Predictions for new rows.

use super::Forest;
use super::curves::{Curve, Grid};
use super::pass::Pass;
use crate::data::{Aligned, Table};
use crate::error::{Result, require};
use crate::memory;

/// # Errors
/// Every prediction fails if `x` lacks one of the forest's columns, if an argument is out of range,
/// or if the result would not fit in memory.
impl Forest {
    /// A risk score for each row; higher is riskier. It is the cumulative hazard summed over the
    /// event times of the training data.
    pub fn predict(&self, x: &Table) -> Result<Vec<f64>> {
        self.with_pass(x, |pass| pass.risk())
    }

    /// Survival at `times`, which may be in any order: `times.len()` values for each row in turn.
    /// It is the mean of the leaves' Kaplan-Meier curves: 1 before the first event, and flat after
    /// the last.
    pub fn predict_survival(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.with_pass(x, |pass| pass.curves(Curve::Survival, &Grid::new(times, &self.times)?))
    }

    /// The mean of the leaves' Nelson-Aalen curves, laid out as [`Forest::predict_survival`] is.
    pub fn predict_cumulative_hazard(&self, x: &Table, times: &[f64]) -> Result<Vec<f64>> {
        self.with_pass(x, |pass| {
            pass.curves(Curve::CumulativeHazard, &Grid::new(times, &self.times)?)
        })
    }

    /// The first time at which each row's survival is 1 − `q` or less; infinite if there is none.
    pub fn predict_quantile(&self, x: &Table, q: f64) -> Result<Vec<f64>> {
        require(q > 0.0 && q < 1.0, "q", q, "in (0, 1)")?;
        // A curve that lands exactly on the level must not miss it through rounding.
        let level = 1.0 - q + q.min(1.0 - q) * 1e-9;
        let grid = Grid::new(&self.times, &self.times)?;
        self.with_pass(x, |pass| {
            pass.map_curves(Curve::Survival, &grid, 1, |_, curve, quantile| {
                let reached = curve.partition_point(|&survival| survival > level);
                quantile[0] = self.times.get(reached).copied().unwrap_or(f64::INFINITY);
            })
        })
    }

    /// The area under each row's survival curve from 0 to `horizon`.
    pub fn predict_restricted_mean(&self, x: &Table, horizon: f64) -> Result<Vec<f64>> {
        require(
            horizon.is_finite() && horizon >= 0.0,
            "horizon",
            horizon,
            "finite and not negative",
        )?;
        self.with_pass(x, |pass| {
            pass.mean(|arrival| {
                let (mut area, mut since, mut survival) = (0.0, 0.0, 1.0);
                for step in arrival.steps() {
                    let time = self.times[step.time_rank as usize];
                    if time >= horizon {
                        break;
                    }
                    area += survival * (time - since);
                    (since, survival) = (time, step.survival);
                }
                area + survival * (horizon - since)
            })
        })
    }

    /// The leaf that each row reaches in each tree: one node number per tree, for each row in turn.
    pub fn apply(&self, x: &Table) -> Result<Vec<usize>> {
        let n_trees = self.trees.len();
        self.with_pass(x, |pass| {
            pass.by_blocks(n_trees, 1, |block, leaves| {
                pass.for_each_leaf(block, |arrival| {
                    arrival
                        .rows()
                        .for_each(|row| leaves[row * n_trees + arrival.tree_index] = arrival.node);
                })
            })
        })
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
        require(
            feature < self.n_features(),
            "feature",
            feature,
            format_args!("below {}", self.n_features()),
        )?;
        require(x.n_rows() > 0, "the number of rows", 0, "at least 1")?;
        let (mut x, grid) = (Aligned::new(x, &self.header.schema)?, Grid::new(times, &self.times)?);
        let mut means = memory::matrix(values.len(), times.len())?;
        for (&value, means) in values.iter().zip(means.chunks_mut(times.len().max(1))) {
            let is_level = |levels: &[String]| {
                value.is_nan() || (0..levels.len()).any(|level| level as f64 == value)
            };
            require(
                self.levels(feature).is_none_or(is_level),
                "values",
                value,
                "indices of levels",
            )?;
            x.fix(feature, value);
            let curves = Pass { trees: self.trees.iter().collect(), x: &x, out_of_bag: None }
                .curves(Curve::Survival, &grid)?;
            for (time, mean) in means.iter_mut().enumerate() {
                *mean = curves[time..].iter().step_by(times.len()).sum::<f64>() / x.n_rows() as f64;
            }
        }
        Ok(means)
    }

    fn with_pass<T>(&self, x: &Table, run: impl FnOnce(&Pass) -> Result<T>) -> Result<T> {
        run(&Pass {
            trees: self.trees.iter().collect(),
            x: &Aligned::new(x, &self.header.schema)?,
            out_of_bag: None,
        })
    }
}
