//! Who is observed at a time, with what weight, and how each row moves those weights.
//!
//! All lists are by position on the timeline. A row's *influence* on an estimate is the derivative of
//! the estimate by the log of the row's weight.

use std::sync::Arc;

use super::auc::auc;
use super::brier::squared_error;
use super::concordance::{Order, Pairs};
use super::cox_censoring::CoxCensoring;
use crate::data::Sample;
use crate::error::{Error, Result};
use crate::events::{Cause, Censoring, Events, FollowUp, OnTimeline, Timeline};
use crate::options::Weighting;
use crate::stats::linear::add_multiple;
use crate::study::{Design, Influences, Study, Units, select, weighted_mean};

/// The rows against which predictions are assessed.
pub(crate) struct Cohort {
    pub timeline: Timeline,
    /// Its weights add up to 1.
    pub study: Study,
    units: Arc<Units>,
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
    /// The rank of the time of a row's event. It is `passed` for an event-free row, and one more for the rest.
    slots: Vec<u32>,
    /// The weight of the event-free rows, without their chances of being observed.
    event_free: f64,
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
    pub fn new(
        events: &dyn Events,
        cause: Cause,
        design: &Design,
        units: Arc<Units>,
    ) -> Result<Self> {
        let (y, clusters) = (events.any_cause(), design.sampling.clusters.as_deref());
        y.require_no_weights()?;
        y.require_exact("validate", "use concordance_index, and compare curves with kaplan_meier")?;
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
        let cox =
            (!design.covariates.is_empty()).then(|| CoxCensoring::new(&timeline, &study, design));
        let of_tie = |(tie, at_risk)| [at_risk / total, timeline.events(tie) / total];
        let at_risk = timeline.risk_sets().into_iter().map(of_tie).collect();
        Ok(Self {
            study,
            units,
            rivals: select(&events.rivals(cause), &timeline.rows),
            follow_ups: censoring.follow_ups(&in_order),
            cox: cox.transpose()?,
            censoring,
            at_risk,
            timeline,
        })
    }

    /// Each of the user's rows' unit, if rows are sampled together.
    pub fn clusters(&self) -> Option<&[u32]> {
        self.units.clusters()
    }

