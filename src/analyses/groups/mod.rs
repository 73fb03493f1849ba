//! Risk groups: one tree, in which the cutpoint test is applied again within each group.

mod estimates;
mod options;
mod partition;
mod prognosis;

use self::estimates::Estimator;
pub use self::options::{GroupOptions, GroupOutcome};
pub(crate) use self::partition::Partition;
use self::prognosis::{adjust_for, prognostic_columns};
use super::cutpoint::{Candidate, Divider, Division, doubt_of_confounding, screen};
use super::{GroupEstimate, TestOptions};
use crate::data::{Aligned, Table};
use crate::error::{Error, Result};
use crate::regression::Adjustment;
use crate::rng::derive;
use crate::study::{Doubt, FEWEST_CLUSTERS};

/// The result of [`find_groups`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Groups {
    /// The groups, from the tree's first side to its last. [`Self::apply`] gives indices into them.
    pub groups: Vec<Group>,
    /// The splits. Each comes before those within its sides, and the first is of all rows.
    pub splits: Vec<GroupSplit>,
    /// For times to events without a treatment, the time by which the chance of the event is estimated.
    pub time: Option<f64>,
    /// The p-value of the best split of all rows, also if it was not made. It is NaN if there is no cut.
    pub pvalue: f64,
    /// Whether [`GroupOptions::max_groups`] kept a significant split from being made.
    pub is_limited: bool,
    /// The number of rows that lack a covariate of [`TestOptions::adjust`].
    pub n_left_out: usize,
    /// With a treatment, the indices of the prognostic columns, which are adjusted for as covariates are.
    pub adjusted: Vec<usize>,
    /// What is doubtful in the study.
    pub doubts: Vec<Doubt>,
    pub(crate) partition: Partition,
}

/// One group of rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Group {
    /// Its conditions, such as `nodes > 3 and grade in II, III`.
    pub rule: String,
    /// The number of its rows.
    pub n_rows: usize,
    /// The number of them that have the event or are cases. It is `None` for a numeric outcome.
    pub n_events: Option<usize>,
    /// The chance of the event or of being a case, or the mean. With a treatment it is that treatment's
    /// hazard ratio, odds ratio or difference of means.
    pub estimate: GroupEstimate,
}

/// One split of [`Groups`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroupSplit {
    /// The conditions of the rows that it divides.
    pub within: String,
    /// The number of those rows.
    pub n_rows: usize,
    /// The index of the column.
    pub feature: usize,
    /// The largest value on the first side. It is NaN for more than two unordered levels.
    pub cutpoint: f64,
    /// The conditions of the two sides.
    pub sides: [String; 2],
    /// The log of the p-value, which allows for the cuts and the columns.
    pub log_pvalue: f64,
    /// The share of random halves of the rows in which the same column is the best.
    pub stability: f64,
    /// The range of the middle 80 % of the cutpoints of those halves.
    pub resampled_cutpoints: (f64, f64),
}

/// The result of [`Groups::assess`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroupAssessment {
    /// The same groups in the new rows. Nothing was searched there, so no estimate is corrected.
    pub groups: Vec<Group>,
    /// The p-value of the test that the groups differ. It is NaN if fewer than two can be compared.
    pub pvalue: f64,
    /// What is doubtful in the new rows.
    pub doubts: Vec<Doubt>,
}

/// A group, until it is divided. Its sides are then the two nodes from `first_side` on.
struct Node {
    rows: Vec<u32>,
    candidate: Option<Candidate>,
    division: Option<(Division, usize)>,
}

/// Divides the rows into groups that differ in their outcome, or in the effect of a treatment.
///
/// The group with the smallest p-value is split, until none is significant or there are enough.
///
/// ```
/// use maxstat_forest::{GroupOptions, Outcome, Table, find_groups};
///
/// let nodes: Vec<f64> = (0..300).map(|i| f64::from(i % 10)).collect();
/// let time = (0..300).map(|i| f64::from(1 + i / 10 * 3) / if i % 10 > 3 { 3.0 } else { 1.0 });
/// let y = Outcome::new(time.collect::<Vec<_>>(), [true; 300])?;
///
/// let found = find_groups(&Table::new().numeric("nodes", &nodes)?, &y, &GroupOptions::default().time(20.0))?;
/// assert_eq!(found.groups[1].rule, "nodes > 3");
/// assert_eq!(found.apply(&Table::new().numeric("nodes", &[0, 12])?)?, [0, 1]);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
///
/// # Errors
/// If an option is out of range, or the lengths differ.
pub fn find_groups<'a>(
    x: &Table,
    y: impl Into<GroupOutcome<'a>>,
    options: &GroupOptions,
) -> Result<Groups> {
    find(x, y.into(), options)
}

