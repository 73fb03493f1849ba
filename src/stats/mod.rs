//! The statistics, as pure functions on slices.

pub(crate) mod aalen_johansen;
mod classes;
mod competing_risks;
pub(crate) mod counts;
pub(crate) mod cox;
pub(crate) mod cuts;
pub(crate) mod distribution;
pub(crate) mod fenwick;
pub(crate) mod fixed_point;
pub(crate) mod k_sample;
pub(crate) mod kaplan_meier;
pub(crate) mod log_rank;
pub mod metrics;
pub(crate) mod moments;
pub(crate) mod multiplicity;
mod numeric;
mod outcome;
pub(crate) mod pvalue;
pub(crate) mod risk_sets;
pub(crate) mod scores;
pub(crate) mod time_grid;
mod timeline;

pub use classes::Classes;
pub use competing_risks::CompetingRisks;
pub(crate) use competing_risks::require_cause;
pub(crate) use numeric::Ranked;
pub use numeric::{NumericOutcome, Scores};
pub use outcome::Outcome;
pub(crate) use timeline::{Timeline, Times};
