//! The chance of being still under observation, by which the metrics weight their rows.

use super::{OnTimeline, Outcome, ProductLimit, Timeline, Times};
use crate::error::{Error, Result, require};
use crate::stats::linear::running_totals;
use crate::study::first_few;

/// G(t), the Kaplan-Meier curve of censoring.
///
/// With delayed entry it is the chance of having entered and not left: the share of the rows at risk,
/// over the Kaplan-Meier curve of survival. Without it, that is the same thing.
pub(crate) struct Censoring {
    times: Times,
    /// G before the first time, then from each time on.
    values: Vec<f64>,
    delayed: Option<Delayed>,
}

/// The first two lists are by the number of times that have passed, as `values` is.
struct Delayed {
    survival: Vec<f64>,
    /// How many rows have ended, and their share of the weight.
    ended: Vec<(usize, f64)>,
    /// The times of entry, in increasing order.
    entries: Vec<f64>,
    /// The share of the weight that so many entries have.
    entered: Vec<f64>,
}

/// A time at which predictions are assessed.
#[derive(Clone, Copy)]
pub(crate) struct Horizon {
    events_until: f64,
    censored_until: f64,
    weight: f64,
}

/// When a row was under observation.
#[derive(Clone, Copy)]
pub(crate) struct FollowUp {
    entry: f64,
    end: f64,
    /// It is 1/G just before its event, or 0 if it is censored.
    event_weight: f64,
}

impl Horizon {
    /// Whether a row that ends at `time` is known to be event-free here.
    #[inline]
    pub fn is_survived(self, time: f64, event: bool) -> bool {
        time > if event { self.events_until } else { self.censored_until }
    }

    /// Whether a row's follow-up has ended here, and one over its chance of being observed for so long.
    /// That weight is 0 if it was censored, or has not entered.
    #[inline]
    pub fn observe(self, row: FollowUp) -> (bool, f64) {
        if !self.is_survived(row.end, row.event_weight > 0.0) {
            return (true, row.event_weight);
        }
        (false, if row.entry <= self.censored_until { self.weight } else { 0.0 })
    }
}

impl Censoring {
    /// The curve of `y_train` if that is given, and otherwise that of `y`.
    pub fn new(y: &Outcome, y_train: Option<&Outcome>) -> Result<Self> {
        for own in [Some(y), y_train].into_iter().flatten() {
            own.require_exact("a measure that weights for censoring", "use concordance_index")?;
        }
        if y_train.is_some_and(|other| y.delayed_entry().or(other.delayed_entry()).is_some()) {
            let problem =
                "with delayed entry, the weights must come from the rows that are assessed";
            return Err(Error::NotEstimable(format!("{problem}; leave y_train out")));
        }
        let y = y_train.unwrap_or(y);
        let timeline = Timeline::new(y);
        if let Some(entries) = y.delayed_entry() {
            return Self::with_entry(timeline, entries);
        }
        let (mut values, mut later) = (vec![1.0; timeline.times.len() + 1], 0.0);
        for tie in timeline.ties().rev() {
            let censored = timeline.total_weight(tie.iter().filter(|sample| !sample.event()));
            if censored > 0.0 {
                values[tie[0].time_rank() as usize + 1] = later / (later + censored);
            }
            later += timeline.total_weight(tie);
        }
        (1..values.len()).for_each(|passed| values[passed] *= values[passed - 1]);
        Ok(Self { times: timeline.times, values, delayed: None })
    }

