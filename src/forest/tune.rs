//! Scoring every alpha out of bag, in one pass through the unpruned trees.

use super::oob::Scoring;
use super::pass::Pass;
use crate::data::Aligned;
use crate::error::Result;
use crate::stats::metrics::N_SCORING_TIMES;
use crate::tree::Draft;

/// The out-of-bag integrated Brier score of the trees pruned for each alpha.
pub(super) fn path(
    drafts: &[Draft],
    n_alphas: usize,
    x: &Aligned,
    scoring: &Scoring,
) -> Result<Vec<f64>> {
    let pass = Pass {
        trees: drafts.iter().map(|draft| &draft.tree).collect(),
        x,
        out_of_bag: Some(&scoring.out_of_bag),
    };
    // Totals of 32 bits halve the work, and are within 10⁻⁶ of the final forest's curves.
    let unit = f64::from(i32::MAX / drafts.len() as i32);
    let errors =
        pass.by_blocks(n_alphas, n_alphas * N_SCORING_TIMES / 2, |block, errors: &mut [f64]| {
            let mut totals = vec![[0i32; N_SCORING_TIMES]; block.len() * n_alphas];
            // Per row, how many alphas have already given it a leaf in the tree at hand.
            let mut settled = vec![0; block.len()];
            pass.for_each_node(block.clone(), |arrival| {
                let from = if arrival.node == 0 {
                    0
                } else {
                    arrival.rows().next().map_or(0, |row| settled[row])
                };
                let (until, curve) = drafts[arrival.tree_index].leaf_until(arrival.node, n_alphas);
                if arrival.node == 0 || until > from {
                    arrival.rows().for_each(|row| settled[row] = until);
                }
                if until > from {
                    let survival: [_; N_SCORING_TIMES] = scoring
                        .grid
                        .survival(arrival.tree.curve(curve), |survival| (survival * unit) as i32);
                    for row in arrival.rows() {
                        for totals in &mut totals[row * n_alphas..][from..until] {
                            totals
                                .iter_mut()
                                .zip(survival)
                                .for_each(|(total, survival)| *total += survival);
                        }
                    }
                }
            })?;
            for (index, (error, totals)) in errors.iter_mut().zip(&totals).enumerate() {
                let row = block.start + index / n_alphas;
                let scale = 1.0 / (unit * f64::from(pass.votes(row)));
                *error = scoring
                    .brier
                    .integrated_error(row, &totals.map(|total| f64::from(total) * scale));
            }
            Ok(())
        })?;
    Ok((0..n_alphas).map(|alpha| scoring.mean(|row| errors[row * n_alphas + alpha])).collect())
}
