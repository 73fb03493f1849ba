//! The survival outcome.

use crate::data::fingerprint_of_columns;
use crate::error::{Error, Result, require_each, require_same_rows};

/// A time's rank and the event flag share 32 bits.
const MAX_ROWS: usize = (1 << 31) - 1;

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

    pub(crate) fn fingerprint(&self) -> u64 {
        let events: Vec<_> = self.event.iter().map(|&event| f64::from(u8::from(event))).collect();
        fingerprint_of_columns(&[&self.time, &events])
    }
}
