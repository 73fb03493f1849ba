//! From the record of a leaf to the steps of its own curves.

use serde::{Deserialize, Serialize};

use super::baseline::PRIOR_EVENTS;
use super::{Baseline, IncidenceRisk};
use crate::error::{Checked, Result, ensure, require_index};
use crate::events::counts::{Count, any_cause, with_changes};
use crate::events::{Cause, Step, TimeGrid, Times, counts, steps_of_cause, survival_steps};
use crate::tree::{LeafWeight, Tree, WEIGHT_UNITS, leading_weight};

/// A Nelson-Aalen estimate from fewer than 2³² rows is below this, which the sums of curves rely on.
const LARGEST_HAZARD: f64 = 31.0;

/// Up to this many event times, every one of them is treated by itself.
pub(crate) const FEW_TIMES: usize = 1024;
pub(crate) const N_PIECES: usize = 64;

/// The first rank of each piece, and then the number of times. It is empty if there are few events.
pub(crate) fn piece_bounds(times: &Times) -> Vec<u32> {
    let events: Vec<_> =
        (0..times.len() as u32).filter(|&at| times.has_event[at as usize]).collect();
    if events.len() <= FEW_TIMES {
        return Vec::new();
    }
    let later = (1..N_PIECES).map(|piece| events[piece * events.len() / N_PIECES]);
    [0].into_iter().chain(later).chain([times.len() as u32]).collect()
}

/// Whether bounds that were read from a file could have come from [`piece_bounds`].
fn are_bounds(bounds: &[u32], times: &Times) -> bool {
    bounds.is_empty()
        || (bounds.len() == N_PIECES + 1
            && bounds.is_sorted_by(|a, b| a < b)
            && (bounds[0], bounds[N_PIECES] as usize) == (0, times.len()))
}

/// What a forest's leaves hold.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Encoding {
    /// The events and rows at risk at each event time.
    #[default]
    Counts,
    /// The leaf's total weight, and then those counts in units of weight.
    WeightedCounts,
    /// The steps themselves, in a model from format version 1.
    Curves,
}

/// All that is needed to read the leaves of a forest.
#[derive(Clone, Copy)]
pub(crate) struct Leaves<'a> {
    /// The distinct training times. Leaves refer to them by rank.
    pub times: &'a Times,
    pub encoding: Encoding,
    pub n_causes: usize,
    /// Whether the outcome is one of competing risks, even if it has only one cause.
    pub has_causes: bool,
    /// It is given if entry was delayed. The leaves are then pooled.
    pub baseline: Option<&'a Baseline>,
    /// It is given for competing risks from format version 3 on. Before its counts, a leaf then has
    /// each cause's relative hazard.
    pub incidence_risk: Option<&'a IncidenceRisk>,
    /// See [`piece_bounds`]. A model from before format version 3 has none.
    pub piece_bounds: &'a [u32],
}

