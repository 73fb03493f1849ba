//! The survival outcome.

use super::Intervals;
use crate::data::fingerprint_of_columns;
use crate::error::{
    Error, Result, require, require_each, require_same_rows, require_some_weight, require_weights,
};
use crate::stats::ranks::order_of;
use crate::study::{Doubt, require_row_count, rounded, select, weight_of};

/// Two times are tied if they differ by less than this share of the largest time. R uses 1.5e-8,
/// which would merge timestamps that are seconds apart.
pub(super) const ROUNDING: f64 = 1e-12;
/// A risk set with fewer rows than this, and than half of the largest, makes a curve unreliable.
const FEW_AT_RISK: usize = 10;

/// Survival times: when each row was last seen, and whether that was its event; or the
/// [interval](Self::of_intervals) in which its event fell.
///
/// Fits and metrics take times for tied that differ by less than 10⁻¹² of the largest.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    time: Vec<f64>,
    event: Vec<bool>,
    entry: Option<Vec<f64>>,
    /// They are held as shares of the largest.
    weights: Option<Vec<f64>>,
    /// With these, the time of an event is only one that it may have had.
    intervals: Option<Intervals>,
}

impl Outcome {
    /// Pairs times with event flags (`false` for a censored row).
    ///
    /// # Errors
    /// If the lengths differ, there are no rows, or a time is negative, NaN or infinite.
    pub fn new(time: impl Into<Vec<f64>>, event: impl Into<Vec<bool>>) -> Result<Self> {
        let (mut time, event) = (time.into(), event.into());
        require_same_rows(("time", time.len()), ("event", event.len()))?;
        require_row_count(time.len())?;
        require_each("time", &time, "finite and not negative", |t| t.is_finite() && t >= 0.0)?;
        // Turns -0 into 0, so that equal times have equal bits.
        time.iter_mut().for_each(|t| *t += 0.0);
        Ok(Self { time, event, entry: None, weights: None, intervals: None })
    }

    /// Events that fell after `lower`, and at or before `upper`. Equal ends are an exact time, a `lower` of 0 is
    /// left censoring, and an `upper` that is infinite or NaN is right censoring.
    ///
    /// [`Forest`](crate::Forest), [`BlendedForest`](crate::BlendedForest), the cutpoint tests,
    /// [`find_groups`](crate::find_groups), and the Kaplan-Meier curve and concordance of
    /// [`metrics`](crate::metrics) take such an outcome. All else refuses it, unless every event's time is exact.
    /// Its [`Self::time`] is the last finite end.
    ///
    /// ```
    /// use maxstat_forest::{Outcome, metrics::kaplan_meier};
    ///
    /// let y = Outcome::of_intervals([0.0, 1.0, 1.0, 2.0], [1.0, 2.0, 2.0, f64::INFINITY])?;
    /// assert!((kaplan_meier(&y, &[2.0])?[0] - 0.25).abs() < 1e-6);
    /// # Ok::<(), maxstat_forest::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the lengths differ, there are no rows, a `lower` is negative or not finite, or an `upper` is before it.
    pub fn of_intervals(lower: impl Into<Vec<f64>>, upper: impl Into<Vec<f64>>) -> Result<Self> {
        let (mut lower, mut upper) = (lower.into(), upper.into());
        require_same_rows(("lower", lower.len()), ("upper", upper.len()))?;
        require_each("lower", &lower, "finite and not negative", |t| t.is_finite() && t >= 0.0)?;
        for (row, (lower, upper)) in lower.iter_mut().zip(&mut upper).enumerate() {
            (*lower, *upper) =
                (*lower + 0.0, if upper.is_nan() { f64::INFINITY } else { *upper + 0.0 });
            if upper.is_finite() && !is_before(*lower, *upper) && !is_before(*upper, *lower) {
                *lower = *upper;
            }
            if upper < lower {
                let expected = "at least lower, or infinite or missing if the event was never seen";
                return Err(Error::Value { name: "upper", row, value: *upper, expected });
            }
        }
        let event = Vec::from_iter(upper.iter().map(|end| end.is_finite()));
        let last_end = |row: usize| if event[row] { upper[row] } else { lower[row] };
        let time = Vec::from_iter((0..lower.len()).map(last_end));
        let ends = lower.iter().chain(&upper).filter(|end| **end > 0.0 && end.is_finite());
        let (first, last) =
            ends.fold((f64::INFINITY, 0.0f64), |own, &end| (own.0.min(end), own.1.max(end)));
        let is_far_from_0 = time != lower && is_before(first, last) && last < 1.001 * first;
        let expected = "durations since each row's start, and not dates";
        require(!is_far_from_0, "lower and upper", format_args!("{first} to {last}"), expected)?;
        let intervals = (time != lower).then_some(Intervals { lower, upper });
        Ok(Self { intervals, ..Self::new(time, event)? })
    }

