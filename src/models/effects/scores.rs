//! Each row's doubly robust score, whose mean among any rows is the treatment's effect on them.
//!
//! The score is m₁ − m₀ + (W − e)/(e(1 − e)) · (Y − m_W), where W is the treatment, e its chance, and m the
//! expected outcome in each arm (Cui et al. 2023). No model has seen the row that it predicts.

use std::sync::Arc;

use super::censored;
use super::checks::{Checks, Expected, OfOutcome};
use super::learner::{TrainingRows, means_out_of_bag, out_of_bag};
use super::outcome::{Measured, TreatmentOutcome};
use super::shapes::Column;
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::events::Outcome;
use crate::models::BlendedForest;
use crate::quantity::Quantity;
use crate::regression::{Modelled, Observations, Regression, Regressor, TiedEvents};
use crate::stats::linear::add_multiple;
use crate::study::select;

/// An estimated chance of treatment stays this far from 0 and 1.
const LEAST_CHANCE: f64 = 0.01;
/// The model of the treatment is used only if its predictions have a statistic above this.
const EVIDENCE: f64 = 1.5;

/// They are by the user's rows, and a row without a weight has zeros.
pub(super) struct Scores {
    pub values: Vec<f64>,
    pub propensities: Vec<f64>,
    pub means: [Vec<f64>; 2],
    pub checks: Checks,
}

/// `columns` are those of the features, after one of the treatment.
pub(super) fn scores(
    training: &TrainingRows,
    (x, columns): (&Table, &[Column]),
    y: &TreatmentOutcome,
) -> Result<Scores> {
    let arms = Vec::from_iter(y.is_treated.iter().map(|&own| f64::from(own)));
    let with_arm = x.with_column(arms.clone())?;
    let Expected { mut values, mut means, found } = match &y.y {
        Measured::Events(times, rivals, effect) => {
            censored::expected(training, &with_arm, (times, rivals, *effect), &y.is_treated)?
        }
        Measured::Numbers(numbers) => {
            of_numbers(training, (&with_arm, columns), numbers.values(), &arms)?
        }
    };
    for row in (0..arms.len()).filter(|&row| training.weights[row] == 0.0) {
        (values[row], means[0][row], means[1][row]) = (0.0, 0.0, 0.0);
    }
    let propensities = match y.propensity {
        Some(chance) => vec![chance; arms.len()],
        None => propensities(training, x, &arms, &means)?,
    };
    let score = |row: usize| {
        let (chance, error) = (propensities[row], values[row] - means[arms[row] as usize][row]);
        means[1][row] - means[0][row] + (arms[row] - chance) / (chance * (1.0 - chance)) * error
    };
    let checks = Checks::new(training, &columns[1..], (&arms, &propensities, y.propensity), found)?;
    Ok(Scores { values: (0..arms.len()).map(score).collect(), propensities, means, checks })
}

fn of_numbers(
    training: &TrainingRows,
    (with_arm, columns): (&Table, &[Column]),
    y: &[f64],
    arms: &[f64],
) -> Result<Expected> {
    let (arm, own) = (training.x.n_features(), select(y, &training.study.rows));
    let n_cases = own.iter().filter(|&&own| own == 1.0).count();
    let n_events =
        own.iter().all(|&own| own == 0.0 || own == 1.0).then(|| n_cases.min(own.len() - n_cases));
    let means: [Vec<f64>; 2] = if n_events > Some(0) {
        chances(training, with_arm, y, Some(arm))?.try_into().unwrap_or_default()
    } else {
        let mut x = Aligned::for_training(with_arm)?;
        let options = training.auxiliary_options().always_try([arm]).min_samples_leaf(5);
        let forest =
            training.forest((&x, y), training.sampling.clone(), &vec![1.0; y.len()], &options)?;
        let fits = training.additive_by_folds(columns, y, &training.weights)?;
        let additive = training.unseen(&fits, columns);
        let share =
            training.share([y, &means_out_of_bag(&forest, &x)?, &additive], &training.weights)?;
        let mut under = |value: usize| {
            x.fix(arm, value as f64);
            let mix = |(row, of_forest): (usize, f64)| {
                let heights = &fits[usize::from(training.folds[row])].functions[0].heights;
                let additive = additive[row] + heights[value] - heights[arms[row] as usize];
                additive + share * (of_forest - additive)
            };
            means_out_of_bag(&forest, &x).map(|own| own.into_iter().enumerate().map(mix).collect())
        };
        [under(0)?, under(1)?]
    };
    Ok(Expected { values: y.into(), means, found: OfOutcome { n_events, ..OfOutcome::default() } })
}