    /// The influences of the sampled units, from those of the rows.
    pub fn by_units(&self, of_rows: Vec<f64>) -> Influences {
        self.units.influences(&self.study.rows, of_rows)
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
        let (status, weights): (Vec<_>, _) =
            self.timeline.samples.iter().enumerate().map(of_row).unzip();
        let slot = |(status, sample): (&Status, &Sample)| match status {
            Status::Case | Status::Rival => sample.time_rank(),
            Status::EventFree => passed as u32,
            Status::Unknown => passed as u32 + 1,
        };
        let slots = status.iter().zip(&self.timeline.samples).map(slot).collect();
        let rows = status.iter().zip(&self.study.weights);
        let event_free = rows.filter(|own| *own.0 == Status::EventFree).map(|own| own.1).sum();
        let of = self;
        Ok(Snapshot { of, time, passed, status, weights, censorings_passed, slots, event_free })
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

    /// The rows whose status is known, with their weights.
    pub(super) fn known(&self) -> impl Iterator<Item = (usize, f64)> {
        self.weights.iter().copied().enumerate().filter(|&(_, weight)| weight > 0.0)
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
        self.observed_mean(|row| f64::from(self.is_case(row)))
    }

    /// The mean of a number that only the rows of known status have.
    pub(super) fn observed_mean(&self, value: impl Fn(usize) -> f64) -> (f64, Vec<f64>) {
        let (mean, terms) = weighted_mean(&self.weights, value);
        (mean, self.influences(&terms))
    }

    pub fn brier(&self, risk: impl Fn(usize) -> f64) -> (f64, Vec<f64>) {
        let term =
            |row: usize| squared_error(self.is_case(row), self.weights[row], 1.0 - risk(row));
        let terms = Vec::from_iter((0..self.weights.len()).map(term));
        let (score, mut influences) = (terms.iter().sum::<f64>(), self.influences(&terms));
        add_multiple(&mut influences, -score, &self.of.study.weights);
        (score, influences)
    }

    /// With `groups`, only the rows of one group are compared.
    pub fn auc(&self, order: Order, groups: Option<&[u32]>) -> Result<(f64, Vec<f64>)> {
        let (area, derivatives) = if let (Order::Ranks(ranks), None) = (order, groups) {
            let (area, derivatives) = auc(ranks, |row| (self.is_case(row), self.weights[row]));
            (area, derivatives.collect())
        } else {
            let pairs = Pairs::of_cases(&self.weights, |row| self.is_case(row)).within(groups);
            let (area, [derivatives, _]) = pairs.linearised(order, self.weights.len())?;
            (area, derivatives)
        };
        Ok((area, self.influences(&derivatives)))
    }

    /// Uno's C up to this time. It is `None` if the rows' chances of being observed differ.
    pub fn concordance(
        &self,
        order: Order,
        groups: Option<&[u32]>,
    ) -> Result<Option<(f64, Vec<f64>)>> {
        let Cohort { timeline, study, rivals, censoring, cox: None, .. } = self.of else {
            return Ok(None);
        };
        let until = self.time + timeline.times.tolerance;
        let weight_at = |time| if time <= until { 1.0 / censoring.just_before(time) } else { 0.0 };
        let (index, [mut influences, derivatives]) =
            Pairs::new(timeline, &study.weights, rivals, &weight_at)
                .within(groups)
                .linearised(order, rivals.len())?;
        self.add_indirect(&derivatives, &mut influences);
        Ok(Some((index, influences)))
    }

    /// Whether the rows of known status, once weighted, still have clearly other `risks` than all the rows.
    pub fn is_unbalanced_in(&self, risks: &[f64]) -> bool {
        const CLEAR_STATISTIC: f64 = 3.0;
        const HARMFUL_SHARE: f64 = 0.02;
        let ((observed, mut influences), (all, by_all)) =
            (self.observed_mean(|row| risks[row]), self.mean(risks));
        add_multiple(&mut influences, -1.0, &by_all);
        (observed - all).abs()
            > (CLEAR_STATISTIC * self.of.by_units(influences).std()).max(HARMFUL_SHARE * all)
    }

    /// The rows that are likeliest to be censored, if they are so many that it is no luck that none was followed
    /// to this time. It gives their number, and the longest follow-up among the very likeliest.
    pub fn unreachable(&self) -> Option<(usize, f64)> {
        /// With a chance of a tenth of being followed, this many rows in turn fail to be once in 200 times.
        const MANY: usize = 50;
        const HARMFUL_SHARE: f64 = 0.02;
        let (Cohort { timeline, .. }, risks) = (self.of, &self.of.cox.as_ref()?.risks);
        let known = (0..risks.len()).filter(|&row| self.status[row] == Status::EventFree);
        let highest = known.map(|row| risks[row]).fold(0.0, f64::max);
        let beyond = || (0..risks.len()).filter(|&row| risks[row] > highest);
        let n_censored = beyond().filter(|&row| self.status[row] == Status::Unknown).count();
        let (many, mut order) =
            (MANY.min(risks.len() / 20).max(10), Vec::from_iter(beyond().map(|row| risks[row])));
        order.sort_unstable_by(|a, b| b.total_cmp(a));
        let least = *order.get(many - 1)?;
        let likeliest = beyond().filter(|&row| risks[row] >= least);
        let last = likeliest.map(|row| timeline.samples[row].time_rank()).max()?;
        // It does no harm if the rows whose status is known still stand for nearly all of them.
        let missed: f64 = beyond().map(|row| self.of.study.weights[row] - self.weights[row]).sum();
        let is_many = n_censored >= many
            && missed.abs().max(n_censored as f64 / risks.len() as f64 / 2.0) > HARMFUL_SHARE;
        is_many.then(|| (beyond().count(), timeline.times[last as usize]))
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
        let (passed, mut of_event) = (self.passed, vec![0.0; self.passed + 2]);
        self.slots.iter().zip(derivatives).for_each(|(&slot, own)| of_event[slot as usize] += own);
        // Per time: what an event does, and what being at risk from then on does, for a unit of weight.
        let (mut later, mut exposed) = (of_event[passed], vec![0.0; passed + 1]);
        (of_event[passed], of_event[passed + 1]) = (-later / self.event_free, 0.0);
        for rank in (0..passed).rev() {
            let ([all, events], own) = (at_risk[rank], of_event[rank]);
            of_event[rank] = if all > events { -later / (all - events) } else { 0.0 };
            exposed[rank] = exposed[rank + 1] - (of_event[rank] * events + own) / all;
            later += own;
        }
        let rows = timeline.samples.iter().zip(&self.slots).zip(weights);
        for (influence, ((&sample, &slot), weight)) in influences.iter_mut().zip(rows) {
            let [first, end] = [timeline.first_rank(sample), sample.time_rank() + 1]
                .map(|rank| passed.min(rank as usize));
            *influence +=
                weight * (later + of_event[slot as usize] + exposed[first] - exposed[end]);
        }
    }
}
