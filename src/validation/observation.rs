//! Who is observed at a time, with what weight, and how each row moves those weights.
//!
//! All lists are by position on the timeline. A row's *influence* on an estimate is the derivative of
//! the estimate by the log of the row's weight.

use super::cox_censoring::CoxCensoring;
use crate::data::Sample;
use crate::error::{Error, Result};
use crate::linear_model::Study;
use crate::options::Weighting;
use crate::outcomes::events::metrics::censoring::{Censoring, entry_of};
use crate::outcomes::events::stats::cox::running_totals;
use crate::outcomes::events::stats::risk_sets::RiskSets;
use crate::outcomes::events::{Cause, Events, OnTimeline, Timeline};
use crate::stats::linear::add_multiple;

pub(super) struct Observation {
    pub timeline: Timeline,
    /// They add up to 1.
    pub weights: Vec<f64>,
    /// Whether each row's event is of the cause.
    pub is_case: Vec<bool>,
    entries: Option<Vec<f64>>,
    censoring: Censoring,
    /// Per time, the weight at risk, and that of the events of any cause.
    at_risk: Vec<[f64; 2]>,
    cox: Option<CoxCensoring>,
}

/// What is known of each row at one time.
pub(super) struct Snapshot<'a> {
    pub of: &'a Observation,
    /// How many of the timeline's times have passed.
    pub passed: usize,
    pub status: Vec<Status>,
    /// The row's weight over its chance of being observed, or 0 if its status is unknown.
    pub weights: Vec<f64>,
    /// How many times' censorings a row must have escaped to be known as event-free.
    pub censorings_passed: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Case,
    /// It has had another cause.
    Rival,
    EventFree,
    Unknown,
}

impl Observation {
    pub fn new(events: &dyn Events, cause: Cause, study: &Study) -> Result<Self> {
        events.any_cause().require_no_weights()?;
        let (rows, n_incomplete) = study.usable_rows(events.any_cause().n_rows())?;
        if n_incomplete > 0 {
            return Err(Error::NotEstimable(format!(
                "{n_incomplete} rows lack a covariate of censoring; impute it, or drop them"
            )));
        }
        let y = events.any_cause();
        if y.n_subjects(&rows, study.sampling.clusters.as_deref()).is_some() {
            return Err(Error::NotEstimable(
                "the rows are episodes of subjects, and a risk is for a whole subject; validate one \
                 row of each, with its covariates at one time and its outcome from then on"
                    .into(),
            ));
        }
        let by_row = study.sampling.estimation_weights(Weighting::Estimate);
        let timeline = events.timeline(&rows).weighted(by_row.as_deref());
        let (samples, total) = (&timeline.samples, timeline.total_weight(&timeline.samples));
        let in_order = y.weighted(by_row.as_deref()).select(&timeline.rows);
        let of_tie = |(tie, at_risk)| [at_risk / total, timeline.events(tie) / total];
        let mut observation = Self {
            weights: samples.iter().map(|&sample| timeline.weight(sample) / total).collect(),
            is_case: samples
                .iter()
                .map(|&s| s.event() && cause.includes(timeline.cause(s)))
                .collect(),
            entries: in_order.delayed_entry().map(Vec::from),
            censoring: Censoring::new(&in_order, None)?,
            at_risk: RiskSets::default()
                .prepare(samples, &timeline)
                .weighted_ties(samples, &timeline)
                .map(of_tie)
                .collect(),
            cox: None,
            timeline,
        };
        if study.covariates.n_rows().is_some() {
            observation.cox = Some(CoxCensoring::new(&observation, y.n_rows(), study)?);
        }
        Ok(observation)
    }

    /// Whether every row has the same chance of being observed at a time.
    pub fn is_marginal(&self) -> bool {
        self.cox.is_none()
    }

    pub fn at(&self, time: f64) -> Result<Snapshot<'_>> {
        let (horizon, times) = (self.censoring.horizons(&[time])?[0], &self.timeline.times);
        let passed = times.count_until(time);
        let censorings_passed =
            times[..passed].partition_point(|&end| !horizon.is_survived(end, false));
        let marginal =
            Vec::from_iter((0..passed).map(|rank| 1.0 / self.censoring.before_rank(rank)));
        let of_row = |(row, sample): (usize, &Sample)| {
            let rank = sample.time_rank() as usize;
            let (status, weight, until) = match sample.event() {
                true if rank < passed => (
                    if self.is_case[row] { Status::Case } else { Status::Rival },
                    marginal[rank],
                    rank,
                ),
                false if rank < censorings_passed => (Status::Unknown, 0.0, 0),
                _ => (
                    Status::EventFree,
                    horizon.weight(entry_of(self.entries.as_deref(), row)),
                    censorings_passed,
                ),
            };
            match &self.cox {
                _ if weight == 0.0 => (Status::Unknown, 0.0),
                Some(cox) => (status, self.weights[row] * cox.weight(row, until)),
                None => (status, self.weights[row] * weight),
            }
        };
        let (status, weights) = self.timeline.samples.iter().enumerate().map(of_row).unzip();
        Ok(Snapshot { of: self, passed, status, weights, censorings_passed })
    }
}

