//! The sparse part: componentwise boosting of straight lines, among the columns that pass a screen.
//!
//! Each fit screens by its own rows alone, so that its fold stays unseen.

use super::design;
use super::terms::{self, Terms};
use super::{Cohort, Tuning, WHOLE};
use crate::error::Result;
use crate::forest::N_FOLDS;
use crate::outcomes::screening::strongest_features;
use crate::stats::linear::{Dense, add_multiple, dot};
use crate::{job, parallel};

/// Small steps share the effect among many columns, as the lasso does. Large ones suit a few strong
/// columns, which they fit in full before any noise enters. Each rate has its steps between checks.
const RATES: [(f64, usize); 2] = [(0.8, 1), (0.1, 5)];
/// The search ends after this many checks without a better loss, or after so many in all.
const PATIENCE: usize = 5;
const MOST_CHECKS: usize = 200;
/// A screen passes one column for so many events, within these limits.
const EVENTS_PER_COLUMN: usize = 4;
const SCREENED: [usize; 2] = [50, 300];
/// If the first screen's columns gain this much log-likelihood, a second looks for what they hid.
const GAIN_TO_SCREEN_AGAIN: f64 = 5.0;
/// It keeps the step of a column that few rows have from being huge.
const RIDGE: f64 = 2.0;

/// One fit on its way.
#[derive(Clone)]
struct Walk {
    fit: usize,
    /// The terms that it may use, each with its information under the null.
    allowed: Vec<(usize, f64)>,
    coefficients: Vec<f64>,
    logs: Vec<f64>,
}

impl Walk {
    fn advance(
        &mut self,
        cohort: &Cohort,
        matrix: &Dense,
        (steps, rate): (usize, f64),
    ) -> Result<()> {
        for _ in 0..steps {
            job::checkpoint()?;
            let likelihood = cohort.likelihood(self.fit, &self.logs);
            let gradient = likelihood.gradient();
            let gains = self.allowed.iter().map(|&(term, information)| {
                let slope = dot(matrix.column(term), &gradient);
                (slope * slope / information, term, slope)
            });
            let Some((_, term, slope)) = gains.max_by(|a, b| a.0.total_cmp(&b.0)) else { break };
            let column = matrix.column(term);
            let step =
                (-rate * slope / information(column, &likelihood.expected())).clamp(-1.0, 1.0);
            self.coefficients[term] += step;
            add_multiple(&mut self.logs, step, column);
        }
        Ok(())
    }
}

fn information(column: &[f64], expected: &[f64]) -> f64 {
    let squares: f64 = column.iter().zip(expected).map(|(value, e)| value * value * e).sum();
    let (sum, total) = (dot(column, expected), expected.iter().sum::<f64>().max(f64::MIN_POSITIVE));
    (squares - sum * sum / total).max(0.0) + RIDGE
}

pub(super) fn fit(cohort: &Cohort, tuning: &mut Tuning) -> Result<Terms> {
    let (x, timeline, given) = (cohort.x, &cohort.timeline, tuning.steps);
    let zeros = vec![0.0; timeline.rows.len()];
    let (mut logs, mut passed) = (vec![zeros.clone(); WHOLE + 1], vec![Vec::new(); WHOLE + 1]);
    let mut is_first = true;
    loop {
        passed.iter_mut().zip(screen(cohort, &logs)?).for_each(|(own, more)| own.extend(more));
        let mut features = passed.concat();
        features.sort_unstable();
        features.dedup();
        let terms = terms::of_features(x, &features, &timeline.rows, &timeline.weights)?;
        design::require_room(zeros.len(), terms.len())?;
        let mut matrix =
            Dense { n_rows: zeros.len(), values: vec![0.0; zeros.len() * terms.len()] };
        design::read(x, &timeline.rows, &terms, &mut matrix.values)?;
        let start = |fit: usize| {
            let expected = cohort.likelihood(fit, &zeros).expected();
            let own = (0..terms.len()).filter(|&term| passed[fit].contains(&terms[term].feature));
            let allowed =
                own.map(|term| (term, information(matrix.column(term), &expected))).collect();
            Ok(Walk { fit, allowed, coefficients: vec![0.0; terms.len()], logs: zeros.clone() })
        };
        let mut walks = parallel::map(0..=WHOLE, start)?;
        let (steps, gain) = match given {
            Some(steps) => (steps, 0.0),
            None => cross_validate(cohort, &matrix, &walks[..N_FOLDS])?,
        };
        parallel::map(&mut walks, |walk| walk.advance(cohort, &matrix, steps))?;
        tuning.steps = Some(steps);
        if std::mem::take(&mut is_first)
            && gain > GAIN_TO_SCREEN_AGAIN
            && passed[WHOLE].len() < x.n_features()
        {
            logs = walks.into_iter().map(|walk| walk.logs).collect();
            continue;
        }
        let is_used = |&term: &usize| walks.iter().any(|walk| walk.coefficients[term] != 0.0);
        let used: Vec<_> = (0..terms.len()).filter(is_used).collect();
        let of_fit = |walk: &Walk| used.iter().map(|&term| walk.coefficients[term]).collect();
        let coefficients = walks.iter().map(of_fit).collect();
        return Ok(Terms {
            terms: used.iter().map(|&term| terms[term].clone()).collect(),
            coefficients,
        });
    }
}

/// The best number of steps and rate, and the log-likelihood that they gain out of fold.
fn cross_validate(cohort: &Cohort, matrix: &Dense, starts: &[Walk]) -> Result<((usize, f64), f64)> {
    let null: f64 = starts.iter().map(|walk| cohort.loss_of_fold(walk.fit, &walk.logs)).sum();
    let of_rate = |(rate, stride): (f64, usize)| {
        let (mut walks, mut best) = (starts.to_vec(), (0, 0.0));
        for check in 1..=MOST_CHECKS {
            let loss = |walk: &mut Walk| {
                walk.advance(cohort, matrix, (stride, rate))?;
                Ok(cohort.loss_of_fold(walk.fit, &walk.logs))
            };
            let gain = null - parallel::map(&mut walks, loss)?.iter().sum::<f64>();
            if gain > best.1 {
                best = (check, gain);
            } else if check >= best.0 + PATIENCE {
                break;
            }
        }
        Ok(((best.0 * stride, rate), best.1))
    };
    let found = parallel::map(RATES, of_rate)?;
    Ok(if found[0].1 > found[1].1 { found[0] } else { found[1] })
}

/// For each fit, the features that go most with its residuals from these log hazards.
fn screen(cohort: &Cohort, logs: &[Vec<f64>]) -> Result<Vec<Vec<usize>>> {
    let (x, rows) = (cohort.x, &cohort.timeline.rows);
    let n_passed = (cohort.n_events() / EVENTS_PER_COLUMN).clamp(SCREENED[0], SCREENED[1]);
    if x.n_features() <= n_passed {
        return Ok(vec![(0..x.n_features()).collect(); WHOLE + 1]);
    }
    let residuals: Vec<_> =
        (0..=WHOLE).map(|fit| cohort.likelihood(fit, &logs[fit]).gradient()).collect();
    strongest_features(x, rows, &residuals, n_passed)
}
