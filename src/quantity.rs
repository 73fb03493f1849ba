//! What an estimator can be asked to predict.

use std::fmt::Display;
use std::hash::Hash;

use crate::error::{Error, Result};
use crate::study::numbered;

/// What to predict, for [`Predict`](crate::Predict). Each variant names the axes of its result after
/// the first, which is the rows. Times may be in any order, and a `cause` is an index.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant describes its fields")]
pub enum Quantity {
    /// A score that is higher for rows at higher risk of a cause. A survival outcome has only the
    /// cause 0.
    Risk { cause: usize },
    /// The chance of no event of any cause, by times.
    Survival { times: Vec<f64>, start: Start },
    /// The chance of having had each cause, by causes and times.
    Incidence { times: Vec<f64>, start: Start },
    /// The cumulative hazard, by times. For competing risks, by causes and times.
    CumulativeHazard { times: Vec<f64> },
    /// The first time by which the chance of having had `cause`, or any event if that is `None`,
    /// reaches `q`. It is infinite if there is no such time.
    Quantile { q: f64, cause: Option<usize>, start: Start },
    /// The area under the survival curve from 0 to `horizon`.
    RestrictedMean { horizon: f64 },
    /// The area under each incidence from 0 to `horizon`, by causes.
    TimeLost { horizon: f64 },
    /// The mean of a numeric outcome.
    Mean,
    /// The chance of each class, by classes.
    Probabilities,
    /// The expected outcome with a treatment, minus that without it.
    Effect,
}

impl Quantity {
    /// [`Quantity::Survival`] from the start of follow-up.
    pub fn survival(times: &[f64]) -> Self {
        Self::Survival { times: times.into(), start: Start::Origin }
    }

    /// [`Quantity::Incidence`] from the start of follow-up.
    pub fn incidence(times: &[f64]) -> Self {
        Self::Incidence { times: times.into(), start: Start::Origin }
    }

    /// The times of its last axis, if it has that.
    pub(crate) fn times(&self) -> Option<&[f64]> {
        match self {
            Self::Survival { times, .. }
            | Self::Incidence { times, .. }
            | Self::CumulativeHazard { times } => Some(times),
            _ => None,
        }
    }

    pub(crate) fn start(&self) -> &Start {
        match self {
            Self::Survival { start, .. }
            | Self::Incidence { start, .. }
            | Self::Quantile { start, .. } => start,
            _ => &Start::Origin,
        }
    }

    /// For an estimator that predicts only one quantity, which has no arguments.
    pub(crate) fn require(&self, only: &Self) -> Result<()> {
        if self == only { Ok(()) } else { Err(self.refusal(&format!("{only:?}"))) }
    }

    /// The error of an estimator that predicts only what `offered` names.
    pub(crate) fn refusal(&self, offered: &str) -> Error {
        let name: String =
            format!("{self:?}").chars().take_while(char::is_ascii_alphabetic).collect();
        Error::NotEstimable(format!("this estimator cannot predict {name}; ask it for {offered}"))
    }
}

/// When a curve starts, at which time its subject is known to be event-free.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Start {
    /// At the start of follow-up.
    Origin,
    /// At one time for all rows, or at one time for each row.
    Given(Vec<f64>),
    /// At the first of a subject's rows. [`Start::histories`] makes this.
    #[non_exhaustive]
    Histories {
        /// The time from which each row's values hold.
        starts: Vec<f64>,
        /// Each row's subject, numbered in order of first appearance.
        subjects: Vec<u32>,
        /// The label of each subject, for messages.
        labels: Vec<String>,
    },
}

impl Start {
    /// Several rows make up a subject's history: a row's values hold from its `start` until that of
    /// the subject's next row. The result has a curve for each subject, in order of first appearance.
    pub fn histories(start: &[f64], subject: &[impl Hash + Eq + Display]) -> Self {
        let (subjects, mut labels) = (numbered(subject), Vec::new());
        for (&number, label) in subjects.iter().zip(subject) {
            if number as usize == labels.len() {
                labels.push(label.to_string());
            }
        }
        Self::Histories { starts: start.into(), subjects, labels }
    }
}