impl Snapshot<'_> {
    pub fn counts(&self) -> [usize; 2] {
        let count = |wanted| self.status.iter().filter(|&&status| status == wanted).count();
        [count(Status::Case), count(Status::Rival) + count(Status::EventFree)]
    }

    #[inline]
    pub fn is_case(&self, row: usize) -> bool {
        self.status[row] == Status::Case
    }

    /// Each row's share of the population. Late entry leaves out those who failed before it, and only
    /// the weights of the observed rows make up for that.
    pub fn shares(&self) -> &[f64] {
        if self.of.timeline.has_delayed_entry() { &self.weights } else { &self.of.weights }
    }

    /// The mean of `values` in the population, with the rows' influences on it.
    pub fn mean(&self, values: &[f64]) -> (f64, Vec<f64>) {
        let (mean, terms) = weighted_mean(self.shares(), |row| values[row]);
        (mean, if self.of.timeline.has_delayed_entry() { self.influences(&terms) } else { terms })
    }

    /// The chance of the event, which is the Aalen-Johansen estimate if censoring is marginal.
    pub fn observed_risk(&self) -> (f64, Vec<f64>) {
        let (risk, terms) = weighted_mean(&self.weights, |row| f64::from(self.is_case(row)));
        (risk, self.influences(&terms))
    }

    pub fn brier(&self, risk: impl Fn(usize) -> f64) -> (f64, Vec<f64>) {
        let term =
            |row: usize| self.weights[row] * (f64::from(self.is_case(row)) - risk(row)).powi(2);
        let terms = Vec::from_iter((0..self.weights.len()).map(term));
        let (score, mut influences) = (terms.iter().sum::<f64>(), self.influences(&terms));
        add_multiple(&mut influences, -score, &self.of.weights);
        (score, influences)
    }

    /// The rows' influences on an estimate, from its derivatives by the logs of [`Self::weights`].
    pub fn influences(&self, derivatives: &[f64]) -> Vec<f64> {
        let mut influences = derivatives.to_vec();
        self.add_indirect(derivatives, &mut influences);
        influences
    }

    /// Adds what each row does to an estimate through the chances of being observed. `derivatives`
    /// are those of the estimate by minus the log of each row's chance.
    pub fn add_indirect(&self, derivatives: &[f64], influences: &mut [f64]) {
        let Observation { timeline, weights, at_risk, cox, .. } = self.of;
        if let Some(cox) = cox {
            return cox.add_indirect(self, derivatives, influences);
        }
        // The chance is the weight at risk over the Kaplan-Meier curve, with or without late entry.
        let (mut by_time, mut event_free) = (vec![0.0; self.passed], [0.0; 2]);
        for (row, sample) in timeline.samples.iter().enumerate() {
            match self.status[row] {
                Status::EventFree => {
                    event_free = [event_free[0] + derivatives[row], event_free[1] + weights[row]]
                }
                Status::Unknown => {}
                _ => by_time[sample.time_rank() as usize] += derivatives[row],
            }
        }
        // Per time: what an event does, and what being at risk does, for a unit of weight.
        let (mut later, mut of_event) = (event_free[0], vec![0.0; self.passed]);
        for rank in (0..self.passed).rev() {
            let ([all, events], own) = (at_risk[rank], by_time[rank]);
            of_event[rank] = if all > events { -later / (all - events) } else { 0.0 };
            by_time[rank] = -(of_event[rank] * events + own) / all;
            later += own;
        }
        let exposed = running_totals(&by_time);
        for (row, &sample) in timeline.samples.iter().enumerate() {
            let [first, end] = [timeline.first_rank(sample), sample.time_rank() + 1]
                .map(|rank| self.passed.min(rank as usize));
            let own = match self.status[row] {
                Status::EventFree => -event_free[0] / event_free[1],
                Status::Unknown => 0.0,
                _ => of_event[end - 1],
            };
            influences[row] += weights[row] * (later + own + exposed[end] - exposed[first]);
        }
    }
}

/// The mean, and its derivative by the log of each weight.
fn weighted_mean(weights: &[f64], value: impl Fn(usize) -> f64) -> (f64, Vec<f64>) {
    let (rows, total) = (weights.iter().enumerate(), weights.iter().sum::<f64>());
    let mean = rows.clone().map(|(row, weight)| weight * value(row)).sum::<f64>() / total;
    (mean, rows.map(|(row, weight)| weight * (value(row) - mean) / total).collect())
}
