//! Cox's partial likelihood, with Breslow's ties, weights and delayed entry; and its ridge estimate.

use crate::error::Result;
use crate::job;
use crate::outcomes::events::OnTimeline;
use crate::outcomes::events::Timeline;
use crate::stats::linear::{Dense, add_multiple, dot};

const MOST_NEWTON_STEPS: usize = 50;
const MOST_CONJUGATE_STEPS: usize = 100;
/// Log hazards are held within this of 0, so that no sum overflows.
pub(crate) const LARGEST_LOG_HAZARD: f64 = 30.0;

/// The partial likelihood at given log hazards. Everything is by position on the timeline.
pub(crate) struct Likelihood<'a> {
    timeline: &'a Timeline,
    weights: &'a [f64],
    /// Each row's weight times its relative hazard.
    risks: Vec<f64>,
    /// Per time: the total of those at risk, and Breslow's step of the baseline hazard.
    totals: Vec<f64>,
    pub steps: Vec<f64>,
    /// The negative log of the likelihood.
    pub loss: f64,
}

impl<'a> Likelihood<'a> {
    pub fn new(timeline: &'a Timeline, weights: &'a [f64], log_hazards: &[f64]) -> Self {
        let risk = |(weight, log): (&f64, &f64)| {
            weight * libm::exp(log.clamp(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD))
        };
        let risks: Vec<_> = weights.iter().zip(log_hazards).map(risk).collect();
        let (mut totals, mut loss) = (sum_at_risk(timeline, risks.iter().copied()), 0.0);
        let (mut steps, mut floors) = (vec![0.0; totals.len()], vec![0.0; totals.len()]);
        for sample in timeline.samples.iter().filter(|sample| sample.event()) {
            let (at, rank) = (sample.position() as usize, sample.time_rank() as usize);
            (steps[rank], floors[rank]) = (steps[rank] + weights[at], floors[rank] + risks[at]);
            loss -= weights[at] * log_hazards[at].clamp(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD);
        }
        for ((step, total), floor) in steps.iter_mut().zip(&mut totals).zip(floors) {
            // Rows that enter late are subtracted from a total, which must not round to nothing.
            *total = total.max(floor).max(f64::MIN_POSITIVE);
            if *step > 0.0 {
                loss += *step * libm::log(*total);
                *step /= *total;
            }
        }
        Self { timeline, weights, risks, totals, steps, loss }
    }

    /// The derivative of the loss by each row's log hazard.
    pub fn gradient(&self) -> Vec<f64> {
        let rows = self.timeline.samples.iter().zip(self.weights).zip(&self.risks);
        let terms = rows.zip(sum_while_at_risk(self.timeline, &self.steps));
        let gradient = terms.map(|(((sample, weight), risk), hazard)| {
            risk * hazard - weight * f64::from(u8::from(sample.event()))
        });
        gradient.collect()
    }

    /// Each row's weighted number of expected events.
    pub fn expected(&self) -> Vec<f64> {
        let hazards = sum_while_at_risk(self.timeline, &self.steps);
        self.risks.iter().zip(hazards).map(|(risk, hazard)| risk * hazard).collect()
    }

    /// Replaces `direction` by its product with the second derivative of the loss.
    pub fn curve(&self, direction: &mut [f64]) {
        let mut means = sum_at_risk(
            self.timeline,
            self.risks.iter().zip(&*direction).map(|(risk, change)| risk * change),
        );
        for ((mean, total), &step) in means.iter_mut().zip(&self.totals).zip(&self.steps) {
            *mean = if step > 0.0 { *mean / total * step } else { 0.0 };
        }
        let sums = sum_while_at_risk(self.timeline, &self.steps)
            .zip(sum_while_at_risk(self.timeline, &means));
        for ((change, risk), (hazard, mean)) in direction.iter_mut().zip(&self.risks).zip(sums) {
            *change = risk * (hazard * *change - mean);
        }
    }
}

/// Per time, the sum of `values` over the rows at risk.
fn sum_at_risk(timeline: &Timeline, values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let mut sums = vec![0.0; timeline.times.len()];
    timeline
        .samples
        .iter()
        .zip(values.clone())
        .for_each(|(sample, value)| sums[sample.time_rank() as usize] += value);
    let late = timeline.first_ranks.iter().zip(values).filter(|(first, _)| **first > 0);
    late.for_each(|(&first, value)| sums[first as usize - 1] -= value);
    (1..sums.len()).rev().for_each(|rank| sums[rank - 1] += sums[rank]);
    sums
}

