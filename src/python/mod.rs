//! The extension module `maxstat_forest._core`: arrays in, arrays out, and no statistics.

mod batches;
mod blend;
mod convert;
mod cutpoint;
mod effects;
mod explain;
mod formula;
mod genotypes;
mod groups;
mod metrics;
mod model;
mod predict;
mod runtime;
mod validation;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::error::Error;

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{
        batches::{Assembly, serve_batches},
        blend::{blend, blend_attributes, blend_weights, check_blend, forest_of},
        cutpoint::{find_cutpoint, maxstat_screen, maxstat_test},
        effects::{
            average_effect, effect_attributes, effect_by_benefit, fit_effects, heterogeneity,
        },
        explain::{
            conditional_importance, dependence, permutation_importance, shap_values, tabulate,
        },
        formula::formula,
        genotypes::Bed,
        groups::{apply_groups, assess_groups, find_groups},
        metrics::{
            aalen_johansen, brier_score, check_outcome, concordance_index, concordance_index_ipcw,
            doubts_of_entry, doubts_of_metric, doubts_of_weights, evaluation_times,
            incidence_bounds, integrated, kaplan_meier, time_dependent_auc,
        },
        model::PyModel,
        predict::{PyQuantity, interval, leaf, predict},
        validation::{net_benefit, overlap, recalibrate, risks_out_of_bag, validate},
    };
    #[pymodule_export]
    const AUTO_MINPROP: f64 = crate::AUTO_MINPROP;
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = within_a_screen(error.to_string());
        match error {
            Error::TooLarge { .. } => PyMemoryError::new_err(message),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
            // Python turns the error number into a subclass, such as FileNotFoundError.
            Error::Io { path, source } => match source.raw_os_error() {
                Some(number) if cfg!(unix) => {
                    PyOSError::new_err((number, source.to_string(), path.into_os_string()))
                }
                _ => std::io::Error::new(source.kind(), message).into(),
            },
            _ => PyValueError::new_err(message),
        }
    }
}

/// A message may quote the user's labels, of any length. Its end says the way out.
fn within_a_screen(message: String) -> String {
    const HALF: usize = 400;
    let letters: Vec<_> = message.chars().collect();
    if letters.len() <= 2 * HALF {
        return message;
    }
    letters[..HALF].iter().chain(&['…']).chain(&letters[letters.len() - HALF..]).collect()
}
