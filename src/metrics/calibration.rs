//! Regressions of the status on the predicted risk, both on the complementary log-log scale.
//!
//! On that scale a proportional-hazards model's risk is its linear predictor plus a constant. The
//! straight line gives the calibration slope, and a spline the calibration curve.

use serde::Serialize;

use super::Snapshot;
use crate::regression::maximise;
use crate::simd::each;
use crate::stats::distribution::student_quantile;
use crate::stats::linear::{Dense, add_multiple};
use crate::study::Influences;

const TERMS: usize = 3;
/// The shares of the rows below the knots of the restricted cubic spline, as in Austin et al. (2020).
const KNOTS: [f64; 3] = [0.1, 0.5, 0.9];
const CURVE_POINTS: usize = 50;
/// A fit that needs more steps than this is on its way to infinity.
const MOST_STEPS: usize = 30;
/// A fit ends with a step that changes the log likelihood of a row by less than this on average.
/// The error that is left is about its square.
const SMALLEST_GAIN: f64 = 1e-8;

type ByTerm = [f64; TERMS];

/// The observed risk as a smooth function of the predicted one.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CalibrationCurve {
    /// The index of the model.
    pub model: usize,
    /// The time by which the risks are.
    pub time: f64,
    /// Predicted risks, evenly spaced from the 1st to the 99th percentile. It is empty if there is no curve.
    pub predicted: Vec<f64>,
    /// The risk that was observed at each of those.
    pub observed: Vec<f64>,
    /// Its pointwise lower bound.
    pub lower: Vec<f64>,
    /// Its pointwise upper bound.
    pub upper: Vec<f64>,
}

pub(crate) struct Calibration<'a> {
    snapshot: &'a Snapshot<'a>,
    risks: &'a [f64],
    basis: Spline,
    terms: Vec<ByTerm>,
    line: Option<BinomialFit>,
    spline: Option<BinomialFit>,
}

struct Spline {
    /// Risks of 0 and 1 have no place on the scale, so they are moved to these.
    limits: [f64; 2],
    knots: [f64; 3],
    /// The 1st and 99th percentiles of the risks.
    range: [f64; 2],
}

struct BinomialFit {
    coefficients: ByTerm,
    /// The Cholesky factor of the information.
    factor: Dense,
    /// Each row's weight times the derivative of its log likelihood by its predictor.
    residuals: Vec<f64>,
}

impl Spline {
    fn new(risks: &[f64], distinct: &[f64]) -> Self {
        let inner = &distinct[usize::from(distinct[0] == 0.0)..];
        let inner = inner.strip_suffix(&[1.0]).unwrap_or(inner);
        let [least, most] = [inner.first(), inner.last()].map(|risk| risk.copied().unwrap_or(0.5));
        let limits = [(least / 2.0).max(1e-300), ((1.0 + most) / 2.0).min(1.0 - 1e-15)];
        let mut risks = risks.to_vec();
        let mut quantile = |share: f64| {
            let index = (share * (risks.len() - 1) as f64).round() as usize;
            *risks.select_nth_unstable_by_key(index, |risk| risk.to_bits()).1
        };
        let knots = KNOTS.map(|share| link(quantile(share), limits));
        Self { limits, knots, range: [0.01, 0.99].map(quantile) }
    }

    #[inline]
    fn terms(&self, risk: f64) -> ByTerm {
        let (x, [first, middle, last]) = (link(risk, self.limits), self.knots);
        if first == middle || middle == last {
            return [1.0, x - middle, 0.0];
        }
        let cube = |knot: f64| (x - knot).max(0.0).powi(3);
        let bend = cube(first)
            - (cube(middle) * (last - first) - cube(last) * (middle - first)) / (last - middle);
        [1.0, x - middle, bend / (last - first).powi(2)]
    }
}

#[inline]
fn link(risk: f64, [least, most]: [f64; 2]) -> f64 {
    (-(-risk.clamp(least, most)).ln_1p()).ln()
}

#[inline]
fn risk_at(predictor: f64) -> f64 {
    -(-predictor.exp()).exp_m1()
}

#[inline]
fn product(first: &ByTerm, second: &ByTerm) -> f64 {
    first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
}

impl<'a> Calibration<'a> {
    /// `distinct` are the distinct `risks`, in increasing order.
    pub fn new(snapshot: &'a Snapshot, risks: &'a [f64], distinct: &[f64]) -> Self {
        let basis = Spline::new(risks, distinct);
        let terms: Vec<_> = risks.iter().map(|&risk| basis.terms(risk)).collect();
        let fit = |n_terms, start| BinomialFit::new(snapshot, &terms, n_terms, start);
        // Predictions are usually about right. If they are far off, a flat line is the safer start.
        let flat = || [link(snapshot.observed_risk().0, [1e-300, 1.0 - 1e-15]), 0.0, 0.0];
        let is_mixed = !snapshot.counts().contains(&0);
        let line = is_mixed
            .then(|| fit(2, [basis.knots[1], 1.0, 0.0]).or_else(|| fit(2, flat())))
            .flatten();
        let spline = line.as_ref().and_then(|line| fit(TERMS, line.coefficients));
        Self { snapshot, risks, basis, terms, line, spline }
    }

    /// The rows' influences on a combination of a regression's coefficients.
    fn influences(&self, regression: &BinomialFit, combination: ByTerm) -> Vec<f64> {
        let direction = regression.solve(combination);
        let terms = self.terms.iter().zip(&regression.residuals);
        let derivatives = terms.map(|(x, residual)| residual * product(x, &direction));
        self.snapshot.influences(&Vec::from_iter(derivatives))
    }

