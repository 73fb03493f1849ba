//! The forest of a treatment's effects: a regression of each row's doubly robust score.

mod additive;
mod censored;
mod checks;
mod learner;
mod lines;
mod outcome;
mod scores;
mod shapes;

use serde::{Deserialize, Serialize};

use self::additive::Additive;
use self::checks::Checks;
use self::learner::{TrainingRows, USUAL_SHARE, means_out_of_bag};
use self::lines::Lines;
use self::outcome::Measured;
pub use self::outcome::{Effect, TreatmentOutcome};
use self::scores::Scores;
use self::shapes::Column;
use super::methods::forest_methods;
use super::numeric::{Means, assess};
use super::{Fit, Model, Predict, RegressionOobScores};
use crate::data::{Aligned, Table};
use crate::error::{Checked, Error, Result, ensure, require, require_same_rows};
use crate::forest::{Ensemble, Estimator, HasTrees, Interval, Predictor, fit};
use crate::options::{Options, Weighting};
use crate::quantity::Quantity;
use crate::stats::linear::{add_multiple, products};
use crate::study::{Doubt, N_FOLDS, Sampling, select};
use crate::tree::is_weight_at_most;

/// Every fold needs rows of both arms, in clusters of their own.
const FEWEST_UNITS: usize = 10;
/// This share of what the outcome's model says of effect and prognosis is believed without evidence.
const TRUST_IN_PROGNOSIS: f64 = 0.4;

/// A fitted model of how much a treatment changes each row's outcome.
///
/// It mixes a forest with an additive model. The methods that describe trees describe that forest. Unless the
/// treatment was randomised, the columns must hold all that affects both it and the outcome. Every column must
/// have been recorded before the treatment.
///
/// ```
/// use maxstat_forest::{NumericOutcome, Options, Table, TreatmentEffectForest, TreatmentOutcome};
///
/// let marker: Vec<f64> = (0..400).map(|row| f64::from(row / 2 % 2)).collect();
/// let is_treated: Vec<bool> = (0..400).map(|row| row % 2 == 1).collect();
/// let response = (0..400).map(|row| f64::from(row * 37 % 11) + if row % 4 == 3 { 8.0 } else { 0.0 });
/// let y = TreatmentOutcome::of_numbers(&NumericOutcome::new(response.collect::<Vec<_>>())?, &is_treated)?;
///
/// let x = Table::new().numeric("marker", &marker)?;
/// let model = TreatmentEffectForest::fit(&x, &y.with_propensity(0.5)?, &Options::default())?;
/// let effects = model.predict(&Table::new().numeric("marker", &[0, 1])?)?;
/// assert!(effects[0].abs() < 1.0 && (effects[1] - 8.0).abs() < 1.0);
/// assert!(model.heterogeneity(&x)?.overall_pvalue < 0.001);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct TreatmentEffectForest {
    ensemble: Ensemble,
    details: Details,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    pub effect: Option<Effect>,
    pub propensity: Option<f64>,
    pub labels: Vec<String>,
    /// These four are by the training rows.
    pub is_treated: Vec<bool>,
    pub scores: Vec<f64>,
    pub propensities: Vec<f64>,
    prognosis: Vec<f64>,
    pub lines: Lines,
    checks: Checks,
    oob_scores: Option<RegressionOobScores>,
}

forest_methods!(TreatmentEffectForest, TreatmentOutcome, fitted_by_itself);

impl Fit for TreatmentEffectForest {
    type Outcome = TreatmentOutcome;

