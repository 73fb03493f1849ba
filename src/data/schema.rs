//! What a table's columns are called and what they hold.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::Error;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schema {
    pub n_columns: usize,
    /// One per column, or none at all.
    pub names: Vec<String>,
    /// By column index. A categorical column's values are indices into its labels.
    pub categories: BTreeMap<usize, Categories>,
    /// For the variants of each PLINK file, by the index of the first: `counted/other`.
    pub alleles: BTreeMap<usize, Vec<String>>,
    /// For the same variants, a hash of chromosome and position. Version 1 has none.
    #[serde(default)]
    pub loci: BTreeMap<usize, Vec<u64>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Categories {
    pub labels: Vec<String>,
    pub ordered: bool,
    /// The index of the level that the user put first. It changes no fit, only how coefficients are stated.
    #[serde(default)]
    pub reference: usize,
}

impl Schema {
    /// The number of levels of a column whose levels have no order.
    pub fn unordered_levels(&self, column: usize) -> Option<usize> {
        let categories = self.categories.get(&column)?;
        (!categories.ordered).then_some(categories.labels.len())
    }

    /// The counted and the other allele of a column from a PLINK file.
    pub fn alleles_of(&self, column: usize) -> Option<(&str, &str)> {
        let (first, alleles) = self.alleles.range(..=column).next_back()?;
        alleles.get(column - first)?.split_once('/')
    }

    pub fn locus_of(&self, column: usize) -> Option<u64> {
        let (first, loci) = self.loci.range(..=column).next_back()?;
        loci.get(column - first).copied()
    }

    /// How a message names a column.
    pub fn name(&self, column: usize) -> String {
        self.names.get(column).map_or(column.to_string(), |name| format!("'{name}'"))
    }

    pub fn error(&self, column: usize, problem: impl Into<String>) -> Error {
        Error::Column { column: self.name(column), problem: problem.into() }
    }
}
