//! What a model of the outcome gives.

use super::checks::OfOutcome;

/// Each row's outcome as one number, and what is expected of it untreated and treated.
#[derive(Default)]
pub(super) struct Expected {
    pub values: Vec<f64>,
    pub means: [Vec<f64>; 2],
    pub found: OfOutcome,
}

impl Expected {
    pub fn zeros(n_rows: usize) -> Self {
        let zeros = || vec![0.0; n_rows];
        Self { values: zeros(), means: [zeros(), zeros()], ..Self::default() }
    }
}
