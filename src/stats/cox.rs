//! Cox's partial likelihood, with Breslow's ties, weights and delayed entry; and its ridge estimate.

use nalgebra::{DMatrix, DVector};

use super::Timeline;
use crate::error::Result;
use crate::job;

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
    /// Its negative log.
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

    /// Of the loss, by each row's log hazard.
    fn gradient(&self) -> DVector<f64> {
        let rows = self.timeline.samples.iter().zip(self.weights).zip(&self.risks);
        let terms = rows.zip(sum_while_at_risk(self.timeline, &self.steps));
        let gradient = terms.map(|(((sample, weight), risk), hazard)| {
            risk * hazard - weight * f64::from(u8::from(sample.event()))
        });
        DVector::from_iterator(self.risks.len(), gradient)
    }

    /// Its second derivative times `direction`, in place.
    fn curve(&self, direction: &mut [f64]) {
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

/// Before each value, and after the last.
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
    x: &DMatrix<f64>,
    (penalty, tolerance): (f64, f64),
    beta: &mut DVector<f64>,
) -> Result<()> {
    let at = |beta: &DVector<f64>| Likelihood::new(timeline, weights, (x * beta).as_slice());
    let objective = |likelihood: &Likelihood, beta: &DVector<f64>| {
        likelihood.loss + 0.5 * penalty * beta.norm_squared()
    };
    let mut likelihood = at(beta);
    for _ in 0..MOST_NEWTON_STEPS {
        let descent = -(x.tr_mul(&likelihood.gradient()) + penalty * &*beta);
        let (mut step, mut residual, mut direction) =
            (DVector::zeros(beta.len()), descent.clone(), descent.clone());
        for _ in 0..MOST_CONJUGATE_STEPS {
            job::checkpoint()?;
            let size = residual.norm_squared();
            if size <= 1e-3 * descent.norm_squared() {
                break;
            }
            let mut by_row = x * &direction;
            likelihood.curve(by_row.as_mut_slice());
            let curved = x.tr_mul(&by_row) + penalty * &direction;
            let length = size / direction.dot(&curved);
            step += length * &direction;
            residual -= length * curved;
            direction = &residual + residual.norm_squared() / size * direction;
        }
        let (gain, before) = (0.5 * step.dot(&descent), objective(&likelihood, beta));
        let halvings = (0..20).map(|halvings| &*beta + &step / f64::from(1 << halvings));
        let Some(better) = halvings
            .map(|next| (at(&next), next))
            .find(|(there, next)| objective(there, next) <= before)
        else {
            break;
        };
        (likelihood, *beta) = better;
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
            let x = DMatrix::from_fn(weights.len(), 4, |at, column| {
                values[column * weights.len() + row(at)]
            });
            let weights: Vec<_> = (0..weights.len()).map(|at| weights[row(at)]).collect();
            let mut beta = DVector::zeros(4);
            fit_ridge(
                (&timeline, &weights),
                &x,
                (case["penalty"].as_f64().unwrap(), 1e-14),
                &mut beta,
            )
            .unwrap();
            assert!((&beta - DVector::from(numbers(&case["beta"]))).amax() < 1e-6);
            let likelihood = Likelihood::new(&timeline, &weights, (&x * beta).as_slice());
            assert!((likelihood.loss + case["log_likelihood"].as_f64().unwrap()).abs() < 1e-5);
            assert!(
                (likelihood.steps.iter().sum::<f64>() / case["hazard"].as_f64().unwrap() - 1.0)
                    .abs()
                    < 1e-5
            );
        }
    }
}
