//! The chance of being still under observation, by which the metrics weight their rows.

use crate::error::{Error, Result, require};
use crate::stats::{Outcome, Timeline, Times};

/// G(t), the Kaplan-Meier curve of censoring.
pub(super) struct Censoring {
    times: Times,
    /// G before the first time, then from each time on.
    values: Vec<f64>,
}

/// A time at which predictions are scored.
#[derive(Clone, Copy)]
pub(super) struct Horizon {
    events_until: f64,
    censored_until: f64,
    /// The weight of a row that is known to be event-free.
    pub weight: f64,
}

impl Horizon {
    /// Whether a row that ends at `time` is known to be event-free here.
    #[inline]
    pub fn is_survived(self, time: f64, event: bool) -> bool {
        time > if event { self.events_until } else { self.censored_until }
    }
}

impl Censoring {
    pub fn new(y: &Outcome) -> Self {
        let timeline = Timeline::new(y);
        let mut values = vec![1.0];
        let (mut observed, mut later) = (1.0, y.n_rows());
        for tie in timeline.ties() {
            let censored = tie.iter().filter(|sample| !sample.event()).count();
            later -= tie.len();
            if censored > 0 {
                observed *= later as f64 / (later + censored) as f64;
            }
            values.push(observed);
        }
        Self { times: timeline.times, values }
    }

    pub fn tolerance(&self) -> f64 {
        self.times.tolerance
    }

    pub fn just_before(&self, time: f64) -> f64 {
        self.values[self.times.count_before(time)]
    }

    /// How rows are scored at each of `times`. Fails if nobody could have been observed at some.
    pub fn horizons(&self, times: &[f64]) -> Result<Vec<Horizon>> {
        require(!times.is_empty(), "times", "none", "at least one time")?;
        times.iter().try_for_each(|time| require(time.is_finite(), "times", time, "finite"))?;
        let late: Vec<_> =
            times.iter().copied().filter(|&time| self.just_before(time) == 0.0).collect();
        self.refuse(&late, "use times up to that")?;
        let horizon = |&time: &f64| {
            let (latest, observed) =
                (time + self.times.tolerance, self.values[self.times.count_until(time)]);
            if observed > 0.0 {
                return Horizon {
                    events_until: latest,
                    censored_until: latest,
                    weight: 1.0 / observed,
                };
            }
            // Follow-up ends here, and those who are censored at its end are known to be event-free.
            let censored_until = (time - self.times.tolerance).next_down();
            Horizon { events_until: latest, censored_until, weight: 1.0 / self.just_before(time) }
        };
        Ok(times.iter().map(horizon).collect())
    }

    /// Fails, naming them, if there are any `late` times.
    pub fn refuse(&self, late: &[f64], way_out: &str) -> Result<()> {
        if late.is_empty() {
            return Ok(());
        }
        let more =
            if late.len() > 8 { format!(" and {} more", late.len() - 8) } else { String::new() };
        let (shown, end) = (&late[..late.len().min(8)], self.times[self.times.len() - 1]);
        Err(Error::NotEstimable(format!(
            "times {shown:?}{more} cannot be estimated: follow-up for the censoring curve ends at {end}; {way_out}"
        )))
    }
}
