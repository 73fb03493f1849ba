//! Forests for events that fell within intervals, by a stochastic EM algorithm.
//!
//! Each row's time is drawn within its interval, from the curve that the trees which did not see it give.
//! Ordinary trees are grown on those times, and then the times are drawn again. The first rounds are thrown away.

use super::EventTarget;
use crate::data::Aligned;
use crate::error::{Error, Result};
use crate::events::{Intervals, Outcome, Times};
use crate::forest::fit::{Training, choose_alpha, prepare};
use crate::forest::{Choice, Ensemble, Loss, Pass};
use crate::metrics::IntervalLikelihood;
use crate::options::{Alpha, Options};
use crate::parallel;
use crate::regression::IntervalBaseline;
use crate::rng::{Rng, derive};
use crate::stats::linear::add_multiple;
use crate::study::{Sampling, Study};

/// The rounds that are thrown away with their trees, and those among which the forest's trees are shared.
const EARLY_ROUNDS: usize = 3;
const EARLY_TREES: usize = 30;
const KEPT_ROUNDS: usize = 10;
/// The alpha of the rounds before it is chosen.
const EARLY_ALPHA: f64 = 0.3;
/// The pilot shares the noise of one draw, which the forest averages out. So its alpha is raised by this.
const ALPHA_FOR_DRAWS: f64 = 0.2;
/// The trees of each earlier round count for this share of those of the next.
const MEMORY: f64 = 0.8;
/// This share of each row's curve is that of all rows, so that no interval is impossible.
const SHARED: f64 = 0.02;

/// What draws the times of an outcome.
pub(crate) struct Draws<'a> {
    y: &'a Outcome,
    intervals: &'a Intervals,
    pub grid: Times,
    pub likelihood: IntervalLikelihood,
    /// The survival of all rows at the end of each period.
    marginal: Vec<f64>,
    study: Study,
    seed: u64,
}

impl<'a> Draws<'a> {
    /// It is `None` if the times are exact.
    pub fn new(y: &'a Outcome, sampling: &Sampling, seed: u64) -> Result<Option<Self>> {
        let Some(intervals) = y.intervals() else { return Ok(None) };
        let study = sampling.study(sampling.included(y.n_rows())?);
        let grid = intervals.grid(&study.rows);
        if grid.len() == 1 {
            return Err(Error::NoEvents);
        }
        let likelihood = IntervalLikelihood::new(intervals, &grid);
        let baseline = IntervalBaseline::of_strata(intervals, &study).remove(0);
        let marginal = likelihood.times.iter().map(|&time| baseline.survival(time)).collect();
        Ok(Some(Self { y, intervals, grid, likelihood, marginal, study, seed }))
    }

    /// A row's curve, given one that may be NaN if no tree judged it.
    fn curve(&self, own: &[f64]) -> Vec<f64> {
        let mixed =
            |(&all, own): (&f64, &f64)| if own.is_nan() { all } else { own + SHARED * (all - own) };
        self.marginal.iter().zip(own).map(mixed).collect()
    }

    /// The outcome with times on the grid. `curves` has each row's survival at the ends of the periods.
    pub fn draw(&self, curves: &[f64], round: usize) -> Outcome {
        let (mut rng, grid) = (Rng::new(derive(!self.seed, round as u64)), &self.grid);
        let (steps, last) = ((grid.len() - 1) as f64 / self.marginal.len() as f64, grid.len() - 1);
        let of_row = |(row, own): (usize, &[f64])| {
            let (lower, upper, chance) =
                (self.intervals.lower[row], self.intervals.upper[row], rng.unit());
            let [first, end] = self.likelihood.places(row);
            if upper.is_infinite() {
                return grid[((first * steps).round() as usize).min(last)];
            }
            if lower == upper {
                return grid[grid.count_before(upper).clamp(1, last)];
            }
            let curve = self.curve(own);
            let at = |place: f64| IntervalLikelihood::at(&curve, place);
            let level = at(first) + chance * (at(end) - at(first));
            let (mut low, mut high) =
                ((first * steps) as usize + 1, (end * steps - 1e-6).ceil() as usize);
            while low < high {
                let middle = (low + high) / 2;
                let is_later = at(middle as f64 / steps) > level;
                (low, high) = if is_later { (middle + 1, high) } else { (low, middle) };
            }
            grid[low.min(last)]
        };
        self.y.with_times(curves.chunks(self.marginal.len()).enumerate().map(of_row).collect())
    }