fn find(x: &Table, y: GroupOutcome, options: &GroupOptions) -> Result<Groups> {
    x.require_fit_for_training()?;
    let (mut test, of_cause) = (options.settle()?, y.of_cause()?);
    let adjusted = prognostic_columns(x, (y, of_cause.as_ref()), &test)?;
    let of_confounding = doubt_of_confounding(x, &test)?;
    adjust_for(&Aligned::for_training(x)?, &adjusted, &mut test);
    let analysis = y.analysis(x.n_rows(), of_cause.as_ref(), &test)?;
    let mut halved = TestOptions { fewest_rows: test.fewest_rows.div_ceil(2), ..test.clone() };
    if test.design.treatment.is_some() {
        // Each column then needs a model of its own, and the halves only rank the columns.
        halved.adjustment = Adjustment::Linear;
    }
    let of_halves = &y.analysis(x.n_rows(), of_cause.as_ref(), &halved)?;
    let estimator = Estimator::new(y, &analysis, options.time, options.level)?;
    let n_resamples = options.resamples(analysis.rows.len(), x.n_columns());
    let GroupOptions { alpha, level, .. } = *options;
    let divider = Divider { x, analysis: &analysis, of_halves, alpha, level, n_resamples };
    let root = divider.best(&analysis.rows)?;
    let pvalue = root.as_ref().map_or(f64::NAN, |own| libm::exp(own.log_pvalue));
    let mut doubts = root.as_ref().map_or_else(Vec::new, |own| own.found.doubts.to_vec());
    doubts.extend(of_confounding);
    if root.is_none() {
        let problem =
            "no column has an admissible cut; check y, and lower min_group_size or minprop".into();
        doubts.push(Doubt::NotEstimable { problem });
    }
    let root = Node { rows: analysis.rows.clone(), candidate: root, division: None };
    let (nodes, is_limited) = grow(&divider, root, options)?;

    let rule = |node: &Node| node.division.as_ref().map(|(own, first)| (own.rule.clone(), *first));
    let partition =
        Partition::new(x, nodes.iter().map(|node| (&node.rows[..], rule(node))), &adjusted);
    let plains =
        nodes.iter().map(|node| estimator.plain(&node.rows)).collect::<Result<Vec<_>>>()?;
    let mut shrunk = Vec::from_iter(plains.iter().map(|own| own.value));
    for (index, node) in nodes.iter().enumerate() {
        let Some((division, first)) = &node.division else { continue };
        let values = [index, *first, first + 1].map(|at| plains[at].value);
        let is_known = values.iter().all(|own| !own.is_nan());
        for side in [*first, first + 1] {
            let estimate = plains[side].shrunk(shrunk[index], values, division.shrinkage);
            shrunk[side] = if is_known { estimate } else { f64::NAN };
        }
    }
    let (mut groups, mut splits) = (Vec::new(), Vec::new());
    for path in partition.paths() {
        let index = path[path.len() - 1];
        let (node, plain, rule) = (&nodes[index], &plains[index], partition.conditions(&path));
        if let (Some((division, first)), Some(candidate)) = (&node.division, &node.candidate) {
            let mut cuts = division.resampled_cuts.clone();
            cuts.sort_by(f64::total_cmp);
            let cut = |index: usize| cuts.get(index).copied().unwrap_or(f64::NAN);
            splits.push(GroupSplit {
                within: rule,
                n_rows: node.rows.len(),
                feature: candidate.feature,
                cutpoint: candidate.found.cutpoint,
                sides: [0, 1].map(|side| partition.side(&path, first + side)),
                log_pvalue: candidate.log_pvalue,
                stability: cuts.len() as f64 / n_resamples as f64,
                resampled_cutpoints: (cut(cuts.len() / 10), cut(cuts.len() * 9 / 10)),
            });
            let kind = std::mem::discriminant;
            let is_new = |doubt: &&Doubt| doubts.iter().all(|known| kind(known) != kind(doubt));
            let more = Vec::from_iter(candidate.found.doubts.iter().filter(is_new).cloned());
            doubts.extend(more);
            continue;
        }
        let mut selected = Vec::new();
        for above in path.iter().map(|&at| &nodes[at]) {
            let Some((division, _)) = &above.division else { continue };
            let correlation = estimator.correlation(plain, &node.rows, &above.rows, division);
            selected.push((correlation, division.offsets));
        }
        let corrections = (&selected[..], shrunk[index]);
        groups.push(estimator.group(rule, &node.rows, plain, corrections, &mut doubts));
    }
    let (time, n_left_out) = (estimator.time, analysis.n_left_out);
    Ok(Groups { groups, splits, time, pvalue, is_limited, n_left_out, adjusted, doubts, partition })
}

