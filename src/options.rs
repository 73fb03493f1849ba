//! The settings of a fit.

use serde::{Deserialize, Serialize};

use crate::error::{Result, require, require_at_least};
use crate::setters::setters;
use crate::stats::cuts::{AUTO_MARGIN, AUTO_MINPROP, MinProp};
use crate::stats::multiplicity::MultipleTesting;
use crate::stats::pvalue::{self, PValue};

pub(crate) const MAX_TREES: usize = 1_000_000;
const DEFAULT_LEAF: usize = 3;

/// The settings of a fit. Start from the defaults and change what you need, by a method or a field.
/// Ranges are checked by the fit.
///
/// ```
/// use maxstat_forest::{MaxFeatures, Options};
///
/// let mut options = Options::default().n_estimators(100).alpha(0.5).max_features(MaxFeatures::Sqrt);
/// options.seed = 7;
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// The number of trees. Default 500.
    pub n_estimators: usize,
    /// How a node's split is chosen.
    pub split_rule: SplitRule,
    /// The correction for searching over a covariate's cuts.
    pub pvalue: PValue,
    /// A node is split when its best adjusted p-value is at most this.
    pub alpha: Alpha,
    /// The adjustment for trying several covariates at a node.
    pub multiple_testing: MultipleTesting,
    /// The smallest share of a node's rows on either side of a cut, in [0, 0.5). The default,
    /// [`AUTO_MINPROP`], also finds markers that few rows carry.
    pub minprop: f64,
    /// How the scores treat tied times.
    pub ties: Ties,
    /// The scores of a [`RegressionForest`](crate::RegressionForest). Default [`Scores::Values`].
    pub scores: Scores,
    /// For [`PValue::CondMc`]. Default 10,000.
    pub n_permutations: usize,
    /// How many features are drawn as candidates at each node.
    pub max_features: MaxFeatures,
    /// The most bins that a column's values are grouped into. Cuts are tried only between bins.
    pub max_bins: MaxBins,
    /// The indices of features that are candidates at every node, on top of those drawn.
    pub always_try: Vec<usize>,
    /// The fewest rows in a node that is split. Default 2.
    pub min_samples_split: usize,
    /// The fewest rows in a leaf. Default 3, which follows the data; see the next field.
    pub min_samples_leaf: usize,
    /// Whether a `min_samples_leaf` that is left at its default grows with the number of rows, as
    /// Python's `"auto"` does. Default `true`.
    pub auto_min_samples_leaf: bool,
    /// The fewest events in a leaf. Default 0.
    pub min_events_leaf: usize,
    /// The most splits between the root and a leaf. No limit by default.
    pub max_depth: Option<usize>,
    /// Whether each tree's rows are drawn with replacement, which biases splits. Default `false`.
    pub bootstrap: bool,
    /// How many rows each tree draws.
    pub max_samples: MaxSamples,
    /// What the rows' weights mean.
    pub weighting: Weighting,
    /// The share of its full step that each tree of a [`BoostedForest`](crate::BoostedForest) takes, in
    /// (0, 1]. By default it is 0.25, and falls to 0.15 on large data.
    pub learning_rate: Option<f64>,
    /// The parts of a blend. By default it is empty, and they are chosen by the size of the data.
    pub parts: Vec<Part>,
    /// Whether to compute [`Forest::oob_scores`](crate::Forest::oob_scores). Default `false`.
    pub oob_score: bool,
    /// The same seed gives the same forest, on any number of threads. Default 0.
    pub seed: u64,
    /// The rows that a cut must leave on each side under [`AUTO_MINPROP`], which the outcome settles.
    #[serde(skip)]
    pub(crate) auto_margin: u32,
}

/// What the weights of a [`Sampling`](crate::Sampling) mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Weighting {
    /// A weight says how many people a row stands for. Rows are drawn evenly, and the weights enter
    /// the tests, the leaves and every measure of error. Only their proportions matter.
    #[default]
    Estimate,
    /// A weight is a row's relative chance of being drawn for a tree, as in ranger, and a cluster is
    /// drawn by its mean weight. Nothing else is weighted. Without `bootstrap` a row is drawn at most
    /// once, so that large weights count for less than they say.
    Draw,
}

/// One of the models that a blend is made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Part {
    /// The random forest.
    Forest,
    /// A ridge Cox model with a straight line for each column.
    Linear,
    /// A ridge Cox model with a curve for each column, where the data show that curves help.
    Smooth,
    /// A Cox model of the few columns that matter most.
    Sparse,
    /// A [`BoostedForest`](crate::BoostedForest).
    Boosted,
}

