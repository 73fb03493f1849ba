//! The statistics of times to events, as pure functions.

pub(crate) mod aalen_johansen;
pub(crate) mod counts;
pub(crate) mod cox;
pub(crate) mod kaplan_meier;
pub(crate) mod log_rank;
#[cfg(feature = "python")]
pub(crate) mod observed_risk;
pub(crate) mod risk_sets;
pub(crate) mod scores;
pub(crate) mod time_grid;
