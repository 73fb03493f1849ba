//! What groups are sought for, and the settings of the search.

use crate::analyses::TestOptions;
use crate::analyses::cutpoint::Analysis;
use crate::error::{Result, require};
use crate::events::{CompetingRisks, Outcome};
use crate::models::NumericOutcome;

/// By default a split is resampled so many times, unless that would read more values than the last.
const MOST_RESAMPLES: usize = 100;
const FEWEST_RESAMPLES: usize = 10;
const RESAMPLED_VALUES: usize = 30_000_000;

/// The outcome of [`find_groups`](crate::find_groups), which converts it from a reference.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum GroupOutcome<'a> {
    /// Times to one kind of event.
    Survival(&'a Outcome),
    /// The cause with this index. Its hazard is tested, and its incidence is estimated.
    Cause(&'a CompetingRisks, usize),
    /// Numbers, or the [indicator](crate::Classes::indicator) of a class.
    Numeric(&'a NumericOutcome),
}

impl<'a> From<&'a Outcome> for GroupOutcome<'a> {
    fn from(y: &'a Outcome) -> Self {
        Self::Survival(y)
    }
}

impl<'a> From<&'a NumericOutcome> for GroupOutcome<'a> {
    fn from(y: &'a NumericOutcome) -> Self {
        Self::Numeric(y)
    }
}

impl<'a> GroupOutcome<'a> {
    /// For one of several causes, the outcome in which the others are censorings.
    pub(super) fn of_cause(self) -> Result<Option<Outcome>> {
        let Self::Cause(y, cause) = self else { return Ok(None) };
        y.of_cause(cause).map(Some)
    }

    pub(super) fn analysis(
        self,
        n_rows: usize,
        of_cause: Option<&'a Outcome>,
        test: &'a TestOptions,
    ) -> Result<Analysis<'a>> {
        match self {
            Self::Survival(y) => Analysis::of_events(n_rows, y, test),
            Self::Cause(y, _) => {
                Analysis::of_events(n_rows, of_cause.unwrap_or(y.any_cause()), test)
            }
            Self::Numeric(y) => Analysis::of_numbers(n_rows, y, test),
        }
    }
}

/// The settings of [`find_groups`](crate::find_groups). Start from the defaults.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroupOptions {
    /// The test of each split, with the design of the study. Its seed also draws the resamples.
    pub test: TestOptions,
    /// A group is split if its p-value is at most this. Default 0.05.
    pub alpha: f64,
    /// Default 8.
    pub max_groups: usize,
    /// The fewest rows of a group. Default 20.
    pub min_group_size: usize,
    /// The level of the intervals. Default 0.95.
    pub level: f64,
    /// The time by which the chance of an event is estimated. By default it is the median of the rows' times,
    /// to two digits.
    pub time: Option<f64>,
    /// The random halves in which each split is sought again. By default there are 100, or as few as 10 for
    /// large data.
    pub n_resamples: Option<usize>,
}

impl Default for GroupOptions {
    fn default() -> Self {
        Self {
            test: TestOptions::default(),
            alpha: 0.05,
            max_groups: 8,
            min_group_size: 20,
            level: 0.95,
            time: None,
            n_resamples: None,
        }
    }
}

crate::setters::setters!(GroupOptions {
    test: TestOptions,
    alpha: f64,
    max_groups: usize,
    min_group_size: usize,
    level: f64,
    time: f64 => Some,
    n_resamples: usize => Some,
});

impl GroupOptions {
    /// Checks the options, and returns those of the test.
    pub(super) fn settle(&self) -> Result<TestOptions> {
        require(0.0 < self.alpha && self.alpha <= 1.0, "alpha", self.alpha, "in (0, 1]")?;
        require(0.0 < self.level && self.level < 1.0, "level", self.level, "in (0, 1)")?;
        require(self.max_groups > 0, "max_groups", self.max_groups, "at least 1")?;
        require(self.min_group_size > 0, "min_group_size", self.min_group_size, "at least 1")?;
        let n = self.n_resamples.unwrap_or(MOST_RESAMPLES);
        require((2..=100_000).contains(&n), "n_resamples", n, "from 2 to 100,000")?;
        let fewest_rows = self.min_group_size.min(1 << 30) as u32;
        Ok(TestOptions { fewest_rows, ..self.test.clone() })
    }

    pub(super) fn resamples(&self, n_rows: usize, n_columns: usize) -> usize {
        let affordable = (RESAMPLED_VALUES / n_rows / n_columns).next_multiple_of(2);
        self.n_resamples.unwrap_or(affordable.clamp(FEWEST_RESAMPLES, MOST_RESAMPLES))
    }
}
