//! The settings of a validation: its level, its design and its groups.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::hash::Hash;

use crate::data::Table;
use crate::study::{Covariates, Design, Sampling, numbered};

/// The settings of a [`Validator`](super::Validator). Start from the defaults.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ValidationOptions {
    /// The confidence level of the intervals. Default 0.95.
    pub level: f64,
    pub(super) design: Design,
    /// Each row's group, and the groups' names.
    pub(crate) groups: Option<(Vec<u32>, Vec<String>)>,
    pub(crate) is_pooled: bool,
}

impl Default for ValidationOptions {
    fn default() -> Self {
        Self { level: 0.95, design: Design::default(), groups: None, is_pooled: false }
    }
}

crate::setters::setters!(ValidationOptions { level: f64 });

impl ValidationOptions {
    /// Allows for the rows' weights and clusters.
    #[must_use]
    pub fn sampling(mut self, sampling: Sampling) -> Self {
        self.design.sampling = sampling;
        self
    }

    /// Takes each row's chance of being censored from a Cox model on these covariates, which it copies.
    /// There is then no [`Metric::Concordance`](super::Metric::Concordance), whose pairs would each need a weight of their own.
    #[must_use]
    pub fn censoring(mut self, covariates: &Table) -> Self {
        self.design.covariates = Covariates::new("censoring", covariates);
        self
    }

    /// Allows for the strata of a survey, within which its rows or clusters were drawn. Clusters may be
    /// numbered within each stratum.
    #[must_use]
    pub fn strata(mut self, labels: impl IntoIterator<Item = impl Hash + Eq>) -> Self {
        self.design.strata = Some(numbered(labels));
        self
    }

    /// Also validates each subgroup of the rows, and gives their [differences](super::Validation::differences).
    #[must_use]
    pub fn by(mut self, labels: impl IntoIterator<Item = impl Ord + Display>) -> Self {
        let labels = Vec::from_iter(labels);
        let distinct = Vec::from_iter(BTreeSet::from_iter(&labels));
        let groups = labels.iter().map(|label| distinct.partition_point(|&own| own < label) as u32);
        let names = distinct.iter().map(ToString::to_string).collect();
        (self.groups, self.is_pooled) = (Some((groups.collect(), names)), false);
        self
    }

    /// Validates each centre or period on its own. The result for all the rows is then a meta-analysis of
    /// theirs, with their [spread](super::Validation::spread).
    #[must_use]
    pub fn centres(self, labels: impl IntoIterator<Item = impl Ord + Display>) -> Self {
        Self { is_pooled: true, ..self.by(labels) }
    }
}
