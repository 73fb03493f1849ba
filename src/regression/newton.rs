//! Newton's method, for every model that is fitted by its likelihood.

use crate::error::Result;
use crate::job;

const MOST_STEPS: usize = 60;
const MOST_HALVINGS: usize = 20;

/// Gives the function's value at some coefficients, and whatever the next step needs to know of it.
type Evaluate<'a, T> = dyn Fn(&[f64]) -> Result<(f64, T)> + 'a;
/// Gives the step from some coefficients, or `None` if they are good enough.
type Propose<'a, T> = dyn FnMut(&[f64], &T) -> Result<Option<Vec<f64>>> + 'a;

/// Climbs to the maximum of a concave function, halving any step that overshoots. The last call of
/// `propose` is at the coefficients that are returned.
pub(crate) fn maximise<T>(
    mut coefficients: Vec<f64>,
    evaluate: &Evaluate<T>,
    propose: &mut Propose<T>,
) -> Result<(Vec<f64>, T)> {
    let (mut value, mut state) = evaluate(&coefficients)?;
    'steps: for turn in 0.. {
        job::checkpoint()?;
        let Some(mut step) = propose(&coefficients, &state)?.filter(|_| turn < MOST_STEPS) else {
            break;
        };
        for _ in 0..MOST_HALVINGS {
            let next = Vec::from_iter(coefficients.iter().zip(&step).map(|(own, step)| own + step));
            let there = evaluate(&next)?;
            // Near the maximum, rounding can hide the gain of a good step.
            if there.0 >= value - 1e-12 * value.abs() {
                (coefficients, (value, state)) = (next, there);
                continue 'steps;
            }
            step.iter_mut().for_each(|part| *part /= 2.0);
        }
        break;
    }
    Ok((coefficients, state))
}
