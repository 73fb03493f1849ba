//! The conditional test as a method of every estimator.

use super::{ConditionalImportance, ConditionalOptions, test};
use crate::data::Table;
use crate::error::Result;
use crate::forest::HasTrees;
use crate::outcomes::Fit;
use crate::outcomes::classification::ClassificationForest;
use crate::outcomes::events::{
    BlendedCompetingRisksForest, BlendedForest, BoostedForest, CompetingRisksForest, Forest,
};
use crate::outcomes::regression::RegressionForest;

macro_rules! conditional_method {
    ($($estimator:ty),*) => {$(
        impl $estimator {
            /// Tests whether each feature, or each group of them, says anything of `y` that the other
            /// features do not. See [`ConditionalImportance`].
            ///
            /// # Errors
            /// If `x` lacks one of the forest's columns, `y` has nothing to explain, or there are so many
            /// columns that the features must be named.
            pub fn conditional_importance(
                &self,
                x: &Table,
                y: &<Self as Fit>::Outcome,
                options: &ConditionalOptions,
            ) -> Result<ConditionalImportance> {
                test(self.ensemble(), x, y, options)
            }
        }
    )*};
}
conditional_method!(
    Forest,
    BlendedForest,
    BoostedForest,
    CompetingRisksForest,
    BlendedCompetingRisksForest,
    RegressionForest,
    ClassificationForest
);
