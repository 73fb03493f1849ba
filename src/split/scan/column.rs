//! One column's admissible cuts in one node, and the best of them.

use super::tally::{TOGETHER, Tallier, Tally};
use super::weighted::WeightedTotals;
use super::{Shortcut, rare};
use crate::data::{ByRow, Column, Encoded, with_codes};
use crate::simd::Width;
use crate::split::kernels::{Window, criterion};
use crate::split::{Division, ScoredNode};
use crate::stats::cuts::{Cuts, standardise, standardiser, statistic};
use crate::stats::distribution::{log_fisher, log_two_sided};
use crate::stats::k_sample::{k_sample_test, log_pvalue_of_groups};
use crate::stats::moments::UNCORRECTED;

/// A column tallied in a node.
#[derive(Default)]
pub(crate) struct Scan {
    pub tally: Tally,
    /// The admissible cuts. Its `n` leaves out the missing rows of an ordered column, so that a cut
    /// is admissible whichever way they go.
    pub window: Window,
    /// Whether there are such missing rows, and they may be parted from the others.
    pub may_part_missing: bool,
    /// The largest criterion in the window, on scores centred in the window's rows.
    criterion: f32,
    /// The cuts among which that is the uncorrected criterion. `window`, unless a correction moved it.
    best_in: Window,
    /// The mean score of those rows.
    mean: f64,
    /// As [`ScoredNode::standardiser`], for those rows.
    pub standardiser: f64,
    /// The factor by which its statistics allow for clusters.
    pub discount: f64,
    /// It is filled for a column that goes with the weights.
    pub weighted: WeightedTotals,
}

/// What a column's p-value rests on. At least one of the two is present.
#[derive(Clone, Copy)]
pub(crate) struct Tests {
    /// The largest statistic over the cuts of the observed rows.
    pub cuts: Option<f64>,
    /// The log p-value of groups that were not searched for: the levels of an unordered column, or
    /// missing against observed.
    pub groups: Option<f64>,
}

impl Tests {
    /// Given the log p-value of the cuts. The two tests are asymptotically independent.
    pub fn log_pvalue(self, of_cuts: impl FnOnce(f64) -> f64) -> f64 {
        self.cuts.map(of_cuts).into_iter().chain(self.groups).reduce(log_fisher).unwrap_or(0.0)
    }
}

pub(crate) struct Scanner {
    pub width: Width,
    tallier: Tallier,
    counted: Tally,
}

impl Scanner {
    pub fn new(width: Width) -> Self {
        let width = width.for_short_loops();
        Self { width, tallier: Tallier::new(width), counted: Tally::default() }
    }

    /// Tallies the column and finds its admissible cuts. In an unordered column the levels are put
    /// in order of mean score, and missing is just another level.
    #[inline]
    pub fn prepare(&mut self, scan: &mut Scan, column: &Column, node: &ScoredNode) {
        self.tallier.fill(&mut scan.tally, column, node.rows, node.context.shortcuts);
        self.admit(scan, column, node);
    }

    #[inline(always)]
    fn admit(&mut self, scan: &mut Scan, column: &Column, node: &ScoredNode) {
        (scan.window, scan.may_part_missing, scan.mean) = (node.window(), false, 0.0);
        (scan.standardiser, scan.discount) = (node.standardiser, node.design.discount(column));
        if !column.is_ordered_and_complete() || node.quota > 0 {
            self.restrict(scan, column, node);
        }
    }