    fn fit_with(
        table: &Table,
        y: &TreatmentOutcome,
        sampling: &Sampling,
        options: &Options,
    ) -> Result<Self> {
        let (x, n_rows) = (&Aligned::for_training(table)?, y.is_treated.len());
        require_same_rows(("X", x.n_rows()), ("y", n_rows))?;
        let training = TrainingRows::new(x, sampling, &y.is_treated, options.seed)?;
        check(&training, &y.is_treated, options)?;
        let arms = Vec::from_iter(y.is_treated.iter().map(|&own| f64::from(own)));
        let mut columns = training.columns(Column::of_line(&arms))?;
        let Scores { values: scores, propensities, means, checks } =
            scores::scores(&training, (table, &columns), y)?;
        let precisions = precisions(&propensities);
        let weights = products(&training.weights, &precisions);

        // A constant ratio makes the effect a function of the prognosis, which is far easier to learn.
        let [sums, gaps] = [1.0, -1.0]
            .map(|sign| Vec::from_iter(means[1].iter().zip(&means[0]).map(|(a, b)| a + sign * b)));
        let of_prognosis = Additive::fit(&columns[1..], 0, (&sums, &weights), &training.study)?;
        let mut prognosis = of_prognosis.values(&columns[1..], n_rows);
        prognosis.iter_mut().for_each(|own| *own -= of_prognosis.mean);
        let covariance =
            |other: &[f64]| training.mean(&products(&products(&prognosis, &precisions), other));
        let slope = TRUST_IN_PROGNOSIS * covariance(&gaps) / covariance(&prognosis);
        let slope = if slope.is_finite() { slope } else { 0.0 };
        let mut rest = scores.clone();
        add_multiple(&mut rest, -slope, &prognosis);
        columns[0] = Column::of_line(&prognosis);
        let fits = training.additive_by_folds(&columns, &rest, &weights)?;
        let mut unseen = training.unseen(&fits, &columns);
        add_multiple(&mut unseen, slope, &prognosis);

        let own = with_large_leaves(options.clone().oob_score(false), training.study.len());
        let mut ensemble = training.forest((x, &scores), sampling.clone(), &precisions, &own)?;
        (ensemble.sampling, ensemble.header.options) = (sampling.clone(), options.clone());
        let share =
            training.share([&scores, &means_out_of_bag(&ensemble, x)?, &unseen], &weights)?;
        let lines = Lines::new(&columns, &fits[N_FOLDS], (&of_prognosis, slope), (unseen, share));
        let oob_scores = ensemble.assess(x, |assessment| assess(assessment, &&lines, &scores))?;
        let effect = if let Measured::Events(_, _, effect) = y.y { Some(effect) } else { None };
        let TreatmentOutcome { is_treated, propensity, labels, .. } = y.clone();
        let details = Details {
            effect,
            propensity,
            labels,
            is_treated,
            scores,
            propensities,
            prognosis,
            lines,
            checks,
            oob_scores,
        };
        Ok(Self { ensemble, details })
    }
}

/// Refuses, before any model is fitted, what could not be finished.
fn check(training: &TrainingRows, is_treated: &[bool], options: &Options) -> Result<()> {
    let (study, expected) = (&training.study, "'estimate' for a treatment's effect");
    require(options.weighting == Weighting::Estimate, "weighting", "'draw'", expected)?;
    let (unit, or_else) = if study.n_clusters < study.len() {
        ("clusters", ", or pass a few centres as a column of X instead")
    } else {
        ("rows", "")
    };
    for (arm, name) in [(false, "untreated"), (true, "treated")] {
        let is_own = study.rows.iter().map(|&row| f64::from(is_treated[row as usize] == arm));
        let n_units = study.cluster_totals(is_own.collect()).iter().filter(|&&n| n > 0.0).count();
        if n_units < FEWEST_UNITS {
            return Err(Error::NotEstimable(format!(
                "only {n_units} {unit} are {name}, and a TreatmentEffectForest needs {FEWEST_UNITS} in each arm; \
                 check treatment{or_else}"
            )));
        }
    }
    let zeros = super::NumericOutcome::new(vec![0.0; is_treated.len()])?;
    fit::prepare(training.x, &zeros, training.sampling, options).map(drop)
}

/// A score's variance is about one over this.
pub(crate) fn precisions(propensities: &[f64]) -> Vec<f64> {
    propensities.iter().map(|chance| chance * (1.0 - chance)).collect()
}

/// Scores are far noisier than outcomes.
fn with_large_leaves(options: Options, n_rows: usize) -> Options {
    let size = n_rows.isqrt().min(n_rows / 10).max(1);
    if options.has_automatic_leaves() { options.min_samples_leaf(size) } else { options }
}

/// # Errors
/// A prediction fails if `x` lacks one of the model's columns. The out-of-bag one also fails if it is not
/// given the training data.
impl TreatmentEffectForest {
    /// Each row's effect: its expected outcome if treated, minus that if untreated.
    pub fn predict(&self, x: &Table) -> Result<Vec<f64>> {
        self.values(x, Quantity::Effect)
    }

    /// [`Self::predict`] with an [interval](Predict::interval) at this `level`, for rows like this one.
    pub fn predict_effect_interval(&self, x: &Table, level: f64) -> Result<Interval> {
        self.interval(x, &Quantity::Effect, level)
    }

    /// [`Self::predict`] for the training rows, each by the trees and the fit that did not see it. Groups that
    /// are made of these have no valid test; use [`Self::effect_by_benefit`].
    pub fn oob_predict(&self, x: &Table) -> Result<Vec<f64>> {
        self.oob_values(x, Quantity::Effect)
    }

