//! The rows that a model is fitted to.

use std::sync::Arc;

use super::sets::{Place, Sets, TiedSets};
use super::{IntervalBaseline, TiedEvents};
use crate::data::Sample;
use crate::error::{Error, Result};
use crate::events::{Intervals, OnTimeline, Outcome, Timeline};
use crate::stats::linear::products;
use crate::study::{Study, effective_size, select};

/// With fewer rows to an intercept on average, a model overstates effects by over a tenth.
const FEWEST_ROWS_PER_INTERCEPT: f64 = 10.0;
/// Times are coarse if an event is tied with this share of its risk set, on average. Below it, Breslow's
/// ties understate an effect by less than 1 %.
const COARSE_SHARE: f64 = 0.01;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Family {
    #[default]
    Cox,
    Linear,
    Logistic,
    /// Proportional hazards for events that fell within intervals.
    Intervals,
}

/// An outcome, by the user's rows.
#[derive(Clone, Copy)]
pub(crate) enum Modelled<'a> {
    Events(&'a Outcome),
    Numbers(&'a [f64]),
    /// It is 1 for a case, and 0 for a control.
    Cases(&'a [f64]),
}

impl Modelled<'_> {
    pub fn has_intervals(self) -> bool {
        matches!(self, Self::Events(y) if y.intervals().is_some())
    }

    /// The total of the [values](Self::value) of these `rows`.
    pub fn total(self, rows: &[u32]) -> f64 {
        rows.iter().map(|&row| self.value(row)).sum()
    }

    /// A row's number, or 1 for an event or a case.
    pub fn value(self, row: u32) -> f64 {
        match self {
            Self::Events(y) => f64::from(y.event()[row as usize]),
            Self::Numbers(all) | Self::Cases(all) => all[row as usize],
        }
    }
}

/// An outcome on the rows of a study.
#[derive(Clone, Default)]
pub(crate) struct Observations {
    pub family: Family,
    pub study: Study,
    /// Each row's number, or 1 for an event or a case.
    pub values: Arc<[f64]>,
    pub(super) sets: Arc<Sets>,
    /// Per set, the weight of its events.
    pub(super) events: Vec<f64>,
    pub(super) ties: Arc<TiedSets>,
    /// The positions of the rows that have an event of another cause at the time of their last set.
    pub(super) rivals: Arc<[u32]>,
    /// If rows were split into episodes, the position of each row's first, and then the number of
    /// episodes. The study is then that of the episodes.
    pub(super) firsts: Vec<usize>,
    /// The row of each episode.
    pub(super) rows: Vec<u32>,
    /// If the events fell within intervals: those by the user's rows, and a baseline for each stratum.
    pub(super) intervals: Option<Arc<Intervals>>,
    pub(super) baselines: Arc<[IntervalBaseline]>,
}

impl Observations {
    /// The study has at least one row.
    pub fn new(y: Modelled, study: Study) -> Self {
        match y {
            Modelled::Numbers(all) => Self::of_numbers(select(all, &study.rows), study),
            Modelled::Cases(all) => {
                let (cases, mut places) = (select(all, &study.rows), whole(&study));
                if study.n_strata == 1 || !are_matched(&study, &cases) {
                    return Self::of(Family::Logistic, cases, &places, study);
                }
                // With one case to a stratum, the conditional logistic model is Cox's.
                for (place, &case) in places.iter_mut().zip(&cases) {
                    place.makes_set = case > 0.0;
                }
                Self::of(Family::Cox, cases, &places, study)
            }
            Modelled::Events(y) => {
                if let Some(intervals) = y.intervals() {
                    return Self::of_intervals(Arc::new(intervals.clone()), study);
                }
                let timeline = Timeline::new(&y.select(&study.rows));
                let mut samples = timeline.samples.clone();
                for (&at, &sample) in timeline.rows.iter().zip(&timeline.samples) {
                    samples[at as usize] = sample;
                }
                Self::of_samples(&timeline, &samples, study)
            }
        }
    }

    pub(super) fn of_intervals(intervals: Arc<Intervals>, study: Study) -> Self {
        let baselines = IntervalBaseline::of_strata(&intervals, &study).into();
        let ends = select(&intervals.upper, &study.rows);
        let events = ends.iter().map(|end| end.is_finite().into()).collect();
        let plain = Self::of(Family::Intervals, events, &whole(&study), study);
        Self { baselines, intervals: Some(intervals), ..plain }
    }

    pub fn of_numbers(values: Vec<f64>, study: Study) -> Self {
        Self::of(Family::Linear, values, &whole(&study), study)
    }

    /// The events of some `samples` of a timeline, which are the rows of the study in turn.
    pub fn of_samples(timeline: &Timeline, samples: &[Sample], study: Study) -> Self {
        let place = |(at, &sample): (usize, &Sample)| Place {
            stratum: study.stratum(at),
            ranks: [timeline.first_rank(sample), sample.time_rank()],
            makes_set: sample.event(),
        };
        let places = Vec::from_iter(samples.iter().enumerate().map(place));
        let events = samples.iter().map(|own| f64::from(own.event())).collect();
        Self::of(Family::Cox, events, &places, study)
    }

    /// The events of all the rows of a timeline, with its weights.
    pub fn on_timeline(timeline: &Timeline) -> Self {
        Self::of_samples(timeline, &timeline.samples, timeline.study())
    }

    fn of(family: Family, values: Vec<f64>, places: &[Place], study: Study) -> Self {
        Self::in_sets(family, values, Sets::new(places, study.n_strata), study)
    }

    pub(super) fn in_sets(family: Family, values: Vec<f64>, sets: Sets, study: Study) -> Self {
        Self { family, study, values: values.into(), sets: sets.into(), ..Self::default() }
            .counted()
    }

    fn counted(mut self) -> Self {
        self.events = self.sets.last_totals(self.study.weighted(&self.values).into_iter());
        if self.family == Family::Cox {
            self.ties =
                TiedSets::new(&self.sets, &self.values, &self.rivals, &self.study.weights).into();
        }
        self
    }

    /// Notes which of the `samples` that it was made of have an event of another cause. In a period of
    /// grouped times they are at risk for only a part. `rivals` are by the user's rows.
    pub fn with_rivals(mut self, samples: &[Sample], rivals: &[bool]) -> Self {
        let is_in_last_set = |&at: &usize| {
            let last = self.sets.times[self.sets.spans[at][1] as usize];
            rivals[self.study.rows[at] as usize] && last == samples[at].time_rank() + 1
        };
        self.rivals = (0..samples.len()).filter(is_in_last_set).map(|at| at as u32).collect();
        if self.rivals.is_empty() { self } else { self.counted() }
    }

    /// The ties of a model that is fitted many times over, in order to predict. They are Breslow's
    /// wherever that quick way is right enough.
    pub fn ties_for_prediction(&self) -> TiedEvents {
        let shares = self.ties.sets.iter().map(|set| set.n_events * set.n_events / set.n_rows);
        let is_coarse = shares.sum::<f64>() > COARSE_SHARE * self.values.iter().sum::<f64>();
        if is_coarse { self.grouped_or(TiedEvents::Breslow) } else { TiedEvents::Breslow }
    }

    /// The likelihood for grouped times, unless the tied sets are too small for an intercept each.
    pub fn grouped_or(&self, otherwise: TiedEvents) -> TiedEvents {
        let are_large = self.ties.mean_size() >= FEWEST_ROWS_PER_INTERCEPT;
        if are_large { TiedEvents::Grouped } else { otherwise }
    }

    /// The share of the events that are tied in sets too small for [`TiedEvents::Grouped`].
    pub fn share_of_unmodelled_ties(&self) -> f64 {
        let is_modelled = self.grouped_or(TiedEvents::Breslow) == TiedEvents::Grouped;
        let n_events = self.values.iter().sum::<f64>().max(1.0);
        if is_modelled { 0.0 } else { self.ties.events.len() as f64 / n_events }
    }

    /// The effective number of events, of rows of the rarer class, or of rows beyond the intercepts. It
    /// limits the number of terms.
    pub fn limiting_size(&self) -> f64 {
        let size = |weights: Vec<f64>| effective_size(&weights).max(0.0);
        let (study, values) = (&self.study, &self.values);
        match self.family {
            Family::Cox | Family::Intervals => size(study.weighted(values)),
            Family::Linear => (effective_size(&study.weights) - study.n_strata as f64).max(0.0),
            Family::Logistic => {
                let controls = Vec::from_iter(values.iter().map(|case| 1.0 - case));
                size(study.weighted(values)).min(size(study.weighted(&controls)))
            }
        }
    }

    /// The same rows with other weights. Those with a weight of 0 have no effect on a fit.
    pub fn with_weights(&self, weights: Vec<f64>) -> Self {
        let mut other = self.clone();
        other.study.weights = weights;
        other.counted()
    }

    /// Per set, the total of the `risks` of its rows.
    #[inline]
    pub(super) fn at_risk(&self, risks: &[f64]) -> Vec<f64> {
        let mut totals = self.sets.totals(risks.iter().copied());
        if self.sets.has_late_rows {
            // Rows that enter late are subtracted from a total, which must not round to nothing.
            let of_events = self.sets.last_totals(products(risks, &self.values).into_iter());
            totals.iter_mut().zip(of_events).for_each(|(total, least)| *total = total.max(least));
        }
        totals
    }

    /// The mean size of the strata of a logistic model that have both classes, if there are several.
    fn rows_per_intercept(&self) -> Option<f64> {
        if self.family != Family::Logistic {
            return None;
        }
        let sizes = self.sets.totals(std::iter::repeat(1.0));
        let cases = self.sets.totals(self.values.iter().copied());
        let mixed = sizes.iter().zip(&cases).filter(|(size, cases)| 0.0 < **cases && cases < size);
        let sizes = Vec::from_iter(mixed.map(|(size, _)| *size));
        (sizes.len() > 1).then(|| sizes.iter().sum::<f64>() / sizes.len() as f64)
    }

    /// About the share by which the intercepts of small strata make a log ratio too large.
    pub fn overstatement(&self) -> f64 {
        if self.study.n_strata > 1 && self.grouped_or(TiedEvents::Efron) == TiedEvents::Grouped {
            let tied: f64 = self.ties.sets.iter().map(|set| set.n_events / set.n_rows).sum();
            return tied / self.values.iter().sum::<f64>();
        }
        self.rows_per_intercept().map_or(0.0, |size| 1.0 / (size - 1.0))
    }

    /// Fails if effects cannot be estimated beside so many intercepts.
    pub(super) fn require_large_strata(&self) -> Result<()> {
        let Some(mean) = self.rows_per_intercept().filter(|&mean| mean < FEWEST_ROWS_PER_INTERCEPT)
        else {
            return Ok(());
        };
        Err(Error::NotEstimable(format!(
            "the strata have {mean:.1} rows on average, and some have several cases, so odds ratios \
             within them would be overstated; merge strata, or pass them as clusters"
        )))
    }
}

/// The places that put all the rows of a stratum in one set.
fn whole(study: &Study) -> Vec<Place> {
    let place = |at| Place { stratum: study.stratum(at), ranks: [0, 0], makes_set: true };
    (0..study.len()).map(place).collect()
}

fn are_matched(study: &Study, cases: &[f64]) -> bool {
    let mut seen = vec![false; study.n_strata];
    let mut of_cases = (0..study.len()).filter(|&at| cases[at] > 0.0);
    of_cases.all(|at| !std::mem::replace(&mut seen[study.stratum(at) as usize], true))
}
