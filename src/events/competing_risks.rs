//! The outcome with several causes.

use super::{Outcome, Timeline};
use crate::error::{Result, require, require_index, require_same_rows};
use crate::study::{indices_among, select};

const MAX_CAUSES: usize = u16::MAX as usize;

/// Times to the first of several kinds of event, each of which rules out the others.
///
/// Functions that take a `cause` take its index in [`CompetingRisks::causes`].
#[derive(Clone, Debug, PartialEq)]
pub struct CompetingRisks {
    any_cause: Outcome,
    /// The index of each row's cause; 0 for a censored row too.
    indices: Vec<u16>,
    labels: Vec<String>,
    /// Whether Python's labels are numbers.
    pub(crate) is_numbered: bool,
}

impl CompetingRisks {
    /// `cause` is 0 for a censored row, and counts the causes from 1, as in R.
    ///
    /// # Errors
    /// As [`Outcome::new`], or if there are more than 65,535 causes.
    pub fn new(time: impl Into<Vec<f64>>, cause: &[u32]) -> Result<Self> {
        let (time, n_causes) = (time.into(), cause.iter().copied().fold(1, u32::max) as usize);
        require_same_rows(("time", time.len()), ("cause", cause.len()))?;
        require(n_causes <= MAX_CAUSES, "cause", n_causes, format_args!("at most {MAX_CAUSES}"))?;
        Ok(Self {
            any_cause: Outcome::new(time, cause.iter().map(|&code| code > 0).collect::<Vec<_>>())?,
            indices: cause.iter().map(|&code| code.saturating_sub(1) as u16).collect(),
            labels: (1..=n_causes).map(|code| code.to_string()).collect(),
            is_numbered: true,
        })
    }

    /// Names the causes 1, 2, …. There may be more of them than occur.
    ///
    /// # Errors
    /// If a cause that occurs has no label.
    pub fn with_labels(self, labels: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        let labels: Vec<_> = labels.into_iter().map(Into::into).collect();
        let needed = 1 + self.indices.iter().copied().max().map_or(0, usize::from);
        let expected = format_args!("from {needed} to {MAX_CAUSES}");
        let are_enough = (needed..=MAX_CAUSES).contains(&labels.len());
        require(are_enough, "the number of labels", labels.len(), expected)?;
        Ok(Self { labels, is_numbered: false, ..self })
    }

    /// Delays each row's entry. It works, and fails, as [`Outcome::with_entry`] does.
    pub fn with_entry(self, entry: impl Into<Vec<f64>>) -> Result<Self> {
        Ok(Self { any_cause: self.any_cause.with_entry(entry)?, ..self })
    }

    /// Weights the rows for the metrics. It works, and fails, as [`Outcome::with_weights`] does.
    pub fn with_weights(self, weights: &[f64]) -> Result<Self> {
        Ok(Self { any_cause: self.any_cause.with_weights(weights)?, ..self })
    }

    /// The labels of the causes.
    pub fn causes(&self) -> &[String] {
        &self.labels
    }

    /// The number of rows.
    pub fn n_rows(&self) -> usize {
        self.indices.len()
    }

    /// The outcome in which any cause is the event.
    pub fn any_cause(&self) -> &Outcome {
        &self.any_cause
    }

    /// The outcome in which the other causes are censorings, on which [`maxstat_test`] and
    /// [`maxstat_screen`] test the hazard of this one.
    ///
    /// # Errors
    /// If there is no such cause.
    ///
    /// [`maxstat_test`]: crate::maxstat_test
    /// [`maxstat_screen`]: crate::maxstat_screen
    pub fn of_cause(&self, cause: usize) -> Result<Outcome> {
        Ok(self.any_cause.with_events(self.cases(self.cause(cause)?)))
    }

    #[inline]
    pub(crate) fn cause_of(&self, row: usize) -> Option<usize> {
        self.any_cause.event()[row].then(|| usize::from(self.indices[row]))
    }

    /// The same rows with the `fitted` labels, of which held-out rows may lack some.
    pub(crate) fn among(&self, fitted: &[String]) -> Result<Self> {
        let places = indices_among(fitted, &self.labels)?;
        let indices = self.indices.iter().map(|&index| places[usize::from(index)] as u16).collect();
        Ok(Self { indices, labels: fitted.into(), any_cause: self.any_cause.clone(), ..*self })
    }

    pub(crate) fn select(&self, rows: &[u32]) -> Self {
        let (any_cause, indices) = (self.any_cause.select(rows), select(&self.indices, rows));
        Self { any_cause, indices, labels: self.labels.clone(), ..*self }
    }

    pub(crate) fn fingerprint(&self) -> u64 {
        let code = |row| self.cause_of(row).map_or(0.0, |cause| 1.0 + cause as f64);
        let codes: Vec<_> = (0..self.n_rows()).map(code).collect();
        self.any_cause.fingerprint_with(&[&codes, &[self.labels.len() as f64]])
    }
}

/// The events that a curve or a metric is about. Those of a survival outcome are always `Any`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cause {
    Any,
    One(usize),
}

impl Cause {
    #[inline]
    pub fn includes(self, index: u32) -> bool {
        self == Self::Any || self == Self::One(index as usize)
    }

    /// Its place in a list by cause, of which a survival outcome's has one entry.
    pub fn index(self) -> usize {
        match self {
            Self::Any => 0,
            Self::One(index) => index,
        }
    }
}

/// An outcome of times to events, whether it tells their causes apart or not.
pub(crate) trait Events: Sync {
    fn any_cause(&self) -> &Outcome;

    /// Per row, whether it is a *rival*: a row that had an event of another cause than this.
    fn rivals(&self, cause: Cause) -> Vec<bool>;

    fn timeline(&self, rows: &[u32]) -> Timeline;

    /// The cause with this index, if there is one.
    fn cause(&self, index: usize) -> Result<Cause>;

    /// Per row, whether it had an event of this cause.
    fn cases(&self, cause: Cause) -> Vec<bool> {
        let events = self.any_cause().event().iter().zip(self.rivals(cause));
        events.map(|(event, is_rival)| event & !is_rival).collect()
    }
}

impl Events for Outcome {
    fn any_cause(&self) -> &Outcome {
        self
    }

    fn rivals(&self, _: Cause) -> Vec<bool> {
        vec![false; self.n_rows()]
    }

    fn timeline(&self, rows: &[u32]) -> Timeline {
        Timeline::of_rows(self, rows)
    }

    fn cause(&self, index: usize) -> Result<Cause> {
        require_index("cause", index, 1).map(|()| Cause::Any)
    }
}

impl Events for CompetingRisks {
    fn any_cause(&self) -> &Outcome {
        &self.any_cause
    }

    fn rivals(&self, cause: Cause) -> Vec<bool> {
        let is_other = |own| !cause.includes(own as u32);
        (0..self.n_rows()).map(|row| self.cause_of(row).is_some_and(is_other)).collect()
    }

    fn timeline(&self, rows: &[u32]) -> Timeline {
        let mut timeline = Timeline::of_rows(&self.any_cause, rows);
        timeline.n_causes = self.labels.len();
        timeline.causes = select(&self.indices, &timeline.rows);
        timeline
    }

    fn cause(&self, index: usize) -> Result<Cause> {
        require_index("cause", index, self.labels.len()).map(|()| Cause::One(index))
    }
}