    /// The share of the variance of being event-free, over the rows and their periods, that is only drawn.
    fn missing_information(&self, curves: &[f64]) -> f64 {
        let (mut missing, mut whole, n) = (0.0, f64::MIN_POSITIVE, self.marginal.len());
        for (&row, weight) in self.study.rows.iter().zip(&self.study.weights) {
            let (row, [first, end]) = (row as usize, self.likelihood.places(row as usize));
            let (curve, is_event) = (self.curve(&curves[row * n..][..n]), self.y.event()[row]);
            let [high, low] = [first, end].map(|place| IntervalLikelihood::at(&curve, place));
            for (period, &survival) in curve.iter().enumerate() {
                let is_followed = is_event || (period + 1) as f64 <= first;
                let share = (survival - low) / (high - low);
                let given = if is_event { share.clamp(0.0, 1.0) } else { 1.0 };
                let variance = given * (1.0 - given);
                missing += weight * variance.max(0.0);
                let error = ((given - survival).powi(2) + variance).max(0.0);
                whole += weight * f64::from(is_followed) * error;
            }
        }
        (missing / whole).min(0.95)
    }
}

/// The forest, with the target and the times of its last round.
pub(crate) fn grow_in_rounds(
    x: &Aligned,
    draws: &Draws,
    sampling: &Sampling,
    options: &Options,
) -> Result<(Ensemble, EventTarget, Outcome)> {
    let (n_values, n_trees) = (draws.marginal.len(), options.n_estimators);
    let mut curves = draws.marginal.repeat(x.n_rows());
    let (mut votes, mut kept) = (vec![0.0; x.n_rows()], Vec::new());
    let alpha = if let Alpha::Fixed(alpha) = options.alpha { alpha } else { EARLY_ALPHA };
    let (mut choice, n_kept) =
        (Choice { alpha, alpha_losses: Vec::new() }, KEPT_ROUNDS.min(n_trees));
    let mut round = 0;
    loop {
        let y = draws.draw(&curves, round);
        let (setup, target) = prepare(x, &y, sampling, options)?;
        let training = Training::new(x.clone(), setup, &target)?;
        let grower = training.grower(&target);
        if round == EARLY_ROUNDS - 1 {
            choice = choose_alpha(&grower, &|| target.loss(&y))?.0;
            if options.alpha == Alpha::Auto {
                choice.alpha = (((choice.alpha + ALPHA_FOR_DRAWS) * 10.0).round() / 10.0).min(1.0);
            }
        }
        let indices = match round.checked_sub(EARLY_ROUNDS) {
            None => 0..EARLY_TREES,
            Some(own) => own * n_trees / n_kept..(own + 1) * n_trees / n_kept,
        };
        let trees = grower.grow(indices.clone(), choice.alpha)?;
        if round + 1 == EARLY_ROUNDS + n_kept {
            kept.extend(trees);
            drop(grower);
            let mut ensemble = training.into_ensemble(kept, choice)?;
            ensemble.header.missing_information = draws.missing_information(&curves);
            return Ok((ensemble, target, y));
        }
        let bags = parallel::map(indices, |tree| Ok(grower.plan.rows.counts(tree)))?;
        let pass = Pass { trees: &trees, x, out_of_bag: None };
        let totals = totals_out_of_bag(&pass, &bags, &*target.loss(&y)?)?;
        let rows = curves.chunks_mut(n_values).zip(&mut votes);
        for ((curve, votes), totals) in rows.zip(totals.chunks(n_values + 1)) {
            let before = MEMORY * *votes;
            *votes = before + totals[n_values];
            for (own, total) in curve.iter_mut().zip(totals).filter(|_| *votes > 0.0) {
                *own = (before * *own + total) / *votes;
            }
        }
        kept.extend(trees.into_iter().filter(|_| round >= EARLY_ROUNDS));
        round += 1;
    }
}

/// For each row, the total of its leaves' curves in the trees that did not see it, and then their number.
fn totals_out_of_bag(pass: &Pass, bags: &[Vec<u32>], loss: &dyn Loss) -> Result<Vec<f64>> {
    let (tables, n) = (parallel::map(pass.trees, |tree| Ok(loss.tabulate(tree)))?, loss.n_values());
    pass.by_blocks(n + 1, n + 1, &|block, totals: &mut [f64]| {
        pass.for_each_leaf(block.clone(), &mut |leaf| {
            let curve = &tables[leaf.tree_index][leaf.number() * n..][..n];
            for row in leaf.rows().filter(|row| bags[leaf.tree_index][block.start + row] == 0) {
                add_multiple(&mut totals[row * (n + 1)..][..n], 1.0, curve);
                totals[row * (n + 1) + n] += 1.0;
            }
        })
    })
}
