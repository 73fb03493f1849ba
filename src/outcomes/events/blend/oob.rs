//! The training rows, each from the trees and the Cox model that did not see it: choosing the mix,
//! and importance.

use super::BlendedForest;
use super::mix::{Mix, survival};
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{HasTrees, Importance, Pass};
use crate::outcomes::events::curves::{Curve, Curves};
use crate::outcomes::events::metrics::{Brier, concordance_index};
use crate::outcomes::events::stats::cox::Likelihood;
use crate::outcomes::events::stats::time_grid::TimeGrid;
use crate::outcomes::events::{Cause, Outcome, Timeline};
use crate::outcomes::importance::permutation_importance;
use crate::outcomes::{ImportanceMetric, ImportanceOptions};
use crate::rng::{Rng, derive};
use crate::{job, parallel};

const WEIGHTS: [f64; 5] = [0.5, 0.3, 0.7, 0.1, 0.9];
const STRETCHES: [f64; 6] = [1.0, 1.15, 1.3, 1.5, 1.75, 2.0];
/// The best stretch is moved towards 1, and halfway there if the data have this many events.
const HALVING_EVENTS: f64 = 50.0;
/// More rows would not choose a better mix.
const MOST_ROWS: usize = 20_000;

/// The loss of some training rows' predictions.
enum Criterion<'a> {
    Brier(Brier<'a>, TimeGrid, &'a [u32]),
    /// With delayed entry, the partial likelihood of their risks.
    Likelihood(Timeline),
}

impl Criterion<'_> {
    /// `survival` is given a row, and writes its survival at the grid's times.
    fn loss(
        &self,
        risk: impl Fn(usize) -> f64,
        survival: impl Fn(usize, &TimeGrid, &mut Vec<f64>),
    ) -> f64 {
        match self {
            Self::Brier(brier, grid, rows) => {
                let mut curve = Vec::new();
                let error = |&row: &u32| {
                    curve.clear();
                    survival(row as usize, grid, &mut curve);
                    brier.integrated_error(row as usize, false, &curve)
                };
                rows.iter().map(error).sum::<f64>() / rows.len() as f64
            }
            Self::Likelihood(timeline) => {
                let risks: Vec<_> = timeline.rows.iter().map(|&row| risk(row as usize)).collect();
                Likelihood::new(timeline, &vec![1.0; risks.len()], &risks).loss / risks.len() as f64
            }
        }
    }
}

/// # Errors
/// As those of [`Forest`](crate::Forest).
impl BlendedForest {
    /// The mean, by their weights, of the forest's permutation importance and the Cox model's out of
    /// fold. The standard errors are those of the forest's part.
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        permutation_importance(self, (x, y), options, |blend, x, y| {
            let mut importance = blend.forest.shuffle_features(x, y, options)?;
            let weight = blend.forest_weight();
            importance
                .importances
                .iter_mut()
                .chain(&mut importance.standard_errors)
                .for_each(|value| *value *= weight);
            for (feature, rise) in blend.shuffle_terms(x, y, options)? {
                importance.importances[feature] += (1.0 - weight) * rise;
            }
            Ok(importance)
        })
    }
}

impl BlendedForest {
    fn criterion<'a>(&self, y: &'a Outcome, rows: &'a [u32]) -> Result<Criterion<'a>> {
        if y.select(rows).delayed_entry().is_some() {
            return Ok(Criterion::Likelihood(Timeline::of_rows(y, rows)));
        }
        let brier = Brier::of_training(y, rows)?;
        let grid = TimeGrid::new(&brier.times, &self.details.forest.times)?;
        Ok(Criterion::Brier(brier, grid, rows))
    }

    /// The baseline hazard of the Cox model that did not see a row, at each time of the grid.
    fn baseline(&self, row: usize, grid: &TimeGrid) -> impl Iterator<Item = f64> {
        let fit = self.details.cox.fit_for(Some(row));
        (0..grid.times.len()).map(|time| fit.hazard(0..grid.end(time)))
    }

