//! Right-censored survival times, and their order.

use crate::error::{Error, Result, require_each, require_same_rows};

/// A time's rank and the event flag share 32 bits.
const MAX_ROWS: usize = (1 << 31) - 1;
/// Times this share of the largest apart are tied. R's 1.5e-8 would merge timestamps.
const ROUNDING: f64 = 1e-12;
/// The largest time counts as at most this many median ones, so that a placeholder for "never"
/// does not merge all the others.
const LARGEST_OVER_MEDIAN: f64 = 1e3;

/// Right-censored survival times: when each row was last seen, and whether that was its event.
///
/// Fits and metrics take times for tied that differ by less than 10⁻¹² of the largest.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    time: Vec<f64>,
    event: Vec<bool>,
}

impl Outcome {
    /// Pairs times with event flags (`false` for a censored row).
    ///
    /// # Errors
    /// If the lengths differ, there are no rows, or a time is negative, NaN or infinite.
    pub fn new(time: impl Into<Vec<f64>>, event: impl Into<Vec<bool>>) -> Result<Self> {
        let (mut time, event) = (time.into(), event.into());
        require_same_rows(("time", time.len()), ("event", event.len()))?;
        if !(1..=MAX_ROWS).contains(&time.len()) {
            let rows = time.len();
            return Err(Error::Shape(format!(
                "the outcome has {rows} rows; it needs 1 to {MAX_ROWS}"
            )));
        }
        require_each("time", &time, "finite and not negative", |t| t.is_finite() && t >= 0.0)?;
        // Turns -0 into 0, so that equal times have equal bits.
        time.iter_mut().for_each(|t| *t += 0.0);
        Ok(Self { time, event })
    }

    /// Each row's time of event or censoring.
    pub fn time(&self) -> &[f64] {
        &self.time
    }

    /// Whether each row ended in the event.
    pub fn event(&self) -> &[bool] {
        &self.event
    }

    pub(crate) fn n_rows(&self) -> usize {
        self.time.len()
    }

    /// The outcome of `rows`, which is not empty.
    pub(crate) fn select(&self, rows: &[u32]) -> Self {
        let pairs = rows.iter().map(|&row| (self.time[row as usize], self.event[row as usize]));
        let (time, event) = pairs.unzip();
        Self { time, event }
    }

    pub(crate) fn require_events(&self) -> Result<()> {
        if self.event.contains(&true) { Ok(()) } else { Err(Error::NoEvents) }
    }
}

/// A row as a node holds it: its place in the [`Timeline`], with its outcome at hand.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Sample(u64);

impl Sample {
    fn new(position: u32, time_rank: usize, event: bool) -> Self {
        Self((time_rank as u64) << 33 | u64::from(event) << 32 | u64::from(position))
    }

    #[inline]
    pub fn position(self) -> u32 {
        self.0 as u32
    }

    /// The index of its time among the distinct times.
    #[inline]
    pub fn time_rank(self) -> u32 {
        (self.0 >> 33) as u32
    }

    #[inline]
    pub fn event(self) -> bool {
        self.0 >> 32 & 1 == 1
    }
}

/// Rows in order of time.
pub(crate) struct Timeline {
    pub samples: Vec<Sample>,
    /// The user's row at each position.
    pub rows: Vec<u32>,
    pub times: Times,
}

/// Distinct times, increasing. Each stands for those up to `tolerance` after it.
#[derive(Clone, PartialEq)]
pub(crate) struct Times {
    pub values: Vec<f64>,
    pub has_event: Vec<bool>,
    pub tolerance: f64,
}

impl Times {
    /// How many are before `time`, or tied with it.
    pub fn count_until(&self, time: f64) -> usize {
        self.values.partition_point(|&value| value <= time + self.tolerance)
    }

    /// How many are before `time`, and not tied with it.
    pub fn count_before(&self, time: f64) -> usize {
        self.values.partition_point(|&value| value + self.tolerance < time)
    }
}

impl std::ops::Deref for Times {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.values
    }
}

impl Timeline {
    pub fn new(outcome: &Outcome) -> Self {
        Self::of_rows(outcome, 0..outcome.n_rows() as u32)
    }

    pub fn of_rows(outcome: &Outcome, rows: impl Iterator<Item = u32>) -> Self {
        let mut sorted: Vec<_> =
            rows.map(|row| (outcome.time[row as usize].to_bits(), row)).collect();
        sorted.sort_unstable();
        let mut times: Vec<_> = sorted.iter().map(|&(bits, _)| f64::from_bits(bits)).collect();
        times.dedup();
        let tolerance = times.last().map_or(0.0, |largest| {
            ROUNDING * largest.min(LARGEST_OVER_MEDIAN * times[(times.len() - 1) / 2])
        });
        times.clear();
        let (mut samples, mut has_event) = (Vec::with_capacity(sorted.len()), Vec::new());
        let mut later = &mut sorted[..];
        while let Some(time) = later.first().map(|&(bits, _)| f64::from_bits(bits)) {
            let is_tied = |&&(bits, _): &&(u64, u32)| f64::from_bits(bits) <= time + tolerance;
            let len = later.iter().take_while(is_tied).count();
            let tie;
            (tie, later) = later.split_at_mut(len);
            // Rounding must not decide the order within a tie either.
            tie.sort_unstable_by_key(|&(_, row)| row);
            let events = tie.iter().map(|&(_, row)| outcome.event[row as usize]);
            let positions = events.clone().zip(samples.len() as u32..);
            samples.extend(positions.map(|(event, at)| Sample::new(at, times.len(), event)));
            has_event.push(events.fold(false, |any, event| any | event));
            times.push(time);
        }
        Self {
            samples,
            rows: sorted.iter().map(|&(_, row)| row).collect(),
            times: Times { values: times, has_event, tolerance },
        }
    }

    /// The samples that share each distinct time.
    pub fn ties(&self) -> impl DoubleEndedIterator<Item = &[Sample]> {
        self.samples.chunk_by(|a, b| a.time_rank() == b.time_rank())
    }
}
