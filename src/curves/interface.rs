//! What a model of times to events must provide. All its predictions are derived from this.

use super::curve::area_until;
use super::leaves::{
    FEW_TIMES, LeafRisks, N_PIECES, Restart, first_times_of_means, map_means, map_pooled,
};
use super::{Curve, Finish, LeafCurves, Probe, Reading, Shuffling, first_time};
use crate::error::{Error, Result};
use crate::events::{Cause, TimeGrid};
use crate::forest::{Average, Formula, Importance, Jackknife, Pass, StandardError};
use crate::tree::Tree;

/// In a pass out of bag, each method uses only the parts of the model that did not see a row, and
/// gives NaN for a row that every tree saw.
pub(crate) trait Curves: Sync {
    /// The model's forest, which also knows its times and causes.
    fn forest(&self) -> LeafCurves<'_>;

    /// Calls `finish` with each row's curve at the grid's times, and its `n_values` of the result.
    fn map(&self, reading: Reading, n_values: usize, finish: &Finish) -> Result<Vec<f64>>;

    /// The first training time at which each row's falling curve is no longer above a level.
    fn first_times(&self, pass: &Pass, curve: Curve, is_above: &Probe) -> Result<Vec<f64>>;

    /// A score for each row that is higher for a higher risk of the cause.
    fn risks(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>>;

    /// The risk of each leaf, if a row's risk is the mean of its leaves' risks.
    fn leaf_risks<'a>(&'a self, _: &'a Pass, _: Cause) -> Option<LeafRisks<'a>> {
        None
    }

    /// The fold of each training row, if a part of the model of this cause was fitted without each fold.
    fn folds(&self, _: Cause) -> Option<&[u8]> {
        None
    }

    /// Under delayed entry, each row's hazard of the cause over that of all the training rows.
    fn relative_hazards(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>>;

    /// The standard errors of [`Curve::Spared`], row after row.
    fn standard_errors(&self, spared: Reading, jackknife: &Jackknife)
    -> Result<Vec<StandardError>>;

    /// What [`Predictor::squared_biases`](crate::forest::Predictor::squared_biases) gives for that curve.
    fn squared_biases(&self, _spared: Reading) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// For each of these causes, a new row's [`Curve::Spared`] at the grid's times, of which there is at
    /// least one. `trees` are those of the forest.
    fn formulas<'a>(
        &'a self,
        trees: &'a [Tree],
        causes: &[Cause],
        grid: &'a TimeGrid,
    ) -> Result<Vec<Formula<'a>>>;

    /// The training rows' mean [`Curve::Spared`], unless the formula gives that when no feature is known.
    fn average(&self, _spared: Reading) -> Option<Average> {
        None
    }

    /// For each row, an offset and a factor. Applied to the forest's [`Curve::Spared`] at the grid's one
    /// time, they order the rows as the model does. It is `None` if the forest has no share.
    fn shares_of_forest(&self, spared: Reading) -> Result<Option<Vec<[f64; 2]>>> {
        Ok(Some(vec![[0.0, 1.0]; spared.pass.x.n_rows()]))
    }

    /// Fails, with the way out, unless a curve is the mean of the leaves' curves.
    fn require_mean_of_leaves(&self) -> Result<()> {
        let problem = "this estimator's curve is not a sum over the trees; use shap_values";
        Err(Error::NotEstimable(problem.into()))
    }

    /// Fails, with the way out, unless the leaves hold curves of their own rows.
    fn require_curves_in_leaves(&self) -> Result<()> {
        Ok(())
    }

    /// The importance of each feature.
    fn importance(&self, shuffling: &Shuffling) -> Result<Importance> {
        shuffling.in_forest(self.forest().leaves)
    }

    /// The curves themselves, row after row.
    fn at(&self, reading: Reading) -> Result<Vec<f64>> {
        self.map(reading, reading.grid.times.len(), &|_, own, values| values.copy_from_slice(own))
    }

    /// The area under each row's [`Curve::Spared`] from 0 to `horizon`.
    fn areas(&self, pass: &Pass, cause: Cause, horizon: f64) -> Result<Vec<f64>> {
        areas_of_whole_curves(self, pass, cause, horizon)
    }
}

fn areas_of_whole_curves(
    curves: &(impl Curves + ?Sized),
    pass: &Pass,
    cause: Cause,
    horizon: f64,
) -> Result<Vec<f64>> {
    let leaves = curves.forest().leaves;
    let events = leaves.times.iter().zip(&leaves.times.has_event);
    let events = events.filter(|&(&time, &has_event)| has_event && time < horizon);
    let events: Vec<_> = events.map(|(&time, _)| time).collect();
    let (mut ends, mut centres, mut later) = (Vec::new(), Vec::new(), &events[..]);
    // With many event times, those that are close together share one step, at their mean.
    let most = if leaves.piece_bounds.is_empty() { 1 } else { events.len().div_ceil(N_PIECES) };
    let span =
        events.first().map_or(0.0, |first| (events[events.len() - 1] - first) / N_PIECES as f64);
    while let Some(&first) = later.first() {
        let close;
        (close, later) = later.split_at(later.partition_point(|&t| t <= first + span).min(most));
        ends.push(close[close.len() - 1]);
        centres.push(close.iter().sum::<f64>() / close.len() as f64);
    }
    let grid = TimeGrid::new(&ends, leaves.times)?;
    curves.map(Reading::spared(pass, cause, &grid), 1, &|row, curve, area| {
        let steps = centres.iter().copied().zip(curve.iter().copied());
        area[0] = if pass.votes(row) > 0 { area_until(horizon, steps) } else { f64::NAN };
    })
}

impl Curves for LeafCurves<'_> {
    fn forest(&self) -> LeafCurves<'_> {
        *self
    }

    fn map(&self, reading: Reading, n_values: usize, finish: &Finish) -> Result<Vec<f64>> {
        let Reading { pass, curve, grid } = reading;
        let indices = || 0..grid.times.len();
        if let Some(piecewise) = self.piecewise(pass.trees, pass.threads())? {
            let end = grid.ends.last().copied().unwrap_or(0);
            return piecewise.map(pass, curve, end, n_values, &|row, curve, values| {
                finish(row, &Vec::from_iter(indices().map(|time| curve.at(grid.end(time)))), values)
            });
        }
        if self.is_pooled() {
            return map_pooled(self.leaves, reading, n_values, finish);
        }
        let own = self.steps(pass, curve.cause())?;
        let Some(restart) = self.restart(pass, curve)? else {
            return map_means(own, reading, n_values, finish);
        };
        map_means(own, reading, n_values, &|row, from_origin, values| {
            let within =
                |at: usize| restart.value(row, grid.times[at], grid.end(at), from_origin[at]);
            finish(row, &Vec::from_iter(indices().map(within)), values);
        })
    }

    fn first_times(&self, pass: &Pass, curve: Curve, is_above: &Probe) -> Result<Vec<f64>> {
        let times = self.leaves.times;
        if let Some(piecewise) = self.piecewise(pass.trees, pass.threads())? {
            return piecewise.map(pass, curve, times.len() as u32, 1, &|row, curve, found| {
                found[0] =
                    first_time(times, 0..times.len(), &mut |end| is_above(row, end, curve.at(end)));
            });
        }
        if self.is_pooled() || times.len() <= FEW_TIMES {
            let grid = &TimeGrid::new(times, times)?;
            return self.map(Reading { pass, curve, grid }, 1, &|row, curve, found| {
                let mut is_above = |end| is_above(row, end, curve[end as usize - 1]);
                found[0] = first_time(times, 0..times.len(), &mut is_above);
            });
        }
        let (restart, steps) = (self.restart(pass, curve)?, self.steps(pass, curve.cause())?);
        first_times_of_means(pass, steps, curve, times, &|row, end, value| {
            let within =
                |restart: &Restart| restart.value(row, times[end as usize - 1], end, value);
            is_above(row, end, restart.as_ref().map_or(value, within))
        })
    }

    fn risks(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>> {
        self.risks_of_leaves(pass, cause).means(pass)
    }

    fn leaf_risks<'a>(&'a self, pass: &'a Pass, cause: Cause) -> Option<LeafRisks<'a>> {
        Some(self.risks_of_leaves(pass, cause))
    }

    fn relative_hazards(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>> {
        let Some(baseline) = self.leaves.baseline else { return Ok(vec![1.0; pass.x.n_rows()]) };
        baseline.pooled_ratios(self.leaves, pass, cause.index())
    }

    fn standard_errors(
        &self,
        spared: Reading,
        jackknife: &Jackknife,
    ) -> Result<Vec<StandardError>> {
        jackknife.standard_errors(spared.pass, spared.grid.times.len(), &*self.terms(spared)?)
    }

    fn formulas<'a>(
        &'a self,
        trees: &'a [Tree],
        causes: &[Cause],
        grid: &'a TimeGrid,
    ) -> Result<Vec<Formula<'a>>> {
        self.spared_formulas(trees, causes, grid)
    }

    fn require_mean_of_leaves(&self) -> Result<()> {
        let problem = "with delayed entry a curve is not a sum over the trees, so shap cannot read it; \
                       use shap_values";
        if self.is_pooled() { Err(Error::NotEstimable(problem.into())) } else { Ok(()) }
    }

    fn areas(&self, pass: &Pass, cause: Cause, horizon: f64) -> Result<Vec<f64>> {
        if self.is_pooled() {
            return areas_of_whole_curves(self, pass, cause, horizon);
        }
        let (steps, times) = (self.steps(pass, cause)?, self.leaves.times);
        let area = |tree: usize, node: usize| {
            let steps = steps[tree].of(pass.trees[tree].leaf_at(node)).iter();
            area_until(horizon, steps.map(|step| (times[step.time_rank as usize], step.survival)))
        };
        let area = pass.once_per_leaf(&area)?;
        pass.mean(|leaf| area(leaf.tree_index, leaf.node))
    }
}
