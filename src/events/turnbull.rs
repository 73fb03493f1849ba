//! Turnbull's estimate: the curve under which some intervals are likeliest.
//!
//! It falls only within the innermost intervals, which run from a lower end to the next upper end. Steps of
//! the EM algorithm take turns with those of the iterative convex minorant (Wellner and Zhan 1997).

use super::{Intervals, Outcome};
use crate::error::Result;
use crate::job;
use crate::stats::linear::running_totals;

const MOST_STEPS: usize = 2000;
/// The search ends when no innermost interval could gain more than this share.
const TOLERANCE: f64 = 1e-7;

/// The times at which the curve falls, each with its value from then on. The data do not say where in an
/// innermost interval it falls, so that is at the middle, as in R's `survfit`.
pub(crate) fn turnbull(y: &Outcome, intervals: &Intervals) -> Result<Vec<(f64, f64)>> {
    let (rows, mut ends) = (y.included(), Vec::new());
    for (index, &row) in rows.iter().enumerate() {
        let (lower, upper) = (intervals.lower[row as usize], intervals.upper[row as usize]);
        // An exact time includes its lower end, and an interval does not.
        ends.extend([(lower, if lower == upper { 0 } else { 2 }, index), (upper, 1, index)]);
    }
    ends.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let (mut middles, mut spans) = (Vec::new(), vec![[0; 2]; rows.len()]);
    for (at, &(time, kind, index)) in ends.iter().enumerate() {
        if kind == 1 && ends[at - 1].1 != 1 {
            middles.push(ends[at - 1].0 / 2.0 + time / 2.0);
        }
        spans[index][usize::from(kind == 1)] = middles.len();
    }
    let total: f64 = rows.iter().map(|&row| y.weight(row as usize)).sum();
    let shares = rows.iter().map(|&row| y.weight(row as usize) / total);
    let spans = Vec::from_iter(spans.into_iter().zip(shares));
    // This is the chance of the event before each innermost interval, and after the last.
    let mut passed = Vec::from_iter((0..=middles.len()).map(|at| at as f64 / middles.len() as f64));
    for _ in 0..MOST_STEPS {
        job::checkpoint()?;
        let slopes = derivatives(&spans, &passed).0;
        let gains = running_totals(slopes[..middles.len()].iter().map(|slope| -slope));
        if gains.iter().all(|&gain| gain < 1.0 + TOLERANCE) {
            break;
        }
        let falls = passed.windows(2).zip(&gains[1..]).map(|(own, gain)| (own[1] - own[0]) * gain);
        passed = towards_minorant(&spans, running_totals(falls));
    }
    let steps =
        middles.into_iter().zip(&passed[1..]).map(|(time, own)| (time, (1.0 - own).max(0.0)));
    Ok(steps.filter(|step| step.0.is_finite()).collect())
}

/// The value at a time of the curve with these steps.
pub(crate) fn survival_at(steps: &[(f64, f64)], time: f64) -> f64 {
    steps[..steps.partition_point(|step| step.0 <= time)].last().map_or(1.0, |step| step.1)
}

/// The range of innermost intervals that a row covers, and its weight.
type Span = ([usize; 2], f64);

fn log_likelihood(spans: &[Span], passed: &[f64]) -> f64 {
    spans.iter().map(|&([from, to], weight)| weight * libm::log(passed[to] - passed[from])).sum()
}

/// The slope and the curvature of the log-likelihood in each of `passed`.
fn derivatives(spans: &[Span], passed: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let (mut slopes, mut curvatures) = (vec![0.0; passed.len()], vec![0.0; passed.len()]);
    for &([from, to], weight) in spans {
        let chance = passed[to] - passed[from];
        for (at, sign) in [(from, -1.0), (to, 1.0)] {
            slopes[at] += sign * weight / chance;
            curvatures[at] += weight / (chance * chance);
        }
    }
    (slopes, curvatures)
}

/// A Newton step for each value alone, which is made to rise by pooling neighbours.
fn towards_minorant(spans: &[Span], passed: Vec<f64>) -> Vec<f64> {
    let ((slopes, curvatures), mut pools) =
        (derivatives(spans, &passed), Vec::<(f64, f64, usize)>::new());
    for at in 1..passed.len() - 1 {
        let mut own = (passed[at] * curvatures[at] + slopes[at], curvatures[at], 1);
        while let Some(last) = pools.pop_if(|last| last.0 / last.1 > own.0 / own.1) {
            own = (own.0 + last.0, own.1 + last.1, own.2 + last.2);
        }
        pools.push(own);
    }
    let mut aim = vec![0.0];
    for (sum, weight, size) in pools {
        aim.resize(aim.len() + size, (sum / weight).clamp(0.0, 1.0));
    }
    aim.push(1.0);
    let moved = |share: f64| {
        Vec::from_iter(passed.iter().zip(&aim).map(|(own, aim)| own + share * (aim - own)))
    };
    let (mut trials, before) =
        ([1.0, 0.5, 0.2, 0.05].into_iter().map(moved), log_likelihood(spans, &passed));
    trials.find(|own| log_likelihood(spans, own) > before).unwrap_or(passed)
}
