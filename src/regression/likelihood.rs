//! A model's likelihood at given linear predictors, with its first two derivatives.

use std::ops::Range;
use std::sync::Arc;

use libm::{exp, log, log1p};

use super::intervals::Shape;
use super::{Family, Observations, TiedEvents};
use crate::stats::linear::{add_multiple, dot};
use crate::study::Study;

/// Log hazards and log odds are held within this of 0, so that no sum overflows.
pub(crate) const LARGEST_LOG_HAZARD: f64 = 30.0;
const MOST_INTERCEPT_STEPS: usize = 60;

/// For a term g, the information is Σ over the sets of `rate`·Σ r·g² − `square`·(Σ r·g)², where r is
/// a row's risk.
#[derive(Clone, Copy, Default)]
pub(super) struct Set {
    pub rate: f64,
    pub square: f64,
    /// The `rate` times the total risk.
    pub events: f64,
}

#[derive(Default)]
pub(crate) struct Likelihood {
    pub data: Arc<Observations>,
    pub log: f64,
    /// The derivative of `log` by each row's predictor: its weight times observed minus expected.
    pub residuals: Vec<f64>,
    /// The information that each row would have about itself if no intercepts were estimated. In a Cox
    /// model, that is its weighted number of expected events.
    pub exposures: Vec<f64>,
    pub(super) risks: Vec<f64>,
    pub(super) sets: Vec<Set>,
    /// A tied event is at risk for only part of its last set. This is the part of each row's risk that
    /// can leave that set. It is empty if no row's can.
    pub(super) leaving: Vec<f64>,
    /// A share f of that part leaves. Per set, these are the sums that give its `rate` and `square`, with
    /// each summand multiplied by f; and the latter with f².
    pub(super) shares: Vec<[f64; 3]>,
    /// For intervals, what is estimated beside the sets' intercepts.
    shapes: Vec<Shape>,
    /// For intervals, each row's score for a steeper baseline, beyond that for a higher one.
    pub(super) steepenings: Vec<f64>,
}

impl Likelihood {
    pub fn new(data: &Arc<Observations>, predictors: &[f64], ties: TiedEvents) -> Self {
        match data.family {
            Family::Cox => Self::cox(data, predictors, ties),
            Family::Linear => Self::linear(data, predictors),
            Family::Logistic => Self::logistic(data, predictors),
            Family::Intervals => Self::of_intervals(data, predictors),
        }
    }

    fn of_intervals(data: &Arc<Observations>, predictors: &[f64]) -> Self {
        let [mut residuals, mut risks, mut steepenings] =
            [(); 3].map(|()| vec![0.0; predictors.len()]);
        let (mut log, mut shapes) = (0.0, Vec::new());
        for (stratum, baseline) in data.baselines.iter().enumerate() {
            let by_row = [&mut residuals[..], &mut risks, &mut steepenings];
            let own = baseline.profile(stratum, (predictors, &data.study.weights), by_row);
            log += own.0;
            shapes.extend(own.1);
        }
        let sets = strata(&data.sets.totals(risks.iter().copied()));
        Self { shapes, steepenings, ..Self::of(data, log, residuals, risks, sets) }
    }

    /// Takes from `values` each shape's `part`, times the shape's information with `term`.
    fn less_shapes(
        &self,
        mut values: Vec<f64>,
        term: &[f64],
        part: fn(&Shape) -> &[f64],
    ) -> Vec<f64> {
        for shape in &self.shapes {
            let positions = || self.data.baselines[shape.stratum].positions();
            let loading: f64 =
                positions().zip(&shape.informed).map(|(at, own)| term[at] * own).sum();
            positions().zip(part(shape)).for_each(|(at, own)| values[at] -= loading * own);
        }
        values
    }

    /// From here on it treats the shapes of its baseline as known. It returns them as directions that the
    /// caller must allow for: each one's product with the information matrix, and its clusters' scores.
    pub fn take_shapes(&mut self) -> Vec<(Vec<f64>, Vec<f64>)> {
        let whole = |shape: Shape| {
            let [informed, scores] = [shape.informed, shape.scores].map(|own| {
                let mut all = vec![0.0; self.residuals.len()];
                let positions = self.data.baselines[shape.stratum].positions();
                positions.zip(own).for_each(|(at, own)| all[at] = own);
                all
            });
            (informed, self.data.study.cluster_totals(scores))
        };
        std::mem::take(&mut self.shapes).into_iter().map(whole).collect()
    }

