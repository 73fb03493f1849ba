//! Cox, linear and logistic regression, with strata, weights and clusters.
//!
//! The three share one form. Each row is compared with the others in its *sets*: the risk sets of
//! the event times that it lives through, or simply its stratum. A set's own intercept or baseline
//! hazard is profiled out, so that any number of strata costs nothing.

mod basis;
mod fit;
mod likelihood;
mod newton;
mod observations;
mod ridge;
mod screening;
mod sets;
pub(crate) mod terms;
#[cfg(test)]
mod tests;

pub(crate) use self::basis::{Basis, rescaled, straight_terms};
pub(crate) use self::fit::{Coefficient, Direction, Regression, Uncertainty};
pub(crate) use self::likelihood::{LARGEST_LOG_HAZARD, Likelihood, TiedEvents};
pub(crate) use self::newton::maximise;
pub(crate) use self::observations::{Family, Modelled, Observations};
pub(crate) use self::ridge::Ridge;
pub(crate) use self::screening::strongest_features;
