//! The blend for a survival outcome, which averages its parts' hazards.

use serde::{Deserialize, Serialize};

use super::mix::Mix;
use super::shares::shares;
use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::forest::{Ensemble, Estimator, HasTrees, Importance, Predictor};
use crate::options::{Options, Part};
use crate::outcomes::events::importance::shuffle_features;
use crate::outcomes::events::methods::{leaf_methods, survival_methods};
use crate::outcomes::events::predictor::predictor;
use crate::outcomes::events::proportional::{self, Cohort, Hazards, Kind, current_or_released};
use crate::outcomes::events::survival::{self, Forest, OobScores};
use crate::outcomes::events::{Outcome, oob};
use crate::outcomes::importance::permutation_importance;
use crate::outcomes::methods::forest_methods;
use crate::outcomes::{Complete, ImportanceOptions, Model, Quantity};
use crate::tree::Tree;

/// A [`Forest`] together with Cox models and boosted trees, each a [`Part`] that is weighted by how well
/// it predicts rows that it did not see. Each is poor at something that another is good at, so the
/// blend is rarely far behind the best of them, and often ahead.
///
/// The methods that describe trees describe its forest.
///
/// ```
/// use maxstat_forest::{BlendedForest, Options, Outcome, Table};
///
/// let age: Vec<f64> = (0..200).map(|row| 40.0 + f64::from(row % 40)).collect();
/// let years: Vec<f64> = (0..200).map(|row| f64::from(45 - row % 40 + row * 7 % 23)).collect();
/// let x = Table::new().numeric("age", &age)?;
/// let blend = BlendedForest::fit(&x, &Outcome::new(years, [true; 200])?, &Options::default())?;
/// assert!(blend.coefficients()[0] > 0.0);
/// let survival = blend.predict_survival(&Table::from_rows(&[45.0, 75.0], 1)?, &[30.0])?;
/// assert!(survival[0] > survival[1]);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct BlendedForest {
    pub(super) forest: Forest,
    pub(super) details: Details,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    pub forest: survival::Details,
    #[serde(alias = "cox", deserialize_with = "current_or_released")]
    pub(super) hazards: Hazards,
    pub(super) mix: Mix,
    oob_scores: Option<OobScores>,
}

forest_methods!(BlendedForest, Outcome, around_a_forest);
leaf_methods!(BlendedForest);
survival_methods!(
    BlendedForest,
    "It is the log hazard, relative to the mean of the training rows."
);

impl Complete<Outcome> for BlendedForest {
    fn check(x: &Aligned, n_rows: usize, options: &Options) -> Result<()> {
        proportional::check(x, n_rows, options)
    }

    fn complete(forest: Forest, x: &Aligned, y: &Outcome) -> Result<Self> {
        let mut blend = Self::with_parts(forest, x, y, None)?;
        blend.details.mix = blend.choose_mix(x, y)?;
        blend.details.oob_scores = oob::assess(&&blend, blend.ensemble(), x, y)?.map(Into::into);
        Ok(blend)
    }

    fn complete_alike(&self, forest: Forest, x: &Aligned, y: &Outcome) -> Result<Self> {
        let mut blend = Self::with_parts(forest, x, y, Some(&self.details.hazards))?;
        blend.details.mix = self.details.mix;
        Ok(blend)
    }

    /// The other parts have no standard error to divide by.
    fn test_statistics(importance: &Importance) -> Vec<f64> {
        importance.importances.clone()
    }
}

impl HasTrees for BlendedForest {
    fn ensemble(&self) -> &Ensemble {
        self.forest.ensemble()
    }
}

impl Model for BlendedForest {
    fn predictor<'a>(&'a self, quantity: &'a Quantity) -> Result<Box<dyn Predictor + 'a>> {
        predictor(Box::new(self), quantity)
    }
}

impl BlendedForest {
    /// Its forest, which is the one that [`Forest::fit`] gives.
    pub fn forest(&self) -> &Forest {
        &self.forest
    }

    /// The forest's share of the hazard, from 0 to 1.
    pub fn forest_weight(&self) -> f64 {
        self.details.mix.weight
    }

    /// Each part with its share. The shares add up to 1.
    pub fn weights(&self) -> Vec<(Part, f64)> {
        shares(self.options(), self.forest_weight(), std::slice::from_ref(&self.details.hazards))
    }

    /// The ridge penalty of its linear or smooth part, on the standardised columns; NaN without either.
    pub fn penalty(&self) -> f64 {
        self.details.hazards.parts.iter().find_map(|part| part.tuning.penalty).unwrap_or(f64::NAN)
    }