    fn unknown(&self) -> (f64, Vec<f64>) {
        (f64::NAN, vec![f64::NAN; self.risks.len()])
    }

    pub fn slope(&self) -> (f64, Vec<f64>) {
        match self.line.as_ref().filter(|line| line.factor.is_kept(1)) {
            Some(line) => (line.coefficients[1], self.influences(line, [0.0, 1.0, 0.0])),
            None => self.unknown(),
        }
    }

    /// With too few events for a spline, the line stands in for it.
    fn smoothest(&self) -> Option<&BinomialFit> {
        self.spline.as_ref().or(self.line.as_ref())
    }

    /// The mean distance between the predicted risks and the curve.
    pub fn ici(&self) -> (f64, Vec<f64>) {
        let Some(curve) = self.smoothest() else { return self.unknown() };
        let (mut gradient, mut distances) = ([0.0; TERMS], Vec::with_capacity(self.risks.len()));
        for ((terms, risk), weight) in self.terms.iter().zip(self.risks).zip(self.snapshot.shares())
        {
            let hazard = product(terms, &curve.coefficients).min(30.0).exp();
            let spared = (-hazard).exp();
            let slope = (weight * hazard * spared).copysign(1.0 - spared - risk);
            gradient = each(|term| gradient[term] + slope * terms[term]);
            distances.push((1.0 - spared - risk).abs());
        }
        let (ici, mut influences) = self.snapshot.mean(&distances);
        add_multiple(&mut influences, 1.0, &self.influences(curve, gradient));
        (ici, influences)
    }

    pub fn curve(&self, level: f64) -> CalibrationCurve {
        let (mut found, [low, high]) = (CalibrationCurve::default(), self.basis.range);
        let Some(curve) = self.smoothest() else { return found };
        let of_term = |term| self.influences(curve, each(|other| f64::from(other == term)));
        let influences =
            [0, 1, 2].map(|term| Influences::new(&self.snapshot.of.study, of_term(term)));
        let covariance = influences
            .each_ref()
            .map(|own| influences.each_ref().map(|other| own.covariance(other)));
        let reach = student_quantile(1.0 - level, influences[0].freedom());
        for point in 0..if low < high { CURVE_POINTS } else { 1 } {
            let risk = low + (high - low) * point as f64 / (CURVE_POINTS - 1) as f64;
            let terms = self.basis.terms(risk);
            let error =
                product(&terms, &covariance.map(|row| product(&row, &terms))).max(0.0).sqrt();
            let predictor = product(&terms, &curve.coefficients);
            found.predicted.push(risk);
            found.observed.push(risk_at(predictor));
            found.lower.push(risk_at(predictor - reach * error));
            found.upper.push(risk_at(predictor + reach * error));
        }
        found
    }
}

impl BinomialFit {
    /// Fits the first `n_terms`. It is `None` if the estimate is infinite or was not reached.
    fn new(snapshot: &Snapshot, terms: &[ByTerm], n_terms: usize, start: ByTerm) -> Option<Self> {
        // One pass gives the likelihood and both its derivatives, as the rows may be millions.
        let evaluate = |coefficients: &[f64]| {
            let (coefficients, mut residuals) =
                (each(|term| coefficients[term]), vec![0.0; terms.len()]);
            let (mut log, mut score, mut information) = (0.0, [0.0; TERMS], [[0.0; TERMS]; TERMS]);
            for (row, (x, &weight)) in
                terms.iter().zip(&snapshot.weights).enumerate().filter(|(_, (_, w))| **w > 0.0)
            {
                let hazard = product(x, &coefficients).clamp(-600.0, 30.0).exp();
                let [own, slope, curvature] = if snapshot.is_case(row) {
                    let risk = if hazard < 1e-6 { hazard } else { 1.0 - (-hazard).exp() };
                    let slope = hazard * (1.0 - risk) / risk;
                    [risk.ln(), slope, slope * (hazard / risk - 1.0)]
                } else {
                    [-hazard, -hazard, hazard]
                };
                (log, residuals[row]) = (log + weight * own, weight * slope);
                score = each(|term| score[term] + residuals[row] * x[term]);
                information =
                    each(|a| each(|b| information[a][b] + weight * curvature * x[a] * x[b]));
            }
            let least = |k: usize| {
                let own = 1e-10 * information[k][k].max(1e-6 * information[0][0]);
                if k < n_terms { own } else { f64::INFINITY }
            };
            let factor = Dense::symmetric(TERMS, |a, b| information[a][b]).cholesky(least)?;
            Ok((log, (Self { coefficients, factor, residuals }, score)))
        };
        let (mut gains, mut has_ended) = (vec![f64::INFINITY], false);
        let mut propose = |_: &[f64], (fit, score): &(Self, ByTerm)| {
            let step = fit.solve(*score);
            // On the way to infinity the gain shrinks by a constant factor, and otherwise much faster.
            has_ended = product(&step, score) < SMALLEST_GAIN.min(0.1 * gains[gains.len() - 1]);
            gains.push(product(&step, score));
            Ok((!has_ended && gains.len() <= MOST_STEPS).then(|| step.into()))
        };
        let (_, (mut fit, score)) = maximise(start.into(), &evaluate, &mut propose).ok()?;
        let last_step = fit.solve(score);
        add_multiple(&mut fit.coefficients, 1.0, &last_step);
        (has_ended && fit.factor.is_kept(0)).then_some(fit)
    }

    /// The product of `vector` with the inverse of the information.
    fn solve(&self, vector: ByTerm) -> ByTerm {
        let solution = self.factor.solve(vector.into());
        each(|term| solution[term])
    }
}
