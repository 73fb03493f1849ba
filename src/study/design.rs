//! All that a user says of the rows beside their outcome.

use std::fmt::Display;

use super::{Doubt, FEWEST_CLUSTERS, Sampling, Study, select, with_mean_of_one};
use crate::data::{Categories, Schema, Table};
use crate::error::{Error, Result, require_same_rows};
use crate::options::Weighting;

/// A copy of a table's columns, in which NaN marks a missing value.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Covariates {
    pub columns: Vec<Vec<f64>>,
    pub schema: Schema,
    /// The name of the argument that gave them, for errors.
    name: &'static str,
}

impl Covariates {
    pub fn new(name: &'static str, table: &Table) -> Self {
        let columns = (0..table.n_columns()).map(|column| table.values(column)).collect();
        Self { columns, schema: table.schema.clone(), name }
    }

    /// The same with one more column in front. If it is unordered, its values only name its levels.
    pub fn with_first(&self, column: Vec<f64>, is_unordered: bool) -> Self {
        let levels = Categories { labels: Vec::new(), ordered: false, reference: 0 };
        let moved = self.schema.categories.iter().map(|(index, own)| (index + 1, own.clone()));
        let names = std::iter::once("x".into()).chain(self.schema.names.iter().cloned());
        let schema = Schema {
            names: names.collect(),
            categories: moved.chain(is_unordered.then_some((0, levels))).collect(),
            ..Schema::default()
        };
        Self { columns: [&[column], &self.columns[..]].concat(), schema, name: "the model" }
    }

    pub fn is_empty(&self) -> bool {
        self.columns.is_empty()
    }

    /// Keeps the `rows` that have every covariate.
    fn complete(&self, mut rows: Vec<u32>) -> Result<Vec<u32>> {
        for (index, column) in self.columns.iter().enumerate() {
            rows.retain(|&row| !column[row as usize].is_nan());
            if let Some(row) = rows.iter().find(|&&row| column[row as usize].is_infinite()) {
                let problem = format!("is infinite in row {row}; correct or drop that row");
                return Err(self.error(index, &problem));
            }
            if rows.is_empty() {
                let problem = "is missing in every row that the earlier ones leave; \
                               impute it, or leave it out";
                return Err(self.error(index, &problem));
            }
        }
        Ok(rows)
    }

    pub fn error(&self, column: usize, problem: &dyn Display) -> Error {
        self.schema.error(column, format!("of {} {problem}", self.name))
    }
}

/// Everything here is by the user's rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Design {
    pub covariates: Covariates,
    pub strata: Option<Vec<u32>>,
    pub sampling: Sampling,
    /// It is 1 for a treated row, and 0 for another.
    pub treatment: Option<Vec<f64>>,
}

impl Design {
    /// Checks the lengths, and returns the rows that have a weight.
    pub fn included(&self, n_rows: usize) -> Result<Vec<u32>> {
        let lengths = [
            (self.covariates.name, self.covariates.columns.first().map(Vec::len)),
            ("strata", self.strata.as_ref().map(Vec::len)),
            ("treatment", self.treatment.as_ref().map(Vec::len)),
            ("clusters", self.sampling.clusters.as_ref().map(Vec::len)),
            ("sample_weight", self.sampling.weights.as_ref().map(Vec::len)),
        ];
        for (name, length) in lengths {
            require_same_rows(("y", n_rows), (name, length.unwrap_or(n_rows)))?;
        }
        self.sampling.included(n_rows)
    }

    /// The rows that have a weight and every covariate, and the number that lack only a covariate.
    pub fn usable_rows(&self, n_rows: usize) -> Result<(Vec<u32>, usize)> {
        let included = self.included(n_rows)?;
        let (n_included, rows) = (included.len(), self.covariates.complete(included)?);
        let n_incomplete = n_included - rows.len();
        Ok((rows, n_incomplete))
    }

    /// Fails if these `rows` are all in one cluster, which leaves no variance to estimate.
    pub fn require_several_clusters(&self, rows: &[u32]) -> Result<()> {
        let Some(labels) = &self.sampling.clusters else { return Ok(()) };
        if rows.iter().any(|&row| labels[row as usize] != labels[rows[0] as usize]) {
            return Ok(());
        }
        Err(Error::NotEstimable(
            "all the rows are in one cluster, so no variance can be estimated; leave clusters out, \
             or check its labels"
                .into(),
        ))
    }

    /// The same study without its treatment.
    pub fn untreated(&self) -> Self {
        Self { treatment: None, ..self.clone() }
    }

    /// Whether the rows have clusters or unequal weights.
    pub fn is_complex(&self) -> bool {
        self.sampling.clusters.is_some()
            || self.sampling.estimation_weights(Weighting::Estimate).is_some()
    }

    /// The study of these `rows`, in their order. Each of them has a weight.
    pub fn study(&self, rows: Vec<u32>) -> Study {
        let study = self.sampling.study(rows);
        let Some(strata) = &self.strata else { return study };
        study.divided(&select(strata, &study.rows))
    }
}

impl Sampling {
    /// The study of these `rows` in one stratum. Each of them has a weight.
    pub(crate) fn study(&self, rows: Vec<u32>) -> Study {
        let weights = self.estimation_weights(Weighting::Estimate);
        let weights = weights.map_or_else(|| vec![1.0; rows.len()], |all| select(&all, &rows));
        Study::new(rows, with_mean_of_one(weights)).clustered(self.clusters.as_deref())
    }

    /// The doubts about a robust variance from these `rows`. `advice` is for too few clusters.
    pub(crate) fn doubts_among(&self, rows: &[u32], advice: &'static str) -> Vec<Doubt> {
        self.doubts().into_iter().chain(self.few_clusters(rows, advice)).collect()
    }

    pub(crate) fn few_clusters(&self, rows: &[u32], advice: &'static str) -> Option<Doubt> {
        let study = self.clusters.as_ref().map(|_| self.study(rows.into()))?;
        let (n_clusters, n_effective) =
            (study.n_clusters, study.effective_clusters().round() as usize);
        (n_effective < FEWEST_CLUSTERS).then_some(Doubt::FewClusters {
            n_clusters,
            n_effective,
            advice,
        })
    }
}
