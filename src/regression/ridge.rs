//! Regression on very many terms, with a ridge penalty.

use std::sync::Arc;

use super::{Likelihood, Observations, TiedEvents, maximise};
use crate::error::Result;
use crate::job;
use crate::stats::linear::{Dense, add_multiple, dot};

const MOST_CONJUGATE_STEPS: usize = 100;

#[derive(Clone, Copy)]
pub(crate) struct Ridge {
    /// The log likelihood loses this much for each half of a squared coefficient.
    pub penalty: f64,
    /// The fit ends after a step that gains less than this.
    pub tolerance: f64,
}

impl Ridge {
    /// Moves `coefficients` to the maximum, and returns the likelihood there. Each step is found by
    /// conjugate gradients, as the information matrix would cost the square of the number of terms.
    pub fn fit(
        self,
        data: &Arc<Observations>,
        x: &Dense,
        coefficients: &mut Vec<f64>,
        ties: TiedEvents,
    ) -> Result<Likelihood> {
        let evaluate = |coefficients: &[f64]| {
            let likelihood = Likelihood::new(data, &x.times(coefficients)?, ties);
            Ok((likelihood.log - 0.5 * self.penalty * dot(coefficients, coefficients), likelihood))
        };
        let mut gain = f64::INFINITY;
        let mut propose = |coefficients: &[f64], likelihood: &Likelihood| {
            if gain < self.tolerance {
                return Ok(None);
            }
            let mut score = x.transposed_times(&likelihood.residuals)?;
            add_multiple(&mut score, -self.penalty, coefficients);
            let step = self.step(likelihood, x, &score)?;
            gain = 0.5 * dot(&step, &score);
            Ok(Some(step))
        };
        let likelihood;
        (*coefficients, likelihood) =
            maximise(std::mem::take(coefficients), &evaluate, &mut propose)?;
        Ok(likelihood)
    }

    fn step(self, likelihood: &Likelihood, x: &Dense, score: &[f64]) -> Result<Vec<f64>> {
        let (mut step, mut residual, mut direction) =
            (vec![0.0; score.len()], score.to_vec(), score.to_vec());
        for _ in 0..MOST_CONJUGATE_STEPS {
            job::checkpoint()?;
            let size = dot(&residual, &residual);
            if size <= 1e-3 * dot(score, score) {
                break;
            }
            let mut informed = x.transposed_times(&likelihood.informed(&x.times(&direction)?))?;
            add_multiple(&mut informed, self.penalty, &direction);
            let length = size / dot(&direction, &informed);
            add_multiple(&mut step, length, &direction);
            add_multiple(&mut residual, -length, &informed);
            let previous = std::mem::replace(&mut direction, residual.clone());
            add_multiple(&mut direction, dot(&residual, &residual) / size, &previous);
        }
        Ok(step)
    }
}
