//! Random forests whose splits are chosen by maximally selected rank statistics (Wright, Dankowski
//! and Ziegler 2017), so that a covariate with many values has no edge over one with few.
//!
//! | your outcome | its type | the estimator |
//! |---|---|---|
//! | the time to one kind of event | [`Outcome`] | [`Forest`]; or [`BlendedForest`], which usually predicts better |
//! | the time to the first of several | [`CompetingRisks`] | [`CompetingRisksForest`] |
//! | a number | [`NumericOutcome`] | [`RegressionForest`] |
//! | a class | [`Classes`] | [`ClassificationForest`] |
//!
//! Each takes a [`Table`] and [`Options`], and a [`Job`] can watch or cancel it. The traits
//! [`Fit`] and [`Predict`] are for code that works with any of them. The `ndarray` feature adds
//! `Table::from_array`, and turns a [`Matrix`] or a [`Prediction`] into an array.
//!
//! ```
//! use maxstat_forest::{Forest, Options, Outcome, Table};
//!
//! let age: Vec<i32> = (0..200).map(|row| 40 + row % 40).collect();
//! let days: Vec<f64> = age.iter().map(|&age| f64::from(3000 - 30 * age)).collect();
//! let died: Vec<bool> = (0..200).map(|row| row % 3 != 0).collect();
//!
//! let x = Table::new().numeric("age", &age)?;
//! let forest = Forest::fit(&x, &Outcome::new(days, died)?, &Options::default().seed(1))?;
//!
//! let patients = Table::new().numeric("age", &[45, 75])?;
//! let survival = forest.survival_curves(&patients, &[500.0, 1000.0])?;
//! assert!(survival[(0, 1)] > survival[(1, 1)]);
//! # Ok::<(), maxstat_forest::Error>(())
//! ```

// The layers, each of which imports only from those before it.
mod error;
mod file;
mod job;
mod leb128;
mod matrix;
mod memory;
mod parallel;
mod rng;
mod setters;
mod simd;

mod data;

mod stats;

mod options;

mod study;

mod quantity;

mod events;

mod regression;

pub mod metrics;

mod split;

mod tree;

mod forest;

mod curves;

mod models;

mod analyses;

#[cfg(feature = "python")]
mod python;
#[cfg(test)]
mod testing;

pub use analyses::{
    AverageEffect, ConditionalImportance, ConditionalOptions, Cutpoint, Estimate, Group,
    GroupAssessment, GroupEffects, GroupEstimate, GroupOptions, GroupOutcome, GroupSplit, Groups,
    Heterogeneity, MaxstatTest, Metric, Risks, Screened, TestOptions, Validation,
    ValidationOptions, Validator, Variance, conditional_importance, find_cutpoint,
    find_cutpoint_numeric, find_cutpoint_of_cases, find_groups, maxstat_screen,
    maxstat_screen_numeric, maxstat_test, maxstat_test_numeric,
};
pub use curves::{CompetingOobScores, ImportanceMetric};
pub use data::{Element, Genotypes, Table, Variant, read_plink, read_plink_filesets};
pub use error::{Error, Result};
pub use events::{CompetingRisks, Outcome};
pub use forest::{
    Dependence, DependenceOptions, Importance, Interval, ShapOptions, ShapValues, TreeBatch,
};
pub use job::Job;
pub use matrix::{Matrix, Prediction};
pub use metrics::CalibrationCurve;
pub use models::{
    BlendedCompetingRisksForest, BlendedForest, BoostedForest, Classes, ClassificationForest,
    ClassificationOobScores, CompetingRisksForest, Effect, Fit, Forest, ImportanceOptions,
    NumericOutcome, OobScores, Predict, RegressionForest, RegressionOobScores, SurvivalInterval,
    Trainer, TreatmentEffectForest, TreatmentOutcome,
};
pub use options::{
    Alpha, MaxBins, MaxFeatures, MaxSamples, Options, Part, Scores, SplitRule, Ties, Weighting,
};
pub use quantity::{Quantity, Start};
pub use regression::Adjustment;
pub use stats::cuts::AUTO_MINPROP;
pub use stats::multiplicity::MultipleTesting;
pub use stats::pvalue::PValue;
pub use study::{Doubt, Sampling};
pub use tree::{Tree, TreeSplit};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/guide/rust.md")]
struct GuideExamples;
