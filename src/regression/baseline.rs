//! A Cox model's baseline hazard at given risks, where a risk is a row's weight times its relative hazard.
//!
//! With grouped times, a row that leaves within a period was at risk for only a *share* of it, which follows
//! from its hazard. Taking turns between the shares and the baseline gives the estimate of Kalbfleisch and
//! Prentice. When nothing has an effect, its curves are those of Kaplan-Meier and Aalen-Johansen.

use super::Observations;

const MOST_TURNS: usize = 100;
const SMALLEST_CHANGE: f64 = 1e-8;

impl Observations {
    /// Per set, the step of the baseline. `shares` are by position; without any, the steps are Breslow's.
    fn rates(&self, risks: &[f64], shares: &[f64]) -> Vec<f64> {
        let mut totals = self.at_risk(risks);
        if !shares.is_empty() {
            // Per set, the total risk of those who leave, their exposure and their number.
            let mut left = vec![[0.0; 3]; totals.len()];
            self.ties.leavers().for_each(|&(row, set)| {
                let [total, exposure, count] = left[set];
                left[set] = [total + risks[row], exposure + risks[row] * shares[row], count + 1.0];
            });
            for set in &self.ties.sets {
                let [total, exposure, count] = left[set.index];
                // Half a row is taken to survive, or the step would be infinite when none does.
                totals[set.index] = (totals[set.index] - total).max(0.5 * total / count) + exposure;
            }
        }
        let rate = |(total, &events): (f64, &f64)| if events > 0.0 { events / total } else { 0.0 };
        totals.into_iter().zip(&self.events).map(rate).collect()
    }

    /// For each row, the step of the baseline at its last set.
    pub fn last_steps(&self, risks: &[f64], shares: &[f64]) -> Vec<f64> {
        let rates = self.rates(risks, shares);
        self.sets.spans.iter().map(|span| rates[span[1] as usize]).collect()
    }

    /// Writes each row's expected events, and takes one turn for the events' `shares`, if there are any.
    /// A [`Likelihood`](super::Likelihood) gives the same residuals, but boosting cannot afford its
    /// logarithms and exponentials in every round.
    pub fn find_expected_events(&self, risks: &[f64], shares: &mut [f64], expected: &mut Vec<f64>) {
        let rates = self.rates(risks, shares);
        expected.clear();
        expected.extend(self.sets.sums(rates.iter().copied()).zip(risks).map(|(h, risk)| risk * h));
        if shares.is_empty() {
            return;
        }
        for &(row, set) in &self.ties.rivals {
            expected[row] -= risks[row] * rates[set] * (1.0 - shares[row]);
        }
        for &(row, set) in &self.ties.events {
            let whole = risks[row] * rates[set];
            expected[row] -= whole * (1.0 - shares[row]);
            shares[row] = share_at(whole / self.study.weights[row]);
        }
    }
}

/// The shares of the same rows under the hazards of all their `causes`, each of which has its risks.
pub(crate) fn shares_of_periods(causes: &[(&Observations, Vec<f64>)]) -> Vec<f64> {
    let mut shares = vec![0.5; causes[0].1.len()];
    for _ in 0..MOST_TURNS {
        let (mut hazards, mut change) = (vec![0.0; shares.len()], 0.0f64);
        for (data, risks) in causes.iter().filter(|(data, _)| !data.ties.sets.is_empty()) {
            let rates = data.rates(risks, &shares);
            for &(row, set) in data.ties.leavers() {
                hazards[row] += rates[set] * risks[row] / data.study.weights[row];
            }
        }
        for (share, hazard) in shares.iter_mut().zip(hazards) {
            change = change.max((std::mem::replace(share, share_at(hazard)) - *share).abs());
        }
        if change < SMALLEST_CHANGE {
            break;
        }
    }
    shares
}

/// The mean share of a period that passes before an event within it, which is 1/h − 1/(exp(h) − 1) for a
/// hazard of h over the period. This form is within 0.0002 of that, and within 0.000001 up to h = 1.
#[inline]
fn share_at(hazard: f64) -> f64 {
    const FACTORIALS: [f64; 8] = [362_880.0, 40_320.0, 5040.0, 720.0, 120.0, 24.0, 6.0, 2.0];
    let hazard = hazard.min(1e20);
    let series = FACTORIALS.iter().fold(0.0, |sum, factorial| sum * hazard + 1.0 / factorial);
    series / (1.0 + hazard * series)
}
