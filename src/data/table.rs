//! The predictors, borrowed from the caller.

use std::collections::HashSet;
use std::ops::Range;

use super::plink::Genotypes;
use super::schema::{Categories, Schema};
use super::view::{Element, Values, View, copied};
use crate::error::{Error, Result, require_same_rows};

/// Predictors: one row per subject, one column per feature. Floats and bytes are borrowed, other
/// [numbers](Element) are copied, and NaN marks a missing value.
///
/// Start from a matrix, or from [`Table::new`] and add named columns:
///
/// ```
/// # use maxstat_forest::Table;
/// let matrix = Table::from_rows(&[61.0, 3.0, 48.0, f64::NAN], 2)?;
/// let named = Table::new()
///     .numeric("age", &[61.0, 48.0])?
///     .categorical("centre", &[Some("Ulm"), None])?;
/// assert_eq!((matrix.n_rows(), named.n_columns()), (2, 2));
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
///
/// If both the training table and a later one have names, columns are matched by name, otherwise
/// by position. Levels are matched by label.
#[derive(Clone, Debug, Default)]
pub struct Table<'a> {
    n_rows: usize,
    /// Each block, with the index of its first column.
    blocks: Vec<(usize, Block<'a>)>,
    pub(crate) schema: Schema,
}

#[derive(Clone, Debug)]
enum Block<'a> {
    /// The numbers, with the steps from one row and from one column to the next.
    Matrix(Values<'a>, [usize; 2]),
    Owned(Vec<f64>, [usize; 2]),
    Genotypes(&'a Genotypes),
}

impl<'a> Table<'a> {
    /// A table with no columns yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// A matrix stored row after row.
    ///
    /// # Errors
    /// If `values` is not a whole number of rows.
    pub fn from_rows<T: Element>(values: &'a [T], n_columns: usize) -> Result<Self> {
        let n_rows = whole_lines(values.len(), n_columns, "rows")?;
        Self::new().matrix(values, [n_rows, n_columns], [n_columns, 1])
    }

    /// A matrix stored column after column.
    ///
    /// # Errors
    /// If `values` is not a whole number of columns.
    pub fn from_columns<T: Element>(values: &'a [T], n_rows: usize) -> Result<Self> {
        let n_columns = whole_lines(values.len(), n_rows, "columns")?;
        Self::new().matrix(values, [n_rows, n_columns], [1, n_rows])
    }

    /// An array of rows by columns. One in C or Fortran order is borrowed, and any other is copied.
    ///
    /// ```
    /// let array = ndarray::array![[61.0, 3.0], [48.0, 1.0]];
    /// let x = maxstat_forest::Table::from_array(array.view())?.with_names(["age", "grade"])?;
    /// # Ok::<(), maxstat_forest::Error>(())
    /// ```
    ///
    /// # Errors
    /// If it has more than 2³¹ − 1 rows or columns.
    #[cfg(feature = "ndarray")]
    pub fn from_array<T: Element>(array: ndarray::ArrayView2<'a, T>) -> Result<Self> {
        let (n_rows, n_columns) = array.dim();
        match (array.to_slice(), array.reversed_axes().to_slice()) {
            (Some(rows), _) => Self::new().matrix(rows, [n_rows, n_columns], [n_columns, 1]),
            (_, Some(columns)) => Self::new().matrix(columns, [n_rows, n_columns], [1, n_rows]),
            _ => Self::new().push(Block::Owned(copied(array.t()), [1, n_rows]), n_rows, n_columns),
        }
    }

    /// Names all the columns so far.
    ///
    /// # Errors
    /// If there is not one name per column.
    pub fn with_names(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self> {
        self.schema.names = names.into_iter().map(Into::into).collect();
        self.require_all_named()?;
        Ok(self)
    }

    /// Adds a column of numbers.
    ///
    /// # Errors
    /// If its length differs from the table's, or the earlier columns have no names.
    pub fn numeric<T: Element>(self, name: &str, values: &'a [T]) -> Result<Self> {
        self.named([name])?.matrix(values, [values.len(), 1], [1, 0])
    }

    /// Adds a column of labels that have no order. `None` is a missing value.
    ///
    /// # Errors
    /// As [`Table::numeric`].
    pub fn categorical(self, name: &str, values: &[Option<&str>]) -> Result<Self> {
        let mut labels: Vec<_> = values.iter().flatten().copied().collect();
        labels.sort_unstable();
        labels.dedup();
        let code = |label| labels.binary_search(label).ok();
        let codes = values.iter().map(|value| value.as_ref().and_then(code));
        self.named([name])?.levels(codes, &labels, false)
    }

    /// Adds a column of labels whose order is that of `levels`. `None` is a missing value.
    ///
    /// # Errors
    /// As [`Table::numeric`], or if a value is not one of `levels`.
    pub fn ordinal(self, name: &str, values: &[Option<&str>], levels: &[&str]) -> Result<Self> {
        let table = self.named([name])?;
        let code = |label: &str| {
            levels.iter().position(|&level| level == label).ok_or_else(|| {
                let problem = format!("has '{label}', which is not among its levels");
                table.schema.error(table.n_columns(), problem)
            })
        };
        let codes: Vec<_> =
            values.iter().map(|v| v.map(code).transpose()).collect::<Result<_>>()?;
        table.levels(codes.into_iter(), levels, true)
    }

    /// Adds a column for each variant, named by its id. The calls stay in their file.
    ///
    /// # Errors
    /// As [`Table::numeric`], or if the .bed file has been truncated since it was opened.
    pub fn genotypes(mut self, genotypes: &'a Genotypes) -> Result<Self> {
        genotypes.require_intact()?;
        self.schema.alleles.insert(self.n_columns(), genotypes.alleles().to_vec());
        self.schema.loci.insert(self.n_columns(), genotypes.loci().to_vec());
        let (n_rows, n_columns) = (genotypes.samples().len(), genotypes.variant_ids().len());
        self.named(genotypes.variant_ids())?.push(Block::Genotypes(genotypes), n_rows, n_columns)
    }

    /// The number of rows.
    pub fn n_rows(&self) -> usize {
        self.n_rows
    }

    /// The number of columns.
    pub fn n_columns(&self) -> usize {
        self.schema.n_columns
    }

    /// A copy of one column.
    pub(crate) fn values(&self, column: usize) -> Vec<f64> {
        let mut values = Vec::new();
        self.view(column).read_all(self.n_rows(), &mut values);
        values
    }

    pub(crate) fn matrix<T: Element>(
        self,
        values: &'a [T],
        [n_rows, n_columns]: [usize; 2],
        strides: [usize; 2],
    ) -> Result<Self> {
        let block = match T::values(values) {
            Some(values) => Block::Matrix(values, strides),
            None => Block::Owned(copied(values), strides),
        };
        self.push(block, n_rows, n_columns)
    }

    /// The same columns, and then one of these values. Its name, if it needs one, is no user's.
    pub(crate) fn with_column(&self, values: Vec<f64>) -> Result<Self> {
        let (mut table, n_rows) = (self.clone(), values.len());
        table.schema.names.extend((!self.schema.names.is_empty()).then(|| "\0".into()));
        table.push(Block::Owned(values, [1, 0]), n_rows, 1)
    }

    /// A table with this schema, of values that are given column after column.
    pub(super) fn owned(values: Vec<f64>, n_rows: usize, schema: Schema) -> Self {
        Self { n_rows, blocks: vec![(0, Block::Owned(values, [1, n_rows]))], schema }
    }

    /// Adds a categorical column, given each row's index into `labels`.
    pub(crate) fn levels(
        mut self,
        codes: impl Iterator<Item = Option<usize>>,
        labels: &[impl AsRef<str>],
        ordered: bool,
    ) -> Result<Self> {
        let known = |code: Option<usize>| code.filter(|&code| code < labels.len());
        let codes: Vec<_> = codes.map(|code| known(code).map_or(f64::NAN, |c| c as f64)).collect();
        let labels = labels.iter().map(|label| label.as_ref().to_owned()).collect();
        let categories = Categories { labels, ordered, reference: 0 };
        self.schema.categories.insert(self.n_columns(), categories);
        let n_rows = codes.len();
        self.push(Block::Owned(codes, [1, 0]), n_rows, 1)
    }

    #[inline]
    pub(crate) fn view(&self, column: usize) -> View<'_> {
        let (first, block) = &self.blocks[self.blocks.partition_point(|b| b.0 <= column) - 1];
        let (values, [stride, column_stride]) = match *block {
            Block::Matrix(values, strides) => (values, strides),
            Block::Owned(ref values, strides) => (Values::F64(values), strides),
            Block::Genotypes(genotypes) => return genotypes.view(column - first),
        };
        View::Strided { values, start: (column - first) * column_stride, stride }
    }

    /// Says that these columns will not be read again soon.
    pub(crate) fn release(&self, columns: Range<usize>) {
        for (first, block) in &self.blocks {
            if let Block::Genotypes(genotypes) = block {
                let n_variants = genotypes.variant_ids().len();
                let own = |column: usize| column.saturating_sub(*first).min(n_variants);
                genotypes.release(own(columns.start)..own(columns.end));
            }
        }
    }

    /// The calls and alleles of a variant that its file leaves out, which an older fit may have used.
    pub(super) fn excluded_variant(&self, name: &str) -> Option<(View<'_>, &str)> {
        self.blocks.iter().find_map(|(_, block)| match block {
            Block::Genotypes(genotypes) => genotypes.excluded(name),
            _ => None,
        })
    }

    /// Fails if the table is empty, or if a name could not be matched later.
    pub(crate) fn require_fit_for_training(&self) -> Result<()> {
        if self.n_columns() == 0 {
            return Err(Error::Shape(format!(
                "X has 0 feature(s) (shape=({}, 0)) while a minimum of 1 is required; add a column",
                self.n_rows
            )));
        }
        let mut seen = HashSet::with_capacity(self.schema.names.len());
        match self.schema.names.iter().position(|name| !seen.insert(name)) {
            Some(column) => Err(self.schema.error(column, "appears twice; rename or drop one")),
            None => Ok(()),
        }
    }

    fn named(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        self.require_all_named()?;
        self.schema.names.extend(names.into_iter().map(Into::into));
        Ok(self)
    }

    fn require_all_named(&self) -> Result<()> {
        let (names, columns) = (self.schema.names.len(), self.n_columns());
        if names == columns {
            return Ok(());
        }
        Err(Error::Shape(format!(
            "the table has {columns} columns but {names} names; name each column"
        )))
    }

    fn push(mut self, block: Block<'a>, n_rows: usize, n_columns: usize) -> Result<Self> {
        if !self.blocks.is_empty() {
            require_same_rows(("the table", self.n_rows), ("the new column", n_rows))?;
        }
        if n_rows.max(self.n_columns() + n_columns) > i32::MAX as usize {
            return Err(Error::Shape(format!("a table has at most {} rows and columns", i32::MAX)));
        }
        self.n_rows = n_rows;
        self.blocks.push((self.n_columns(), block));
        self.schema.n_columns += n_columns;
        Ok(self)
    }
}

fn whole_lines(n_values: usize, line: usize, lines: &str) -> Result<usize> {
    if line > 0 && n_values.is_multiple_of(line) {
        return Ok(n_values / line);
    }
    Err(Error::Shape(format!("{n_values} values do not make whole {lines} of {line}")))
}
