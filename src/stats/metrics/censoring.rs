//! The chance of being still under observation, by which the metrics weight their rows.

use crate::data::{Outcome, Timeline};
use crate::error::{Error, Result, require};

/// G(t), the Kaplan-Meier curve of censoring.
pub(super) struct Censoring {
    times: Vec<f64>,
    /// G before the first time, then from each time on.
    values: Vec<f64>,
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

    pub fn at(&self, time: f64) -> f64 {
        self.values[self.times.partition_point(|&t| t <= time)]
    }

    pub fn just_before(&self, time: f64) -> f64 {
        self.values[self.times.partition_point(|&t| t < time)]
    }

    /// Fails if nobody could have been observed at some of `times`.
    pub fn for_times(y: &Outcome, times: &[f64]) -> Result<Self> {
        require(!times.is_empty(), "times", "none", "at least one time")?;
        times.iter().try_for_each(|time| require(time.is_finite(), "times", time, "finite"))?;
        let censoring = Self::new(y);
        let late: Vec<_> =
            times.iter().copied().filter(|&time| censoring.at(time) == 0.0).collect();
        censoring.refuse(&late, "use times below that").map(|()| censoring)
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
