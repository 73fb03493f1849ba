//! Measures of how well predictions agree with censored outcomes.
//!
//! They follow R's survival and pec packages, also where times are tied: an event comes before a
//! censoring at the same time. The weighted measures take the censoring distribution from
//! `y_train` if it is given, and from `y` otherwise. At the end of follow-up, where that
//! distribution reaches 0, the rows censored then count as event-free.
//!
//! Each allows for the [weights](crate::Outcome::with_weights) that `y` has, so that it estimates
//! the measure in the population that the rows stand for. A `y_train` needs its own weights.
//!
//! With delayed entry, the weights also undo the truncation, so that a measure estimates what it
//! would be had all been followed from the first entry. They then take no `y_train`.

mod auc;
mod brier;
pub(crate) mod censoring;
pub mod competing;
mod concordance;
mod follow_up;

pub use super::stats::kaplan_meier::kaplan_meier;
pub use auc::time_dependent_auc;
pub(crate) use brier::Brier;
pub(crate) use brier::{between_quantiles, evaluation_times};
pub use brier::{brier_score, integrated_brier_score};
pub(crate) use concordance::weighted as concordance_among_rivals;
pub use concordance::{concordance_index, concordance_index_ipcw, weighted_concordance_index};
pub(crate) use follow_up::censoring_depends_on;
#[cfg(feature = "python")]
pub(crate) use follow_up::{censoring_differs, entry_depends_on};
