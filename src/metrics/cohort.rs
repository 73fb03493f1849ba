//! Who is observed at a time, with what weight, and how each row moves those weights.
//!
//! All lists are by position on the timeline. A row's *influence* on an estimate is the derivative of
//! the estimate by the log of the row's weight.

use super::auc::auc;
use super::brier::squared_error;
use super::concordance::Pairs;
use super::cox_censoring::CoxCensoring;
use crate::data::Sample;
use crate::error::{Error, Result};
use crate::events::{Cause, Censoring, Events, FollowUp, OnTimeline, Timeline};
use crate::options::Weighting;
use crate::stats::linear::{add_multiple, running_totals};
use crate::stats::ranks::Ranks;
use crate::study::{Design, Study, select};

/// The rows against which predictions are assessed.
pub(crate) struct Cohort {
    pub timeline: Timeline,
    /// Its weights add up to 1.
    pub study: Study,
    /// Whether each row's event is of another cause.
    pub(super) rivals: Vec<bool>,
    censoring: Censoring,
    follow_ups: Vec<FollowUp>,
    /// Per time, the weight at risk, and that of the events of any cause.
    at_risk: Vec<[f64; 2]>,
    cox: Option<CoxCensoring>,
}

/// What is known of each row at one time.
pub(crate) struct Snapshot<'a> {
    pub(super) of: &'a Cohort,
    pub(super) time: f64,
    /// How many of the timeline's times have passed.
    pub(super) passed: usize,
    status: Vec<Status>,
    /// The row's weight over its chance of being observed, or 0 if its status is unknown.
    pub(super) weights: Vec<f64>,
    /// How many times' censorings a row must have escaped to be known as event-free.
    censorings_passed: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Case,
    /// It has had another cause.
    Rival,
    EventFree,
    Unknown,
}

impl Cohort {
    /// The covariates of the `design` are those on which censoring depends.
    pub fn new(events: &dyn Events, cause: Cause, design: &Design) -> Result<Self> {
        let (y, clusters) = (events.any_cause(), design.sampling.clusters.as_deref());
        y.require_no_weights()?;
        let (rows, n_incomplete) = design.usable_rows(y.n_rows())?;
        if n_incomplete > 0 {
            return Err(Error::NotEstimable(format!(
                "{n_incomplete} rows lack a covariate of censoring; impute it, or drop them"
            )));
        }
        if y.n_subjects(&rows, clusters).is_some() {
            return Err(Error::NotEstimable(
                "the rows are episodes of subjects, and a risk is for a whole subject; validate one \
                 row of each, with its covariates at one time and its outcome from then on"
                    .into(),
            ));
        }
        let by_row = design.sampling.estimation_weights(Weighting::Estimate);
        let timeline = events.timeline(&rows).weighted(by_row.as_deref());
        let total = timeline.total_weight(&timeline.samples);
        let in_order = y.weighted(by_row.as_deref()).select(&timeline.rows);
        let (censoring, mut study) = (Censoring::new(&in_order, None)?, timeline.study());
        study.weights.iter_mut().for_each(|weight| *weight /= total);
        let cox = design.covariates.n_rows().map(|_| CoxCensoring::new(&timeline, &study, design));
        let of_tie = |(tie, at_risk)| [at_risk / total, timeline.events(tie) / total];
        let at_risk = timeline.risk_sets().into_iter().map(of_tie).collect();
        Ok(Self {
            study: study.grouped(None, clusters),
            rivals: select(&events.rivals(cause), &timeline.rows),
            follow_ups: censoring.follow_ups(&in_order),
            cox: cox.transpose()?,
            censoring,
            at_risk,
            timeline,
        })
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
        let of_row = |(row, sample): (usize, &Sample)| {
            let (has_ended, marginal) = horizon.observe(self.follow_ups[row]);
            let (status, until) = match (has_ended, self.rivals[row]) {
                _ if marginal == 0.0 => return (Status::Unknown, 0.0),
                (false, _) => (Status::EventFree, censorings_passed),
                (_, true) => (Status::Rival, sample.time_rank() as usize),
                (_, false) => (Status::Case, sample.time_rank() as usize),
            };
            let weight = self.cox.as_ref().map_or(marginal, |cox| cox.weight(row, until));
            (status, self.study.weights[row] * weight)
        };
        let (status, weights) = self.timeline.samples.iter().enumerate().map(of_row).unzip();
        Ok(Snapshot { of: self, time, passed, status, weights, censorings_passed })
    }
}

impl Snapshot<'_> {
    /// The numbers of rows that are known to have had the cause, and not to have had it.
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
        if self.of.timeline.has_delayed_entry() { &self.weights } else { &self.of.study.weights }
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
            |row: usize| squared_error(self.is_case(row), self.weights[row], 1.0 - risk(row));
        let terms = Vec::from_iter((0..self.weights.len()).map(term));
        let (score, mut influences) = (terms.iter().sum::<f64>(), self.influences(&terms));
        add_multiple(&mut influences, -score, &self.of.study.weights);
        (score, influences)
    }

    pub fn auc(&self, ranks: &Ranks) -> (f64, Vec<f64>) {
        let (area, derivatives) = auc(ranks, |row| (self.is_case(row), self.weights[row]));
        (area, self.influences(&Vec::from_iter(derivatives)))
    }

    /// Uno's C up to this time. It is `None` if the rows' chances of being observed differ.
    pub fn concordance(&self, ranks: &Ranks) -> Option<(f64, Vec<f64>)> {
        let Cohort { timeline, study, rivals, censoring, cox: None, .. } = self.of else {
            return None;
        };
        let until = self.time + timeline.times.tolerance;
        let weight_at = |time| if time <= until { 1.0 / censoring.just_before(time) } else { 0.0 };
        let (index, [mut influences, derivatives]) =
            Pairs::new(timeline, &study.weights, rivals, &weight_at).linearised(ranks);
        self.add_indirect(&derivatives, &mut influences);
        Some((index, influences))
    }

    /// The rows' influences on an estimate, from its derivatives by the logs of [`Self::weights`].
    pub fn influences(&self, derivatives: &[f64]) -> Vec<f64> {
        let mut influences = derivatives.to_vec();
        self.add_indirect(derivatives, &mut influences);
        influences
    }

    /// Adds what each row does to an estimate through the chances of being observed. `derivatives`
    /// are those of the estimate by minus the log of each row's chance.
    fn add_indirect(&self, derivatives: &[f64], influences: &mut [f64]) {
        let Cohort { timeline, study: Study { weights, .. }, at_risk, cox, .. } = self.of;
        if let Some(cox) = cox {
            return cox.add_indirect(timeline, self.censorings_passed, derivatives, influences);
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
        let exposed = running_totals(by_time);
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
