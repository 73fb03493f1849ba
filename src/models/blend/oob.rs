//! Choosing the mix, on rows that neither the trees nor the other parts saw.

use super::BlendedForest;
use super::mix::Mix;
use super::shares::{fixed_weight, likely_weight, out_of_bag};
use crate::curves::{Curves, Reading};
use crate::data::Aligned;
use crate::error::Result;
use crate::events::{Cause, Outcome, TimeGrid};
use crate::forest::{HasTrees, Pass};
use crate::models::proportional::Criterion;
use crate::options::Part;
use crate::parallel;
use crate::stats::scale::Scale;
use crate::study::weight_of;

/// The forest's shares among which a blend with only the linear part chooses.
const WEIGHTS: [f64; 5] = [0.5, 0.3, 0.7, 0.1, 0.9];
const STRETCHES: [f64; 6] = [1.0, 1.15, 1.3, 1.5, 1.75, 2.0];
/// The best stretch is moved towards 1, and halfway there if the data have this many events.
const HALVING_EVENTS: f64 = 50.0;
const CALIBRATING_STEPS: usize = 2;

impl BlendedForest {
    pub(super) fn choose_mix(&mut self, x: &Aligned, y: &Outcome) -> Result<()> {
        let chosen = out_of_bag(self.ensemble(), x, |pass, rows| self.best_mix(pass, rows, y))?;
        let weight = fixed_weight(self.options()).unwrap_or(0.5);
        self.details.mix = chosen.unwrap_or(Mix { weight, ..Mix::EVEN });
        Ok(())
    }

    /// The best mix on a grid, moved back towards an even one, as the choice is noisy.
    fn best_mix(&self, pass: &Pass, rows: &[u32], y: &Outcome) -> Result<Mix> {
        let (risks, weights) = (self.risks_of_parts(pass)?, self.ensemble().weights());
        let times = &self.details.forest.times;
        let criterion = Criterion::new(y, &[Cause::Any], rows, weights.as_deref(), None, times)?;
        let weight = |&row: &u32| weight_of(weights.as_deref(), row);
        // The few trees that did not see a row may all give it a risk of 0.
        let at_risk = || rows.iter().filter(|&&row| risks[row as usize].forest > 0.0);
        let logs = at_risk().map(|row| weight(row) * libm::log(risks[*row as usize].forest));
        let centre = logs.sum::<f64>() / at_risk().map(weight).sum::<f64>().max(f64::MIN_POSITIVE);
        let (forest, hazards) = (self.forest.curves(), &self.details.hazards);
        let take_logs = |_, curve: &[f64], logs: &mut [f64]| {
            for (log, &value) in logs.iter_mut().zip(curve) {
                *log = libm::log(value).max(f64::MIN);
            }
        };
        let log_curves = criterion.grid().map_or(Ok(Vec::new()), |grid| {
            forest.map(Reading::spared(pass, Cause::Any, grid), grid.times.len(), &take_logs)
        })?;
        let curve_of = |mix: Mix, row: usize, grid: &TimeGrid, curve: &mut Vec<f64>| {
            let ([of_forest, of_baseline], fit) =
                (mix.factors(risks[row]), hazards.fit_for(Some(row)));
            let logs = log_curves[row * grid.times.len()..][..grid.times.len()].iter().enumerate();
            curve.extend(logs.map(|(time, log)| {
                let baseline = hazards.baseline(fit, 0..grid.end(time));
                libm::exp(of_forest * log - of_baseline * baseline)
            }));
        };
        let loss = |mix: Mix| {
            criterion.loss(&|row, _| mix.risk(risks[row]), &|row, _, grid, curve| {
                curve_of(mix, row, grid, curve)
            })
        };
        let is_linear = matches!(&hazards.parts[..], [only] if only.name == Part::Linear);
        let events: Vec<_> = rows.iter().filter(|&&row| y.event()[row as usize]).collect();
        // The events are a sample of the expected events, so their mean factor says how those would grow.
        let mix = |share: f64, stretch: f64| {
            let mix = Mix { weight: share, stretch, centre, excess: 0.0 };
            let grown: f64 =
                events.iter().map(|&row| weight(row) * mix.stretched(risks[*row as usize])).sum();
            let growth = grown / events.iter().map(|&row| weight(row)).sum::<f64>();
            let excess = if is_linear || events.is_empty() { 0.0 } else { libm::log(growth) };
            Mix { excess, ..mix }
        };
        let mixes = |weight: f64| STRETCHES.map(|stretch| mix(weight, stretch));
        let best = |weights: &[f64]| -> Result<Mix> {
            let mixes: Vec<_> = weights.iter().copied().flat_map(mixes).collect();
            let losses = parallel::map(&mixes, |&mix| Ok(loss(mix)))?;
            let better =
                |best: usize, index: usize| if losses[index] < losses[best] { index } else { best };
            Ok(mixes[(0..mixes.len()).fold(0, better)])
        };
        // The loss has one minimum along the stretches, which is usually among the first.
        let at_best_stretch = |weight: f64| {
            let mut least = f64::INFINITY;
            for loss in mixes(weight).into_iter().map(loss) {
                if loss > least {
                    break;
                }
                least = loss;
            }
            least
        };
        let weight = match fixed_weight(self.options()) {
            Some(weight) => weight,
            None if is_linear => (best(&WEIGHTS)?.weight + 0.5) / 2.0,
            None => {
                likely_weight(0.5, &|least| criterion.evidence_per_unit(least), &at_best_stretch)?
            }
        };
        // Without the forest, the parts' coefficients have been calibrated by their likelihood already.
        let stretch = if weight == 0.0 && !is_linear { 1.0 } else { best(&[weight])?.stretch };
        let n_events = events.len() as f64;
        let mut mix = mix(weight, 1.0 + (stretch - 1.0) * n_events / (n_events + HALVING_EVENTS));
        if let Some(grid) = criterion.grid().filter(|_| !is_linear) {
            let mean_risk =
                |mix: Mix| criterion.mean_risk(&|row, curve| curve_of(mix, row, grid, curve));
            // Weights that follow the outcome bias a forest's mean risk, and not that of the other parts.
            let share = if weights.is_some() && weight < 1.0 { 0.0 } else { weight };
            let parts = [(1.0, share), (0.0, 1.0 - share)].into_iter().filter(|part| part.1 > 0.0);
            let aim =
                parts.map(|(weight, share)| share * mean_risk(Mix { weight, ..Mix::EVEN })).sum();
            for _ in 0..CALIBRATING_STEPS {
                let step = Scale::ComplementaryLogLog.of(mean_risk(mix))
                    - Scale::ComplementaryLogLog.of(aim);
                mix.excess += if step.is_finite() { step } else { 0.0 };
            }
        }
        Ok(mix)
    }
}
