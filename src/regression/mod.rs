//! Cox, linear and logistic regression, with strata, weights and clusters.
//!
//! The three share one form. Each row is compared with the others in its *sets*: the risk sets of
//! the event times that it lives through, or simply its stratum. A set's own intercept or baseline
//! hazard is profiled out, so that any number of strata costs nothing.

mod adjustment;
mod baseline;
mod basis;
mod blocks;
mod fit;
mod group;
mod intervals;
mod likelihood;
mod newton;
mod observations;
mod periods;
mod ridge;
mod screening;
mod sets;
pub(crate) mod terms;
#[cfg(test)]
mod tests;
mod ties;

pub use self::adjustment::Adjustment;
pub(crate) use self::adjustment::{CovariateModel, has_three_values};
pub(crate) use self::baseline::shares_of_periods;
pub(crate) use self::basis::{Basis, normal_scores, rescaled, spline, straight_terms};
pub(crate) use self::fit::{Coefficient, Direction, Regression, Regressor, Uncertainty};
pub(crate) use self::group::Group;
pub(crate) use self::intervals::IntervalBaseline;
pub(crate) use self::likelihood::{LARGEST_LOG_HAZARD, Likelihood};
pub(crate) use self::newton::maximise;
pub(crate) use self::observations::{Family, Modelled, Observations};
pub(crate) use self::ridge::Ridge;
pub(crate) use self::screening::strongest_features;
pub(crate) use self::sets::TiedEvents;
