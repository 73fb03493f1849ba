//! The terms of a Cox model's likelihood for the sets that have several events.

use libm::{expm1, log};

use super::Likelihood;
use super::sets::TiedSet;
use crate::stats::linear::add_multiple;

const MOST_RATE_STEPS: usize = 100;
/// The last step of a rate is at most this share of it. What that leaves is about its square.
const SMALLEST_RATE_STEP: f64 = 1e-5;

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
    /// with the chance 1 − exp(−h). A row with a rival event is at risk for half of the set.
    pub(super) fn group_ties(&mut self, totals: &[f64]) {
        let (data, mut of_survivors) = (std::sync::Arc::clone(&self.data), totals.to_vec());
        let (ties, weights) = (&data.ties, &data.study.weights);
        ties.events.iter().for_each(|&(row, set)| of_survivors[set] -= self.risks[row]);
        self.leaving = vec![0.0; self.risks.len()];
        for &(row, set) in &ties.rivals {
            self.leaving[row] = self.risks[row] / 2.0;
            of_survivors[set] -= self.leaving[row];
        }
        for &TiedSet { index, n_events, n_rows } in &ties.sets {
            let (set, total) = (&mut self.sets[index], totals[index]);
            self.log += set.events * log(total);
            of_survivors[index] = of_survivors[index].max(1e-15 * total);
            // This is below the best rate, so Newton's steps rise to it. If no row survives, the best
            // rate is infinite and the set says nothing of any effect.
            let start = 2.0 * set.events / (total + of_survivors[index]);
            set.rate = if n_events < n_rows { start } else { 0.0 };
        }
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