    fn restrict(
        &mut self,
        Scan { tally, window, may_part_missing, .. }: &mut Scan,
        column: &Column,
        node: &ScoredNode,
    ) {
        let has_quota = node.quota > 0;
        if has_quota {
            self.tallier.fill(&mut self.counted, column, node.counted, node.context.shortcuts);
        }
        let mut observed = tally.len();
        if column.unordered {
            let mean = |entry: usize| f64::from(tally.own(entry).1) / f64::from(tally.own(entry).0);
            let mut order: Vec<_> = (0..tally.len()).collect();
            order.sort_by(|&a, &b| mean(a).total_cmp(&mean(b)));
            tally.reorder(&order);
            if has_quota {
                self.counted.reorder(&order);
            }
        } else if tally.code(observed - 1) == column.n_levels {
            observed -= 1;
            let n_observed = node.n() - tally.own(observed).0;
            *window = Window::new(n_observed, node.margins);
            let meets_quota = || {
                self.counted.own(observed).1.min(self.counted.sums()[observed - 1]) >= node.quota
            };
            *may_part_missing =
                node.margins.admit(n_observed, node.n()) && (!has_quota || meets_quota());
        }
        if has_quota && observed > 0 {
            let counted = &self.counted.sums()[..observed];
            let size_at =
                |entry: usize| tally.sizes().get(entry).map_or(i32::MAX, |&size| size as i32);
            window.first =
                window.first.max(size_at(counted.partition_point(|&left| left < node.quota)));
            let too_far =
                counted.partition_point(|&left| counted[observed - 1] - left >= node.quota);
            window.last = window.last.min(size_at(too_far) - 1);
        }
    }

    /// [`Scanner::test`] for each of the features, which `tests` holds.
    #[inline]
    pub fn test_all(
        &mut self,
        scans: &mut [Scan],
        tests: &mut [(u32, Option<Tests>)],
        data: &Encoded,
        node: &ScoredNode,
    ) {
        let shortcuts = node.context.shortcuts;
        let (mut slots, mut features, mut len) = ([0; TOGETHER], [0; TOGETHER], 0);
        for slot in 0..tests.len() {
            let (feature, n) = (tests[slot].0, node.samples.len());
            let column = &data.columns[feature as usize];
            if data.by_row.is_some() && shortcuts.takes(Shortcut::ByRow, n, 1, Some(column)) {
                (slots[len], features[len], len) = (slot, feature, len + 1);
            } else {
                tests[slot].1 = self.test(&mut scans[slot], column, node);
            }
            let group = |feature: u32| feature as usize / ByRow::GROUP;
            let ends_group = tests.get(slot + 1).is_none_or(|next| group(next.0) != group(feature));
            if (len == TOGETHER || (ends_group && len > 0))
                && let Some(by_row) = &data.by_row
            {
                self.tallier.count_together(by_row, &features[..len], node.rows);
                for (index, &slot) in slots[..std::mem::take(&mut len)].iter().enumerate() {
                    let (scan, column) =
                        (&mut scans[slot], &data.columns[features[index] as usize]);
                    self.tallier.take_counted(index, &mut scan.tally, column);
                    tests[slot].1 = self.test_tallied(scan, column, node);
                }
            }
        }
    }

    /// `None` if the column cannot be split.
    #[inline]
    pub fn test(&mut self, scan: &mut Scan, column: &Column, node: &ScoredNode) -> Option<Tests> {
        self.tallier.fill(&mut scan.tally, column, node.rows, node.context.shortcuts);
        self.test_tallied(scan, column, node)
    }

    #[inline(always)]
    fn test_tallied(
        &mut self,
        scan: &mut Scan,
        column: &Column,
        node: &ScoredNode,
    ) -> Option<Tests> {
        self.admit(scan, column, node);
        if column.dependence.on_weights {
            return self.test_with_weights(scan, column, node);
        }
        if scan.window.n < node.n() as i32 {
            return self.test_with_missing(scan, column, node);
        }
        self.find_best(scan);
        (scan.criterion >= 0.0).then(
            #[inline(always)]
            || match column.unordered {
                true => Tests { cuts: None, groups: Some(log_pvalue_of_levels(scan, node)) },
                false => Tests { cuts: Some(self.largest_statistic(scan, node)), groups: None },
            },
        )
    }

    #[inline]
    fn find_best(&self, scan: &mut Scan) {
        (scan.criterion, scan.best_in) = (scan.tally.largest(self.width, scan.window), scan.window);
    }

    /// Goes on from [`Scanner::find_best`], whose cut the correction of lopsided ones may move.
    #[inline(always)]
    fn largest_statistic(&self, scan: &mut Scan, node: &ScoredNode) -> f64 {
        let uncorrected = standardise(scan.criterion, scan.standardiser);
        if !node.has_lopsided_cuts() || uncorrected <= UNCORRECTED {
            return uncorrected * scan.discount;
        }
        self.largest_corrected(scan, node) * scan.discount
    }