/// Each row's chance that `y` is 1; or with an `arm`, that chance with this feature set to 0 and to 1.
///
/// A yes or no is an event within one period, so the blend for grouped times models it. The rarer answer is
/// the event, so that the result does not depend on which is called 1.
fn chances(
    training: &TrainingRows,
    table: &Table,
    y: &[f64],
    arm: Option<usize>,
) -> Result<Vec<Vec<f64>>> {
    let (share, first) = (training.mean(y), y[training.study.rows[0] as usize]);
    let rarer = if (share - 0.5).abs() < 1e-9 { first } else { f64::from(share < 0.5) };
    let outcome =
        Outcome::new(vec![1.0; y.len()], Vec::from_iter(y.iter().map(|&own| own == rarer)))?;
    let options = training.options_for_chances().always_try(arm);
    let model = BlendedForest::fit_with(table, &outcome, training.sampling, &options)?;
    let mut chances = out_of_bag(&model, &Quantity::survival(&[1.0]), table, arm)?;
    chances
        .iter_mut()
        .flatten()
        .for_each(|of_commoner| *of_commoner = (rarer - *of_commoner).abs());
    Ok(chances)
}

/// A logistic model of the blend's predictions and of the prognosis. The first undoes the blend's shrinkage,
/// and leaves it out where it is only noise. The second balances what matters most, however weakly it goes
/// with the treatment.
fn propensities(
    training: &TrainingRows,
    x: &Table,
    arms: &[f64],
    means: &[Vec<f64>; 2],
) -> Result<Vec<f64>> {
    let (study, mut prognosis) = (&training.study, means[0].clone());
    add_multiple(&mut prognosis, 1.0, &means[1]);
    let logit = |chance: &f64| {
        let chance = chance.clamp(LEAST_CHANCE, 1.0 - LEAST_CHANCE);
        libm::log(chance / (1.0 - chance))
    };
    let logits = Vec::from_iter(chances(training, x, arms, None)?[0].iter().map(logit));
    // The penalty keeps the fit finite where the arms do not overlap at all.
    let term = |values: &[f64]| {
        let values = study.standardised(select(values, &study.rows), None)?;
        Some(Regressor { values: values.into(), penalty: 0.5 })
    };
    let data = Arc::new(Observations::new(Modelled::Cases(arms), study.clone()));
    let mut fitted = Regression::new(&data, Vec::from_iter(term(&prognosis)), TiedEvents::Breslow)?;
    if let Some(term) = term(&logits) {
        let larger = fitted.with_terms([term])?;
        let found = larger.estimate(&larger.unit(larger.terms.len() - 1));
        if found.is_some_and(|own| own.estimate > EVIDENCE * own.robust.variance.sqrt()) {
            fitted = larger;
        }
    }
    let share = training.mean(arms);
    let (mut all, least) =
        (vec![share; arms.len()], LEAST_CHANCE.min(share.min(1.0 - share) / 10.0));
    let residuals = fitted.likelihood.residuals.iter().zip(&study.weights);
    for (&row, (residual, weight)) in study.rows.iter().zip(residuals) {
        all[row as usize] = (arms[row as usize] - residual / weight).clamp(least, 1.0 - least);
    }
    Ok(all)
}
