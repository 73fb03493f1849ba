//! Cox, linear and logistic regression on a few covariates, with strata, weights and clusters.
//!
//! The three share one form. Each row is compared with the others in its *sets*: the risk sets of
//! the event times that it lives through, or simply its stratum. A set's own intercept or baseline
//! hazard is profiled out, so that any number of strata costs nothing.

mod covariates;
mod fit;
mod likelihood;
mod observations;
mod sets;

pub(crate) use self::covariates::{Covariates, rescaled};
pub(crate) use self::fit::{COLLINEAR, Coefficient, Direction, Fitted};
pub(crate) use self::likelihood::TiedEvents;
pub(crate) use self::observations::{Family, Modelled, Observations, Study};
