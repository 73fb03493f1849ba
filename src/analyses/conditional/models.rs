//! The models of an outcome, or of a function of a feature, on a growing set of terms.

use std::sync::Arc;

use crate::error::{Error, Result, require};
use crate::events::{CompetingRisks, Events, Outcome, Timeline};
use crate::forest::Response;
use crate::models::{Classes, NumericOutcome};
use crate::options::Weighting;
use crate::regression::{Likelihood, Observations, Regression, Regressor, Ridge, TiedEvents};
use crate::stats::linear::{Dense, add_multiple, dot, quotients};
use crate::study::{Design, Study, select};

/// The penalty is a prior standard deviation of ½ for the log hazard ratio of a standardised term. That
/// hardly matters unless events are few, and then it keeps the estimates finite.
const RIDGE: Ridge = Ridge { penalty: 4.0, tolerance: 1e-3 };

/// An effect may change with time if its squared statistic for that is above this. So many effects may.
const EVIDENCE_OF_CHANGE: f64 = 8.0;
const MOST_CHANGES: usize = 4;
/// Follow-up is then divided into a period for so many events, within these limits.
const EVENTS_PER_PERIOD: f64 = 100.0;
const FEWEST_PERIODS: usize = 3;
const MOST_PERIODS: usize = 10;

/// One thing to be predicted from the terms.
#[derive(Clone)]
pub(super) struct WorkingModel {
    /// Each row's observed value minus its fitted one. For events it is the martingale residual.
    pub residuals: Vec<f64>,
    /// The fitted values, or the log hazards.
    pub fitted: Vec<f64>,
    cox: Option<Cox>,
}

#[derive(Clone)]
struct Cox {
    data: Arc<Observations>,
    coefficients: Vec<f64>,
    expected: Vec<f64>,
}

/// An outcome that can be tested.
pub(crate) trait Testable: Response {
    fn parts(&self, cause: Option<usize>) -> Result<Explained>;
}

/// What an outcome has to explain, by the user's rows.
pub(crate) enum Explained {
    Causes(Vec<Outcome>),
    /// Its numbers, or an indicator of each class.
    Numbers(Vec<Vec<f64>>),
}

impl Explained {
    /// The study of these `rows`, and a model without terms for each part that varies in them.
    pub(super) fn models(
        self,
        rows: Vec<u32>,
        design: &Design,
    ) -> Result<(Study, Vec<WorkingModel>)> {
        let (study, models, problem) = match self {
            Self::Numbers(numbers) => {
                let study = design.study(rows);
                let numbers =
                    numbers.iter().map(|all| study.within_strata(select(all, &study.rows)));
                let models =
                    study.in_turn(numbers, &[]).into_iter().map(WorkingModel::of_numbers).collect();
                (study, models, "y is the same in every row; check it")
            }
            Self::Causes(mut causes) => {
                // The causes have the same times, so their rows are in the same order.
                let study = design.study(Timeline::of_rows(&causes[0], &rows).rows);
                let weights = design.sampling.estimation_weights(Weighting::Estimate);
                causes.retain(|y| rows.iter().any(|&row| y.event()[row as usize]));
                let of_cause = |y| {
                    let (timeline, mut own) =
                        (Timeline::of_rows(y, &rows).weighted(weights.as_deref()), study.clone());
                    own.weights = timeline.study().weights;
                    let data =
                        Arc::new(Observations::of_samples(&timeline, &timeline.samples, own));
                    let cox = Some(Cox { data, coefficients: Vec::new(), expected: Vec::new() });
                    WorkingModel { cox, ..WorkingModel::of_numbers(Vec::new()) }
                };
                let models = Vec::from_iter(causes.iter().map(of_cause));
                (study, models, "y has no events to explain; check it, and the cause")
            }
        };
        if models.is_empty() {
            return Err(Error::NotEstimable(problem.into()));
        }
        Ok((study, models))
    }
}

impl WorkingModel {
    /// A least-squares model of values with a mean of 0.
    pub(super) fn of_numbers(values: Vec<f64>) -> Self {
        Self { fitted: vec![0.0; values.len()], residuals: values, cox: None }
    }

    /// Takes a new term out of the residuals, and returns its coefficient. That is exact for least
    /// squares. For a Cox model it serves until [`Self::refit`].
    pub(super) fn add(&mut self, term: &[f64], study: &Study) -> f64 {
        let coefficient = study.mean(&self.residuals, term);
        add_multiple(&mut self.residuals, -coefficient, term);
        add_multiple(&mut self.fitted, coefficient, term);
        coefficient
    }