    fn cox(data: &Arc<Observations>, predictors: &[f64], ties: TiedEvents) -> Self {
        let logs =
            || predictors.iter().map(|log| log.clamp(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD));
        let risks = Vec::from_iter(logs().zip(&data.study.weights).map(|(log, w)| w * exp(log)));
        let observed = data.study.weighted(&data.values);
        let mut log_likelihood: f64 = logs().zip(&observed).map(|(log, weight)| log * weight).sum();
        let totals = data.at_risk(&risks);
        let of_set = |(total, &events): (&f64, &f64)| {
            let total = total.max(f64::MIN_POSITIVE);
            log_likelihood -= if events > 0.0 { events * log(total) } else { 0.0 };
            Set { rate: events / total, square: events / total / total, events }
        };
        let sets = totals.iter().zip(&data.events).map(of_set).collect();
        let mut cox = Self::of(data, log_likelihood, observed, risks, sets);
        match ties {
            _ if data.ties.events.is_empty() => {}
            TiedEvents::Breslow => {}
            TiedEvents::Efron => cox.thin_ties(&totals),
            TiedEvents::Grouped => cox.group_ties(&totals),
        }
        add_multiple(&mut cox.residuals, -1.0, &cox.exposures);
        cox
    }

    fn linear(data: &Arc<Observations>, predictors: &[f64]) -> Self {
        let errors: Vec<_> = data.values.iter().zip(predictors).map(|(y, fit)| y - fit).collect();
        let totals = data.sets.totals(data.study.weights.iter().copied());
        let sums = data.sets.totals(data.study.weighted(&errors).into_iter());
        let means = data.sets.sums(sums.iter().zip(&totals).map(|(sum, total)| sum / total));
        let errors: Vec<_> = errors.iter().zip(means).map(|(error, mean)| error - mean).collect();
        let (residuals, risks) = (data.study.weighted(&errors), data.study.weights.clone());
        Self::of(data, -0.5 * dot(&errors, &residuals), residuals, risks, strata(&totals))
    }

    fn logistic(data: &Arc<Observations>, predictors: &[f64]) -> Self {
        let Observations { values, study: Study { weights, .. }, sets, .. } = &**data;
        let mut logits = predictors.to_vec();
        let (mut residuals, mut risks) = (vec![0.0; values.len()], vec![0.0; values.len()]);
        // A stratum of one class has an infinite intercept, and says nothing of any effect.
        let controls = sets.totals(values.iter().zip(weights).map(|(y, w)| (1.0 - y) * w));
        let is_mixed = data.events.iter().zip(&controls).map(|(a, b)| f64::from(a.min(*b) > 0.0));
        let weights: Vec<_> = sets.sums(is_mixed).zip(weights).map(|(is, w)| is * w).collect();
        let mut totals = Vec::new();
        for turn in 0..MOST_INTERCEPT_STEPS {
            for (row, logit) in logits.iter().enumerate() {
                let chance =
                    1.0 / (1.0 + exp(-logit.clamp(-LARGEST_LOG_HAZARD, LARGEST_LOG_HAZARD)));
                residuals[row] = weights[row] * (values[row] - chance);
                risks[row] = weights[row] * chance * (1.0 - chance);
            }
            totals = sets.totals(risks.iter().copied());
            let slopes = sets.totals(residuals.iter().copied());
            // A long step could overshoot to where the likelihood is flat.
            let longest = 4.0 / (1.0 + turn as f64).sqrt();
            let step = |(slope, &total): (&f64, &f64)| {
                if total > 0.0 { (slope / total).clamp(-longest, longest) } else { 0.0 }
            };
            if slopes.iter().zip(&totals).map(step).all(|step| step.abs() < 1e-11) {
                break;
            }
            let steps = sets.sums(slopes.iter().zip(&totals).map(step));
            logits.iter_mut().zip(steps).for_each(|(logit, step)| *logit += step);
        }
        let of_row = |((&logit, y), weight): ((&f64, &f64), &f64)| {
            weight * (y * logit - logit.max(0.0) - log1p(exp(-logit.abs())))
        };
        let log = logits.iter().zip(&**values).zip(&weights).map(of_row).sum();
        Self::of(data, log, residuals, risks, strata(&totals))
    }