/// How a node's split is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SplitRule {
    /// The smallest p-value of a maximally selected log-rank statistic.
    #[default]
    Maxstat,
    /// The random survival forest's largest log-rank statistic over all cuts, which favours columns
    /// with many values. Only the size limits stop it: `alpha`, `multiple_testing`, `minprop` and
    /// `pvalue` do not apply.
    Logrank,
    /// The conditional inference forest's linear test, then the best cut. `pvalue` does not apply.
    Conditional,
}

/// How the log-rank scores treat tied times. Without ties the two agree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ties {
    /// Events count against all the rows at risk: the martingale residuals of the null Cox model.
    #[default]
    Breslow,
    /// Events count against the rows after their time, as in ranger and R's maxstat. With coarse
    /// times, this makes any covariate that is related to the length of follow-up look prognostic.
    HothornLausen,
}

/// What stands for a numeric outcome in the test of a split.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scores {
    /// The outcome itself, which picks the cut that reduces the variance most.
    Values,
    /// Its ranks within the node, as in Wilcoxon's test, which outliers cannot sway.
    Ranks,
}

/// The significance level for splitting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Alpha {
    /// Whichever of 0.1, 0.3, 0.5, 0.7, 0.9 and 1 has the best out-of-bag loss on the first trees,
    /// or 0.3 if the first three are alike.
    #[default]
    Auto,
    /// This level, in (0, 1]. With 1, only the size limits stop a tree.
    Fixed(f64),
}

/// How many of the p features are candidates at a node (mtry). Always at least one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MaxFeatures {
    /// ⌈2√p⌉, but at most p, and for the times to events of under 2,000 subjects at most ⌈2p/3⌉. For
    /// numbers it is ⌈2p/3⌉.
    #[default]
    Auto,
    /// ⌊√p⌋.
    Sqrt,
    /// ⌊log₂ p⌋.
    Log2,
    /// This many.
    Count(usize),
    /// This share of p, rounded down.
    Fraction(f64),
    /// All of them.
    All,
}

/// The most bins that the values of an ordered column are grouped into, once for all trees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MaxBins {
    /// 255 with more than 5,000 rows, and otherwise no limit.
    #[default]
    Auto,
    /// This many, at least 2.
    Count(usize),
    /// No limit, so that every cut is tried.
    All,
}

/// How many of the n rows, or clusters, a tree draws. Always at least one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MaxSamples {
    /// 63.2 % without replacement, 100 % with.
    #[default]
    Auto,
    /// This many, at most n.
    Count(usize),
    /// This share of n, rounded down.
    Fraction(f64),
}

impl Default for Options {
    fn default() -> Self {
        Self {
            n_estimators: 500,
            split_rule: SplitRule::default(),
            pvalue: PValue::default(),
            alpha: Alpha::default(),
            multiple_testing: MultipleTesting::default(),
            minprop: AUTO_MINPROP,
            ties: Ties::default(),
            scores: Scores::Values,
            n_permutations: 10_000,
            max_features: MaxFeatures::default(),
            max_bins: MaxBins::default(),
            always_try: Vec::new(),
            min_samples_split: 2,
            min_samples_leaf: DEFAULT_LEAF,
            auto_min_samples_leaf: true,
            min_events_leaf: 0,
            max_depth: None,
            bootstrap: false,
            max_samples: MaxSamples::default(),
            weighting: Weighting::default(),
            learning_rate: None,
            parts: Vec::new(),
            oob_score: false,
            seed: 0,
            auto_margin: AUTO_MARGIN,
        }
    }
}

setters!(Options {
    n_estimators: usize,
    split_rule: SplitRule,
    pvalue: PValue,
    alpha: impl Into<Alpha> => Into::into,
    multiple_testing: MultipleTesting,
    minprop: f64,
    ties: Ties,
    scores: Scores,
    n_permutations: usize,
    max_features: MaxFeatures,
    max_bins: MaxBins,
    always_try: impl IntoIterator<Item = usize> => Vec::from_iter,
    min_samples_split: usize,
    min_events_leaf: usize,
    max_depth: usize => Some,
    bootstrap: bool,
    max_samples: MaxSamples,
    weighting: Weighting,
    learning_rate: f64 => Some,
    parts: impl IntoIterator<Item = Part> => Vec::from_iter,
    oob_score: bool,
    seed: u64,
});

