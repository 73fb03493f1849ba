//! Dealing rows into the folds of a cross-validation.

use super::Sampling;
use crate::error::Result;
use crate::rng::Rng;

pub(crate) const N_FOLDS: usize = 5;

/// The fold of each of the user's rows. Clusters stay whole, and those that have a row which `is_rare`
/// are dealt out evenly.
pub(crate) fn deal_folds(sampling: &Sampling, is_rare: &[bool], seed: u64) -> Result<Vec<u8>> {
    let rows = sampling.included(is_rare.len())?;
    let members = sampling.members(&rows);
    let mut units: Vec<&[u32]> = match &members {
        Some(clusters) => clusters.iter().map(Vec::as_slice).collect(),
        None => rows.chunks(1).collect(),
    };
    Rng::new(!seed).shuffle(&mut units);
    let (rare, others): (Vec<_>, Vec<_>) =
        units.into_iter().partition(|rows| rows.iter().any(|&row| is_rare[row as usize]));
    let mut folds = vec![0; is_rare.len()];
    for (rows, fold) in others.iter().chain(&rare).zip((0..N_FOLDS as u8).cycle()) {
        rows.iter().for_each(|&row| folds[row as usize] = fold);
    }
    Ok(folds)
}
