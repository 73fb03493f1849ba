//! The public estimators, and what they share.

mod blend;
mod boosted;
mod classes;
mod competing;
mod competing_methods;
mod curve_methods;
mod effects;
mod importance;
mod interface;
mod methods;
mod numeric;
mod proportional;
mod survival;
mod trainer;
mod untimed;

pub use self::blend::{BlendedCompetingRisksForest, BlendedForest};
pub use self::boosted::BoostedForest;
pub use self::classes::{Classes, ClassificationForest, ClassificationOobScores};
pub use self::competing::CompetingRisksForest;
pub(crate) use self::effects::precisions;
pub use self::effects::{Effect, TreatmentEffectForest, TreatmentOutcome};
pub use self::importance::ImportanceOptions;
pub(crate) use self::interface::{Complete, Model};
pub use self::interface::{Fit, Predict};
pub use self::numeric::{NumericOutcome, RegressionForest, RegressionOobScores};
pub use self::survival::{Forest, OobScores, SurvivalInterval};
pub use self::trainer::Trainer;