    /// Out of line, so that the usual case stays small enough to inline.
    #[inline(never)]
    fn largest_corrected(&self, scan: &mut Scan, node: &ScoredNode) -> f64 {
        let standardiser = scan.standardiser;
        let (tally, window, central) = (&scan.tally, scan.window, scan.window.within(node.central));
        let (overall, mut best) = (scan.criterion, tally.largest(self.width, central));
        (scan.criterion, scan.best_in) = (best, central);
        if best == overall {
            return standardise(best, standardiser);
        }
        let below = Window { last: window.last.min(central.first - 1), ..window };
        let above = Window { first: central.first.max(central.last + 1), ..window };
        for entry in tally.entries(below).chain(tally.entries(above)) {
            let size = tally.sizes()[entry] as i32;
            let uncorrected = criterion(tally.sums()[entry], size, window.n);
            if uncorrected > best
                && let corrected =
                    node.correct_criterion(uncorrected, size as u32, window.n as u32, standardiser)
                && corrected > best
            {
                (best, scan.criterion) = (corrected, uncorrected);
                scan.best_in = Window { first: size, last: size, ..window };
            }
        }
        standardise(best, standardiser)
    }

    /// The cuts are tested among the observed rows alone, and missingness by itself. The side of the
    /// missing rows is chosen only afterwards, so that choice earns the column nothing.
    fn test_with_missing(
        &mut self,
        scan: &mut Scan,
        column: &Column,
        node: &ScoredNode,
    ) -> Option<Tests> {
        let Scan { tally, window, .. } = scan;
        let n_observed = window.n as u32;
        let observed_sum = f64::from(tally.sums()[tally.len().checked_sub(2)?]);
        let mean = observed_sum / f64::from(n_observed);
        let square = |is_observed: bool, score: i32| {
            f64::from(u8::from(is_observed)) * (f64::from(score) - mean) * (f64::from(score) - mean)
        };
        let rows = node.samples.iter().zip(node.scores);
        let squares: f64 = with_codes!(column.codes, |code| rows
            .map(|(&s, &score)| square(code(s.position()) != column.n_levels, score))
            .sum());
        tally.shift(mean, tally.len() - 1);
        // Equal scores may differ by a unit of rounding.
        scan.criterion = -1.0;
        if squares > 4.0 * f64::from(n_observed) {
            self.find_best(scan);
        }
        (scan.mean, scan.standardiser) = (mean, standardiser(n_observed, squares));
        let cuts = (scan.criterion >= 0.0).then(|| self.largest_statistic(scan, node));
        let groups = scan.may_part_missing.then(|| {
            let uncorrected = statistic(observed_sum, n_observed, node.n(), node.standardiser);
            log_two_sided(node.correct(uncorrected, n_observed, node.n()) * scan.discount)
        });
        (cuts.is_some() || groups.is_some()).then_some(Tests { cuts, groups })
    }

    /// The same tests, with the variances that the weights give each group.
    #[inline(never)]
    fn test_with_weights(
        &mut self,
        scan: &mut Scan,
        column: &Column,
        node: &ScoredNode,
    ) -> Option<Tests> {
        let Scan { tally, window, weighted, discount, .. } = scan;
        weighted.fill(&mut self.tallier, tally, column, node);
        let (n, n_observed) = (node.n(), window.n as u32);
        let observed = tally.len() - usize::from(n_observed < n);
        let statistic = |entry: usize, end: usize, n: u32| {
            node.correct(weighted.statistic(entry, end), tally.sizes()[entry], n) * *discount
        };
        let cuts =
            tally.entries(*window).map(|entry| (statistic(entry, observed, n_observed), entry));
        let best = cuts.reduce(|best, other| if other.0 > best.0 { other } else { best });
        let tests = match best {
            Some(_) if column.unordered && tally.len() > 2 => {
                let chi_squared = weighted.chi_squared() * *discount * *discount;
                let moments = node.corrects_skewness.then(|| node.moments());
                let sizes = (0..tally.len()).map(|entry| tally.own(entry).0);
                let groups = Some(log_pvalue_of_groups(chi_squared, sizes, moments));
                Tests { cuts: None, groups }
            }
            _ => Tests {
                cuts: best.map(|(statistic, _)| statistic),
                groups: scan
                    .may_part_missing
                    .then(|| log_two_sided(statistic(observed - 1, tally.len(), n))),
            },
        };
        // What follows tells `divide` where the best cut is.
        scan.criterion = -1.0;
        if n_observed < n && observed > 0 {
            scan.mean = f64::from(tally.sums()[observed - 1]) / f64::from(n_observed);
            tally.shift(scan.mean, observed);
        }
        if let Some((_, entry)) = best {
            let size = tally.sizes()[entry] as i32;
            scan.criterion = criterion(tally.sums()[entry], size, window.n);
            scan.best_in = Window { first: size, last: size, ..*window };
        }
        (tests.cuts.is_some() || tests.groups.is_some()).then_some(tests)
    }