    pub(crate) fn intervals(&self) -> Option<&Intervals> {
        self.intervals.as_ref()
    }

    /// The same intervals, with times that were drawn within them.
    pub(crate) fn with_times(&self, time: Vec<f64>) -> Self {
        Self { time, ..self.clone() }
    }

    /// Refuses intervals, on behalf of `what`.
    pub(crate) fn require_exact(&self, what: &str, way_out: &str) -> Result<()> {
        let problem = || format!("{what} does not take interval-censored times; {way_out}");
        if self.intervals.is_none() { Ok(()) } else { Err(Error::NotEstimable(problem())) }
    }

    /// Delays each row's entry: it is at risk after `entry`, up to and at its time. Start/stop rows
    /// are such rows, with their subjects as [clusters](crate::Sampling::clusters).
    ///
    /// # Errors
    /// If the lengths differ, or an entry is not finite, or not before its row's time.
    pub fn with_entry(self, entry: impl Into<Vec<f64>>) -> Result<Self> {
        let entry = entry.into();
        self.require_exact("delayed entry", "count time from each row's entry")?;
        require_same_rows(("time", self.n_rows()), ("entry", entry.len()))?;
        require_each("entry", &entry, "finite", f64::is_finite)?;
        let late = || (0..entry.len()).filter(|&row| !is_before(entry[row], self.time[row]));
        if let Some(row) = late().next() {
            let (n_late, time, first) = (late().count(), self.time[row], entry[row]);
            if n_late >= 3 && 2 * n_late > entry.len() {
                let value = format!(
                    "{n_late} rows where it is not, such as row {row} with entry {first} and time {time}"
                );
                let expected =
                    "before time, and on its scale (with ages, time is the age at the end)";
                return Err(Error::Parameter { name: "entry", value, expected: expected.into() });
            }
            let expected = "before the time at which its row ends";
            return Err(Error::Value { name: "entry", row, value: first, expected });
        }
        Ok(Self { entry: Some(entry), ..self })
    }

    /// Says how many people each row stands for, which every function of [`metrics`](crate::metrics)
    /// then allows for. Weight 0 leaves a row out. A fit takes its weights from a
    /// [`Sampling`](crate::Sampling) instead, and refuses these.
    ///
    /// # Errors
    /// If the lengths differ, a weight is negative, NaN or infinite, or all are 0.
    pub fn with_weights(self, weights: &[f64]) -> Result<Self> {
        require_same_rows(("y", self.n_rows()), ("sample_weight", weights.len()))?;
        require_weights(weights)?;
        require_some_weight(weights.iter().any(|&weight| weight > 0.0))?;
        Ok(self.weighted(Some(weights)))
    }

    /// What is doubtful in it. With delayed entry, too few rows may be at risk early on.
    pub fn doubts(&self) -> Vec<Doubt> {
        Vec::from_iter(self.small_risk_set("predict with given={} or later"))
    }

    /// The last risk set before the largest that is empty, or has an event among very few rows. The
    /// `advice` has a place for the time from which enough rows are at risk.
    pub(crate) fn small_risk_set(&self, advice: &str) -> Option<Doubt> {
        let (entries, ends) = (order_of(self.delayed_entry()?), order_of(&self.time));
        let at_risk = |time: f64| {
            let [entered, ended] =
                [&entries, &ends].map(|all| all.partition_point(|own| own.0 < time));
            entered - ended
        };
        let ties = Vec::from_iter(ends.chunk_by(|a, b| a.0 == b.0));
        let counts = Vec::from_iter(ties.iter().map(|tie| at_risk(tie[0].0)));
        let peak = (0..ties.len()).rev().max_by_key(|&rank| counts[rank])?;
        let is_tiny = |rank: usize| {
            counts[rank] < FEW_AT_RISK.min(counts[peak].div_ceil(2))
                && ties[rank].iter().any(|row| self.event[row.1 as usize])
        };
        let is_left_empty = |rank: usize| at_risk(ties[rank][0].0 + 1e-9 * ties[peak][0].0) == 0;
        let last = (0..peak).rfind(|&rank| is_tiny(rank) || is_left_empty(rank))?;
        let enough =
            (last + 1..=peak).find(|&rank| counts[rank] >= FEW_AT_RISK.min(counts[peak]))?;
        let (n_at_risk, time) = (if is_tiny(last) { counts[last] } else { 0 }, ties[last][0].0);
        let advice = advice.replace("{}", &rounded(ties[enough][0].0).to_string());
        Some(Doubt::SmallRiskSet { n_at_risk, time, advice })
    }

