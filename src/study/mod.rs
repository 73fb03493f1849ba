//! The rows of a study: their weights, clusters, strata and folds, and the doubts that they raise.

mod design;
mod doubts;
mod folds;
mod rows;
mod sampling;
mod sandwich;

pub(crate) use self::design::{Covariates, Design};
pub use self::doubts::Doubt;
pub(crate) use self::doubts::{SIGNIFICANT, first_few, rounded};
pub(crate) use self::folds::{N_FOLDS, deal_folds};
pub(crate) use self::rows::{COLLINEAR, Study};
pub use self::sampling::Sampling;
pub(crate) use self::sampling::{
    effective_size, indices_among, n_labels, numbered, require_row_count, select, totals_by,
    weight_of, weighted_mean, with_mean_of_one,
};
pub(crate) use self::sandwich::{FEWEST_CLUSTERS, Influences, Units};
