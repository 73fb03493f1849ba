//! The linear and the smooth part: a ridge Cox model, with its penalty chosen by cross-validation.

use super::cross_fit::rough_information;
use super::linear_predictor::LinearPredictor;
use super::part::Tuning;
use super::ridge_matrix::{RidgeMatrix, read_terms};
use super::{CrossFit, WHOLE, rare};
use crate::error::Result;
use crate::parallel;
use crate::regression::terms::{self, Term};
use crate::regression::{Likelihood, Ridge};
use crate::stats::linear::{Dense, dot};
use crate::study::N_FOLDS;

/// The penalties that are tried are the number of terms times these powers of 3, largest first.
const POWERS: std::ops::RangeInclusive<i32> = -4..=5;
/// A fit stops once a step gains less log-likelihood than this. The first one on all rows is finer.
const TOLERANCE: f64 = 1e-2;
const FINE_TOLERANCE: f64 = 1e-9;
/// Curves are added only if they raise the log of the marginal likelihood by this much.
const EVIDENCE_FOR_CURVES: f64 = 1.0;
/// Beyond this many numbers, the curves' matrix would take too long. The boosted part finds them there.
const MOST_CURVED_CELLS: usize = 1 << 23;

pub(super) fn fit(
    cross_fit: &CrossFit,
    may_curve: bool,
    tuning: &mut Tuning,
) -> Result<LinearPredictor> {
    let &CrossFit { x, ref timeline, ref data, ties, .. } = cross_fit;
    let (rows, features) = (&timeline.rows, Vec::from_iter(0..x.n_features()));
    let mut terms = terms::of_features(x, &features, rows, &timeline.weights)?;
    let mut design = RidgeMatrix::new(x, rows, &terms)?;
    let (penalty, mut betas) =
        cross_validate(cross_fit, &design.matrix, terms.len(), tuning.penalty)?;
    let mut whole = betas[0].clone();
    let finely = Ridge { penalty, tolerance: FINE_TOLERANCE };
    finely.fit(&data[WHOLE], &design.matrix, &mut whole, ties)?;
    betas.push(whole);
    tuning.penalty = Some(penalty);
    if may_curve && !design.is_rotated {
        let logs = design.matrix.times(&betas[WHOLE])?;
        let (curves, values) = curves(cross_fit, &terms, &logs, penalty, &mut tuning.curvature)?;
        if !curves.is_empty() {
            terms.extend(curves);
            design.matrix.values.extend(values);
            let ridge = Ridge { penalty, tolerance: TOLERANCE };
            parallel::map(betas.iter_mut().zip(data), |(beta, data)| {
                beta.resize(terms.len(), 0.0);
                ridge.fit(data, &design.matrix, beta, ties).map(drop)
            })?;
        }
    }
    if !design.is_rotated {
        rare::shrink(cross_fit, &terms, &design.matrix, penalty, &mut betas)?;
    }
    Ok(LinearPredictor { coefficients: design.coefficients(x, rows, &terms, betas)?, terms })
}

/// The best penalty, and the folds' coefficients under it.
fn cross_validate(
    cross_fit: &CrossFit,
    matrix: &Dense,
    n_terms: usize,
    given: Option<f64>,
) -> Result<(f64, Vec<Vec<f64>>)> {
    let mut betas = vec![vec![0.0; matrix.n_columns()]; N_FOLDS];
    let (mut best, mut n_worse) = ((f64::INFINITY, 1.0, betas.clone()), 0);
    let grid = POWERS.rev().map(|power| n_terms.max(1) as f64 * libm::pow(3.0, power.into()));
    for penalty in given.map_or_else(|| grid.collect(), |penalty| vec![penalty]) {
        let loss = |(fold, beta): (usize, &mut Vec<f64>)| {
            let ridge = Ridge { penalty, tolerance: TOLERANCE };
            let own = ridge.fit(&cross_fit.data[fold], matrix, beta, cross_fit.ties)?;
            Ok(own.log - cross_fit.likelihood(WHOLE, &matrix.times(beta)?).log)
        };
        let loss: f64 = parallel::map(betas.iter_mut().enumerate(), loss)?.iter().sum();
        n_worse += 1;
        if loss < best.0 {
            (best, n_worse) = ((loss, penalty, betas.clone()), 0);
        }
        if n_worse == 2 {
            break;
        }
    }
    Ok((best.1, best.2))
}

/// The curved terms and their matrix, scaled so that `penalty` gives them the prior variance
/// `curvature`. There are none if that is 0. `logs` are the log hazards of the straight lines.
fn curves(
    cross_fit: &CrossFit,
    straight: &[Term],
    logs: &[f64],
    penalty: f64,
    curvature: &mut Option<f64>,
) -> Result<(Vec<Term>, Vec<f64>)> {
    let (x, rows) = (cross_fit.x, &cross_fit.timeline.rows);
    let mut terms = terms::curves(x, straight, rows, &cross_fit.timeline.weights)?;
    if terms.len() * rows.len() > MOST_CURVED_CELLS {
        terms.clear();
    }
    let mut values = read_terms(x, rows, &terms)?.values;
    let Likelihood { data, residuals, exposures: expected, .. } = cross_fit.likelihood(WHOLE, logs);
    // Weights that differ make the evidence weaker than their total says.
    let (total, inflation) = (expected.iter().sum::<f64>(), dot(&expected, &data.study.weights));
    let evidence = parallel::map(values.chunks(rows.len()), |column| {
        let shrinkage = total / inflation;
        Ok((dot(column, &residuals) * shrinkage, rough_information(column, &expected) * shrinkage))
    })?;
    // The terms are nearly orthogonal, so the marginal likelihood is close to a sum over them.
    let gain = |variance: f64| {
        let of_term = |&(score, information): &(f64, f64)| {
            let ratio = variance * information;
            score * score * variance / (1.0 + ratio) - libm::log1p(ratio)
        };
        (variance, evidence.iter().map(of_term).sum::<f64>() / 2.0)
    };
    let variances = (-12..=2).map(|power| libm::pow(2.0, power.into()));
    let better = |best: (f64, f64), own: (f64, f64)| if own.1 > best.1 { own } else { best };
    let best = variances.map(gain).fold((0.0, EVIDENCE_FOR_CURVES), better).0;
    let factor = (*curvature.get_or_insert(best) * penalty).sqrt();
    if factor == 0.0 {
        return Ok(Default::default());
    }
    terms.iter_mut().for_each(|term| term.scale /= factor);
    values.iter_mut().for_each(|value| *value *= factor);
    Ok((terms, values))
}
