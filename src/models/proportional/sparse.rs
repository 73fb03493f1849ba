//! The sparse part: componentwise boosting of straight lines, among the columns that pass a screen.
//!
//! Each fit screens by its own rows alone, so that its fold stays unseen.

use super::cross_fit::rough_information;
use super::linear_predictor::LinearPredictor;
use super::part::{Steps, Tuning};
use super::{CrossFit, WHOLE, rare, ridge_matrix};
use crate::error::Result;
use crate::regression::{strongest_features, terms};
use crate::stats::linear::{Dense, add_multiple, dot};
use crate::study::N_FOLDS;
use crate::{job, parallel};

/// Small steps share the effect among many columns, as the lasso does. Large ones suit a few strong
/// columns, which they fit in full before any noise enters. These are the steps between two checks.
const LARGE_STEPS: Steps = Steps { count: 1, rate: 0.8 };
const SMALL_STEPS: Steps = Steps { count: 5, rate: 0.1 };
/// The search ends after this many checks without a better loss, or after so many in all.
const PATIENCE: usize = 5;
const MOST_CHECKS: usize = 200;
/// A screen passes one column for so many events, within these limits.
const EVENTS_PER_COLUMN: usize = 4;
const FEWEST_SCREENED: usize = 50;
const MOST_SCREENED: usize = 300;
/// If the first screen's columns gain this much log-likelihood, a second looks for what they hid.
const GAIN_TO_SCREEN_AGAIN: f64 = 5.0;
/// It keeps the step of a column that few rows have from being huge.
const RIDGE: f64 = 2.0;

/// One of the fits, after some steps.
#[derive(Clone)]
struct SparseFit {
    fit: usize,
    /// The terms that it may use, each with its information under the null.
    allowed: Vec<(usize, f64)>,
    coefficients: Vec<f64>,
    logs: Vec<f64>,
}

impl SparseFit {
    fn advance(&mut self, cross_fit: &CrossFit, matrix: &Dense, steps: Steps) -> Result<()> {
        for _ in 0..steps.count {
            job::checkpoint()?;
            let likelihood = cross_fit.likelihood(self.fit, &self.logs);
            let gains = self.allowed.iter().map(|&(term, information)| {
                let slope = dot(matrix.column(term), &likelihood.residuals);
                (slope * slope / information, term, slope)
            });
            let Some((_, term, slope)) = gains.max_by(|a, b| a.0.total_cmp(&b.0)) else { break };
            let column = matrix.column(term);
            let information = rough_information(column, &likelihood.exposures) + RIDGE;
            let step = (steps.rate * slope / information).clamp(-1.0, 1.0);
            self.coefficients[term] += step;
            add_multiple(&mut self.logs, step, column);
        }
        Ok(())
    }
}

pub(super) fn fit(cross_fit: &CrossFit, tuning: &mut Tuning) -> Result<LinearPredictor> {
    let (x, timeline, given) = (cross_fit.x, &cross_fit.timeline, tuning.steps);
    let zeros = vec![0.0; timeline.rows.len()];
    let (mut logs, mut passed) = (vec![zeros.clone(); WHOLE + 1], vec![Vec::new(); WHOLE + 1]);
    let mut is_first = true;
    loop {
        passed.iter_mut().zip(screen(cross_fit, &logs)?).for_each(|(own, more)| own.extend(more));
        let mut features = passed.concat();
        features.sort_unstable();
        features.dedup();
        let terms = terms::of_features(x, &features, &timeline.rows, &timeline.weights)?;
        let matrix = ridge_matrix::read_terms(x, &timeline.rows, &terms)?;
        let start = |fit: usize| {
            let expected = cross_fit.likelihood(fit, &zeros).exposures;
            let own = (0..terms.len()).filter(|&term| passed[fit].contains(&terms[term].feature));
            let information = |term| rough_information(matrix.column(term), &expected) + RIDGE;
            let allowed = own.map(|term| (term, information(term))).collect();
            let coefficients = vec![0.0; terms.len()];
            Ok(SparseFit { fit, allowed, coefficients, logs: zeros.clone() })
        };
        let mut fits = parallel::map(0..=WHOLE, start)?;
        let (steps, gain) = match given {
            Some(steps) => (steps, 0.0),
            None => cross_validate(cross_fit, &matrix, &fits[..N_FOLDS])?,
        };
        parallel::map(&mut fits, |own| own.advance(cross_fit, &matrix, steps))?;
        tuning.steps = Some(steps);
        if std::mem::take(&mut is_first)
            && gain > GAIN_TO_SCREEN_AGAIN
            && passed[WHOLE].len() < x.n_features()
        {
            logs = fits.into_iter().map(|own| own.logs).collect();
            continue;
        }
        let mut by_fit = Vec::from_iter(fits.into_iter().map(|own| own.coefficients));
        rare::shrink(cross_fit, &terms, &matrix, 0.0, &mut by_fit)?;
        let is_used = |&term: &usize| by_fit.iter().any(|own| own[term] != 0.0);
        let used: Vec<_> = (0..terms.len()).filter(is_used).collect();
        let of_fit = |own: &Vec<f64>| used.iter().map(|&term| own[term]).collect();
        let coefficients = by_fit.iter().map(of_fit).collect();
        let terms = used.iter().map(|&term| terms[term].clone()).collect();
        return Ok(LinearPredictor { terms, coefficients });
    }
}

/// The best number of steps and rate, and the log-likelihood that they gain out of fold.
fn cross_validate(
    cross_fit: &CrossFit,
    matrix: &Dense,
    starts: &[SparseFit],
) -> Result<(Steps, f64)> {
    let null: f64 = starts.iter().map(|own| cross_fit.loss_of_fold(own.fit, &own.logs)).sum();
    let of_rate = |stride: Steps| {
        let (mut fits, mut best) = (starts.to_vec(), (0, 0.0));
        for check in 1..=MOST_CHECKS {
            let loss = |own: &mut SparseFit| {
                own.advance(cross_fit, matrix, stride)?;
                Ok(cross_fit.loss_of_fold(own.fit, &own.logs))
            };
            let gain = null - parallel::map(&mut fits, loss)?.iter().sum::<f64>();
            if gain > best.1 {
                best = (check, gain);
            } else if check >= best.0 + PATIENCE {
                break;
            }
        }
        Ok((Steps { count: best.0 * stride.count, ..stride }, best.1))
    };
    let found = parallel::map([LARGE_STEPS, SMALL_STEPS], of_rate)?;
    Ok(if found[0].1 > found[1].1 { found[0] } else { found[1] })
}

/// For each fit, the features that go most with its residuals from these log hazards.
fn screen(cross_fit: &CrossFit, logs: &[Vec<f64>]) -> Result<Vec<Vec<usize>>> {
    let (x, rows) = (cross_fit.x, &cross_fit.timeline.rows);
    let n_passed = (cross_fit.n_events() / EVENTS_PER_COLUMN).clamp(FEWEST_SCREENED, MOST_SCREENED);
    if x.n_features() <= n_passed {
        return Ok(vec![(0..x.n_features()).collect(); WHOLE + 1]);
    }
    let residuals: Vec<_> =
        (0..=WHOLE).map(|fit| cross_fit.likelihood(fit, &logs[fit]).residuals).collect();
    strongest_features(x, rows, &residuals, n_passed)
}