    fn with_entry(timeline: Timeline, entries: &[f64]) -> Result<Self> {
        let (mut values, mut survival, mut ended) = (Vec::new(), vec![1.0], vec![(0, 0.0)]);
        let mut limit = ProductLimit::START;
        let (samples, total) = (&timeline.samples, timeline.total_weight(&timeline.samples));
        for (tie, at_risk) in timeline.risk_sets() {
            let (before, (n_ended, share)) = (survival[values.len()], ended[values.len()]);
            if before == 0.0 {
                let time = timeline.times[values.len() - 1];
                return Err(Error::NotEstimable(format!(
                    "every row at risk at {time} had its event, so those that enter later have no weight; \
                     keep the rows that end after it, and raise their entry to it"
                )));
            }
            ended.push((n_ended + tie.len(), share + timeline.total_weight(tie) / total));
            values.push(at_risk / total / before);
            survival.push(limit.pass(timeline.events(tie) / at_risk, 0.0).event_free);
        }
        // Past a last time at which all had the event, there is nobody to weigh.
        values.push(if survival[values.len()] == 0.0 { 1.0 } else { 0.0 });
        let rows = timeline.rows.iter().zip(samples);
        let mut sorted: Vec<_> = rows
            .map(|(&row, &sample)| (entries[row as usize], timeline.weight(sample) / total))
            .collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (entries, shares): (Vec<_>, Vec<_>) = sorted.into_iter().unzip();
        let delayed = Delayed { survival, ended, entries, entered: running_totals(shares) };
        Ok(Self { times: timeline.times, values, delayed: Some(delayed) })
    }

    pub fn tolerance(&self) -> f64 {
        self.times.tolerance
    }

    /// G just before `time`. With delayed entry, that must be a time at which some row ends, or after the last.
    pub fn just_before(&self, time: f64) -> f64 {
        self.values[self.times.count_before(time)]
    }

    /// The follow-up of each row of `y`. Entry counts only if it is delayed among this curve's own rows.
    pub fn follow_ups(&self, y: &Outcome) -> Vec<FollowUp> {
        let entries = self.delayed.as_ref().and(y.entry());
        let of_row = |(row, (&end, &event)): (usize, (&f64, &bool))| FollowUp {
            entry: entries.map_or(f64::NEG_INFINITY, |entries| entries[row]),
            end,
            event_weight: if event { 1.0 / self.just_before(end) } else { 0.0 },
        };
        y.time().iter().zip(y.event()).enumerate().map(of_row).collect()
    }

    /// How rows are weighted at each of `times`. Fails if nobody could have been observed at some.
    pub fn horizons(&self, times: &[f64]) -> Result<Vec<Horizon>> {
        require(!times.is_empty(), "times", "none", "at least one time")?;
        times.iter().try_for_each(|time| require(time.is_finite(), "times", time, "finite"))?;
        let late: Vec<_> =
            times.iter().copied().filter(|&time| self.just_before(time) == 0.0).collect();
        self.refuse(&late, "use times up to that")?;
        let horizon = |&time: &f64| {
            let latest = time + self.times.tolerance;
            // If follow-up ends here, those who are censored at its end are known to be event-free.
            let earliest = (time - self.times.tolerance).next_down();
            let after = (latest, self.observed(latest, self.times.count_until(time)));
            let before = (earliest, self.observed(earliest, self.times.count_before(time)));
            match [after, before].into_iter().find(|&(_, observed)| observed > 0.0) {
                Some((censored_until, observed)) => {
                    Ok(Horizon { events_until: latest, censored_until, weight: 1.0 / observed })
                }
                None => Err(Error::NotEstimable(format!(
                    "time {time} cannot be estimated: no row is at risk then; use times at which some have entered"
                ))),
            }
        };
        times.iter().map(horizon).collect()
    }

    /// G after `time`, by which so many of the times have passed.
    fn observed(&self, time: f64, passed: usize) -> f64 {
        match &self.delayed {
            Some(Delayed { survival, ended, entries, entered }) if survival[passed] > 0.0 => {
                let (n_entered, (n_ended, left)) =
                    (entries.partition_point(|&entry| entry <= time), ended[passed]);
                let at_risk = if n_entered > n_ended { entered[n_entered] - left } else { 0.0 };
                at_risk / survival[passed]
            }
            _ => self.values[passed],
        }
    }

    /// Fails, naming them, if there are any `late` times.
    pub fn refuse(&self, late: &[f64], way_out: &str) -> Result<()> {
        if late.is_empty() {
            return Ok(());
        }
        let ((shown, more), end) = (first_few(late), self.times[self.times.len() - 1]);
        Err(Error::NotEstimable(format!(
            "times {shown:?}{more} cannot be estimated: follow-up for the censoring curve ends at {end}; {way_out}"
        )))
    }
}