    /// The best mix on a grid, moved back towards an even one, as the choice is noisy.
    pub(super) fn choose_mix(&self, x: &Aligned, y: &Outcome) -> Result<Mix> {
        let out_of_bag = self.ensemble().out_of_bag()?;
        let Ok(mut rows) = out_of_bag.assessed_rows("") else { return Ok(Mix::EVEN) };
        Rng::new(self.options().seed).shuffle(&mut rows);
        rows.truncate(MOST_ROWS);
        let pass = Pass { trees: self.trees(), x, out_of_bag: Some(&out_of_bag) };
        let (risks, criterion) = (self.risks_of_parts(&pass)?, self.criterion(y, &rows)?);
        let logs: Vec<_> = rows
            .iter()
            .map(|&row| risks[row as usize].forest)
            .filter(|&risk| risk > 0.0)
            .map(libm::log)
            .collect();
        let centre = logs.iter().sum::<f64>() / logs.len().max(1) as f64;
        let curves = match &criterion {
            Criterion::Brier(_, grid, _) => {
                self.forest.curves().at(&pass, Curve::Spared(Cause::Any), grid)?
            }
            Criterion::Likelihood(_) => Vec::new(),
        };
        let loss = |mix: Mix| {
            criterion.loss(
                |row| mix.risk(risks[row]),
                |row, grid, curve| {
                    let (factors, forest) =
                        (mix.factors(risks[row]), &curves[row * grid.slots.len()..]);
                    curve.extend(
                        self.baseline(row, grid)
                            .zip(forest)
                            .map(|(baseline, &forest)| survival(factors, forest, baseline)),
                    );
                },
            )
        };
        let best = |weights: &[f64]| -> Result<Mix> {
            let mixes: Vec<_> = weights
                .iter()
                .flat_map(|&weight| STRETCHES.map(|stretch| Mix { weight, stretch, centre }))
                .collect();
            let losses = parallel::map(&mixes, |&mix| Ok(loss(mix)))?;
            Ok(mixes[(0..mixes.len())
                .fold(0, |best, index| if losses[index] < losses[best] { index } else { best })])
        };
        let mix = best(&[(best(&WEIGHTS)?.weight + 0.5) / 2.0])?;
        let n_events = rows.iter().filter(|&&row| y.event()[row as usize]).count() as f64;
        Ok(Mix {
            stretch: 1.0 + (mix.stretch - 1.0) * n_events / (n_events + HALVING_EVENTS),
            ..mix
        })
    }

    /// Per feature that the Cox model has, the rise in its error when that is shuffled.
    fn shuffle_terms(
        &self,
        x: &Aligned,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Vec<(usize, f64)>> {
        let (cox, rows) = (&self.details.cox, self.ensemble().sampler()?.rows);
        let (criterion, outcome) = (self.criterion(y, &rows)?, y.select(&rows));
        let error = |logs: &[f64]| -> Result<f64> {
            if options.metric == ImportanceMetric::Concordance {
                let risks: Vec<_> = rows.iter().map(|&row| logs[row as usize]).collect();
                return Ok(1.0 - concordance_index(&outcome, &risks)?.unwrap_or(0.5));
            }
            Ok(criterion.loss(
                |row| logs[row],
                |row, grid, curve| {
                    let hazard = libm::exp(logs[row]);
                    curve.extend(
                        self.baseline(row, grid).map(|baseline| libm::exp(-hazard * baseline)),
                    );
                },
            ))
        };
        let logs = cox.log_hazards(&Pass { trees: self.trees(), x, out_of_bag: None }, &|row| {
            cox.fit_for(Some(row))
        })?;
        let (before, indices) = (error(&logs)?, (0..cox.terms.len()).collect::<Vec<_>>());
        let rise = |indices: &[usize]| {
            job::checkpoint()?;
            let (feature, mut donors, mut logs) =
                (cox.terms[indices[0]].feature, rows.clone(), logs.clone());
            Rng::new(derive(options.seed, feature as u64)).shuffle(&mut donors);
            for (&row, donor) in rows.iter().zip(donors) {
                let ([own, other], fit) = (
                    [row, donor].map(|row| x.view(feature).get(row)),
                    cox.fit_for(Some(row as usize)),
                );
                let change = |&index: &usize| {
                    (cox.terms[index].of(other) - cox.terms[index].of(own))
                        * fit.coefficients[index]
                };
                logs[row as usize] += indices.iter().map(change).sum::<f64>();
            }
            Ok((feature, error(&logs)? - before))
        };
        parallel::map(indices.chunk_by(|&a, &b| cox.terms[a].feature == cox.terms[b].feature), rise)
    }
}