    fn of(
        data: &Arc<Observations>,
        log: f64,
        residuals: Vec<f64>,
        risks: Vec<f64>,
        sets: Vec<Set>,
    ) -> Self {
        let mut new =
            Self { data: Arc::clone(data), log, residuals, risks, sets, ..Self::default() };
        new.find_exposures();
        new
    }

    pub(super) fn find_exposures(&mut self) {
        self.exposures = self.exposures_in(&(0..self.sets.len()));
    }

    /// The part of each row's exposure that arises in these sets.
    pub fn exposures_in(&self, sets: &Range<usize>) -> Vec<f64> {
        let kept = |set: usize, value: f64| if sets.contains(&set) { value } else { 0.0 };
        let rates =
            self.data.sets.sums(self.sets.iter().enumerate().map(|(at, set)| kept(at, set.rate)));
        let mut exposures = Vec::from_iter(rates.zip(&self.risks).map(|(rate, risk)| risk * rate));
        self.add_to_tied_events(&mut exposures, |set| kept(set, -self.shares[set][0]));
        exposures
    }

    /// The position and set of each row that has a `leaving` risk.
    fn tied_events(&self) -> impl Iterator<Item = &(usize, usize)> {
        let ties = &self.data.ties;
        let [events, rivals] = [&ties.events, &ties.rivals]
            .map(|rows| if self.leaving.is_empty() { &[] } else { &rows[..] });
        events.iter().chain(rivals)
    }

    /// Adds to each tied event's entry its `leaving` risk times a number of its set.
    fn add_to_tied_events(&self, by_row: &mut [f64], of_set: impl Fn(usize) -> f64) {
        for &(row, set) in self.tied_events() {
            by_row[row] += self.leaving[row] * of_set(set);
        }
    }

    /// The step of a Cox model's baseline hazard at the event of the row with this position.
    pub fn step_at(&self, position: usize) -> f64 {
        self.sets[self.data.sets.spans[position][1] as usize].rate
    }

    pub(super) fn last_sets(&self) -> impl Iterator<Item = usize> {
        self.data.sets.spans.iter().map(|span| span[1] as usize)
    }

    /// Makes the information the variance of the score given each set's number of events or cases,
    /// as in the log-rank and Mantel-Haenszel tests. The ties must be Breslow's.
    pub(super) fn condition_on_counts(&mut self) {
        let sizes = self.data.sets.totals(std::iter::repeat(1.0));
        let factor = |(size, set): (&f64, &Set)| match self.data.family {
            Family::Cox => (size - set.events) / (size - 1.0).max(1.0),
            Family::Logistic => size / (size - 1.0).max(1.0),
            Family::Linear | Family::Intervals => 1.0,
        };
        self.scale(&Vec::from_iter(sizes.iter().zip(&self.sets).map(factor)));
    }

    /// Makes the information of a linear model the variance of the score when its residuals are
    /// permuted within strata.
    pub(super) fn condition_on_residuals(&mut self) {
        let squares = self.data.sets.totals(self.residuals.iter().map(|own| own * own));
        let variance = |(squares, set): (&f64, &Set)| squares / (set.events - 1.0).max(1.0);
        self.scale(&Vec::from_iter(squares.iter().zip(&self.sets).map(variance)));
    }

    fn scale(&mut self, factors: &[f64]) {
        for (set, factor) in self.sets.iter_mut().zip(factors) {
            (set.rate, set.square) = (set.rate * factor, set.square * factor);
        }
        self.find_exposures();
    }

    /// Per set, the total of risk times `term`; and the same for the `leaving` risks, if there are any.
    fn totals(&self, term: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut own = vec![0.0; self.shares.len()];
        for &(row, set) in self.tied_events() {
            own[set] += self.leaving[row] * term[row];
        }
        (self.data.sets.totals(self.risks.iter().zip(term).map(|(risk, g)| risk * g)), own)
    }

