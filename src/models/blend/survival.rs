//! The blend for a survival outcome, which averages its parts' hazards.

use serde::{Deserialize, Serialize};

use super::drawn::{hazards_in_rounds, hazards_of};
use super::mix::Mix;
use super::shell::blend_methods;
use crate::curves::Draws;
use crate::data::Aligned;
use crate::error::Result;
use crate::events::Outcome;
use crate::forest::{Estimator, HasTrees};
use crate::models::curve_methods::{leaf_methods, survival_methods};
use crate::models::methods::forest_methods;
use crate::models::proportional::{Hazards, current_or_released};
use crate::models::survival::{Forest, OobScores, SurvivalDetails};
use crate::options::Part;
use crate::regression::terms::Kind;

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
    pub forest: SurvivalDetails,
    #[serde(alias = "cox", deserialize_with = "current_or_released")]
    pub(super) hazards: Hazards,
    pub(super) mix: Mix,
    oob_scores: Option<OobScores>,
}

forest_methods!(BlendedForest, Outcome, around_a_forest);
blend_methods!(BlendedForest, Forest, Outcome);
leaf_methods!(BlendedForest);
survival_methods!(
    BlendedForest,
    "It is the log hazard, relative to the mean of the training rows."
);

impl BlendedForest {
    /// The forest's share of the hazard, from 0 to 1.
    pub fn forest_weight(&self) -> f64 {
        self.details.mix.weight
    }

    /// The ridge penalty of its linear or smooth part, on the standardised columns; NaN without either.
    pub fn penalty(&self) -> f64 {
        self.details.hazards.parts.iter().find_map(|part| part.tuning.penalty).unwrap_or(f64::NAN)
    }

    /// Per feature, the Cox model's coefficient for one unit, or from one level to the next. It is NaN
    /// for more than two unordered levels; see [`Self::level_coefficients`].
    ///
    /// These are penalised log hazard ratios: they are shrunk towards 0 in order to predict well, and so
    /// understate the effects. The model is the first of the linear, smooth and sparse parts that the
    /// blend has. Of a curve, this is the straight part. Without any of them, all are NaN.
    pub fn coefficients(&self) -> Vec<f64> {
        let schema = &self.ensemble().header.schema;
        let is_unknown =
            |feature| !self.has_cox_model() || schema.unordered_levels(feature) > Some(2);
        let start = |feature| if is_unknown(feature) { f64::NAN } else { 0.0 };
        let mut coefficients: Vec<_> = (0..self.n_features()).map(start).collect();
        for (feature, kind, coefficient) in self.per_unit() {
            coefficients[feature] += match kind {
                &Kind::Level(level) if level as usize == self.reference(feature) => -coefficient,
                Kind::Clipped(..) | Kind::Level(_) => coefficient,
                _ => 0.0,
            };
        }
        coefficients
    }

    /// For a feature with unordered [levels](Self::levels), each one's [coefficient](Self::coefficients)
    /// against the first. For a fit on a pandas Categorical, they are against its first category.
    pub fn level_coefficients(&self, feature: usize) -> Option<Vec<f64>> {
        let start = if self.has_cox_model() { 0.0 } else { f64::NAN };
        let mut coefficients =
            vec![start; self.ensemble().header.schema.unordered_levels(feature)?];
        for (_, kind, coefficient) in self.per_unit().filter(|term| term.0 == feature) {
            if let &Kind::Level(level) = kind {
                *coefficients.get_mut(level as usize)? = coefficient;
            }
        }
        let reference = *coefficients.get(self.reference(feature)).unwrap_or(&0.0);
        Some(coefficients.iter().map(|coefficient| coefficient - reference).collect())
    }

    /// The out-of-bag scores, if [`Options::oob_score`](crate::Options::oob_score) was set. Each row
    /// is predicted by the trees, and by the other parts, that did not see it.
    pub fn oob_scores(&self) -> Option<&OobScores> {
        self.details.oob_scores.as_ref()
    }

    /// The forest with the other parts. They are mixed evenly, unless a blend to be `like` is given.
    fn with_parts(
        forest: Forest,
        x: &Aligned,
        y: &Outcome,
        like: Option<&Details>,
    ) -> Result<Self> {
        let earlier = like.map(|like| like.hazards.as_ref());
        let hazards = match Draws::new(y, &forest.ensemble().sampling, forest.options().seed)? {
            Some(draws) => hazards_in_rounds(&forest, x, &draws, earlier)?,
            None => hazards_of(&forest, x, y, earlier)?.0,
        };
        let mix = like.map_or(Mix::EVEN, |like| like.mix);
        let details = Details { forest: forest.details().clone(), hazards, mix, oob_scores: None };
        Ok(Self { forest, details })
    }

    fn curves(&self) -> &Self {
        self
    }

    fn is_valid(&self) -> bool {
        self.details.mix.is_valid()
    }

    fn reference(&self, feature: usize) -> usize {
        self.ensemble().header.schema.categories.get(&feature).map_or(0, |own| own.reference)
    }

    fn has_cox_model(&self) -> bool {
        self.details.hazards.parts.iter().any(|part| part.name != Part::Boosted)
    }

    fn per_unit(&self) -> impl Iterator<Item = (usize, &Kind, f64)> {
        self.details.hazards.parts.iter().take(1).flat_map(|part| part.per_unit())
    }
}
