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
use crate::stats::ranks::Ranks;

const TERMS: usize = 5;
/// The shares of the rows below the knots of the restricted cubic spline, as in Austin et al. (2020).
const FEW_KNOTS: [f64; 3] = [0.1, 0.5, 0.9];
const MANY_KNOTS: [f64; TERMS] = [0.05, 0.275, 0.5, 0.725, 0.95];
/// With fewer cases or controls than this, further knots would add more noise than they remove bias.
const CASES_FOR_MANY_KNOTS: usize = 250;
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
    /// The intercept and slope of the straight line, on the complementary log-log scale. They are NaN if
    /// there is none.
    pub line: [f64; 2],
}

impl CalibrationCurve {
    /// The risk that the straight line gives for a predicted one. It keeps the order of the risks if the
    /// slope is positive.
    pub fn recalibrate(&self, risk: f64) -> f64 {
        let [intercept, slope] = self.line;
        risk_at(intercept + if slope == 0.0 { 0.0 } else { slope * link(risk, [0.0, 1.0]) })
    }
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
    /// They differ from each other. With fewer than three, the spline is a line.
    knots: Vec<f64>,
    median: f64,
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
    fn new(ranks: &Ranks, n_cases: usize) -> Self {
        let distinct = &ranks.distinct;
        let inner = &distinct[usize::from(distinct[0] == 0.0)..];
        let inner = inner.strip_suffix(&[1.0]).unwrap_or(inner);
        let [least, most] = [inner.first(), inner.last()].map(|risk| risk.copied().unwrap_or(0.5));
        let limits = [(least / 2.0).max(1e-300), ((1.0 + most) / 2.0).min(1.0 - 1e-15)];
        let mut counts = vec![0; distinct.len()];
        ranks.of_row.iter().for_each(|&rank| counts[rank as usize] += 1);
        (1..counts.len()).for_each(|rank| counts[rank] += counts[rank - 1]);
        let quantile = |share: f64| {
            let index = (share * (ranks.of_row.len() - 1) as f64).round() as usize;
            distinct[counts.partition_point(|&count: &usize| count <= index)]
        };
        let shares = if n_cases >= CASES_FOR_MANY_KNOTS { &MANY_KNOTS[..] } else { &FEW_KNOTS };
        let mut knots = Vec::from_iter(shares.iter().map(|&share| link(quantile(share), limits)));
        knots.dedup();
        let median = link(quantile(0.5), limits);
        Self { limits, knots, median, range: [0.01, 0.99].map(quantile) }
    }

