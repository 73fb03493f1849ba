//! The forest's share of a blend, and those of the other parts.

use std::collections::BTreeMap;

use crate::data::Aligned;
use crate::error::Result;
use crate::forest::{Ensemble, Pass};
use crate::models::proportional::Hazards;
use crate::options::{Options, Part};
use crate::parallel;
use crate::rng::Rng;

/// More rows would not choose a better share.
const MOST_ROWS: usize = 20_000;
const STEPS: usize = 10;
/// The prior standard deviation of the forest's share.
const SPREAD: f64 = 0.2;

/// The forest's share, if the parts that were asked for leave no choice.
pub(super) fn fixed_weight(Options { parts, .. }: &Options) -> Option<f64> {
    match parts[..] {
        [Part::Forest] => Some(1.0),
        [_, ..] if !parts.contains(&Part::Forest) => Some(0.0),
        _ => None,
    }
}

/// What `choose` makes of a pass out of bag and of the rows to judge by; `None` if there are none.
pub(super) fn out_of_bag<T>(
    ensemble: &Ensemble,
    x: &Aligned,
    choose: impl FnOnce(&Pass, &[u32]) -> Result<T>,
) -> Result<Option<T>> {
    let mut out_of_bag = ensemble.out_of_bag()?;
    let Ok(mut rows) = out_of_bag.assessed_rows("") else { return Ok(None) };
    Rng::new(ensemble.header.options.seed).shuffle(&mut rows);
    rows.truncate(MOST_ROWS);
    out_of_bag.keep_only(&rows);
    choose(&ensemble.pass(x, Some(&out_of_bag)), &rows).map(Some)
}

/// The posterior mean of the forest's share, given the loss at each. It stays near the `usual` one in a small
/// study, where the best share is mostly luck, and follows the data once they are clear. `evidence` gives the
/// log-likelihood that a fall of 1 in the loss is worth, near the least loss.
pub(in crate::models) fn likely_weight(
    usual: f64,
    evidence: &dyn Fn(f64) -> f64,
    loss: &(dyn Fn(f64) -> f64 + Sync),
) -> Result<f64> {
    let weights = || (0..=STEPS).map(|step| step as f64 / STEPS as f64);
    let losses = parallel::map(weights(), |weight| Ok(loss(weight)))?;
    let least = losses.iter().copied().fold(f64::INFINITY, f64::min);
    let (per_unit, mut sum, mut total) = (evidence(least), 0.0, 0.0);
    for (weight, loss) in weights().zip(losses) {
        let distance = (weight - usual) / SPREAD;
        let chance = libm::exp(-0.5 * distance * distance - per_unit * (loss - least)).max(0.0);
        (sum, total) = (sum + chance * weight, total + chance);
    }
    Ok(if total > 0.0 { sum / total } else { usual })
}

/// Each part's share. With several causes it is the mean over them.
pub(crate) fn shares(options: &Options, of_forest: f64, models: &[Hazards]) -> Vec<(Part, f64)> {
    let mut shares = BTreeMap::new();
    if fixed_weight(options) != Some(0.0) {
        shares.insert(Part::Forest, of_forest);
    }
    let n_models = models.iter().filter(|model| !model.parts.is_empty()).count() as f64;
    for Hazards { parts, .. } in models {
        let total: f64 = parts.iter().map(|part| part.coefficient).sum();
        for part in parts {
            let share =
                if total > 0.0 { part.coefficient / total } else { 1.0 / parts.len() as f64 };
            *shares.entry(part.name).or_default() += (1.0 - of_forest) * share / n_models;
        }
    }
    shares.into_iter().collect()
}
