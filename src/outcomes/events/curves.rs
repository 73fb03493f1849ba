//! What a model of times to events must provide. All its predictions are derived from this.

use std::ops::Range;

use super::history::Periods;
use super::leaves::{LeafCurves, LeafRisks, N_PIECES};
use super::stats::kaplan_meier::Step;
use super::stats::time_grid::TimeGrid;
use super::{Cause, Times};
use crate::error::Result;
use crate::forest::{Formula, Jackknife, Pass, StandardError};
use crate::tree::Tree;

#[derive(Clone, Copy)]
pub(crate) enum Curve<'a> {
    /// The chance of not having had the cause. For any cause, that is survival.
    Spared(Cause),
    /// The chance that a row which is event-free at the start of its period does not have the cause
    /// within that period. It is NaN after the start if the model gives no chance of reaching it.
    SparedWithin(Cause, &'a Periods),
    CumulativeHazard(Cause),
}

impl Curve<'_> {
    /// Its value before the first step.
    pub fn first_value(self) -> f64 {
        if let Self::CumulativeHazard(_) = self { 0.0 } else { 1.0 }
    }

    #[inline]
    pub fn value(self, step: Step) -> f64 {
        if let Self::CumulativeHazard(_) = self { step.hazard } else { step.survival }
    }

    pub fn cause(self) -> Cause {
        match self {
            Self::Spared(cause) | Self::SparedWithin(cause, _) | Self::CumulativeHazard(cause) => {
                cause
            }
        }
    }
}

/// Takes a row and its curve, and writes that row's results.
pub(crate) type Finish<'a> = dyn Fn(usize, &[f64], &mut [f64]) + Sync + 'a;

/// Given a row, a number of training times and the row's curve after that many, says whether the curve
/// is still above some level. It gives `None` if the curve is unknown there.
pub(crate) type Probe<'a> = dyn Fn(usize, u32, f64) -> Option<bool> + Sync + 'a;

/// In a pass out of bag, each method uses only the parts of the model that did not see a row, and
/// gives NaN for a row that every tree saw.
pub(crate) trait Curves: Sync {
    /// The model's forest, which also knows its times and causes.
    fn forest(&self) -> LeafCurves<'_>;

    /// Calls `finish` with each row's curve at the grid's times, and its `n_values` of the result.
    fn map(
        &self,
        pass: &Pass,
        curve: Curve,
        grid: &TimeGrid,
        n_values: usize,
        finish: &Finish,
    ) -> Result<Vec<f64>>;

    /// The first training time at which each row's falling curve is no longer above a level.
    fn first_times(&self, pass: &Pass, curve: Curve, is_above: &Probe) -> Result<Vec<f64>>;

    /// A score for each row that is higher for a higher risk of the cause.
    fn risks(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>>;

    /// The risk of each leaf, if a row's risk is the mean of its leaves' risks.
    fn leaf_risks<'a>(&'a self, _: &'a Pass, _: Cause) -> Option<LeafRisks<'a>> {
        None
    }

    /// Under delayed entry, each row's hazard of the cause over that of all the training rows.
    fn relative_hazards(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>>;

    /// The standard errors of [`Curve::Spared`], row after row.
    fn standard_errors(
        &self,
        pass: &Pass,
        cause: Cause,
        grid: &TimeGrid,
        jackknife: &Jackknife,
    ) -> Result<Vec<StandardError>>;

    /// For each of these causes, a new row's [`Curve::Spared`] at the grid's times, of which there is at
    /// least one. `trees` are those of the forest.
    fn formulas<'a>(
        &'a self,
        trees: &'a [Tree],
        causes: &[Cause],
        grid: &'a TimeGrid,
    ) -> Result<Vec<Formula<'a>>>;

    /// Fails, with the way out, unless a curve is the mean of the leaves' curves.
    fn require_mean_of_leaves(&self) -> Result<()>;

    /// Fails, with the way out, unless the leaves hold curves of their own rows.
    fn require_curves_in_leaves(&self) -> Result<()> {
        Ok(())
    }

    /// The curves themselves, row after row.
    fn at(&self, pass: &Pass, curve: Curve, grid: &TimeGrid) -> Result<Vec<f64>> {
        self.map(pass, curve, grid, grid.times.len(), &|_, curve, values| {
            values.copy_from_slice(curve)
        })
    }

    /// The area under each row's [`Curve::Spared`] from 0 to `horizon`.
    fn areas(&self, pass: &Pass, cause: Cause, horizon: f64) -> Result<Vec<f64>> {
        areas_of_whole_curves(self, pass, cause, horizon)
    }
}

pub(super) fn areas_of_whole_curves(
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
    curves.map(pass, Curve::Spared(cause), &grid, 1, &|row, curve, area| {
        let steps = centres.iter().copied().zip(curve.iter().copied());
        area[0] = if pass.votes(row) > 0 { area_until(horizon, steps) } else { f64::NAN };
    })
}

/// The first time with one of these `ranks` after which a falling curve is not above its level, found
/// by halving. It is infinite if there is none, and NaN if the curve is unknown by then.
pub(super) fn first_time(
    times: &Times,
    ranks: Range<usize>,
    is_above: &mut dyn FnMut(u32) -> Option<bool>,
) -> f64 {
    let (mut above, mut reached, mut found) = (ranks.start, ranks.end + 1, f64::INFINITY);
    while above + 1 < reached {
        let middle = above.midpoint(reached);
        match is_above(middle as u32) {
            Some(true) => above = middle,
            Some(false) => (reached, found) = (middle, times[middle - 1]),
            None => (reached, found) = (middle, f64::NAN),
        }
    }
    found
}

/// The area under a curve that starts at 1, given the time and value of each step.
pub(super) fn area_until(horizon: f64, steps: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (mut area, mut since, mut survival) = (0.0, 0.0, 1.0);
    for (time, value) in steps.take_while(|&(time, _)| time < horizon) {
        area += survival * (time - since);
        (since, survival) = (time, value);
    }
    area + survival * (horizon - since)
}
