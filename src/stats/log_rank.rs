//! The two-sample log-rank statistic of a group that grows row by row.
//!
//! With d events among Y rows at risk at an event time, and Y₁ of those in the group, the variance is
//! Σ c·Y₁·(Y − Y₁) for c = d·(Y − d) / (Y²·(Y − 1)). Writing Y₁ as a sum over the group's rows turns this
//! into Σᵢ Aᵢ − Σᵢⱼ min(Cᵢ, Cⱼ), where Aᵢ and Cᵢ add up c·Y and c to row i's time. So a new row costs one
//! look at a Fenwick tree rather than a pass over all times.

use super::fenwick::Fenwick;
use crate::data::Sample;

#[derive(Default)]
pub(crate) struct LogRank {
    rows: Vec<Terms>,
    n_event_times: usize,
    /// The group's rows and their C, by the number of event times they reached.
    members: Fenwick<Members>,
    size: f64,
    excess_events: f64,
    linear: f64,
    quadratic: f64,
}

#[derive(Clone, Copy)]
struct Terms {
    event_times: usize,
    excess_events: f64,
    a: f64,
    c: f64,
}

#[derive(Clone, Copy, Default)]
struct Members(f64, f64);

impl std::ops::AddAssign for Members {
    fn add_assign(&mut self, other: Self) {
        *self = Self(self.0 + other.0, self.1 + other.1);
    }
}

impl LogRank {
    /// `samples` are in time order.
    pub fn prepare(&mut self, samples: &[Sample]) {
        self.rows.clear();
        let (mut event_times, mut hazard, mut a, mut c) = (0, 0.0, 0.0, 0.0);
        for tie in samples.chunk_by(|a, b| a.time_rank() == b.time_rank()) {
            let at_risk = (samples.len() - self.rows.len()) as f64;
            let events = tie.iter().filter(|sample| sample.event()).count() as f64;
            let weight =
                events * (at_risk - events) / (at_risk * at_risk * (at_risk - 1.0).max(1.0));
            event_times += usize::from(events > 0.0);
            (hazard, a, c) = (hazard + events / at_risk, a + weight * at_risk, c + weight);
            let terms = |sample: &Sample| Terms {
                event_times,
                excess_events: f64::from(u8::from(sample.event())) - hazard,
                a,
                c,
            };
            self.rows.extend(tie.iter().map(terms));
        }
        self.n_event_times = event_times;
    }

    pub fn empty_group(&mut self) {
        self.members.reset(self.n_event_times + 1);
        (self.size, self.excess_events, self.linear, self.quadratic) = (0.0, 0.0, 0.0, 0.0);
    }

    /// Adds the sample with this index to the group.
    #[inline]
    pub fn add(&mut self, index: usize) {
        let Terms { event_times, excess_events, a, c } = self.rows[index];
        let Members(earlier, their_c) = self.members.sum_below(event_times);
        self.quadratic += c + 2.0 * (their_c + c * (self.size - earlier));
        self.members.add(event_times, Members(1.0, c));
        (self.size, self.excess_events, self.linear) =
            (self.size + 1.0, self.excess_events + excess_events, self.linear + a);
    }

    /// The χ² of the group against the other rows; `None` if it has no variance.
    #[inline]
    pub fn chi_squared(&self) -> Option<f64> {
        let variance = self.linear - self.quadratic;
        (variance > 1e-11 * self.linear).then(|| self.excess_events * self.excess_events / variance)
    }
}
