//! How a Cox model treats events at the same time.

use libm::{expm1, log};

use super::Likelihood;
use super::sets::Sets;
use crate::stats::linear::add_multiple;

const MOST_RATE_STEPS: usize = 100;
/// The last step of a rate is at most this share of it. What that leaves is about its square.
const SMALLEST_RATE_STEP: f64 = 1e-5;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TiedEvents {
    Breslow,
    Efron,
    /// The likelihood of Prentice and Gloeckler (1978), which is exact for times that were rounded up. A
    /// set with one event keeps Cox's term, which differs little and needs no intercept.
    Grouped,
}

/// The sets that have several events.
pub(super) struct TiedSets {
    /// The position of each of their events, with its set.
    pub events: Vec<(usize, usize)>,
    sets: Vec<TiedSet>,
}

struct TiedSet {
    index: usize,
    n_events: f64,
    n_rows: f64,
}

impl TiedSets {
    /// `values` are 1 for an event.
    pub fn new(sets: &Sets, values: &[f64]) -> Self {
        let counts = sets.last_totals(values.iter().copied());
        let last = sets.spans.iter().map(|span| span[1] as usize).enumerate();
        let events =
            Vec::from_iter(last.filter(|&(at, set)| values[at] > 0.0 && counts[set] > 1.0));
        let sizes = sets.totals(std::iter::repeat(1.0)).into_iter().zip(counts).enumerate();
        let set = |(index, (n_rows, n_events))| TiedSet { index, n_events, n_rows };
        Self { events, sets: sizes.map(set).filter(|set| set.n_events > 1.0).collect() }
    }

    pub fn none() -> Self {
        Self { events: Vec::new(), sets: Vec::new() }
    }

    /// The mean number of rows in a set.
    pub fn mean_size(&self) -> f64 {
        self.sets.iter().map(|set| set.n_rows).sum::<f64>() / self.sets.len().max(1) as f64
    }
}

impl Likelihood {
    /// Turns Breslow's sets, whose risks have these `totals`, into Efron's.
    pub(super) fn thin_ties(&mut self, totals: &[f64]) {
        let mut tied = vec![0.0; totals.len()];
        self.leaving = vec![0.0; self.risks.len()];
        for &(row, set) in &self.data.ties.events {
            (self.leaving[row], tied[set]) = (self.risks[row], tied[set] + self.risks[row]);
        }
        self.shares = vec![[0.0; 3]; totals.len()];
        for &TiedSet { index, n_events, .. } in &self.data.ties.sets {
            let (set, sums) = (&mut self.sets[index], &mut self.shares[index]);
            let each = set.events / n_events;
            (set.rate, set.square) = (0.0, 0.0);
            for share in (0..n_events as u32).map(|step| f64::from(step) / n_events) {
                let left = totals[index] - share * tied[index];
                let (rate, square) = (each / left, each / left / left);
                self.log -= each * log(left / totals[index]);
                (set.rate, set.square) = (set.rate + rate, set.square + square);
                add_multiple(sums, share, &[rate, square, share * square]);
            }
        }
        self.find_exposures();
    }

    /// Turns them into sets of grouped times. There a row whose hazard over the set is h has the event
    /// with the chance 1 − exp(−h).
    pub(super) fn group_ties(&mut self, totals: &[f64]) {
        let (data, mut of_survivors) = (std::sync::Arc::clone(&self.data), totals.to_vec());
        let (ties, weights) = (&data.ties, &data.study.weights);
        ties.events.iter().for_each(|&(row, set)| of_survivors[set] -= self.risks[row]);
        for &TiedSet { index, n_events, n_rows } in &ties.sets {
            let (set, total) = (&mut self.sets[index], totals[index]);
            self.log += set.events * log(total);
            of_survivors[index] = of_survivors[index].max(1e-15 * total);
            // This is below the best rate, so Newton's steps rise to it. If no row survives, the best
            // rate is infinite and the set says nothing of any effect.
            let start = 2.0 * set.events / (total + of_survivors[index]);
            set.rate = if n_events < n_rows { start } else { 0.0 };
        }
        self.leaving = vec![0.0; self.risks.len()];
        let [mut informations, mut steps] = [(); 2].map(|()| vec![0.0; totals.len()]);
        // For each event, its relative hazard over its chance.
        let mut ratios = vec![0.0; ties.events.len()];
        for _ in 0..MOST_RATE_STEPS {
            for &TiedSet { index, .. } in &ties.sets {
                informations[index] = self.sets[index].rate * of_survivors[index];
                steps[index] = -informations[index];
            }
            for (&(row, set), ratio) in ties.events.iter().zip(&mut ratios) {
                let (rate, weight) = (self.sets[set].rate, weights[row]);
                let relative = self.risks[row] / weight;
                if rate == 0.0 {
                    (self.residuals[row], *ratio) = (0.0, relative);
                    continue;
                }
                // These are the first derivative of log(1 − exp(−h)) by log h, and minus its second.
                let hazard = rate * relative;
                let slope = hazard / expm1(hazard);
                let curvature = (slope * (hazard + slope - 1.0)).max(0.0);
                steps[set] += weight * slope;
                informations[set] += weight * curvature;
                // The exposure, which is taken off later, includes the curvature.
                self.residuals[row] = weight * (slope + curvature);
                self.leaving[row] = self.risks[row] - weight * curvature / rate;
                *ratio = relative + slope / rate;
            }
            for &TiedSet { index, .. } in &ties.sets {
                steps[index] /= informations[index].max(f64::MIN_POSITIVE);
                self.sets[index].rate *= 1.0 + steps[index];
            }
            if steps.iter().all(|step| step.abs() < SMALLEST_RATE_STEP) {
                break;
            }
        }
        for (&(row, _), ratio) in ties.events.iter().zip(ratios) {
            self.log -= weights[row] * log(ratio);
        }
        self.shares = vec![[0.0; 3]; totals.len()];
        for &TiedSet { index, .. } in &ties.sets {
            let set = &mut self.sets[index];
            self.log -= set.rate / (1.0 + steps[index]) * of_survivors[index];
            set.events = informations[index] * (1.0 + steps[index]);
            set.square = set.rate * set.rate / set.events.max(f64::MIN_POSITIVE);
            self.shares[index] = [set.rate, set.square, set.square];
        }
        self.find_exposures();
    }
}