    /// The scale of the effect on times to events.
    pub fn effect(&self) -> Option<Effect> {
        self.details.effect
    }

    /// Each training row's chance of treatment, as it was given or estimated.
    pub fn propensities(&self) -> &[f64] {
        &self.details.propensities
    }

    /// How well it predicts the training rows' scores, if [`Options::oob_score`] was set. They are mostly
    /// noise, so even a perfect model explains little.
    pub fn oob_scores(&self) -> Option<&RegressionOobScores> {
        self.details.oob_scores.as_ref()
    }

    /// Fails unless `x` is the training data.
    pub(crate) fn training_table<'a>(&'a self, x: &'a Table) -> Result<Aligned<'a>> {
        let x = Aligned::new(x, &self.ensemble.header.schema)?;
        if self.ensemble.was_fitted_on(&x)? { Ok(x) } else { Err(Error::NotTrainingData("X")) }
    }

    /// For each fold but the first, its rows, and their effects as the earlier folds alone predict them.
    pub(crate) fn predict_in_turn(&self, x: &Table) -> Result<Vec<(Vec<u32>, Vec<f64>)>> {
        let (Details { is_treated, scores, propensities, prognosis, .. }, x) =
            (&self.details, &self.training_table(x)?);
        let (sampling, precisions) = (&self.ensemble.sampling, precisions(propensities));
        let training = TrainingRows::new(x, sampling, is_treated, self.options().seed)?;
        let columns = training.columns(Column::of_line(prognosis))?;
        let of_fold = |fold: u8| {
            let rows = training.folds.iter().zip(&training.weights);
            let earlier = Vec::from_iter(rows.map(|(&own, weight)| weight * f64::from(own < fold)));
            let weights = products(&earlier, &precisions);
            let additive = Additive::fit(&columns, 1, (scores, &weights), &training.study)?;
            let n_earlier = earlier.iter().filter(|&&own| own > 0.0).count();
            let options = with_large_leaves(training.auxiliary_options(), n_earlier);
            let earlier = sampling.clone().weights(earlier);
            let forest = training.forest((x, scores), earlier, &precisions, &options)?;
            let mut effects = additive.values(&columns, scores.len());
            for (own, of_forest) in effects.iter_mut().zip(Means.evaluate(&forest.pass(x, None))?) {
                *own += USUAL_SHARE * (of_forest - *own);
            }
            let mut rows = training.study.rows.clone();
            rows.retain(|&row| training.folds[row as usize] == fold);
            let effects = select(&effects, &rows);
            Ok((rows, effects))
        };
        (1..N_FOLDS as u8).map(of_fold).collect()
    }
}

impl Model for TreatmentEffectForest {
    fn predictor<'a>(&'a self, quantity: &'a Quantity) -> Result<Box<dyn Predictor + 'a>> {
        quantity.require(&Quantity::Effect)?;
        Ok(Box::new(&self.details.lines))
    }

    fn doubts_of_data(&self) -> Vec<Doubt> {
        let sampling = &self.ensemble.sampling;
        let rows = sampling.included(self.ensemble.header.n_rows).unwrap_or_default();
        let mut doubts = self.details.checks.doubts(self.details.effect.map(Effect::horizon));
        let advice = "if both arms are in each, pass them as a column of X instead";
        doubts.extend(sampling.few_clusters(&rows, advice));
        doubts
    }
}

impl HasTrees for TreatmentEffectForest {
    fn ensemble(&self) -> &Ensemble {
        &self.ensemble
    }
}

impl Estimator for TreatmentEffectForest {
    const NAME: &str = "TreatmentEffectForest";
    const IMPORTANCE_BY_ROWS: bool = true;
    type Details = Details;

    fn details(&self) -> &Details {
        &self.details
    }

    fn from_parts(ensemble: Ensemble, details: Details) -> Checked<Self> {
        let (n_rows, Details { is_treated, scores, propensities, prognosis, lines, .. }) =
            (ensemble.header.n_rows, &details);
        let is_valid = [is_treated.len(), scores.len(), propensities.len(), prognosis.len()]
            == [n_rows; 4]
            && propensities.iter().all(|&chance| 0.0 < chance && chance < 1.0)
            && scores.iter().chain(prognosis).all(|own| own.abs() <= 1e60)
            && lines.is_valid(n_rows, ensemble.header.schema.n_columns)
            && ensemble.trees.iter().all(|tree| tree.is_readable(1, is_weight_at_most));
        ensure(is_valid, "the scores and the lines do not match the forest")
            .map(|()| Self { ensemble, details })
    }
}
