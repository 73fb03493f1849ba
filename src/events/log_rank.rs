//! The two-sample log-rank statistic of a group that grows row by row.
//!
//! With d events among Y rows at risk at an event time, and Y₁ of those in the group, the variance is
//! Σ c·Y₁·(Y − Y₁) for c = d·(Y − d) / (Y²·(Y − 1)). Writing Y₁ as a sum over the group's rows turns this
//! into Σᵢ Aᵢ − Σᵢⱼ min(Cᵢ, Cⱼ), where Aᵢ and Cᵢ add up c·Y and c to row i's time. So a new row costs one
//! look at a Fenwick tree rather than a pass over all times. A row that enters late counts as itself,
//! minus a row that ends at its entry. Weights are scaled to a mean of 1, and then count as rows.

use super::{OnTimeline, RiskSets, Timeline};
use crate::data::Sample;
use crate::stats::fenwick::Fenwick;

#[derive(Default)]
pub(crate) struct LogRank {
    /// Each row's event, its weight, and its terms at its entry and at its end.
    rows: Vec<(bool, f64, [usize; 2])>,
    /// Before any row has ended, and then after each.
    terms: Vec<Sums>,
    risk_sets: RiskSets,
    n_event_times: usize,
    /// The group's rows and their C, by the number of event times they reached.
    members: Fenwick<2>,
    size: f64,
    excess_events: f64,
    linear: f64,
    quadratic: f64,
    /// What the linear term would be without its subtractions, which sets its rounding error.
    magnitude: f64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    event_times: usize,
    hazard: f64,
    a: f64,
    c: f64,
}

impl LogRank {
    /// `samples` are in time order.
    pub fn prepare(&mut self, samples: &[Sample], timeline: &Timeline) {
        let (risk_sets, mut terms) = (self.risk_sets.prepare(samples, timeline), Sums::default());
        self.terms.clear();
        self.terms.push(terms);
        let scale = samples.len() as f64 / timeline.total_weight(samples);
        for (tie, at_risk) in risk_sets.weighted_ties(samples, timeline) {
            let (at_risk, events) = (at_risk * scale, timeline.events(tie) * scale);
            let weight =
                events * (at_risk - events) / (at_risk * at_risk * (at_risk - 1.0).max(1.0));
            terms = Sums {
                event_times: terms.event_times + usize::from(events > 0.0),
                hazard: terms.hazard + events / at_risk,
                a: terms.a + weight * at_risk,
                c: terms.c + weight,
            };
            self.terms.extend(tie.iter().map(|_| terms));
        }
        self.rows.clear();
        let rows = samples.iter().zip(&risk_sets.ended_before).zip(1..);
        self.rows.extend(rows.map(|((&sample, &entry), end)| {
            (sample.event(), timeline.weight(sample) * scale, [entry as usize, end])
        }));
        self.n_event_times = terms.event_times;
    }

    pub fn empty_group(&mut self) {
        self.members.reset(self.n_event_times + 1);
        (self.size, self.excess_events, self.linear, self.quadratic) = (0.0, 0.0, 0.0, 0.0);
        self.magnitude = 0.0;
    }

    /// Adds the sample with this index to the group.
    #[inline]
    pub fn add(&mut self, index: usize) {
        let (event, weight, [entry, end]) = self.rows[index];
        self.add_terms(self.terms[end], event, weight);
        if entry > 0 {
            self.add_terms(self.terms[entry], false, -weight);
        }
    }

    #[inline(always)]
    fn add_terms(&mut self, Sums { event_times, hazard, a, c }: Sums, event: bool, weight: f64) {
        let [earlier, their_c] = self.members.sum_below(event_times);
        self.quadratic +=
            weight * weight * c + 2.0 * weight * (their_c + c * (self.size - earlier));
        self.members.add(event_times, [weight, weight * c]);
        self.excess_events += weight * (f64::from(u8::from(event)) - hazard);
        (self.size, self.linear) = (self.size + weight, self.linear + weight * a);
        self.magnitude += weight.abs() * a;
    }

    /// The χ² of the group against the other rows; `None` if it has no variance.
    #[inline]
    pub fn chi_squared(&self) -> Option<f64> {
        let variance = self.linear - self.quadratic;
        (variance > 1e-11 * self.magnitude)
            .then(|| self.excess_events * self.excess_events / variance)
    }
}
