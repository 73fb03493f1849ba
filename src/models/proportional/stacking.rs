//! What log hazards must be multiplied by, judged on rows that their fits did not see.

use super::{CrossFit, WHOLE};
use crate::error::Result;
use crate::regression::{Likelihood, maximise};
use crate::stats::linear::{Dense, add_multiple};

/// The prior standard deviation of a part's coefficient about an equal share.
const SPREAD: f64 = 0.3;
const N_STEPS: usize = 4;

/// The coefficients of a Cox model of the parts' log hazards. They are never negative, and are drawn
/// towards equal shares of `total`.
pub(super) fn coefficients(cross_fit: &CrossFit, parts: &Dense, total: f64) -> Result<Vec<f64>> {
    let (k, precision) = (parts.n_columns(), 1.0 / (SPREAD * SPREAD));
    let (even, mut turns) = (total / k as f64, 0..N_STEPS);
    let evaluate = |coefficients: &[f64]| {
        let likelihood = cross_fit.likelihood(WHOLE, &parts.times(coefficients)?);
        let squares: f64 = coefficients.iter().map(|own| (own - even) * (own - even)).sum();
        Ok((likelihood.log - 0.5 * precision * squares, likelihood))
    };
    // Each step's quadratic is solved by turns within the bounds.
    let mut propose = |start: &[f64], likelihood: &Likelihood| {
        let Some(_) = turns.next() else { return Ok(None) };
        let informed = |part| parts.transposed_times(&likelihood.informed(parts.column(part)));
        let information = (0..k).map(informed).collect::<Result<Vec<_>>>()?;
        let (mut scores, mut step) = (parts.transposed_times(&likelihood.residuals)?, vec![0.0; k]);
        for part in (0..k).cycle().take(2000) {
            let slope = scores[part] - precision * (start[part] + step[part] - even);
            let best = step[part] + slope / (information[part][part].max(0.0) + precision);
            let best = best.clamp(-start[part].min(0.5), 0.5);
            add_multiple(&mut scores, step[part] - best, &information[part]);
            step[part] = best;
        }
        Ok(Some(step))
    };
    Ok(maximise(vec![even; k], &evaluate, &mut propose)?.0)
}
