//! Scoring every alpha out of bag, in one pass through the unpruned trees.

use super::oob::Scoring;
use super::pass::Pass;
use crate::data::Aligned;
use crate::error::Result;
use crate::job;
use crate::simd::{Width, each, keep_loop};
use crate::stats::metrics::N_SCORING_TIMES;
use crate::tree::{Draft, Stages};

/// Survival at the scoring times, in fixed point.
type Values = [i32; N_SCORING_TIMES];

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
    let columns: Vec<_> = (0..x.n_features()).map(|feature| x.view(feature)).collect();
    // Totals of 32 bits halve the work, and are within 10⁻⁶ of the final forest's curves.
    let unit = f64::from(i32::MAX / drafts.len() as i32);
    let width = Width::best().for_short_loops();
    let errors = pass.by_blocks(n_alphas, 1, |block, errors: &mut [f64]| {
        let mut totals = vec![Values::default(); block.len() * n_alphas];
        let (mut stages, mut rows) = (Stages::new(n_alphas), Vec::new());
        // The curves met so far in a tree, and each one's place among them.
        let (mut known, mut places) = (Vec::<Values>::new(), Vec::new());
        for (index, draft) in drafts.iter().enumerate() {
            job::checkpoint()?;
            scoring.out_of_bag.rows(index, block.clone(), &mut rows);
            known.clear();
            places.clear();
            places.resize(draft.tree.curve_bounds.len(), u32::MAX);
            width.run(
                #[inline(always)]
                || {
                    stages.walk(
                        draft,
                        &columns,
                        &rows,
                        #[inline(always)]
                        |row, curve, alphas| {
                            let place = &mut places[curve as usize];
                            if *place == u32::MAX {
                                *place = known.len() as u32;
                                let steps = draft.tree.curve(curve);
                                known.push(scoring.survival(steps, |share| (share * unit) as i32));
                            }
                            let values = known[*place as usize];
                            let of_row = &mut totals[(row as usize - block.start) * n_alphas..];
                            for totals in &mut of_row[alphas] {
                                *totals = each(|time| totals[time] + values[time]);
                                keep_loop();
                            }
                        },
                    )
                },
            );
        }
        for (index, (error, totals)) in errors.iter_mut().zip(&totals).enumerate() {
            let row = block.start + index / n_alphas;
            let scale = 1.0 / (unit * f64::from(pass.votes(row)));
            *error =
                scoring.brier.integrated_error(row, &totals.map(|total| f64::from(total) * scale));
        }
        Ok(())
    })?;
    Ok((0..n_alphas).map(|alpha| scoring.mean(|row| errors[row * n_alphas + alpha])).collect())
}
