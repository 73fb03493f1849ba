//! The models of an outcome, or of a function of a feature, on a growing set of terms.

use super::Rows;
use crate::error::{Error, Result, require};
use crate::options::Weighting;
use crate::outcomes::classification::Classes;
use crate::outcomes::events::stats::cox::{Likelihood, fit_ridge};
use crate::outcomes::events::{CompetingRisks, Outcome, Timeline, require_cause};
use crate::outcomes::regression::NumericOutcome;
use crate::stats::linear::{Dense, add_multiple, dot};
use crate::tree::Sampling;

/// It is a prior standard deviation of ½ for the log hazard ratio of a standardised term. That hardly
/// matters unless events are few, and then it keeps the estimates finite.
const PENALTY: f64 = 4.0;
const TOLERANCE: f64 = 1e-3;

/// One thing to be predicted from the terms.
#[derive(Clone)]
pub(crate) struct Model<'a> {
    /// Each row's observed value minus its fitted one. For events it is the martingale residual.
    pub(super) residuals: Vec<f64>,
    /// The fitted values, or the log hazards.
    pub(super) fitted: Vec<f64>,
    cox: Option<Cox<'a>>,
}

#[derive(Clone)]
struct Cox<'a> {
    timeline: &'a Timeline,
    coefficients: Vec<f64>,
    expected: Vec<f64>,
}

/// An outcome's causes, or its standardised numbers or indicators of classes.
pub(crate) enum Outcomes {
    Events(Vec<Timeline>),
    Numbers(Vec<Vec<f64>>),
}

/// An outcome that can be tested.
pub(crate) trait Modelled {
    fn n_rows(&self) -> usize;

    fn models(&self, sampling: &Sampling, cause: Option<usize>) -> Result<(Rows, Outcomes)>;
}

impl Outcomes {
    pub(super) fn models(&self) -> Vec<Model<'_>> {
        let of_events = |timeline| Model {
            cox: Some(Cox { timeline, coefficients: Vec::new(), expected: Vec::new() }),
            ..Model::of_numbers(Vec::new())
        };
        match self {
            Self::Events(timelines) => timelines.iter().map(of_events).collect(),
            Self::Numbers(numbers) => numbers.iter().cloned().map(Model::of_numbers).collect(),
        }
    }
}

impl Model<'_> {
    /// A least-squares model of values with a mean of 0.
    pub(super) fn of_numbers(values: Vec<f64>) -> Self {
        Self { fitted: vec![0.0; values.len()], residuals: values, cox: None }
    }

    /// Takes a new term out of the residuals, and returns its coefficient. That is exact for least
    /// squares. For a Cox model it serves until [`Self::refit`].
    pub(super) fn add(&mut self, term: &[f64], rows: &Rows) -> f64 {
        let coefficient = rows.mean(&self.residuals, term);
        add_multiple(&mut self.residuals, -coefficient, term);
        add_multiple(&mut self.fitted, coefficient, term);
        coefficient
    }

    pub(super) fn refit(&mut self, terms: &Dense) -> Result<()> {
        let Some(Cox { timeline, coefficients, expected }) = &mut self.cox else { return Ok(()) };
        let weights =
            Vec::from_iter(timeline.samples.iter().map(|&sample| timeline.weight(sample)));
        coefficients.resize(terms.n_columns(), 0.0);
        fit_ridge((timeline, &weights), terms, (PENALTY, TOLERANCE), coefficients)?;
        self.fitted = terms.times(coefficients)?;
        let likelihood = Likelihood::new(timeline, &weights, &self.fitted);
        *expected = likelihood.expected().iter().zip(&weights).map(|(own, w)| own / w).collect();
        self.residuals =
            likelihood.gradient().iter().zip(&weights).map(|(own, w)| -own / w).collect();
        Ok(())
    }

    /// The variance of each row's weighted residual according to the model, which has so many terms.
    pub(super) fn variances(&self, rows: &Rows, n_terms: usize) -> Vec<f64> {
        let weighted = rows.weighted(&self.residuals);
        let squares = dot(&weighted, &self.residuals).max(f64::MIN_POSITIVE);
        // Weights may follow the outcome, so their effect on the variance is taken from the residuals.
        let inflation = dot(&weighted, &weighted) / squares;
        let unweighted = match &self.cox {
            Some(cox) => cox.expected.clone(),
            None => {
                vec![squares / rows.len().saturating_sub(n_terms + 1).max(1) as f64; rows.len()]
            }
        };
        rows.weighted(&unweighted).into_iter().map(|own| own * inflation).collect()
    }

    pub(super) fn is_cox(&self) -> bool {
        self.cox.is_some()
    }
}