    /// The same rows with these weights, which are valid.
    pub(crate) fn weighted(&self, weights: Option<&[f64]>) -> Self {
        let shares = |weights: &[f64]| {
            let largest = weights.iter().copied().fold(0.0, f64::max);
            weights.iter().map(|weight| weight / largest).collect()
        };
        Self { weights: weights.map(shares), ..self.clone() }
    }

    pub(crate) fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    #[inline]
    pub(crate) fn weight(&self, row: usize) -> f64 {
        weight_of(self.weights(), row as u32)
    }

    /// The rows with a weight.
    pub(crate) fn included(&self) -> Vec<u32> {
        (0..self.n_rows() as u32).filter(|&row| self.weight(row as usize) > 0.0).collect()
    }

    pub(crate) fn require_no_weights(&self) -> Result<()> {
        let expected = "without weights of its own, which are for the metrics; a Sampling holds those of a fit";
        require(self.weights.is_none(), "y", "a weighted outcome", expected)
    }

    /// Each row's time of entry, if that was given.
    pub fn entry(&self) -> Option<&[f64]> {
        self.entry.as_deref()
    }

    /// The times of entry, or `None` if they do not matter because all rows enter before the first ends.
    /// It reads every row, so call it outside any loop over them.
    pub(crate) fn delayed_entry(&self) -> Option<&[f64]> {
        self.entry().filter(|entry| {
            let first_end = self.time.iter().copied().fold(f64::INFINITY, f64::min);
            entry.iter().any(|&entry| !is_before(entry, first_end))
        })
    }

    /// If some cluster has several of `rows`, and none has two at risk at once, the rows are episodes
    /// of this many subjects.
    pub(crate) fn n_subjects(&self, rows: &[u32], clusters: Option<&[u32]>) -> Option<usize> {
        let (entry, clusters) = (self.delayed_entry()?, clusters?);
        let mut rows: Vec<_> = rows.iter().map(|&row| row as usize).collect();
        rows.sort_unstable_by_key(|&row| (clusters[row], self.time[row].to_bits()));
        let subjects = || rows.chunk_by(|&a, &b| clusters[a] == clusters[b]);
        let overlap = |pair: &[usize]| is_before(entry[pair[1]], self.time[pair[0]]);
        let are_episodes = !subjects().any(|rows| rows.windows(2).any(overlap));
        Some(subjects().count()).filter(|&count| are_episodes && count < rows.len())
    }

    pub(crate) fn with_events(&self, event: Vec<bool>) -> Self {
        Self { event, ..self.clone() }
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
        let [entry, weights] = [self.entry(), self.weights()].map(|all| Some(select(all?, rows)));
        let intervals = self.intervals.as_ref().map(|own| own.select(rows));
        let (time, event) = (select(&self.time, rows), select(&self.event, rows));
        Self { time, event, entry, weights, intervals }
    }

    pub(crate) fn fingerprint(&self) -> u64 {
        if let Some(Intervals { lower, upper }) = &self.intervals {
            return fingerprint_of_columns(&[lower, upper]);
        }
        let events: Vec<_> = self.event.iter().map(|&event| f64::from(u8::from(event))).collect();
        self.fingerprint_with(&[&events])
    }

    /// The fingerprint of the times, together with what else is known of each row's end.
    pub(crate) fn fingerprint_with(&self, ends: &[&[f64]]) -> u64 {
        fingerprint_of_columns(&[&[self.time()], ends, self.delayed_entry().as_slice()].concat())
    }
}

/// Whether one time is before another by more than a rounding error.
fn is_before(earlier: f64, later: f64) -> bool {
    earlier < later - ROUNDING * later.abs()
}