impl From<f64> for Alpha {
    fn from(level: f64) -> Self {
        Self::Fixed(level)
    }
}

impl Options {
    /// Fixes the fewest rows in a leaf, which otherwise grows with the data.
    #[must_use]
    pub fn min_samples_leaf(self, min_samples_leaf: usize) -> Self {
        Self { min_samples_leaf, auto_min_samples_leaf: false, ..self }
    }

    pub(crate) fn cut_limit(&self) -> MinProp {
        match self.minprop.into() {
            MinProp::Auto(_) => MinProp::Auto(self.auto_margin),
            share => share,
        }
    }

    pub(crate) fn has_automatic_leaves(&self) -> bool {
        self.auto_min_samples_leaf && self.min_samples_leaf == DEFAULT_LEAF
    }

    /// Takes this leaf size, unless one was asked for.
    pub(crate) fn size_leaves(&mut self, automatic: usize) {
        if self.has_automatic_leaves() {
            self.min_samples_leaf = automatic;
        }
    }

    /// Takes this number of candidates, unless one was asked for.
    pub(crate) fn draw_features(&mut self, automatic: usize) {
        if self.max_features == MaxFeatures::Auto {
            self.max_features = MaxFeatures::Count(automatic);
        }
    }

    /// Checks the ranges that do not depend on the data.
    pub(crate) fn validate(&self) -> Result<()> {
        let (trees, expected) = (self.n_estimators, format_args!("from 1 to {MAX_TREES}"));
        require((1..=MAX_TREES).contains(&trees), "n_estimators", trees, expected)?;
        if let Alpha::Fixed(alpha) = self.alpha {
            require(alpha > 0.0 && alpha <= 1.0, "alpha", alpha, "in (0, 1]")?;
        }
        if let MaxBins::Count(bins) = self.max_bins {
            require_at_least(2, "max_bins", bins)?;
        }
        let rate = self.learning_rate.unwrap_or(1.0);
        require(rate > 0.0 && rate <= 1.0, "learning_rate", rate, "in (0, 1]")?;
        pvalue::validate(self.minprop, self.n_permutations)?;
        require_at_least(2, "min_samples_split", self.min_samples_split)?;
        require_at_least(1, "min_samples_leaf", self.min_samples_leaf)?;
        require_at_least(1, "max_depth", self.max_depth.unwrap_or(1))
    }
}

impl MaxFeatures {
    pub(crate) fn resolve(self, n_features: usize) -> Result<usize> {
        let root = (n_features as f64).sqrt();
        match self {
            Self::Auto => Ok(((2.0 * root).ceil() as usize).min(n_features)),
            Self::Sqrt => Ok(n_features.isqrt()),
            Self::Log2 => Ok((n_features.ilog2() as usize).max(1)),
            Self::Count(count) => count_of("max_features", count, n_features, "features"),
            Self::Fraction(share) => share_of("max_features", share, n_features),
            Self::All => Ok(n_features),
        }
    }
}

impl MaxBins {
    pub(crate) fn resolve(self, n_rows: usize) -> usize {
        match self {
            // With a code for missing values, these fill a byte.
            Self::Auto if n_rows > 5000 => 255,
            Self::Count(count) => count,
            Self::Auto | Self::All => usize::MAX,
        }
    }
}

impl MaxSamples {
    pub(crate) fn resolve(self, n_rows: usize, units: &str, bootstrap: bool) -> Result<usize> {
        match self {
            Self::Auto => share_of("max_samples", if bootstrap { 1.0 } else { 0.632 }, n_rows),
            Self::Count(count) => count_of("max_samples", count, n_rows, units),
            Self::Fraction(share) => share_of("max_samples", share, n_rows),
        }
    }
}

fn count_of(name: &'static str, count: usize, total: usize, things: &str) -> Result<usize> {
    let expected = format_args!("from 1 to {total}, the number of {things}");
    require((1..=total).contains(&count), name, count, expected)?;
    Ok(count)
}

fn share_of(name: &'static str, share: f64, total: usize) -> Result<usize> {
    require(share > 0.0 && share <= 1.0, name, share, "in (0, 1] when it is a fraction")?;
    // 0.29 × 100 falls a hair short of 29.
    Ok(((share * total as f64 + 1e-9) as usize).max(1))
}
