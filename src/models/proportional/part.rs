//! What each part of a blend must provide.

use std::ops::Range;

use serde::{Deserialize, Serialize, Serializer};

use crate::data::View;
use crate::error::Result;
use crate::forest::Formula;

/// What a fitted part must provide.
pub(super) trait LogHazards: Sync {
    /// Adds its log hazards to `sums`. With `only`, it leaves out what does not depend on that feature.
    fn add(&self, block: &RowsToPredict, only: Option<usize>, sums: &mut [f64]) -> Result<()>;

    /// The log hazard of a new row.
    fn formula(&self) -> Formula<'_>;

    /// The features that it uses, in any order and with repeats.
    fn features(&self) -> Vec<usize>;

    /// How much of the spread between its folds' fits is sampling error of the whole fit.
    fn share_of_spread(&self) -> f64 {
        1.0
    }

    /// The standard deviation of its log hazards for new rows, over that out of fold.
    fn widening(&self) -> f64 {
        1.0
    }

    /// Adds to each feature's entry about the variance that it gives the log hazard, times `factor`.
    fn add_variances(&self, factor: f64, variances: &mut [f64]);

    /// Whether one that was read from a file suits so many features.
    fn is_valid(&self, n_features: usize) -> bool;
}

/// Consecutive rows of a table, with the index of the fit that is to predict each.
pub(super) struct RowsToPredict<'a> {
    pub rows: Range<u32>,
    pub fits: &'a [usize],
    pub column: &'a dyn Fn(usize) -> View<'a>,
}

/// What a part chose from its data. One that is given is kept, and not chosen again.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tuning {
    pub penalty: Option<f64>,
    /// The prior variance of the curves' coefficients.
    pub curvature: Option<f64>,
    pub steps: Option<Steps>,
}

/// A number of steps, and the share of a full step that each takes. A file holds them as a pair.
#[derive(Clone, Copy, PartialEq, Deserialize)]
pub(crate) struct Steps {
    pub count: usize,
    pub rate: f64,
}

impl Serialize for Steps {
    fn serialize<S: Serializer>(&self, json: S) -> std::result::Result<S::Ok, S::Error> {
        (self.count, self.rate).serialize(json)
    }
}
