//! Effects that change with time. Follow-up is divided into periods, and a row into an episode for each.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::sets::Sets;
use super::{Family, Observations, Regression, Regressor};
use crate::error::Result;
use crate::stats::linear::{dot, products};
use crate::stats::ranks::{order_of, shares_below};
use crate::study::{select, totals_by};

impl Observations {
    /// The positions of a row's episodes.
    pub(super) fn episodes_of(&self, row: usize) -> Range<usize> {
        if self.firsts.is_empty() { row..row + 1 } else { self.firsts[row]..self.firsts[row + 1] }
    }

    /// Gives each episode the value of its row.
    pub fn by_episode<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        if self.firsts.is_empty() {
            return values.into();
        }
        select(values, &self.rows).into()
    }

    /// Each row's total of the values of its episodes.
    pub fn by_row(&self, values: Vec<f64>) -> Vec<f64> {
        if self.firsts.is_empty() {
            return values;
        }
        totals_by(&self.rows, &values, self.firsts.len() - 1)
    }

    /// Per set, the share of all events that come before it, with half of those at its time.
    fn progress(&self) -> Vec<f64> {
        let times = Vec::from_iter(self.sets.times.iter().map(|&time| f64::from(time)));
        shares_below(&order_of(&times), &self.events)
    }

    /// The same rows in episodes, given the period of each set; and the period of each episode.
    fn split(&self, periods: &[usize]) -> (Self, Vec<usize>) {
        // Each period begins with an empty set, as a stratum does. `moved` has the old sets' new numbers,
        // and `ends` the last set of each one's period.
        let (old, mut times, mut moved) = (&self.sets.times, Vec::new(), Vec::new());
        let begins = |set: usize| old[set] > 0 && periods[set] != periods[set - 1];
        for (set, &time) in old.iter().enumerate() {
            times.extend(begins(set).then_some(0));
            moved.push(times.len() as u32);
            times.push(time);
        }
        let mut ends = Vec::from_iter(0..old.len());
        for set in (1..old.len()).rev().filter(|&set| old[set] > 0 && !begins(set)) {
            ends[set - 1] = ends[set];
        }
        let (mut spans, mut rows, mut values, mut firsts) = (vec![], vec![], vec![], vec![0]);
        let mut of_episodes = Vec::new();
        for (row, span) in self.sets.spans.iter().enumerate() {
            let [mut before, last] = span.map(|set| set as usize);
            loop {
                let end = if before < last { ends[before + 1].min(last) } else { last };
                let start = if before < last { moved[before + 1] - 1 } else { moved[last] };
                spans.push([start, moved[end]]);
                rows.push(row as u32);
                values.push(if end == last { self.values[row] } else { 0.0 });
                of_episodes.push(periods[end]);
                before = end;
                if end == last {
                    break;
                }
            }
            firsts.push(spans.len());
        }
        let sets = Sets { spans, times, has_late_rows: self.sets.has_late_rows };
        let episodes = Self::in_sets(self.family, values, sets, self.study.repeated(&rows));
        (Self { firsts, rows, ..episodes }, of_episodes)
    }
}

impl Regression {
    /// For each of these centred factors, the squared statistic for a trend of its effect over time. It
    /// is 0 unless this is a Cox model.
    pub fn changes_with_time(&self, factors: &[&[f64]]) -> Vec<f64> {
        let data = &self.likelihood.data;
        if data.family != Family::Cox {
            return vec![0.0; factors.len()];
        }
        let centred = Vec::from_iter(data.progress().iter().map(|share| share - 0.5));
        let residuals = self.likelihood.residuals_times(&centred);
        factors.iter().map(|factor| squared_statistic(factor, &residuals)).collect()
    }

    /// The fit in which the effects of these `factors` differ between so many periods, which have about
    /// equally many events. It also gains the terms in `more`.
    pub fn with_periods(
        &self,
        n_periods: usize,
        factors: &[Regressor],
        more: Vec<Regressor>,
    ) -> Result<Self> {
        let whole = &self.likelihood.data;
        let period = |share: &f64| ((share * n_periods as f64) as usize).min(n_periods - 1);
        let periods = Vec::from_iter(whole.progress().iter().map(period));
        let (data, of_episode) = whole.split(&periods);
        let data = Arc::new(data);
        let of_episodes =
            |term: &Regressor| Regressor { values: data.by_episode(&term.values).into(), ..*term };
        let mut terms = Vec::from_iter(self.terms.iter().chain(&more).map(of_episodes));
        let mut used = Vec::from_iter((0..n_periods).filter(|own| of_episode.contains(own)));
        used.pop();
        for Regressor { values, penalty } in factors.iter().map(of_episodes) {
            // With a step at the end of each period, the penalty draws neighbouring periods together.
            terms.extend(used.iter().map(|&end| {
                let step =
                    |(value, &period): (&f64, &usize)| value * (f64::from(period <= end) - 0.5);
                Regressor { values: values.iter().zip(&of_episode).map(step).collect(), penalty }
            }));
        }
        self.refitted(&data, terms)
    }

    /// Intervals cannot be cut into periods. So if the effect of one of these `terms` clearly changes with time,
    /// each of up to three groups of its values gets a baseline of its own, as far as the rows allow.
    pub(super) fn with_further_baselines(&self, terms: &[Regressor]) -> Option<Observations> {
        const EVIDENCE: f64 = 5.0;
        const MOST_BASELINES: usize = 12;
        const EVENTS_PER_BASELINE: f64 = 25.0;
        let (data, steepenings) = (&self.likelihood.data, &self.likelihood.steepenings);
        let (intervals, study) = (data.intervals.clone()?, &data.study);
        let judged = |term: &Regressor| {
            let values = study.standardised(study.within_strata(term.values.to_vec()), None)?;
            let statistic = squared_statistic(&values, steepenings);
            let mut sorted = term.values.to_vec();
            sorted.sort_unstable_by(f64::total_cmp);
            let mut cuts = [1, 2].map(|third| sorted[third * sorted.len() / 3]);
            if cuts[0] == sorted[sorted.len() - 1] {
                cuts[0] = cuts[0].next_down();
            }
            let group = |value: &f64| cuts.partition_point(|cut| cut < value) as u32;
            let divided = study.divided(&Vec::from_iter(term.values.iter().map(group)));
            let fewest =
                divided.totals_of_strata(&data.values).into_iter().fold(f64::INFINITY, f64::min);
            let has_room = divided.n_strata <= MOST_BASELINES && fewest >= EVENTS_PER_BASELINE;
            (statistic > EVIDENCE && divided.n_strata > study.n_strata && has_room)
                .then_some((statistic, divided))
        };
        let best = terms.iter().filter_map(judged).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Observations::of_intervals(intervals, best.1))
    }
}

/// The squared score of a centred term over its empirical variance, if rows are independent.
pub(super) fn squared_statistic(term: &[f64], residuals: &[f64]) -> f64 {
    let parts = products(term, residuals);
    dot(term, residuals).powi(2) / dot(&parts, &parts).max(f64::MIN_POSITIVE)
}