    pub(super) fn refit(&mut self, terms: &Dense) -> Result<()> {
        let Some(Cox { data, coefficients, expected }) = &mut self.cox else { return Ok(()) };
        coefficients.resize(terms.n_columns(), 0.0);
        let likelihood =
            RIDGE.fit(data, terms, coefficients, data.grouped_or(TiedEvents::Breslow))?;
        [*expected, self.residuals] = unweighted(likelihood, data);
        self.fitted = terms.times(coefficients)?;
        Ok(())
    }

    /// Refits a Cox model so that the effects of those `factors` that show a need for it change with time.
    /// Otherwise a feature that sets the length of follow-up would pick up that change.
    pub(super) fn allow_for_time(&mut self, factors: &[&[f64]]) -> Result<()> {
        let Some(Cox { data, expected, .. }) = &mut self.cox else { return Ok(()) };
        let ties = data.grouped_or(TiedEvents::Breslow);
        let plain = Regression::new(data, vec![self.fitted.iter().copied().collect()], ties)?;
        let mut judged = Vec::from_iter(plain.changes_with_time(factors).into_iter().zip(factors));
        judged.retain(|own| own.0 > EVIDENCE_OF_CHANGE);
        if judged.is_empty() {
            return Ok(());
        }
        judged.sort_by(|a, b| b.0.total_cmp(&a.0));
        let term = |&(_, values): &(f64, &&[f64])| Regressor {
            values: (*values).into(),
            penalty: RIDGE.penalty,
        };
        let changing = Vec::from_iter(judged.iter().take(MOST_CHANGES).map(term));
        let n_periods = ((data.limiting_size() / EVENTS_PER_PERIOD) as usize)
            .clamp(FEWEST_PERIODS, MOST_PERIODS);
        let likelihood = plain.with_periods(n_periods, &changing, changing.clone())?.likelihood;
        [*expected, self.residuals] = unweighted(likelihood, data);
        Ok(())
    }

    /// The variance of each row's weighted residual according to the model, which has so many terms.
    pub(super) fn variances(&self, study: &Study, n_terms: usize) -> Vec<f64> {
        let weighted = study.weighted(&self.residuals);
        let squares = dot(&weighted, &self.residuals).max(f64::MIN_POSITIVE);
        // Weights may follow the outcome, so their effect on the variance is taken from the residuals.
        let inflation = dot(&weighted, &weighted) / squares;
        let freedom = study.len().saturating_sub(n_terms + study.n_strata).max(1);
        let unweighted = match &self.cox {
            Some(cox) => cox.expected.clone(),
            None => vec![squares / freedom as f64; study.len()],
        };
        study.weighted(&unweighted).into_iter().map(|own| own * inflation).collect()
    }

    pub(super) fn is_cox(&self) -> bool {
        self.cox.is_some()
    }
}

/// The exposure and the residual of each row of `data`, without its weight.
fn unweighted(fit: Likelihood, data: &Observations) -> [Vec<f64>; 2] {
    [fit.exposures, fit.residuals].map(|own| quotients(&fit.data.by_row(own), &data.study.weights))
}

impl Testable for Outcome {
    fn parts(&self, cause: Option<usize>) -> Result<Explained> {
        self.require_no_weights()?;
        let way_out = "use maxstat_test, with the others as adjust";
        self.require_exact("conditional_importance", way_out)?;
        self.cause(cause.unwrap_or(0)).map(|_| Explained::Causes(vec![self.clone()]))
    }
}

impl Testable for CompetingRisks {
    fn parts(&self, cause: Option<usize>) -> Result<Explained> {
        self.any_cause().require_no_weights()?;
        let causes = cause.map_or_else(|| (0..self.causes().len()).collect(), |cause| vec![cause]);
        let outcomes = causes.into_iter().map(|cause| self.of_cause(cause));
        Ok(Explained::Causes(outcomes.collect::<Result<_>>()?))
    }
}

impl Testable for NumericOutcome {
    fn parts(&self, cause: Option<usize>) -> Result<Explained> {
        numbers(vec![self.values().into()], cause)
    }
}

impl Testable for Classes {
    fn parts(&self, cause: Option<usize>) -> Result<Explained> {
        let indicator = |class| self.indices.iter().map(|&own| f64::from(own == class)).collect();
        numbers((0..self.labels.len() as u32).map(indicator).collect(), cause)
    }
}

fn numbers(numbers: Vec<Vec<f64>>, cause: Option<usize>) -> Result<Explained> {
    require(cause.is_none(), "cause", "one", "left out, as this outcome has none")?;
    Ok(Explained::Numbers(numbers))
}
