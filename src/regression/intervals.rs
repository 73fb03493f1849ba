//! Proportional hazards for events that fell within intervals.
//!
//! A stratum's log cumulative hazard is straight in log time between knots, and its heights there are
//! profiled out. With a knot at every end, as for whole years, this is the likelihood of grouped times.
//! Raising all the heights together is the stratum's intercept. The other ways to move them are its *shapes*.

use libm::{exp, expm1, log};

use super::maximise;
use crate::events::Intervals;
use crate::stats::linear::{Dense, add_multiple, dot};
use crate::study::{COLLINEAR, Study};

const MOST_KNOTS: usize = 16;
/// Between two knots there counts this much of an event more, which keeps the heights rising and finite.
const EXTRA_EVENT: f64 = 1e-3;
/// Heights are settled once a step would gain less log-likelihood than this.
const SETTLED: f64 = 1e-11;

/// The knot before a time, and how far the time lies towards the next.
type Place = (usize, f64);

struct Row {
    position: usize,
    /// There is none for a lower end of 0, or for an infinite upper end.
    ends: [Option<Place>; 2],
    is_exact: bool,
}

/// The rows of one stratum.
pub(crate) struct IntervalBaseline {
    /// The logs of the knots' times. There are at least two.
    knots: Vec<f64>,
    rows: Vec<Row>,
    /// The heights without covariates, from which every fit starts.
    start: Vec<f64>,
}

/// A row's log-likelihood; and by the log cumulative hazard at each end, its slope, and its curvature
/// with itself and with the row's predictor.
struct Terms {
    log: f64,
    slopes: [f64; 2],
    curvatures: [f64; 2],
    with_predictor: [f64; 2],
}

/// A stratum's log-likelihood, with its slopes and its information in the heights.
struct Fit {
    log: f64,
    slopes: Vec<f64>,
    information: Dense,
}

/// What the estimation of one shape takes from a stratum's rows. It has an information of 1.
pub(crate) struct Shape {
    pub stratum: usize,
    /// For each row of the stratum, the shape's information with the row's predictor, and the row's score.
    pub informed: Vec<f64>,
    pub scores: Vec<f64>,
}

impl IntervalBaseline {
    /// One for each stratum of the study.
    pub fn of_strata(intervals: &Intervals, study: &Study) -> Vec<Self> {
        let mut members = vec![Vec::new(); study.n_strata];
        (0..study.len()).for_each(|at| members[study.stratum(at) as usize].push(at));
        members.iter().map(|own| Self::new(intervals, study, own)).collect()
    }

    fn new(intervals: &Intervals, study: &Study, positions: &[usize]) -> Self {
        let rows = Vec::from_iter(positions.iter().map(|&at| study.rows[at]));
        let n_events =
            rows.iter().filter(|&&row| intervals.upper[row as usize].is_finite()).count();
        let mut times = intervals.quantiles(&rows, MOST_KNOTS + 1);
        if times.len() > MOST_KNOTS.min(n_events / 4) {
            times = intervals
                .quantiles(&rows, (2 + libm::cbrt(n_events as f64) as usize).min(MOST_KNOTS));
        }
        while times.len() < 2 {
            times.push(times.last().map_or(1.0, |last| 2.0 * last));
        }
        let knots = times.iter().map(|&own| log(own)).collect();
        let mut baseline = Self { knots, rows: Vec::new(), start: Vec::new() };
        let of_row = |(&position, &row): (&usize, &u32)| {
            let (lower, upper) = (intervals.lower[row as usize], intervals.upper[row as usize]);
            let is_exact = lower > upper * (1.0 - 1e-6);
            // An event at time 0 came before every other end.
            let upper = if upper > 0.0 { upper } else { times[0] };
            let first = (lower > 0.0).then(|| baseline.place(lower));
            let last = upper.is_finite().then(|| baseline.place(upper));
            Row { position, ends: [first, last], is_exact }
        };
        baseline.rows = positions.iter().zip(&rows).map(of_row).collect();
        let slope = (6.0 / log(times[times.len() - 1] / times[0])).min(1.0);
        let rise = |knot: &f64| (knot - baseline.knots[times.len() - 1]) * slope;
        let level = log((n_events as f64 + 0.5) / rows.len() as f64);
        baseline.start = baseline.knots.iter().map(|knot| level + rise(knot)).collect();
        baseline.start = baseline.heights(&vec![0.0; study.len()], &study.weights).0;
        baseline
    }

    pub fn positions(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().map(|row| row.position)
    }

    fn place(&self, time: f64) -> Place {
        let (knots, time) = (&self.knots, log(time));
        let before = knots[1..knots.len() - 1].partition_point(|&knot| knot < time);
        (before, (time - knots[before]) / (knots[before + 1] - knots[before]))
    }

