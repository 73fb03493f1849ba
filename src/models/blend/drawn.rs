//! The parts beside a forest for one cause, also where times must be drawn within intervals.

use super::mix::survival;
use super::shares::fixed_weight;
use crate::curves::{Curves, Draws, Reading};
use crate::data::Aligned;
use crate::error::Result;
use crate::events::{Cause, Outcome, TimeGrid, Times};
use crate::forest::HasTrees;
use crate::models::Forest;
use crate::models::proportional::{CrossFit, Hazards};

/// The parts are fitted so many times, each on times from the blend before it.
const ROUNDS: usize = 3;

/// The parts, and the times of their baseline.
pub(super) fn hazards_of(
    forest: &Forest,
    x: &Aligned,
    y: &Outcome,
    like: Option<&[Hazards]>,
) -> Result<(Hazards, Times)> {
    let (rivals, sampling) = (vec![false; y.n_rows()], &forest.ensemble().sampling);
    let cause = [CrossFit::new(x, y, rivals, sampling, forest.options())?];
    Ok((Hazards::fit(&cause, forest.ensemble(), like)?.remove(0), cause[0].timeline.times.clone()))
}

pub(super) fn hazards_in_rounds(
    forest: &Forest,
    x: &Aligned,
    draws: &Draws,
    like: Option<&[Hazards]>,
) -> Result<Hazards> {
    let grid = TimeGrid::new(&draws.likelihood.times, &draws.grid)?;
    let out_of_bag = forest.ensemble().out_of_bag()?;
    let pass = forest.ensemble().pass(x, Some(&out_of_bag));
    let of_forest = forest.curves().at(Reading::spared(&pass, Cause::Any, &grid))?;
    // Other numbers than the forest's rounds had give other draws.
    let fit = |curves: &[f64], round: usize| {
        let (hazards, times) =
            hazards_of(forest, x, &draws.draw(curves, usize::MAX - round), like)?;
        Ok(hazards.on_times(&times, &draws.grid))
    };
    let (share, n) = (fixed_weight(forest.options()).unwrap_or(0.3), grid.times.len());
    (1..ROUNDS).try_fold(fit(&of_forest, 0)?, |hazards: Hazards, round| {
        let logs = hazards.log_hazards(&pass)?;
        let mixed = |(index, &own): (usize, &f64)| {
            let baseline =
                hazards.baseline(hazards.fit_for(Some(index / n)), 0..grid.end(index % n));
            survival([share, (1.0 - share) * libm::exp(logs[index / n])], own.max(1e-3), baseline)
        };
        fit(&Vec::from_iter(of_forest.iter().enumerate().map(mixed)), round)
    })
}
