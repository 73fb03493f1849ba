//! One column's admissible cuts in one node, and the strongest of them.

use std::ops::Range;

use super::kernels::{Width, single};
use super::tally::Tally;
use super::{Division, Node};
use crate::data::{Column, with_codes};
use crate::stats::cuts::{standardiser, statistic};
use crate::stats::distribution::log_chi_squared_tail;

pub(super) struct Finding {
    pub tests: Tests,
    pub division: Division,
    /// The absolute standardised statistic of `division`.
    pub statistic: f64,
}

/// What a column's p-value rests on. At least one of the two is present.
#[derive(Clone, Copy)]
pub(super) struct Tests {
    /// The largest statistic over the cuts of the observed rows, and the number of those rows.
    pub cuts: Option<(f64, u32)>,
    /// The log p-value of groups that were not searched for: the levels of an unordered column, or
    /// missing against observed.
    pub groups: Option<f64>,
}

pub(super) struct Scanner {
    width: Width,
    pub tally: Tally,
    events: Tally,
    /// The entries of the tally after which the column may be cut.
    pub admissible: Range<usize>,
    strengths: Vec<f32>,
}

impl Scanner {
    pub fn new(width: Width) -> Self {
        Self { width, tally: Tally::default(), events: Tally::default(), admissible: 0..0, strengths: Vec::new() }
    }

    /// `None` if the column cannot be split.
    pub fn scan(&mut self, column: &Column, node: &Node) -> Option<Finding> {
        let observed = self.prepare(column, node);
        if observed < self.tally.codes().len() {
            return self.scan_with_missing(column, node, observed);
        }
        let (strength, entry) = self.strongest(node.n(), None)?;
        let (size, sum) = (self.tally.sizes()[entry], f64::from(self.tally.sums()[entry]));
        let tests = if column.unordered {
            Tests { cuts: None, groups: Some(self.log_pvalue_of_levels(node)) }
        } else {
            Tests { cuts: Some((node.statistic_of(strength), node.n())), groups: None }
        };
        Some(Finding { tests, division: self.division(column, entry, false), statistic: statistic(sum, size, node.n(), node.standardiser) })
    }

    /// The left-group sizes of the last scan's admissible cuts.
    pub fn sizes(&self) -> &[u32] {
        &self.tally.sizes()[self.admissible.clone()]
    }

    /// Tallies the column and finds its admissible cuts. Returns the number of entries that are in
    /// order: all but that of missing values, which in an unordered column are just another level.
    ///
    /// The limits apply to the observed rows, so a cut is admissible whichever way the rest go.
    pub fn prepare(&mut self, column: &Column, node: &Node) -> usize {
        self.tally.fill(self.width, column, node.samples, node.scores);
        if node.min_events > 0 {
            self.events.fill(self.width, column, node.samples, node.events);
        }
        let mut ordered = self.tally.codes().len();
        if column.unordered {
            self.order_levels_by_mean_score(node);
        } else if self.tally.codes()[ordered - 1] == column.n_levels {
            ordered -= 1;
        }
        let sizes = &self.tally.sizes()[..ordered];
        self.admissible = node.margins.admissible(sizes, sizes.last().copied().unwrap_or(0));
        if node.min_events > 0 && ordered > 0 {
            let events = &self.events.sums()[..ordered];
            let start = self.admissible.start.max(events.partition_point(|&left| left < node.min_events));
            let end = events.partition_point(|&left| events[ordered - 1] - left >= node.min_events);
            self.admissible = start..end.min(self.admissible.end).max(start);
        }
        ordered
    }

    /// Whether the observed rows, which end with this entry, may be parted from the missing ones.
    pub fn may_part_missing(&self, node: &Node, last_observed: usize) -> bool {
        let has_events = || self.events.sums()[last_observed].min(self.events.own(last_observed + 1).1) >= node.min_events;
        node.margins.admit(self.tally.sizes()[last_observed], node.n()) && (node.min_events == 0 || has_events())
    }