    /// Per feature, the Cox model's log hazard ratio for one unit, or from one level to the next. It
    /// is NaN for more than two unordered levels; see [`Self::level_coefficients`].
    ///
    /// That model is the first of the linear, smooth and sparse parts that the blend has. Of a curve,
    /// this is the straight part. Without any of them, all are NaN.
    pub fn coefficients(&self) -> Vec<f64> {
        let schema = &self.ensemble().header.schema;
        let is_unknown =
            |feature| !self.has_cox_model() || schema.unordered_levels(feature) > Some(2);
        let start = |feature| if is_unknown(feature) { f64::NAN } else { 0.0 };
        let mut coefficients: Vec<_> = (0..self.n_features()).map(start).collect();
        for (feature, _, coefficient) in self
            .per_unit()
            .filter(|&(_, kind, _)| matches!(kind, Kind::Clipped(..) | Kind::Level(_)))
        {
            coefficients[feature] += coefficient;
        }
        coefficients
    }

    /// For a feature with unordered [levels](Self::levels), each one's log hazard ratio to the first.
    pub fn level_coefficients(&self, feature: usize) -> Option<Vec<f64>> {
        let start = if self.has_cox_model() { 0.0 } else { f64::NAN };
        let mut coefficients =
            vec![start; self.ensemble().header.schema.unordered_levels(feature)?];
        for (_, kind, coefficient) in self.per_unit().filter(|term| term.0 == feature) {
            if let &Kind::Level(level) = kind {
                *coefficients.get_mut(level as usize)? = coefficient;
            }
        }
        Some(coefficients.iter().map(|coefficient| coefficient - coefficients[0]).collect())
    }

    /// The out-of-bag scores, if [`Options::oob_score`](crate::Options::oob_score) was set. Each row
    /// is predicted by the trees, and by the other parts, that did not see it.
    pub fn oob_scores(&self) -> Option<&OobScores> {
        self.details.oob_scores.as_ref()
    }

    /// The mean, by their weights, of the forest's permutation importance and that in the other parts
    /// out of fold. The standard errors allow for the trees and the shuffles.
    ///
    /// # Errors
    /// As [`Forest::permutation_importance`].
    pub fn permutation_importance(
        &self,
        x: &Table,
        y: &Outcome,
        options: &ImportanceOptions,
    ) -> Result<Importance> {
        permutation_importance(self, (x, y), options, &|blend, assessment, y, shuffle| {
            let (leaves, rows) = (blend.forest.curves().leaves, (assessment, shuffle));
            let forest = shuffle_features(rows, leaves, (y, None), options)?;
            let models = (std::slice::from_ref(&blend.details.hazards), leaves);
            let rises =
                proportional::rises(models, rows, (y, None), (options.metric, &forest.times))?;
            Ok(proportional::add_importance(forest, blend.forest_weight(), &rises))
        })
    }

    /// An even blend of the forest with the other parts.
    fn with_parts(
        forest: Forest,
        x: &Aligned,
        y: &Outcome,
        like: Option<&Hazards>,
    ) -> Result<Self> {
        let hazards =
            Hazards::fit(&Cohort::new(x, y, &forest.ensemble().sampling, forest.options())?, like)?;
        let details =
            Details { forest: forest.details().clone(), hazards, mix: Mix::EVEN, oob_scores: None };
        Ok(Self { forest, details })
    }

    fn has_cox_model(&self) -> bool {
        self.details.hazards.parts.iter().any(|part| part.name != Part::Boosted)
    }

    fn per_unit(&self) -> impl Iterator<Item = (usize, &Kind, f64)> {
        self.details.hazards.parts.iter().take(1).flat_map(|part| part.per_unit())
    }
}

impl Estimator for BlendedForest {
    const NAME: &str = "BlendedForest";
    type Details = Details;

    fn details(&self) -> &Details {
        &self.details
    }

    fn further_trees(&self) -> Vec<&Tree> {
        self.details.hazards.trees().collect()
    }

    fn restore(details: &mut Details, trees: &mut dyn Iterator<Item = Tree>) {
        details.hazards.restore(trees);
    }

    fn from_parts(ensemble: Ensemble, details: Details) -> std::result::Result<Self, &'static str> {
        let (n_rows, n_features) = (ensemble.header.n_rows, ensemble.header.schema.n_columns);
        if !details.hazards.is_valid(n_rows, n_features, details.forest.times.len())
            || !details.mix.is_valid()
        {
            return Err("the other parts do not match the forest");
        }
        Ok(Self { forest: Forest::from_parts(ensemble, details.forest.clone())?, details })
    }
}
