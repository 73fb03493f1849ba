//! A survival forest and a ridge Cox model, with their hazards averaged.

mod cox;
mod curves;
mod design;
mod mix;
mod oob;
mod terms;

use serde::{Deserialize, Serialize};

use self::cox::Cox;
use self::mix::Mix;
use self::terms::Kind;
use super::methods::survival_methods;
use super::predictor::predictor;
use super::survival::{self, Forest, OobScores};
use super::{Outcome, Timeline};
use crate::data::Aligned;
use crate::error::Result;
use crate::forest::{Ensemble, Estimator, HasTrees, Importance, Predictor};
use crate::outcomes::methods::forest_methods;
use crate::outcomes::{Complete, Model, Quantity};

/// A [`Forest`] and a ridge Cox model. Trees are poor at many small additive effects, and Cox at
/// thresholds and interactions, so the two together usually predict better than either.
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
    forest: Forest,
    details: Details,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    pub forest: survival::Details,
    cox: Cox,
    mix: Mix,
    oob_scores: Option<OobScores>,
}

forest_methods!(BlendedForest, Outcome, around_a_forest);
survival_methods!(
    BlendedForest,
    "It is the log hazard, relative to the mean of the training rows."
);

impl Complete<Outcome> for BlendedForest {
    fn check(x: &Aligned, n_rows: usize) -> Result<()> {
        design::check(x, n_rows)
    }

    /// Adds the Cox model.
    fn complete(forest: Forest, x: &Aligned, y: &Outcome) -> Result<Self> {
        let mut blend = Self::with_cox(forest, x, y, None)?;
        blend.details.mix = blend.choose_mix(x, y)?;
        blend.details.oob_scores =
            super::oob::assess(&&blend, blend.ensemble(), x, y)?.map(Into::into);
        Ok(blend)
    }

    fn complete_alike(&self, forest: Forest, x: &Aligned, y: &Outcome) -> Result<Self> {
        let mut blend = Self::with_cox(forest, x, y, Some(self.penalty()))?;
        blend.details.mix = self.details.mix;
        Ok(blend)
    }

    /// The Cox model's part has no standard error to divide by.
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

    /// The Cox model's penalty, on the standardised columns.
    pub fn penalty(&self) -> f64 {
        self.details.cox.penalty
    }

    /// Per feature, the Cox model's log hazard ratio for one unit, or from one level to the next. It
    /// is NaN for more than two unordered levels; see [`Self::level_coefficients`].
    pub fn coefficients(&self) -> Vec<f64> {
        let schema = &self.ensemble().header.schema;
        let start =
            |feature| if schema.unordered_levels(feature) > Some(2) { f64::NAN } else { 0.0 };
        let mut coefficients: Vec<_> = (0..self.n_features()).map(start).collect();
        for (feature, _, coefficient) in
            self.per_unit().filter(|&(_, kind, _)| kind != Kind::Missing)
        {
            coefficients[feature] += coefficient;
        }
        coefficients
    }

    /// For a feature with unordered [levels](Self::levels), each one's log hazard ratio to the first.
    pub fn level_coefficients(&self, feature: usize) -> Option<Vec<f64>> {
        let mut coefficients = vec![0.0; self.ensemble().header.schema.unordered_levels(feature)?];
        for (_, kind, coefficient) in self.per_unit().filter(|term| term.0 == feature) {
            if let Kind::Level(level) = kind {
                *coefficients.get_mut(level as usize)? = coefficient;
            }
        }
        Some(coefficients.iter().map(|coefficient| coefficient - coefficients[0]).collect())
    }

    /// The out-of-bag scores, if [`Options::oob_score`](crate::Options::oob_score) was set. Each row
    /// is predicted by the trees, and by a Cox model, that did not see it.
    pub fn oob_scores(&self) -> Option<&OobScores> {
        self.details.oob_scores.as_ref()
    }

    /// An even blend of the forest with a Cox model.
    fn with_cox(forest: Forest, x: &Aligned, y: &Outcome, penalty: Option<f64>) -> Result<Self> {
        let (sampling, weights) = (&forest.ensemble().sampling, forest.ensemble().weights());
        let timeline =
            Timeline::of_rows(y, &sampling.included(x.n_rows())?).weighted(weights.as_deref());
        let cox = Cox::fit(x, &timeline, sampling, penalty, forest.options().seed)?;
        let details =
            Details { forest: forest.details().clone(), cox, mix: Mix::EVEN, oob_scores: None };
        Ok(Self { forest, details })
    }

    fn per_unit(&self) -> impl Iterator<Item = (usize, Kind, f64)> {
        let cox = &self.details.cox;
        let terms = cox.terms.iter().zip(&cox.fit_for(None).coefficients);
        terms.map(|(term, coefficient)| (term.feature, term.kind, coefficient / term.scale))
    }
}

impl Estimator for BlendedForest {
    const NAME: &str = "BlendedForest";
    type Details = Details;

    fn details(&self) -> &Details {
        &self.details
    }

    fn from_parts(ensemble: Ensemble, details: Details) -> std::result::Result<Self, &'static str> {
        let (n_rows, n_features) = (ensemble.header.n_rows, ensemble.header.schema.n_columns);
        if !details.cox.is_valid(n_rows, n_features, details.forest.times.len())
            || !details.mix.is_valid()
        {
            return Err("the Cox model does not match the forest");
        }
        Ok(Self { forest: Forest::from_parts(ensemble, details.forest.clone())?, details })
    }
}