    /// The best division of a column that passed [`Scanner::test`], and its statistic.
    pub fn divide(&self, scan: &Scan, column: &Column, node: &ScoredNode) -> (Division, f64) {
        let Scan { tally, window, mean, .. } = scan;
        let n_missing = node.n() - window.n as u32;
        let of_left = |size: u32, sum: f64| statistic(sum, size, node.n(), node.standardiser);
        let observed_sum = mean * f64::from(window.n);
        let mut best = (-1.0, 0, false);
        if scan.criterion >= 0.0 {
            let entry = tally.first_tied(self.width, scan.best_in, scan.criterion);
            let size = tally.sizes()[entry];
            let sum = f64::from(tally.sums()[entry]) + mean * f64::from(size);
            best = (of_left(size, sum), entry, false);
            let with_missing = of_left(size + n_missing, sum - observed_sum);
            let is_left = if rare::is_left_to_chance(n_missing, observed_sum, scan.discount, node) {
                rare::draws_left(u32::MAX, size, window.n as u32, node)
            } else {
                with_missing > best.0
            };
            if n_missing > 0 && is_left {
                best = (with_missing, entry, true);
            }
            if column.unordered
                && let Some(moved) = rare::divide_levels(tally, entry, scan.discount, node)
            {
                return moved;
            }
        }
        if scan.may_part_missing && of_left(window.n as u32, observed_sum) > best.0 {
            best = (of_left(window.n as u32, observed_sum), tally.len() - 2, false);
        }
        let (statistic, entry, missing_left) = best;
        (scan.division(column, entry, (n_missing > 0).then_some(missing_left)), statistic)
    }
}

impl Scan {
    /// The admissible cuts.
    #[inline]
    pub fn cuts(&self) -> Cuts<'_> {
        Cuts { n: self.window.n as u32, sizes: self.tally.cuts(self.window) }
    }

    /// The division after an entry of the tally.
    pub fn division(&self, column: &Column, entry: usize, missing_left: Option<bool>) -> Division {
        let tally = &self.tally;
        if column.unordered {
            let codes =
                |entries: std::ops::Range<usize>| entries.map(|entry| tally.code(entry)).collect();
            let (left, right) = (codes(0..entry + 1), codes(entry + 1..tally.len()));
            return Division::Levels { left, right };
        }
        let (last_left, first_right) = (tally.code(entry), tally.code(entry + 1));
        Division::Between { last_left, first_right, missing_left }
    }
}

/// The K-sample test, which knows nothing of the order that the outcome gave the levels.
fn log_pvalue_of_levels(Scan { tally, discount, .. }: &Scan, node: &ScoredNode) -> f64 {
    let levels = (0..tally.len()).map(|entry| tally.own(entry));
    let levels = levels.map(|(size, sum)| (size, f64::from(sum)));
    let moments = (node.corrects_skewness && tally.len() > 2).then(|| node.moments());
    let standardiser = node.standardiser * discount * discount;
    let (chi_squared, log_pvalue) = k_sample_test(levels, node.n(), standardiser, moments);
    match tally.len() {
        2 => log_two_sided(
            node.correct(chi_squared.sqrt() / discount, tally.sizes()[0], node.n()) * discount,
        ),
        _ => log_pvalue,
    }
}
