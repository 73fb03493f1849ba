//! What the training rows say of all causes together, given their log hazards.

use super::{CrossFit, WHOLE};
use crate::error::Result;
use crate::events::OnTimeline;
use crate::parallel;
use crate::regression::{LARGEST_LOG_HAZARD, shares_of_periods};
use crate::stats::linear::running_totals;

/// The rows are halved this many times into groups.
const HALVINGS: usize = 6;

/// The fields of these names of one cause's [`Hazards`](super::Hazards).
pub(super) struct Estimates {
    pub baselines: Vec<Vec<f64>>,
    pub groups: Vec<(f64, f64)>,
}

/// For each cause, `logs` has lists of log hazards by position. The last is for the fit on all rows, and the
/// others serve the folds in turn.
pub(super) fn estimate(causes: &[CrossFit], logs: &[Vec<Vec<f64>>]) -> Result<Vec<Estimates>> {
    let ratio = |log: &f64| libm::exp(log.clamp(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD));
    let of_list = |logs: &Vec<f64>| Ok(Vec::from_iter(logs.iter().map(ratio)));
    let ratios = logs.iter().map(|own| parallel::map(own, of_list)).collect::<Result<Vec<_>>>()?;
    let risks = |cause: usize, fit: usize| {
        let last = ratios[cause].len() - 1;
        let list = if fit == WHOLE { last } else { fit % last };
        causes[cause].data[fit].study.weighted(&ratios[cause][list])
    };
    // Each cause shortens the time for which the rows are at risk of the others.
    let whole = |cause: usize| (&*causes[cause].data[WHOLE], risks(cause, WHOLE));
    let whole = Vec::from_iter((0..causes.len()).map(whole));
    let shares = shares_of_periods(&whole);
    let baseline = |cause: usize, fit: usize| {
        let CrossFit { timeline, data, .. } = &causes[cause];
        let last_steps = data[fit].last_steps(&risks(cause, fit), &shares);
        let mut steps = vec![0.0; timeline.times.len()];
        for (sample, step) in timeline.samples.iter().zip(last_steps).filter(|own| own.0.event()) {
            steps[sample.time_rank() as usize] = step;
        }
        Ok(running_totals(steps))
    };
    let weights = &causes[0].data[WHOLE].study.weights;
    let last_logs = Vec::from_iter(logs.iter().map(|lists| &lists[lists.len() - 1][..]));
    let places = groups_of(&last_logs, weights);
    let estimates = |(cause, (_, risks)): (usize, &(_, Vec<f64>))| {
        let mut totals = [[0.0; 2]; 1 << HALVINGS];
        for ((&group, weight), risk) in places.iter().zip(weights).zip(risks) {
            totals[group] = [totals[group][0] + weight, totals[group][1] + risk];
        }
        let all: f64 = totals.iter().map(|total| total[0]).sum();
        let filled = totals.iter().filter(|total| total[0] > 0.0);
        let groups =
            filled.map(|[weight, risk]| (weight / all, libm::log(risk / weight))).collect();
        Ok(Estimates { baselines: parallel::map(0..=WHOLE, |fit| baseline(cause, fit))?, groups })
    };
    whole.iter().enumerate().map(estimates).collect()
}

/// Each row's group. Each group is halved at its mean, by the cause whose log hazards vary most within it.
fn groups_of(by_cause: &[&[f64]], weights: &[f64]) -> Vec<usize> {
    let mut groups = vec![0; weights.len()];
    for n_groups in (0..HALVINGS).map(|done| 1 << done) {
        // Per group, the largest sum of squares so far, its cause, and that cause's mean.
        let mut best = vec![(-1.0, 0, 0.0); n_groups];
        for (cause, logs) in by_cause.iter().enumerate() {
            let mut sums = vec![[0.0; 3]; n_groups];
            for ((&group, log), weight) in groups.iter().zip(*logs).zip(weights) {
                let [total, sum, squares]: [f64; 3] = sums[group];
                sums[group] = [total + weight, sum + weight * log, squares + weight * log * log];
            }
            for (best, [total, sum, squares]) in best.iter_mut().zip(sums) {
                if squares - sum * sum / total > best.0 {
                    *best = (squares - sum * sum / total, cause, sum / total);
                }
            }
        }
        for (at, group) in groups.iter_mut().enumerate() {
            let (_, cause, mean) = best[*group];
            *group = 2 * *group + usize::from(by_cause[cause][at] > mean);
        }
    }
    groups
}
