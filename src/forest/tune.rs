//! Scoring every alpha out of bag, in one pass through the unpruned trees.

use std::ops::Range;

use rayon::prelude::*;

use super::oob::Scoring;
use super::pass::Pass;
use crate::data::Aligned;
use crate::error::Result;
use crate::job;
use crate::simd::{Width, each, keep_loop};
use crate::stats::metrics::N_SCORING_TIMES;
use crate::tree::{Arrival, Course, Draft, Stages, Tree};

/// Survival at the scoring times. 32 bits halve the work, and a mean of these is within 10⁻⁶ of the
/// final forest's curve.
type Values = [i32; N_SCORING_TIMES];

/// Curves of this many steps are read once, rather than for each row.
const LONG: usize = 16;

/// The out-of-bag integrated Brier score of the trees pruned for each alpha.
pub(super) fn path(
    drafts: &[Draft],
    n_alphas: usize,
    x: &Aligned,
    scoring: &Scoring,
) -> Result<Vec<f64>> {
    let trees: Vec<_> = drafts.iter().map(|draft| &draft.tree).collect();
    let (width, unit) = (Width::best().for_short_loops(), f64::from(i32::MAX / trees.len() as i32));
    let readers = trees.par_iter().map(|tree| Reader::new(width, tree, scoring, unit));
    let readers: Vec<_> = readers.collect::<Result<_>>()?;
    let courses: Vec<_> = drafts.par_iter().map(|draft| Course::new(draft, n_alphas)).collect();
    let columns: Vec<_> = (0..x.n_features()).map(|feature| x.view(feature)).collect();
    let pass = Pass { trees, x, out_of_bag: Some(&scoring.out_of_bag) };
    let totals_per_row = n_alphas * N_SCORING_TIMES / 2;
    let errors = pass.by_blocks(n_alphas, totals_per_row, |block, errors: &mut [f64]| {
        let mut totals = vec![Values::default(); block.len() * n_alphas];
        let (mut stages, mut rows) = (Stages::new(n_alphas), Vec::new());
        for (index, (course, reader)) in courses.iter().zip(&readers).enumerate() {
            job::checkpoint()?;
            scoring.out_of_bag.rows(index, block.clone(), &mut rows);
            stages.walk(course, &columns, &rows, |arrivals, alphas| {
                let place = |row: u32| (row as usize - block.start) * n_alphas;
                width.run(
                    #[inline(always)]
                    || reader.add(arrivals, &mut totals, place, alphas),
                )
            });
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

/// Gives the values of a tree's curves.
struct Reader<'a> {
    tree: &'a Tree,
    scoring: &'a Scoring<'a>,
    unit: f64,
    /// Those of the long curves, by first step over `LONG`, which no two of them share.
    long: Vec<Values>,
}

impl<'a> Reader<'a> {
    fn new(width: Width, tree: &'a Tree, scoring: &'a Scoring, unit: f64) -> Result<Self> {
        job::checkpoint()?;
        let long = vec![Values::default(); tree.steps.len() / LONG];
        let mut reader = Self { tree, scoring, unit, long };
        width.run(
            #[inline(always)]
            || {
                for steps in (1..tree.curve_bounds.len() as u32).map(|end| tree.steps_of(end - 1)) {
                    if steps.len() >= LONG {
                        reader.long[steps.start / LONG] = reader.read(steps.clone());
                    }
                }
            },
        );
        Ok(reader)
    }

    #[inline(always)]
    fn read(&self, steps: Range<usize>) -> Values {
        self.scoring.survival(&self.tree.steps[steps], |survival| (survival * self.unit) as i32)
    }

    /// Adds each row's values to its totals for `alphas`, counted from its `place`.
    #[inline(always)]
    fn add(
        &self,
        arrivals: &[Arrival],
        totals: &mut [Values],
        place: impl Fn(u32) -> usize,
        alphas: Range<usize>,
    ) {
        for Arrival { row, steps } in arrivals {
            let values = match steps.len() {
                ..LONG => self.read(steps.clone()),
                _ => self.long[steps.start / LONG],
            };
            for totals in &mut totals[place(*row)..][alphas.clone()] {
                *totals = each(|time| totals[time] + values[time]);
                keep_loop();
            }
        }
    }
}