    /// The survival at a time without covariates.
    pub fn survival(&self, time: f64) -> f64 {
        if time > 0.0 { exp(-exp(height(&self.start, self.place(time)))) } else { 1.0 }
    }

    /// The chance of the event by each time without covariates, and each row's influence on it. The stratum
    /// must be the whole study.
    pub fn risks(&self, times: &[f64], weights: &[f64]) -> Vec<(f64, Vec<f64>)> {
        let information = self.fit(&self.start, &vec![0.0; weights.len()], weights).information;
        let factor = factorised(&information);
        let of_time = |&time: &f64| {
            let (survival, mut gradient) = (self.survival(time), vec![0.0; self.knots.len()]);
            if 0.0 < survival && survival < 1.0 {
                spread(self.place(time), -survival * log(survival), &mut gradient);
            }
            let direction = factor.solve(gradient);
            let influence = |row: &Row| {
                let [_, scores] = self.vectors(row, &self.start, &row.terms(&self.start, 0.0));
                weights[row.position] * dot(&direction, &scores)
            };
            (1.0 - survival, self.rows.iter().map(influence).collect())
        };
        times.iter().map(of_time).collect()
    }

    /// The best heights at these predictors. An interrupted search gives its start, as its caller will stop too.
    fn heights(&self, predictors: &[f64], weights: &[f64]) -> (Vec<f64>, Fit) {
        let total = |of: &dyn Fn(usize) -> f64| {
            self.positions().map(|at| weights[at] * of(at)).sum::<f64>()
        };
        let mean = total(&|at| predictors[at]) / total(&|_| 1.0).max(f64::MIN_POSITIVE);
        let start = Vec::from_iter(self.start.iter().map(|height| height - mean));
        let evaluate = |heights: &[f64]| {
            Ok(self.fit(heights, predictors, weights)).map(|own: Fit| (own.log, own))
        };
        let mut propose = |_: &[f64], fit: &Fit| {
            let step = factorised(&fit.information).solve(fit.slopes.clone());
            let longest = step.iter().fold(4.0, |most: f64, own| most.max(own.abs())) / 4.0;
            Ok((dot(&step, &fit.slopes) > SETTLED)
                .then(|| step.iter().map(|own| own / longest).collect()))
        };
        maximise(start.clone(), &evaluate, &mut propose)
            .unwrap_or_else(|_| (start.clone(), self.fit(&start, predictors, weights)))
    }

    fn fit(&self, heights: &[f64], predictors: &[f64], weights: &[f64]) -> Fit {
        let n = heights.len();
        let mut fit = Fit { log: 0.0, slopes: vec![0.0; n], information: Dense::zeros(n) };
        if !heights.is_sorted_by(|a, b| a < b) {
            return Fit { log: f64::NEG_INFINITY, ..fit };
        }
        let (mut exact, information) = (vec![EXTRA_EVENT; n - 1], &mut fit.information.values);
        for row in &self.rows {
            let (own, weight) =
                (row.terms(heights, predictors[row.position]), weights[row.position]);
            fit.log += weight * own.log;
            let between_ends = own.with_predictor[0] - own.curvatures[0];
            for (end, place) in row.places() {
                spread(place, weight * own.slopes[end], &mut fit.slopes);
                for (other, second) in row.places() {
                    let entry = if end == other { own.curvatures[end] } else { between_ends };
                    for (knot, share) in [(place.0, 1.0 - place.1), (place.0 + 1, place.1)] {
                        spread(second, weight * entry * share, &mut information[knot * n..][..n]);
                    }
                }
            }
            if let Some((knot, _)) = row.ends[0].filter(|_| row.is_exact) {
                exact[knot] += weight;
            }
        }
        // The density of an exact time has the slope between its knots as a factor.
        for (knot, count) in exact.into_iter().enumerate() {
            let rise = heights[knot + 1] - heights[knot];
            fit.log += count * log(rise) - EXTRA_EVENT * rise;
            for (at, sign) in [(knot, -1.0), (knot + 1, 1.0)] {
                fit.slopes[at] += sign * (count / rise - EXTRA_EVENT);
                information[at * n + knot] -= sign * count / (rise * rise);
                information[at * n + knot + 1] += sign * count / (rise * rise);
            }
        }
        fit
    }