    #[inline]
    fn terms(&self, risk: f64) -> ByTerm {
        let x = link(risk, self.limits);
        let mut terms = [1.0, x - self.median, 0.0, 0.0, 0.0];
        if let [ref inner @ .., before, last] = self.knots[..] {
            let cube = |knot: f64| (x - knot).max(0.0).powi(3);
            let (scale, span) = (1.0 / (last - self.knots[0]).powi(2), 1.0 / (last - before));
            for (term, &knot) in terms[2..].iter_mut().zip(inner) {
                let ends = cube(before) * (last - knot) - cube(last) * (before - knot);
                *term = (cube(knot) - ends * span) * scale;
            }
        }
        terms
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
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

/// The risk at this hazard, with the derivative of its log by the predictor, and minus the second derivative.
#[inline]
fn derivatives_of_case(hazard: f64) -> (f64, [f64; 2]) {
    let risk = if hazard < 1e-6 { hazard } else { 1.0 - (-hazard).exp() };
    let slope = hazard * (1.0 - risk) / risk;
    (risk, [slope, slope * (hazard / risk - 1.0)])
}

impl<'a> Calibration<'a> {
    pub fn new(snapshot: &'a Snapshot, risks: &'a [f64], ranks: &Ranks) -> Self {
        let [n_cases, n_controls] = snapshot.counts();
        let basis = Spline::new(ranks, n_cases.min(n_controls));
        let terms: Vec<_> = risks.iter().map(|&risk| basis.terms(risk)).collect();
        let fit = |intercept, slope| {
            BinomialFit::new::<2>(snapshot, &terms, [intercept, slope, 0.0, 0.0, 0.0])
        };
        // Predictions are usually about right. If they are far off, a flat line is the safer start.
        let flat = || fit(link(snapshot.observed_risk().0, [1e-300, 1.0 - 1e-15]), 0.0);
        let line =
            (n_cases.min(n_controls) > 0).then(|| fit(basis.median, 1.0).or_else(flat)).flatten();
        let spline = line.as_ref().and_then(|line| match basis.knots.len() {
            ..=3 => BinomialFit::new::<3>(snapshot, &terms, line.coefficients),
            _ => BinomialFit::new::<TERMS>(snapshot, &terms, line.coefficients),
        });
        Self { snapshot, risks, basis, terms, line, spline }
    }

    /// What must be added to every row's predictor to make the mean risk right, with the slope held at 1.
    pub fn intercept(&self) -> (f64, Vec<f64>) {
        let (snapshot, median) = (self.snapshot, self.basis.median);
        let (mut cases, mut of_controls, mut residuals) =
            (Vec::new(), 0.0, vec![0.0; self.risks.len()]);
        for (row, weight) in snapshot.known() {
            let hazard = (self.terms[row][1] + median).exp();
            if snapshot.is_case(row) {
                cases.push((row, hazard));
            } else {
                (of_controls, residuals[row]) = (of_controls + weight * hazard, -weight * hazard);
            }
        }
        let mut intercept = 0.0f64;
        for _ in (0..MOST_STEPS).filter(|_| !cases.is_empty() && of_controls > 0.0) {
            let factor = intercept.exp();
            let (mut score, mut information) = (0.0, 0.0);
            for &(row, hazard) in &cases {
                let [slope, curvature] = derivatives_of_case(factor * hazard).1;
                residuals[row] = snapshot.weights[row] * slope / factor;
                score += snapshot.weights[row] * slope;
                information += snapshot.weights[row] * curvature;
            }
            // On the log scale the two sides of the score are nearly straight, so few steps are needed.
            let step = (score.max(1e-300) / (factor * of_controls)).ln()
                / (1.0 + information / score.max(1e-300));
            intercept += step.clamp(-5.0, 5.0);
            if step.abs() < 1e-4 {
                let scale = factor / (information + factor * of_controls);
                residuals.iter_mut().for_each(|residual| *residual *= scale);
                return (intercept, snapshot.influences(&residuals));
            }
        }
        self.unknown()
    }

    /// The number of the curve's coefficients that noise can move.
    pub fn n_terms(&self) -> usize {
        self.smoothest().map_or(0, |curve| curve.factor.rank())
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
            Some(line) => (line.coefficients[1], self.influences(line, [0.0, 1.0, 0.0, 0.0, 0.0])),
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
        found.line = self.line.as_ref().map_or([f64::NAN; 2], |line| {
            let slope = if line.factor.is_kept(1) { line.coefficients[1] } else { 0.0 };
            [line.coefficients[0] - slope * self.basis.median, slope]
        });
        let Some(curve) = self.smoothest() else { return found };
        let of_term = |term| {
            let influences = self.influences(curve, each(|other| f64::from(other == term)));
            self.snapshot.of.by_units(influences)
        };
        let influences = Vec::from_iter((0..self.basis.knots.len().max(2)).map(of_term));
        let mut covariance = [[0.0; TERMS]; TERMS];
        for (a, b) in (0..influences.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            covariance[a][b] = influences[a].covariance(&influences[b]);
            covariance[b][a] = covariance[a][b];
        }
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
    /// Fits the first `N` terms. It is `None` if the estimate is infinite or was not reached.
    fn new<const N: usize>(snapshot: &Snapshot, terms: &[ByTerm], start: ByTerm) -> Option<Self> {
        // One pass gives the likelihood and both its derivatives, as the rows may be millions.
        let evaluate = |coefficients: &[f64]| {
            let (coefficients, mut residuals): (ByTerm, _) =
                (each(|term| coefficients[term]), vec![0.0; terms.len()]);
            let (mut log, mut score, mut information) = (0.0, [0.0; TERMS], [[0.0; TERMS]; TERMS]);
            for (row, weight) in snapshot.known() {
                let x = &terms[row];
                let predictor: f64 = (0..N).map(|term| x[term] * coefficients[term]).sum();
                let hazard = predictor.clamp(-600.0, 30.0).exp();
                let (own, [slope, curvature]) = if snapshot.is_case(row) {
                    let (risk, derivatives) = derivatives_of_case(hazard);
                    (risk.ln(), derivatives)
                } else {
                    (-hazard, [-hazard, hazard])
                };
                (log, residuals[row]) = (log + weight * own, weight * slope);
                for a in 0..N {
                    score[a] += weight * slope * x[a];
                    (0..=a).for_each(|b| information[a][b] += weight * curvature * x[a] * x[b]);
                }
            }
            let least = |k: usize| {
                let own = 1e-10 * information[k][k].max(1e-6 * information[0][0]);
                if k < N { own } else { f64::INFINITY }
            };
            let factor =
                Dense::symmetric(TERMS, |a, b| information[a.max(b)][a.min(b)]).cholesky(least)?;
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
