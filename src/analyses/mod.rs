//! Tests of a marker, groups, the conditional test, a treatment's effects, and validation.

mod conditional;
mod cutpoint;
mod effects;
mod groups;
mod validation;

#[cfg(feature = "python")]
pub(crate) use self::conditional::test_given_others;
pub use self::conditional::{ConditionalImportance, ConditionalOptions, conditional_importance};
pub use self::cutpoint::{
    Cutpoint, GroupEstimate, MaxstatTest, Screened, TestOptions, Variance, find_cutpoint,
    find_cutpoint_numeric, find_cutpoint_of_cases, maxstat_screen, maxstat_screen_numeric,
    maxstat_test, maxstat_test_numeric,
};
pub use self::effects::{AverageEffect, GroupEffects, Heterogeneity};
pub use self::groups::{
    Group, GroupAssessment, GroupOptions, GroupOutcome, GroupSplit, Groups, find_groups,
};
#[cfg(feature = "python")]
pub(crate) use self::groups::{Partition, assess as assess_groups};
pub use self::validation::{Estimate, Metric, Risks, Validation, ValidationOptions, Validator};
