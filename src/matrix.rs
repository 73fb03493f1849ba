//! Predictions with a shape.

use std::ops::Index;

use crate::error::{Error, Result};

/// A row of numbers for each row of a table, such as its survival at several times.
///
/// ```
/// let curves = maxstat_forest::Matrix::new(vec![0.9, 0.7, 0.8, 0.4], 2, 2)?;
/// assert_eq!((curves.row(1), curves[(0, 1)]), (&[0.8, 0.4][..], 0.7));
/// assert_eq!(curves.column(0).collect::<Vec<_>>(), [0.9, 0.8]);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
///
/// With the `ndarray` feature, it converts into an `Array2`.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    values: Vec<f64>,
    n_rows: usize,
    n_columns: usize,
}

impl Matrix {
    /// Gives a shape to values that are stored row after row, as every `predict_` method's are.
    ///
    /// # Errors
    /// If there are not `n_rows` × `n_columns` of them.
    pub fn new(values: Vec<f64>, n_rows: usize, n_columns: usize) -> Result<Self> {
        if n_rows.checked_mul(n_columns) != Some(values.len())
            || n_rows.max(n_columns) > isize::MAX as usize
        {
            let n = values.len();
            return Err(Error::Shape(format!(
                "{n} values do not make {n_rows} rows of {n_columns}"
            )));
        }
        Ok(Self { values, n_rows, n_columns })
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.n_rows, self.n_columns)
    }

    /// One row.
    ///
    /// # Panics
    /// If there is no such row.
    pub fn row(&self, row: usize) -> &[f64] {
        assert!(row < self.n_rows, "there is no row {row} among {}", self.n_rows);
        &self.values[row * self.n_columns..][..self.n_columns]
    }

    /// Each row in turn.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        (0..self.n_rows).map(|row| self.row(row))
    }

    /// One column's values.
    ///
    /// # Panics
    /// If there is no such column.
    pub fn column(&self, column: usize) -> impl ExactSizeIterator<Item = f64> {
        assert!(column < self.n_columns, "there is no column {column} among {}", self.n_columns);
        self.rows().map(move |row| row[column])
    }

    /// The values row after row, as the [`metrics`](crate::metrics) take them.
    pub fn as_slice(&self) -> &[f64] {
        &self.values
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.row(row)[column]
    }
}

#[cfg(feature = "ndarray")]
impl From<Matrix> for ndarray::Array2<f64> {
    fn from(matrix: Matrix) -> Self {
        Self::from_shape_vec(matrix.shape(), matrix.values).expect("`new` checked the shape")
    }
}

/// A prediction of any shape, from [`Predict`](crate::Predict). Its first axis is the rows.
///
/// With the `ndarray` feature, it converts into an `ArrayD`.
#[derive(Clone, Debug, PartialEq)]
pub struct Prediction {
    shape: Vec<usize>,
    values: Vec<f64>,
}

impl Prediction {
    pub(crate) fn new(n_rows: usize, axes: &[usize], values: Vec<f64>) -> Self {
        debug_assert_eq!(n_rows * axes.iter().product::<usize>(), values.len());
        Self { shape: [&[n_rows], axes].concat(), values }
    }

    /// The number of rows, and then the length of each further axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values row after row. The last axis changes fastest.
    pub fn as_slice(&self) -> &[f64] {
        &self.values
    }

    /// The same values, owned.
    pub fn into_vec(self) -> Vec<f64> {
        self.values
    }

    /// For three axes, a matrix of the first by the last for each place on the second.
    pub(crate) fn matrices(&self) -> Vec<Matrix> {
        let [n_rows, n_matrices, n_columns] = [0, 1, 2].map(|axis| self.shape[axis]);
        let matrix = |index| {
            let rows = self.values.chunks(n_columns.max(1)).skip(index).step_by(n_matrices);
            Matrix { values: rows.flatten().copied().collect(), n_rows, n_columns }
        };
        (0..n_matrices).map(matrix).collect()
    }
}

#[cfg(feature = "ndarray")]
impl From<Prediction> for ndarray::ArrayD<f64> {
    fn from(Prediction { shape, values }: Prediction) -> Self {
        Self::from_shape_vec(shape, values).expect("a prediction fills its shape")
    }
}
