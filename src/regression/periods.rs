//! Effects that change with time. Follow-up is divided into periods, and a row into an episode for each.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::sets::Sets;
use super::{Family, Observations, Regression, Regressor};
use crate::error::Result;
use crate::stats::linear::{dot, products};
use crate::stats::ranks::{order_of, shares_below};
use crate::study::select;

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
        let mut totals = vec![0.0; self.firsts.len() - 1];
        self.rows.iter().zip(values).for_each(|(&row, value)| totals[row as usize] += value);
        totals
    }

    /// Per set, the share of all events that come before it, with half of those at its time.
    fn progress(&self) -> Vec<f64> {
        let times = Vec::from_iter(self.sets.times.iter().map(|&time| f64::from(time)));
        shares_below(&order_of(&times), &self.events)
    }

    /// The same rows in episodes, given the period of each set.
    fn split(&self, periods: &[usize]) -> Self {
        let (mut spans, mut rows, mut values, mut firsts) = (vec![], vec![], vec![], vec![0]);
        // Per set, the last set of its period and stratum.
        let mut ends = Vec::from_iter(0..periods.len() as u32);
        for set in (1..periods.len()).rev() {
            if periods[set - 1] == periods[set] && self.sets.times[set] > 0 {
                ends[set - 1] = ends[set];
            }
        }
        for (row, &[mut before, last]) in self.sets.spans.iter().enumerate() {
            loop {
                let end = if before < last { ends[before as usize + 1].min(last) } else { last };
                spans.push([std::mem::replace(&mut before, end), end]);
                rows.push(row as u32);
                values.push(if end == last { self.values[row] } else { 0.0 });
                if end == last {
                    break;
                }
            }
            firsts.push(spans.len());
        }
        let sets = Sets { spans, times: self.sets.times.clone(), has_late_rows: true };
        let episodes = Self::in_sets(self.family, values, sets, self.study.repeated(&rows));
        Self { firsts, rows, ..episodes }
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
        let data = Arc::new(whole.split(&periods));
        let of_episodes =
            |term: &Regressor| Regressor { values: data.by_episode(&term.values).into(), ..*term };
        let mut terms = Vec::from_iter(self.terms.iter().chain(&more).map(of_episodes));
        let of_episode =
            Vec::from_iter(data.sets.spans.iter().map(|span| periods[span[1] as usize]));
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
}

/// The squared score of a centred term over its empirical variance, if rows are independent.
pub(super) fn squared_statistic(term: &[f64], residuals: &[f64]) -> f64 {
    let parts = products(term, residuals);
    dot(term, residuals).powi(2) / dot(&parts, &parts).max(f64::MIN_POSITIVE)
}
