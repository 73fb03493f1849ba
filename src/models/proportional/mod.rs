//! Models of proportional hazards, which a blend sets beside its forest.
//!
//! Each is fitted without each of five folds, so that every training row has a prediction from a fit
//! that did not see it. Several such *parts* add up to one log hazard, with one baseline.

mod baselines;
mod bias;
mod boosting;
mod causes;
mod chain;
mod criterion;
mod cross_fit;
mod hazards;
mod importance;
mod linear_predictor;
mod mixture;
mod part;
mod parts;
mod rare;
mod released;
mod ridge;
mod ridge_matrix;
mod sparse;
mod stacking;

pub(crate) use self::boosting::{Boosted, Boosting, boost};
pub(crate) use self::criterion::Criterion;
pub(crate) use self::cross_fit::{CrossFit, WHOLE};
pub(crate) use self::hazards::Hazards;
pub(crate) use self::mixture::{Mixture, combined_error, jackknife_variance};
pub(crate) use self::parts::check_parts;
pub(crate) use self::released::current_or_released;
