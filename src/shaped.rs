//! The predictions that have several values a row, as matrices.

use crate::blend::BlendedForest;
use crate::classification::ClassificationForest;
use crate::competing::CompetingRisksForest;
use crate::data::Table;
use crate::error::Result;
use crate::matrix::Matrix;
use crate::survival::Forest;

macro_rules! curves {
    ($($estimator:ident::$name:ident = $flat:ident;)*) => {$(
        impl $estimator {
            #[doc = concat!("[`Self::", stringify!($flat), "`] as a matrix of rows by times.")]
            ///
            /// # Errors
            /// As that method.
            pub fn $name(&self, x: &Table, times: &[f64]) -> Result<Matrix> {
                Matrix::new(self.$flat(x, times)?, x.n_rows(), times.len())
            }
        }
    )*};
}

curves! {
    Forest::survival_curves = predict_survival;
    Forest::hazard_curves = predict_cumulative_hazard;
    BlendedForest::survival_curves = predict_survival;
    BlendedForest::hazard_curves = predict_cumulative_hazard;
    CompetingRisksForest::survival_curves = predict_survival;
}

impl CompetingRisksForest {
    /// [`Self::predict_incidence`] as a matrix of rows by times for each of [`Self::causes`].
    ///
    /// # Errors
    /// As that method.
    pub fn incidence_curves(&self, x: &Table, times: &[f64]) -> Result<Vec<Matrix>> {
        self.matrices(&self.predict_incidence(x, times)?, x.n_rows(), times.len())
    }

    /// The same for [`Self::predict_cumulative_hazard`].
    ///
    /// # Errors
    /// As that method.
    pub fn hazard_curves(&self, x: &Table, times: &[f64]) -> Result<Vec<Matrix>> {
        self.matrices(&self.predict_cumulative_hazard(x, times)?, x.n_rows(), times.len())
    }

    fn matrices(&self, values: &[f64], n_rows: usize, n_times: usize) -> Result<Vec<Matrix>> {
        let n_causes = self.causes().len();
        let of_cause = |cause| {
            values.chunks(n_times.max(1)).skip(cause).step_by(n_causes).flatten().copied().collect()
        };
        (0..n_causes).map(|cause| Matrix::new(of_cause(cause), n_rows, n_times)).collect()
    }
}

impl ClassificationForest {
    /// [`Self::predict_proba`] as a matrix of rows by [`Self::classes`].
    ///
    /// # Errors
    /// As that method.
    pub fn class_probabilities(&self, x: &Table) -> Result<Matrix> {
        Matrix::new(self.predict_proba(x)?, x.n_rows(), self.classes().len())
    }
}