    /// The product of the information matrix of the rows' predictors with `term`.
    pub fn informed(&self, term: &[f64]) -> Vec<f64> {
        let (totals, own) = self.totals(term);
        let of_set = |(index, set): (usize, &Set)| {
            set.square * totals[index]
                - own.get(index).map_or(0.0, |own| self.shares[index][1] * own)
        };
        let shared = self.data.sets.sums(self.sets.iter().enumerate().map(of_set)).zip(&self.risks);
        let rows = self.exposures.iter().zip(term).zip(shared);
        let mut informed = Vec::from_iter(rows.map(|((own, g), (sum, risk))| own * g - risk * sum));
        let shares = &self.shares;
        self.add_to_tied_events(&mut informed, |set| {
            shares[set][1] * totals[set] - shares[set][2] * own[set]
        });
        self.less_shapes(informed, term, |shape| &shape.informed)
    }

    /// The sum over the rows of the information that each has about itself.
    pub(super) fn trace(&self) -> f64 {
        self.exposures.iter().zip(self.lost_to_intercepts()).map(|(own, lost)| own - lost).sum()
    }

    /// How much less information each row has about itself than its exposure.
    pub fn lost_to_intercepts(&self) -> Vec<f64> {
        let squares = self.data.sets.sums(self.sets.iter().map(|set| set.square)).zip(&self.risks);
        let mut lost = Vec::from_iter(squares.map(|(square, risk)| square * risk * risk));
        for &(row, set) in self.tied_events() {
            let (leaving, [_, once, twice]) = (self.leaving[row], self.shares[set]);
            lost[row] += leaving * (leaving * twice - 2.0 * self.risks[row] * once);
        }
        lost
    }

    /// A Cox model's residuals, with each set's part of them multiplied by its entry of `factors`.
    pub(super) fn residuals_times(&self, factors: &[f64]) -> Vec<f64> {
        let (sets, rates) = (&self.data.sets, || self.sets.iter().map(|set| set.rate));
        let hazards = sets.sums(rates()).zip(sets.sums(rates().zip(factors).map(|(a, b)| a * b)));
        let of_row = |(row, (last, (plain, multiplied))): (usize, (usize, (f64, f64)))| {
            let risk = self.risks[row];
            factors[last] * (self.residuals[row] + risk * plain) - risk * multiplied
        };
        self.last_sets().zip(hazards).enumerate().map(of_row).collect()
    }

    /// A Cox model's residuals over the first `n_times` times of its timeline.
    pub fn residuals_within(&self, n_times: u32) -> Vec<f64> {
        let factors = self.data.sets.times.iter().map(|&passed| f64::from(passed <= n_times));
        self.residuals_times(&Vec::from_iter(factors))
    }

    /// Each cluster's share of the score of `term`, given what [`Self::informed`] makes of it.
    pub fn cluster_scores(&self, term: &[f64], informed: &[f64]) -> Vec<f64> {
        self.data.study.cluster_totals(self.scores(term, informed))
    }

    /// The same for each row.
    pub fn scores(&self, term: &[f64], informed: &[f64]) -> Vec<f64> {
        let (mut means, own) = self.totals(term);
        for (index, (mean, set)) in means.iter_mut().zip(&self.sets).enumerate() {
            let sum =
                set.rate * *mean - own.get(index).map_or(0.0, |own| self.shares[index][0] * own);
            *mean = if set.events > 0.0 { sum / set.events } else { 0.0 };
        }
        let score = |(row, last): (usize, usize)| match self.data.family {
            Family::Cox => {
                (self.residuals[row] + self.exposures[row]) * (term[row] - means[last])
                    - informed[row]
            }
            _ => self.residuals[row] * (term[row] - means[last]),
        };
        let scores = self.last_sets().enumerate().map(score).collect();
        self.less_shapes(scores, term, |shape| &shape.scores)
    }
}

/// The sets of a model with an intercept for each, from their total risks.
fn strata(totals: &[f64]) -> Vec<Set> {
    let set = |&total: &f64| Set { rate: 1.0, square: 1.0 / total, events: total };
    totals.iter().map(|total| if *total > 0.0 { set(total) } else { Set::default() }).collect()
}