    /// The division after an entry of the tally.
    pub fn division(&self, column: &Column, entry: usize, missing_left: bool) -> Division {
        if column.unordered {
            return Division::Levels(self.tally.codes()[..=entry].to_vec());
        }
        Division::UpTo { last_left: self.tally.codes()[entry], missing_left }
    }

    /// The strongest admissible cut's strength and entry, by the tally's sums or by `other_sums`.
    fn strongest(&mut self, n: u32, other_sums: Option<&[i32]>) -> Option<(f32, usize)> {
        let (sizes, cuts) = (&self.tally.sizes()[self.admissible.clone()], self.admissible.clone());
        let sums = &other_sums.unwrap_or(self.tally.sums())[cuts];
        if sizes.is_empty() { return None; }
let (strength, cut) = self.width.run(#[inline(always)] || single::strongest(sizes, sums, n as i32, &mut self.strengths));
        Some((strength, self.admissible.start + cut))
    }

    fn order_levels_by_mean_score(&mut self, node: &Node) {
        let mean = |entry: usize| f64::from(self.tally.own(entry).1) / f64::from(self.tally.own(entry).0);
        let mut order: Vec<_> = (0..self.tally.codes().len()).collect();
        order.sort_by(|&a, &b| mean(a).total_cmp(&mean(b)));
        self.tally.reorder(&order);
        if node.min_events > 0 {
            self.events.reorder(&order);
        }
    }

    /// The K-sample test, which knows nothing of the order that the outcome gave the levels.
    fn log_pvalue_of_levels(&self, node: &Node) -> f64 {
        let levels = (0..self.tally.codes().len()).map(|entry| self.tally.own(entry));
        let between: f64 = levels.map(|(size, sum)| f64::from(sum) * f64::from(sum) / f64::from(size)).sum();
        log_chi_squared_tail(between * node.standardiser / f64::from(node.n()), self.tally.codes().len() - 1)
    }

    /// The cuts are tested among the observed rows alone, and missingness by itself. Only then is
    /// the side of the missing rows chosen, so that choice earns the column nothing.
    fn scan_with_missing(&mut self, column: &Column, node: &Node, observed: usize) -> Option<Finding> {
        let last = observed.checked_sub(1)?;
        let (n_observed, observed_sum) = (self.tally.sizes()[last], self.tally.sums()[last]);
        let of_left = |size: u32, sum: i32| statistic(f64::from(sum), size, node.n(), node.standardiser);
        let (mut tests, mut choices) = (Tests { cuts: None, groups: None }, Vec::new());
        let mean = f64::from(observed_sum) / f64::from(n_observed);
        let square = |score: i32| (f64::from(score) - mean) * (f64::from(score) - mean);
        let rows = node.samples.iter().zip(node.scores);
        let squares: f64 = with_codes!(column, |code| rows.map(|(&s, &score)| f64::from(u8::from(code(s) != column.n_levels)) * square(score)).sum());
        // Equal scores may differ by a unit of rounding.
        if squares > 4.0 * f64::from(n_observed) {
            let totals = self.tally.sizes()[..observed].iter().zip(self.tally.sums());
            let centred: Vec<_> = totals.map(|(&size, &sum)| (f64::from(sum) - mean * f64::from(size)) as i32).collect();
            if let Some((strength, entry)) = self.strongest(n_observed, Some(&centred)) {
                tests.cuts = Some(((f64::from(strength) * standardiser(n_observed, squares)).sqrt(), n_observed));
                let (size, sum) = (self.tally.sizes()[entry], self.tally.sums()[entry]);
                choices.push((of_left(size, sum), entry, false));
                choices.push((of_left(size + node.n() - n_observed, sum - observed_sum), entry, true));
            }
        }
        if self.may_part_missing(node, last) {
            let b = of_left(n_observed, observed_sum);
            tests.groups = Some(log_chi_squared_tail(b * b, 1));
            choices.push((b, last, false));
        }
        let (statistic, entry, missing_left) = choices.into_iter().reduce(|best, next| if next.0 > best.0 { next } else { best })?;
        Some(Finding { tests, division: self.division(column, entry, missing_left), statistic })
    }
}
