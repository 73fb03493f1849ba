//! Times to events of one cause or several, and their statistics. Nothing here knows of trees.

mod censoring;
mod competing_risks;
pub(crate) mod counts;
mod follow_up;
mod grid;
mod intervals;
mod log_rank;
mod observed_risk;
mod outcome;
mod product_limit;
mod risk_sets;
mod scores;
mod time_grid;
mod timeline;
mod turnbull;

pub(crate) use self::censoring::{Censoring, FollowUp, Horizon};
pub use self::competing_risks::CompetingRisks;
pub(crate) use self::competing_risks::{Cause, Events};
pub(crate) use self::follow_up::{
    censoring_depends_on, censoring_differs, censoring_shifts, doubt_of_grouped_follow_up,
    entry_depends_on, follow_up_scores,
};
pub(crate) use self::grid::LONGEST_GRID;
pub(crate) use self::intervals::Intervals;
pub(crate) use self::log_rank::LogRank;
pub(crate) use self::observed_risk::ObservedRisk;
pub use self::outcome::Outcome;
pub(crate) use self::product_limit::{ProductLimit, Step, steps_of_cause, survival_steps};
pub(crate) use self::risk_sets::RiskSets;
pub(crate) use self::scores::ScoreScratch;
pub(crate) use self::time_grid::TimeGrid;
pub(crate) use self::timeline::{OnTimeline, Timeline, Times};
pub(crate) use self::turnbull::{survival_at, turnbull};