    /// For each height, its information with a row's predictor; and the row's score for it.
    fn vectors(&self, row: &Row, heights: &[f64], terms: &Terms) -> [Vec<f64>; 2] {
        let [mut informed, mut scores] = [(); 2].map(|()| vec![0.0; heights.len()]);
        for (end, place) in row.places() {
            spread(place, terms.with_predictor[end], &mut informed);
            spread(place, terms.slopes[end], &mut scores);
        }
        if let Some((knot, _)) = row.ends[0].filter(|_| row.is_exact) {
            let slope = 1.0 / (heights[knot + 1] - heights[knot]);
            add_multiple(&mut scores[knot..knot + 2], slope, &[-1.0, 1.0]);
        }
        [informed, scores]
    }

    /// Writes its rows' residuals, their exposures, and their scores for making the curve steeper. It returns its log-likelihood and shapes.
    pub(super) fn profile(
        &self,
        stratum: usize,
        (predictors, weights): (&[f64], &[f64]),
        [residuals, exposures, steepenings]: [&mut [f64]; 3],
    ) -> (f64, Vec<Shape>) {
        let (heights, Fit { log, information, .. }) = self.heights(predictors, weights);
        // The intercept takes the place of the first height, so the shapes come out uncorrelated with it.
        let (n, of_intercept) =
            (heights.len(), |at: usize| information.column(at).iter().sum::<f64>());
        let factor = factorised(&Dense::symmetric(n, |a, b| match (a.min(b), a.max(b)) {
            (0, 0) => (0..n).map(of_intercept).sum(),
            (0, other) => of_intercept(other),
            (a, b) => information.column(a)[b],
        }));
        let shape = |_| Shape { stratum, informed: Vec::new(), scores: Vec::new() };
        let mut shapes = Vec::from_iter((1..n).map(shape));
        for row in &self.rows {
            let (own, at) = (row.terms(&heights, predictors[row.position]), row.position);
            let vectors = self.vectors(row, &heights, &own);
            steepenings[at] = weights[at] * dot(&vectors[1], &heights);
            let [informed, scores] = vectors.map(|mut vector| {
                vector[0] = vector.iter().sum();
                factor.solve_lower(vector)
            });
            residuals[at] = weights[at] * (own.slopes[0] + own.slopes[1]);
            exposures[at] = weights[at] * (own.with_predictor[0] + own.with_predictor[1]).max(0.0);
            for (index, shape) in shapes.iter_mut().enumerate() {
                shape.informed.push(weights[at] * informed[index + 1]);
                shape.scores.push(weights[at] * scores[index + 1]);
            }
        }
        let sum = |other: &[f64]| self.positions().map(|at| residuals[at] * other[at]).sum::<f64>();
        let slope = sum(steepenings) / sum(residuals).max(f64::MIN_POSITIVE);
        self.positions().for_each(|at| steepenings[at] -= slope * residuals[at]);
        (log, shapes)
    }
}

impl Row {
    /// An exact time has its lower end only.
    fn places(&self) -> impl Iterator<Item = (usize, Place)> {
        (0..2 - usize::from(self.is_exact)).filter_map(|end| Some((end, self.ends[end]?)))
    }

    fn terms(&self, heights: &[f64], predictor: f64) -> Terms {
        let hazard = |place: Place| exp((height(heights, place) + predictor).clamp(-300.0, 100.0));
        let before = self.ends[0].map_or(0.0, hazard);
        let survived = Terms {
            log: -before,
            slopes: [-before, 0.0],
            curvatures: [before, 0.0],
            with_predictor: [before, 0.0],
        };
        let Some(after) = self.ends[1].map(hazard) else { return survived };
        if self.is_exact {
            return Terms { log: log(before) - before, slopes: [1.0 - before, 0.0], ..survived };
        }
        let gap = (after - before).max(1e-12 * after);
        let odds = 1.0 / expm1(gap);
        let variance = odds * (1.0 + odds);
        let curvatures = |[first, second]: [f64; 2]| {
            [before * (1.0 + odds + first * variance), after * (second * variance - odds)]
        };
        Terms {
            log: log(-expm1(-gap)) - before,
            slopes: [-before * (1.0 + odds), after * odds],
            curvatures: curvatures([before, after]),
            with_predictor: curvatures([-gap, gap]),
        }
    }
}

fn height(heights: &[f64], (knot, share): Place) -> f64 {
    heights[knot] + share * (heights[knot + 1] - heights[knot])
}

/// Adds a value to the two knots of a place, in their shares.
fn spread((knot, share): Place, value: f64, sums: &mut [f64]) {
    sums[knot] += value * (1.0 - share);
    sums[knot + 1] += value * share;
}

/// An interrupted factorisation gives one of no information.
fn factorised(information: &Dense) -> Dense {
    let factor = information.factor(COLLINEAR * COLLINEAR.sqrt());
    factor.unwrap_or_else(|_| Dense::zeros(information.n_rows))
}