impl Leaves<'_> {
    /// How many weights and relative hazards a record starts with, each as four bytes.
    fn n_floats(self) -> [usize; 2] {
        let n_ratios = self.incidence_risk.map_or(0, |_| self.n_causes);
        [usize::from(self.encoding == Encoding::WeightedCounts), n_ratios]
    }

    fn floats(self, record: &[u8]) -> impl Iterator<Item = f64> + use<'_> {
        let floats = record.as_chunks().0.iter().take(self.n_floats().iter().sum());
        floats.map(|&bytes| f64::from(f32::from_le_bytes(bytes)))
    }

    #[inline]
    pub fn counts(self, record: &[u8]) -> impl Iterator<Item = Count> + use<'_> {
        let start = 4 * self.n_floats().iter().sum::<usize>();
        counts::decode(record.get(start..).unwrap_or_default(), self.n_causes)
    }

    pub fn leaf_weight(self) -> LeafWeight {
        if self.encoding == Encoding::WeightedCounts { leading_weight } else { |_| None }
    }

    /// A pooled leaf's observed and expected events, in the units of its counts.
    pub(super) fn events(self, baseline: &Baseline, record: &[u8], cause: usize) -> [f64; 2] {
        let (hazards, mut observed, mut expected) = (baseline.hazards(cause), 0.0, 0.0f64);
        let hazard_from = |rank: usize| hazards[hazards.len() - 1] - hazards[rank];
        for (count, change) in with_changes(self.counts(record)) {
            let (rank, events) = (count.time_rank as usize, f64::from(count.events));
            expected += change as f64 * hazard_from(rank) - events * hazard_from(rank + 1);
            observed += if count.cause as usize == cause { events } else { 0.0 };
        }
        [observed, expected.max(0.0)]
    }

    /// The chance of being spared a cause by each time of the grid, from the rows of one leaf alone.
    pub fn spared(self, record: &[u8], cause: Cause, grid: &TimeGrid, values: &mut [f64]) {
        let mut steps = Vec::new();
        self.read(record, cause, &mut steps);
        grid.read(&steps, 1.0, |step| step.survival, values, &mut Vec::new());
    }

    /// The size of a leaf in the units of its counts.
    #[inline]
    pub fn size(self, tree: &Tree, node: usize) -> u32 {
        if self.encoding == Encoding::WeightedCounts {
            WEIGHT_UNITS
        } else {
            tree.n_samples[node].max(1)
        }
    }

    /// The causes that have curves of their own.
    pub fn causes(self) -> Vec<Cause> {
        if self.has_causes {
            (0..self.n_causes).map(Cause::One).collect()
        } else {
            vec![Cause::Any]
        }
    }

    /// The one of those causes with this index.
    pub fn cause(self, index: usize) -> Result<Cause> {
        require_index("cause", index, self.n_causes)?;
        Ok(if self.has_causes { Cause::One(index) } else { Cause::Any })
    }

    /// Appends the steps of the curves of a leaf's own rows.
    pub fn read(self, record: &[u8], cause: Cause, steps: &mut Vec<Step>) {
        // A pooled leaf also has counts without events.
        let counts = self.counts(record).filter(|count| count.events > 0);
        match (self.encoding, cause) {
            (Encoding::Curves, _) => steps.extend(stored_steps(record)),
            (_, Cause::One(cause)) => steps.extend(steps_of_cause(counts, cause)),
            _ if self.n_causes == 1 => steps.extend(survival_steps(counts)),
            _ => steps.extend(survival_steps(any_cause(counts))),
        }
    }

    pub fn steps(self, tree: &Tree, cause: Cause) -> TreeSteps {
        let (mut bounds, mut steps) = (vec![0], Vec::with_capacity(tree.records.len() / 3));
        for leaf in 0..tree.n_leaves() {
            self.read(tree.record(leaf), cause, &mut steps);
            bounds.push(steps.len() as u32);
        }
        steps.shrink_to_fit();
        TreeSteps { bounds, steps }
    }

    /// A function that gives the risk of each of a tree's leaves, by its number.
    pub fn risks(self, cause: Cause) -> impl Fn(&Tree) -> Vec<f64> + Sync {
        let event_times_from = self.times.event_times_from();
        move |tree| {
            let Cause::One(index) = cause else { return tree.leaf_values() };
            let (mut steps, mut ratios) = (Vec::new(), Vec::new());
            let risk = |leaf| {
                if let Some(incidence_risk) = self.incidence_risk {
                    ratios.clear();
                    ratios.extend(self.floats(tree.record(leaf)).skip(self.n_floats()[0]));
                    return incidence_risk.of(&ratios, index);
                }
                // A model of version 2 keeps its scores: the relative hazard under delayed entry,
                // and otherwise the sum of the leaf's own incidence.
                if let Some(baseline) = self.baseline {
                    let [observed, expected] = self.events(baseline, tree.record(leaf), index);
                    return (observed + PRIOR_EVENTS) / (expected + PRIOR_EVENTS);
                }
                let mut spared = 1.0;
                let rise = |step: Step| {
                    (std::mem::replace(&mut spared, step.survival) - step.survival)
                        * event_times_from[step.time_rank as usize]
                };
                self.read(tree.record(leaf), cause, &mut steps);
                steps.drain(..).map(rise).sum()
            };
            (0..tree.n_leaves()).map(risk).collect()
        }
    }

    /// Checks what was read from a file, so that no later call can panic.
    pub fn check(self, trees: &[Tree]) -> Checked {
        let Self { times, encoding, n_causes, .. } = self;
        let are_valid = times.are_valid() && are_bounds(self.piece_bounds, times) && n_causes > 0;
        ensure(are_valid, "the times or causes are out of order or range")?;
        let suits =
            |own: &Baseline| own.is_valid(n_causes, times.len()) && encoding != Encoding::Curves;
        let are_valid = self.baseline.is_none_or(suits)
            && self.incidence_risk.is_none_or(|risk| risk.is_valid(n_causes));
        ensure(are_valid, "the baseline hazard is out of order or range")?;
        let is_readable = |tree: &Tree| tree.is_readable(n_causes, |record| self.can_read(record));
        ensure(trees.iter().all(is_readable), "a leaf is not a survival curve")
    }

    pub fn can_read(self, record: &[u8]) -> bool {
        let (n_causes, n_times) = (self.n_causes, self.times.len());
        let counts = || self.counts(record);
        let n_positive =
            self.floats(record).filter(|float| float.is_finite() && *float > 0.0).count();
        let is_count = |count: Count| (1..=count.at_risk).contains(&count.events);
        if n_positive < self.n_floats().iter().sum() {
            false
        } else if self.encoding == Encoding::Curves {
            is_curve(stored_steps(record), n_times)
        } else if self.baseline.is_some() {
            let is_in_range = |count: Count| {
                (count.cause as usize) < n_causes
                    && count.events <= count.at_risk
                    && self.times.has_event.get(count.time_rank as usize) == Some(&true)
            };
            counts().all(is_in_range) && counts().is_sorted_by_key(|count| count.time_rank)
        } else if n_causes == 1 {
            counts().all(is_count) && is_curve(survival_steps(counts()), n_times)
        } else {
            counts().all(|count| (count.cause as usize) < n_causes)
                && any_cause(counts()).all(is_count)
                && is_curve(survival_steps(any_cause(counts())), n_times)
        }
    }
}

/// The steps of each of a tree's leaves.
#[derive(Clone)]
pub(crate) struct TreeSteps {
    bounds: Vec<u32>,
    pub steps: Vec<Step>,
}

impl TreeSteps {
    #[inline]
    pub fn of(&self, leaf: usize) -> &[Step] {
        &self.steps[self.bounds[leaf] as usize..self.bounds[leaf + 1] as usize]
    }

    /// A leaf's survival before the time of this rank.
    #[inline]
    pub fn survival_before(&self, leaf: usize, rank: u32) -> f64 {
        let steps = self.of(leaf);
        let passed = &steps[..steps.partition_point(|step| step.time_rank < rank)];
        passed.last().map_or(1.0, |step| step.survival)
    }
}

fn stored_steps(record: &[u8]) -> impl Iterator<Item = Step> {
    record.as_chunks::<20>().0.iter().map(|bytes| {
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
