//! The statistics, as pure functions on slices.

pub(crate) mod cuts;
pub(crate) mod distribution;
pub(crate) mod fenwick;
pub(crate) mod k_sample;
pub(crate) mod kaplan_meier;
pub(crate) mod log_rank;
pub mod metrics;
pub(crate) mod moments;
pub(crate) mod multiplicity;
pub(crate) mod pvalue;
pub(crate) mod scores;