/// Per row, the sum of `values` over the times at which it is at risk.
fn sum_while_at_risk<'a>(
    timeline: &'a Timeline,
    values: &[f64],
) -> impl Iterator<Item = f64> + use<'a> {
    let before = running_totals(values);
    timeline.samples.iter().map(move |&sample| {
        before[sample.time_rank() as usize + 1] - before[timeline.first_rank(sample) as usize]
    })
}

/// The total before each value, and after the last.
pub(crate) fn running_totals(values: &[f64]) -> Vec<f64> {
    let mut total = 0.0;
    std::iter::once(&0.0)
        .chain(values)
        .map(|value| {
            total += value;
            total
        })
        .collect()
}

/// Moves `beta` to the minimum of the loss plus `penalty` · |beta|² / 2, until a step gains less than
/// `tolerance`. It is Newton's method, with each step found by conjugate gradients.
pub(crate) fn fit_ridge(
    (timeline, weights): (&Timeline, &[f64]),
    x: &Dense,
    (penalty, tolerance): (f64, f64),
    beta: &mut Vec<f64>,
) -> Result<()> {
    let at = |beta: &[f64]| x.times(beta).map(|logs| Likelihood::new(timeline, weights, &logs));
    let objective =
        |likelihood: &Likelihood, beta: &[f64]| likelihood.loss + 0.5 * penalty * dot(beta, beta);
    // A derivative by the coefficients, from that by the rows' log hazards and the penalty's part.
    let by_coefficient = |by_row: &[f64], penalised: &[f64]| {
        let mut sums = x.transposed_times(by_row)?;
        add_multiple(&mut sums, penalty, penalised);
        Ok::<_, crate::Error>(sums)
    };
    let mut likelihood = at(beta)?;
    for _ in 0..MOST_NEWTON_STEPS {
        let descent = Vec::from_iter(
            by_coefficient(&likelihood.gradient(), beta)?.iter().map(|slope| -slope),
        );
        let (mut step, mut residual, mut direction) =
            (vec![0.0; beta.len()], descent.clone(), descent.clone());
        for _ in 0..MOST_CONJUGATE_STEPS {
            job::checkpoint()?;
            let size = dot(&residual, &residual);
            if size <= 1e-3 * dot(&descent, &descent) {
                break;
            }
            let mut by_row = x.times(&direction)?;
            likelihood.curve(&mut by_row);
            let curved = by_coefficient(&by_row, &direction)?;
            let length = size / dot(&direction, &curved);
            add_multiple(&mut step, length, &direction);
            add_multiple(&mut residual, -length, &curved);
            let previous = std::mem::replace(&mut direction, residual.clone());
            add_multiple(&mut direction, dot(&residual, &residual) / size, &previous);
        }
        let (gain, before) = (0.5 * dot(&step, &descent), objective(&likelihood, beta));
        let halved = |halvings: u32| {
            let mut next = beta.clone();
            add_multiple(&mut next, 1.0 / f64::from(1 << halvings), &step);
            at(&next).map(|there| (there, next))
        };
        let is_no_worse = |found: &Result<(Likelihood, Vec<f64>)>| {
            found.as_ref().map_or(true, |(there, next)| objective(there, next) <= before)
        };
        let Some(better) = (0..20).map(halved).find(is_no_worse) else {
            break;
        };
        (likelihood, *beta) = better?;
        if gain < tolerance {
            break;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{numbers, outcome_of, reference};

    #[test]
    fn estimates_and_baselines_match_coxph_with_a_ridge_term() {
        for case in reference("cox") {
            let timeline =
                Timeline::new(&outcome_of(&case).with_entry(numbers(&case["entry"])).unwrap());
            let (values, weights) = (numbers(&case["x"]), numbers(&case["weights"]));
            let row = |position: usize| timeline.rows[position] as usize;
            let n = weights.len();
            let x = Dense {
                n_rows: n,
                values: (0..4 * n).map(|at| values[at / n * n + row(at % n)]).collect(),
            };
            let weights: Vec<_> = (0..weights.len()).map(|at| weights[row(at)]).collect();
            let mut beta = vec![0.0; 4];
            fit_ridge(
                (&timeline, &weights),
                &x,
                (case["penalty"].as_f64().unwrap(), 1e-14),
                &mut beta,
            )
            .unwrap();
            assert!(beta.iter().zip(numbers(&case["beta"])).all(|(own, r)| (own - r).abs() < 1e-6));
            let likelihood = Likelihood::new(&timeline, &weights, &x.times(&beta).unwrap());
            assert!((likelihood.loss + case["log_likelihood"].as_f64().unwrap()).abs() < 1e-5);
            assert!(
                (likelihood.steps.iter().sum::<f64>() / case["hazard"].as_f64().unwrap() - 1.0)
                    .abs()
                    < 1e-5
            );
        }
    }
}