/// The nodes, and whether a significant split was left for want of room.
fn grow(divider: &Divider, root: Node, options: &GroupOptions) -> Result<(Vec<Node>, bool)> {
    let (mut nodes, design) = (vec![root], &divider.analysis.options.design);
    loop {
        let open = nodes.iter().enumerate().filter(|(_, node)| node.division.is_none());
        let open = open.filter_map(|(index, node)| Some((index, node.candidate.as_ref()?)));
        let best = open.min_by(|a, b| a.1.log_pvalue.total_cmp(&b.1.log_pvalue));
        let Some((index, candidate)) =
            best.filter(|own| own.1.log_pvalue <= libm::log(options.alpha))
        else {
            return Ok((nodes, false));
        };
        if nodes.len().div_ceil(2) >= options.max_groups {
            return Ok((nodes, true));
        }
        let (rows, seed) = (&nodes[index].rows, derive(options.test.seed, index as u64));
        let Some(division) = divider.divide(rows, candidate, seed)? else {
            nodes[index].candidate = None;
            continue;
        };
        let view = divider.x.view(candidate.feature);
        let (second, first): (Vec<_>, Vec<_>) =
            rows.iter().partition(|&&row| division.rule.is_second(view.get(row)));
        nodes[index].division = Some((division, nodes.len()));
        for rows in [first, second] {
            // The test would be unreliable in few clusters.
            let has_few =
                || design.study(rows.clone()).effective_clusters() < FEWEST_CLUSTERS as f64;
            let is_final = design.sampling.clusters.is_some() && has_few();
            let candidate = match if is_final { Ok(None) } else { divider.best(&rows) } {
                Err(Error::NotEstimable(_) | Error::NoEvents) => None,
                found => found?,
            };
            nodes.push(Node { rows, candidate, division: None });
        }
    }
}

impl Groups {
    /// The index of each row's group. Columns are matched as a forest matches them.
    ///
    /// # Errors
    /// If a column of a split is missing from `x`, or holds another kind of values.
    pub fn apply(&self, x: &Table) -> Result<Vec<usize>> {
        self.partition.apply(x)
    }

    /// The same groups' plain estimates in other rows, and the test of whether they differ there.
    ///
    /// It takes the design and the level from `options`, and the time too if they have one.
    ///
    /// # Errors
    /// As [`Self::apply`] and [`find_groups`].
    pub fn assess<'a>(
        &self,
        x: &Table,
        y: impl Into<GroupOutcome<'a>>,
        options: &GroupOptions,
    ) -> Result<GroupAssessment> {
        let time = options.time.or(self.time);
        assess(&self.partition, x, y.into(), &GroupOptions { time, ..options.clone() })
    }
}

pub(crate) fn assess(
    partition: &Partition,
    x: &Table,
    y: GroupOutcome,
    options: &GroupOptions,
) -> Result<GroupAssessment> {
    let mut test = TestOptions { minprop: 0.0, fewest_rows: 1, ..options.settle()? };
    let (indices, of_cause, rules) = (partition.apply(x)?, y.of_cause()?, partition.rules());
    adjust_for(&partition.adjusted_columns(x)?, &partition.adjusted, &mut test);
    let analysis = y.analysis(x.n_rows(), of_cause.as_ref(), &test)?;
    let estimator = Estimator::new(y, &analysis, options.time, options.level)?;
    let column = Table::new().levels(indices.iter().copied().map(Some), &rules, false)?;
    let found = screen(&column, analysis.within(analysis.rows.clone())?)?.remove(0);
    let mut doubts = found.as_ref().map_or_else(Vec::new, |own| own.doubts.to_vec());
    let mut groups = Vec::new();
    for (index, rule) in rules.into_iter().enumerate() {
        let mut rows = analysis.rows.clone();
        rows.retain(|&row| indices[row as usize] == index);
        let plain = estimator.plain(&rows)?;
        groups.push(estimator.group(rule, &rows, &plain, (&[], f64::NAN), &mut doubts));
    }
    Ok(GroupAssessment { groups, pvalue: found.map_or(f64::NAN, |own| own.pvalue), doubts })
}
