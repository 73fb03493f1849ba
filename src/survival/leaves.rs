//! From the bytes of a leaf to its curves.

use std::sync::OnceLock;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::pooled;
use crate::error::Result;
use crate::forest::Pass;
use crate::stats::Times;
use crate::stats::aalen_johansen::any_cause;
use crate::stats::counts::{self, Count};
use crate::stats::kaplan_meier::{self, Step};
use crate::stats::time_grid::TimeGrid;
use crate::tree::Tree;
use crate::{job, memory};

/// A Nelson-Aalen estimate from fewer than 2³² rows is below this, as the sums of curves assume.
pub(super) const LARGEST_HAZARD: f64 = 31.0;

/// What a forest's leaves hold.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Encoding {
    /// The events and rows at risk at each event time.
    Counts,
    /// The steps themselves, in a model from format version 1.
    Curves,
}

/// The steps of each of a tree's leaves.
#[derive(Clone)]
pub(crate) struct Curves {
    bounds: Vec<u32>,
    pub steps: Vec<Step>,
}

impl Curves {
    /// From the steps of each leaf's summary.
    pub fn new<'a, I: Iterator<Item = Step>>(
        tree: &'a Tree,
        steps: impl Fn(&'a [u8]) -> I,
    ) -> Self {
        let mut curves =
            Self { bounds: vec![0], steps: Vec::with_capacity(tree.summaries.len() / 3) };
        for leaf in 0..tree.n_leaves() {
            curves.steps.extend(steps(tree.summary(leaf)));
            curves.bounds.push(curves.steps.len() as u32);
        }
        curves.steps.shrink_to_fit();
        curves
    }

    #[inline]
    pub fn of(&self, leaf: usize) -> &[Step] {
        &self.steps[self.bounds[leaf] as usize..self.bounds[leaf + 1] as usize]
    }

    /// A leaf's survival before the time of this rank.
    #[inline]
    pub fn survival_before(&self, leaf: usize, rank: u32) -> f64 {
        let steps = self.of(leaf);
        steps[..steps.partition_point(|step| step.time_rank < rank)]
            .last()
            .map_or(1.0, |step| step.survival)
    }

    /// Writes each leaf's survival at the grid's times to the start of its row of `table`.
    pub fn tabulate(&self, grid: &TimeGrid, table: &mut [f64], width: usize) {
        let mut buffer = Vec::new();
        for (leaf, row) in table.chunks_mut(width).enumerate() {
            grid.read(self.of(leaf), 1.0, |step| step.survival, row, &mut buffer);
        }
    }
}

/// The counts of a leaf that have events. Those of a pooled leaf are not all.
pub(crate) fn with_events(summary: &[u8], n_causes: usize) -> impl Iterator<Item = Count> {
    counts::decode(summary, n_causes).filter(|count| count.events > 0)
}

/// The survival of one leaf's steps at the grid's times.
pub(crate) fn survival_at(steps: impl Iterator<Item = Step>, grid: &TimeGrid) -> Vec<f64> {
    let (steps, mut survival) = (Vec::from_iter(steps), vec![0.0; grid.times.len()]);
    grid.read(&steps, 1.0, |step| step.survival, &mut survival, &mut Vec::new());
    survival
}

impl Encoding {
    pub fn survival(self, summary: &[u8], grid: &TimeGrid) -> Vec<f64> {
        match self {
            Self::Counts => survival_at(kaplan_meier::steps(with_events(summary, 1)), grid),
            Self::Curves => survival_at(stored_steps(summary), grid),
        }
    }

    pub fn curves(self, tree: &Tree) -> Curves {
        match self {
            Self::Counts => {
                Curves::new(tree, |summary| kaplan_meier::steps(counts::decode(summary, 1)))
            }
            Self::Curves => Curves::new(tree, stored_steps),
        }
    }
}

/// Whether `summary` holds the steps of a survival curve over so many times.
pub(super) fn are_steps(summary: &[u8], n_times: usize) -> bool {
    is_curve(stored_steps(summary), n_times)
}

/// Whether `summary` counts the events of so many causes at these times.
pub(crate) fn are_counts(summary: &[u8], n_causes: usize, times: &Times, is_pooled: bool) -> bool {
    if is_pooled {
        return pooled::can_read(summary, n_causes, times);
    }
    let n_times = times.len();
    let counts = || counts::decode(summary, n_causes);
    let is_count = |count: Count| (1..=count.at_risk).contains(&count.events);
    counts().all(|count| (count.cause as usize) < n_causes)
        && match n_causes {
            1 => counts().all(is_count) && is_curve(kaplan_meier::steps(counts()), n_times),
            _ => {
                any_cause(counts()).all(is_count)
                    && is_curve(kaplan_meier::steps(any_cause(counts())), n_times)
            }
        }
}

fn stored_steps(summary: &[u8]) -> impl Iterator<Item = Step> {
    summary.as_chunks::<20>().0.iter().map(|bytes| {
        let float = |start: usize| f64::from_le_bytes(std::array::from_fn(|i| bytes[start + i]));
        let time_rank = u32::from_le_bytes(std::array::from_fn(|i| bytes[i]));
        Step { time_rank, survival: float(4), hazard: float(12) }
    })
}

fn is_curve(mut steps: impl Iterator<Item = Step>, n_times: usize) -> bool {
    let (mut next_rank, mut survival, mut hazard) = (0, 1.0, 0.0);
    steps.all(|step| {
        let follows = (next_rank..n_times).contains(&(step.time_rank as usize))
            && (0.0..=survival).contains(&{ step.survival })
            && (hazard..LARGEST_HAZARD).contains(&{ step.hazard });
        (next_rank, survival, hazard) = (step.time_rank as usize + 1, step.survival, step.hazard);
        follows
    })
}

/// Each tree's curves, which take five times the memory of its counts, and so wait for their first use.
pub(crate) type CurveCache = Cache<Vec<Curves>>;

/// What is derived from the trees when it is first needed.
#[derive(Clone, Default)]
pub(crate) struct Cache<T>(OnceLock<T>);

impl<T> Cache<T> {
    pub fn get_or_init(&self, derive: impl FnOnce() -> T) -> &T {
        self.0.get_or_init(derive)
    }
}

impl CurveCache {
    pub fn get(&self, pass: &Pass, of_tree: impl Fn(&Tree) -> Curves + Sync) -> Result<&[Curves]> {
        if let Some(curves) = self.0.get() {
            return Ok(curves);
        }
        let bytes = pass.trees.iter().map(|tree| tree.summaries.len() as u128).sum::<u128>();
        memory::require(5 * bytes, || "the curves of the leaves".into(), "fit fewer trees")?;
        let curves = |tree| job::checkpoint().map(|()| of_tree(tree));
        let curves = match Pass::is_brief(pass.x.n_rows(), pass.trees.len()) {
            true => pass.trees.iter().map(curves).collect::<Result<_>>()?,
            false => pass.trees.par_iter().map(curves).collect::<Result<_>>()?,
        };
        Ok(self.0.get_or_init(|| curves))
    }
}

/// It holds nothing that the trees do not.
impl<T> PartialEq for Cache<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
