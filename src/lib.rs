//! Random survival forests whose splits are chosen by maximally selected rank statistics (Wright,
//! Dankowski and Ziegler 2017), so that a covariate with many values has no edge over one with few.
//!
//! ```
//! use maxstat_forest::{Forest, Options, Outcome, Table};
//!
//! let age: Vec<f64> = (0..200).map(|row| 40.0 + f64::from(row % 40)).collect();
//! let days: Vec<f64> = age.iter().map(|age| 3000.0 - 30.0 * age).collect();
//! let died: Vec<bool> = (0..200).map(|row| row % 3 != 0).collect();
//!
//! let x = Table::new().numeric("age", &age)?;
//! let forest = Forest::fit(&x, &Outcome::new(days, died)?, &Options::default())?;
//!
//! let patients = Table::new().numeric("age", &[45.0, 75.0])?;
//! let survival = forest.predict_survival(&patients, &[1000.0])?;
//! assert!(survival[0] > survival[1]);
//! # Ok::<(), maxstat_forest::Error>(())
//! ```

// The layers, each of which imports only from those before it.
mod error;
mod file;
mod job;
mod memory;
mod rng;
mod simd;

mod data;

mod stats;

mod cutpoint;
mod options;

mod split;

mod tree;

mod forest;

mod survival;

mod competing;

mod blend;

mod regression;

mod classification;

#[cfg(feature = "python")]
mod python;
#[cfg(test)]
mod testing;

pub use blend::BlendedForest;
pub use classification::{ClassificationForest, ClassificationOobScores};
pub use competing::{CompetingOobScores, CompetingRisksForest};
pub use cutpoint::{
    MaxstatTest, Screened, TestOptions, maxstat_screen, maxstat_screen_numeric, maxstat_test,
    maxstat_test_numeric,
};
pub use data::{Element, Genotypes, Table, read_plink, read_plink_filesets};
pub use error::{Error, Result};
pub use forest::{Importance, ImportanceMetric, ImportanceOptions, Trainer, TreeBatch};
pub use options::{Alpha, MaxFeatures, MaxSamples, Options, SplitRule};
pub use regression::{RegressionForest, RegressionOobScores};
pub use stats::cuts::AUTO_MINPROP;
pub use stats::metrics;
pub use stats::multiplicity::MultipleTesting;
pub use stats::pvalue::PValue;
pub use stats::scores::Ties;
pub use stats::{Classes, CompetingRisks, NumericOutcome, Outcome, Scores};
pub use survival::{Forest, OobScores, SurvivalInterval};
pub use tree::{Sampling, Tree, TreeSplit};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeExamples;