fn of_events(causes: &[Outcome], sampling: &Sampling) -> Result<(Rows, Outcomes)> {
    let (rows, weights) =
        (sampling.included(causes[0].n_rows())?, sampling.estimation_weights(Weighting::Estimate));
    let with_events = causes.iter().filter(|y| rows.iter().any(|&row| y.event()[row as usize]));
    let timelines = Vec::from_iter(
        with_events.map(|y| Timeline::of_rows(y, &rows).weighted(weights.as_deref())),
    );
    let none = || Error::NotEstimable("y has no events to explain; check it, and the cause".into());
    // The causes have the same times, so their rows are in the same order.
    let rows = timelines.first().ok_or_else(none)?.rows.clone();
    Ok((Rows::new(rows, sampling), Outcomes::Events(timelines)))
}

fn of_numbers(
    (n_rows, n_numbers): (usize, usize),
    number: impl Fn(usize, usize) -> f64,
    sampling: &Sampling,
    cause: Option<usize>,
) -> Result<(Rows, Outcomes)> {
    require(cause.is_none(), "cause", "one", "left out, as this outcome has none")?;
    let rows = Rows::new(sampling.included(n_rows)?, sampling);
    let values = |index| rows.rows.iter().map(|&row| number(row as usize, index)).collect();
    let numbers = rows.in_turn((0..n_numbers).map(values), &[]);
    if numbers.is_empty() {
        return Err(Error::NotEstimable("y is the same in every row; check it".into()));
    }
    Ok((rows, Outcomes::Numbers(numbers)))
}

impl Modelled for Outcome {
    fn n_rows(&self) -> usize {
        self.n_rows()
    }

    fn models(&self, sampling: &Sampling, cause: Option<usize>) -> Result<(Rows, Outcomes)> {
        self.require_no_weights()?;
        require_cause(cause.unwrap_or(0), 1)?;
        of_events(std::slice::from_ref(self), sampling)
    }
}

impl Modelled for CompetingRisks {
    fn n_rows(&self) -> usize {
        self.n_rows()
    }

    fn models(&self, sampling: &Sampling, cause: Option<usize>) -> Result<(Rows, Outcomes)> {
        self.any_cause().require_no_weights()?;
        let causes =
            cause.map_or(0..self.causes().len().max(1), |cause| cause..cause.saturating_add(1));
        of_events(&causes.map(|cause| self.of_cause(cause)).collect::<Result<Vec<_>>>()?, sampling)
    }
}

impl Modelled for NumericOutcome {
    fn n_rows(&self) -> usize {
        self.values().len()
    }

    fn models(&self, sampling: &Sampling, cause: Option<usize>) -> Result<(Rows, Outcomes)> {
        of_numbers((self.n_rows(), 1), |row, _| self.values()[row], sampling, cause)
    }
}

impl Modelled for Classes {
    fn n_rows(&self) -> usize {
        self.indices.len()
    }

    fn models(&self, sampling: &Sampling, cause: Option<usize>) -> Result<(Rows, Outcomes)> {
        let is_class = |row: usize, class| (self.indices[row] as usize == class).into();
        of_numbers((self.n_rows(), self.labels.len()), is_class, sampling, cause)
    }
}
