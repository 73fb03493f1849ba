//! Times to events of one cause or several.

mod competing_risks;
mod outcome;
mod timeline;

pub(crate) mod stats;

pub mod metrics;

mod curves;
mod history;
mod importance;
mod leaves;
mod log_rank_rule;
mod loss;
mod methods;
mod oob;
mod predictor;
mod ranking;
mod target;

mod survival;

mod competing;

mod proportional;

mod blend;
mod boosted;

pub use self::blend::{BlendedCompetingRisksForest, BlendedForest};
pub use self::boosted::BoostedForest;
pub use self::competing::CompetingRisksForest;
pub use self::competing_risks::CompetingRisks;
pub(crate) use self::competing_risks::{Cause, Events, require_cause};
#[cfg(feature = "python")]
pub(crate) use self::leaves::Leaves;
pub use self::oob::CompetingOobScores;
pub use self::outcome::Outcome;
pub use self::survival::{Forest, OobScores, SurvivalInterval};
pub(crate) use self::timeline::{OnTimeline, Timeline, Times};
