//! Tight bounds on a formula's p-value, from tabulated curves of simpler patterns of cuts.
//!
//! P-values fall with b and grow with the gaps between cuts. So a covariate's lies below that of
//! all the node's possible cuts, and above that of as many cuts as it has, packed at the centre.

use std::collections::HashMap;

use super::Approximation;
use crate::stats::cuts::{Cuts, Margins};
use crate::stats::multiplicity::Bounds;

const STEPS_PER_UNIT: f64 = 64.0;
const POINTS: usize = 513;
/// Covers the fast form's error, and that the order of the gaps matters a little.
const SLACK: f64 = 0.02;
/// Covariates are classed by the share of possible cuts that they lack, in steps of 1/32.
const DENSE_CLASSES: usize = 9;
/// Pairs of cuts are classed by √(1 − ρ²), in steps of 1/16.
const PAIR_CLASSES: usize = 17;
/// Larger nodes are rounded down to four significant bits, so that they share curves.
const EXACT_ROWS: u32 = 512;
const MAX_CURVES: usize = 2048;

/// Cuts among n rows: all sizes from `first` to `last`, or those two alone.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Pattern {
    n: u32,
    first: u32,
    last: u32,
    ends_only: bool,
}

#[derive(Default)]
pub(crate) struct Envelope {
    /// P-values along b; NaN until they are first needed.
    curves: Vec<(Pattern, Box<[f32; POINTS]>)>,
    by_pattern: HashMap<Pattern, usize>,
    dense_curves: [Option<usize>; DENSE_CLASSES],
    pairs: [Option<usize>; PAIR_CLASSES],
    n: u32,
    first: u32,
    possible: u32,
    /// In units of 2⁻³².
    classes_per_cut: u64,
    /// 0, 1, 2, …, of which a pattern's sizes are a slice.
    counting: Vec<u32>,
}

impl Envelope {
    pub fn start_node(&mut self, n: u32, margins: Margins) {
        if self.curves.len() > MAX_CURVES {
            *self = Self::default();
        }
        (self.n, self.first, self.possible) = (n, margins.left, margins.possible(n));
        self.classes_per_cut = (32u64 << 32).div_ceil(u64::from(self.possible.max(1)));
        self.dense_curves = Default::default();
    }

    /// For a statistic between `b[0]` and `b[1]`, over `at_least` to `at_most` of the node's cuts.
    #[inline(always)]
    pub fn of_many(
        &mut self,
        formula: &mut Approximation,
        b: [f64; 2],
        [at_least, at_most]: [u32; 2],
    ) -> Bounds {
        let lacking = self.possible - at_least;
        let class = (u64::from(lacking) * self.classes_per_cut).div_ceil(1 << 32) as usize;
        if class >= DENSE_CLASSES || at_least < 4 || !is_tabulated(b[1]) {
            return formula.bounds(b, at_most as usize);
        }
        let (sparser, fullest) = (self.dense(class), self.dense(0));
        let low = self.value(formula, sparser, step(b[1]) + 1);
        if self.n > EXACT_ROWS {
            return Bounds { low: low * (1.0 - SLACK), ..formula.bounds(b, at_most as usize) };
        }
        with_slack(low, self.value(formula, fullest, step(b[0])))
    }

    /// For a statistic between `b[0]` and `b[1]`, over two cuts of `n` rows, which may be the same.
    #[inline]
    pub fn of_two(
        &mut self,
        formula: &mut Approximation,
        b: [f64; 2],
        n: u32,
        [first, last]: [u32; 2],
    ) -> Bounds {
        if first == last || !is_tabulated(b[1]) || !formula.grows_with_gaps() {
            return formula.bounds(b, 1 + usize::from(first != last));
        }
        let gap = n as f32 * (last - first) as f32 / ((n - first) as f32 * last as f32);
        let class = ((16.0 * gap.sqrt()) as usize).min(15);
        let (closer, further) = (self.pair(class), self.pair(class + 1));
        let low = self.value(formula, closer, step(b[1]) + 1);
        with_slack(low, self.value(formula, further, step(b[0])))
    }

    #[inline(always)]
    fn dense(&mut self, class: usize) -> usize {
        self.dense_curves[class].unwrap_or_else(|| self.find_dense(class))
    }

    #[cold]
    fn find_dense(&mut self, class: usize) -> usize {
        let n_cuts = self.possible - (u64::from(self.possible) * class as u64 / 32) as u32;
        let first = if class == 0 { self.first } else { (self.n - n_cuts).div_ceil(2) };
        let dropped_bits = if self.n > EXACT_ROWS { self.n.ilog2() - 3 } else { 0 };
        let n = (self.n >> dropped_bits << dropped_bits).min(1 << 16);
        let scaled = |size: u32| u64::from(size) * u64::from(n);
        let last = scaled(first + n_cuts - 1) / u64::from(self.n);
        let first = scaled(first).div_ceil(u64::from(self.n));
        let (first, last) = (first as u32, last.max(first) as u32);
        let curve = self.curve(Pattern { n, first, last, ends_only: false });
        *self.dense_curves[class].insert(curve)
    }

    #[inline]
    fn pair(&mut self, class: usize) -> usize {
        self.pairs[class].unwrap_or_else(|| {
            // Cuts at m and n − m have ρ = m / (n − m).
            let (n, rho) = (1 << 24, (1.0 - (class * class) as f64 / 256.0).sqrt());
            let first = ((f64::from(n) * rho / (1.0 + rho)) as u32).max(1);
            let curve = self.curve(Pattern { n, first, last: n - first, ends_only: class > 0 });
            *self.pairs[class].insert(curve)
        })
    }

    #[cold]
    fn curve(&mut self, pattern: Pattern) -> usize {
        *self.by_pattern.entry(pattern).or_insert_with(|| {
            self.curves.push((pattern, Box::new([f32::NAN; POINTS])));
            self.curves.len() - 1
        })
    }

    #[inline(always)]
    fn value(&mut self, formula: &mut Approximation, curve: usize, step: usize) -> f64 {
        if self.curves[curve].1[step].is_nan() {
            self.fill(formula, curve, step);
        }
        f64::from(self.curves[curve].1[step])
    }

    #[cold]
    fn fill(&mut self, formula: &mut Approximation, curve: usize, step: usize) {
        let (Pattern { n, first, last, ends_only }, values) = &mut self.curves[curve];
        let ends = [*first, *last];
        let sizes = if *ends_only {
            &ends
        } else if first == last {
            &ends[..1]
        } else {
            self.counting.extend(self.counting.len() as u32..=*last);
            &self.counting[*first as usize..=*last as usize]
        };
        values[step] =
            libm::exp(formula.log_pvalue(step as f64 / STEPS_PER_UNIT, Cuts { n: *n, sizes }))
                as f32;
    }
}

/// The step at or below a tabulated b. Adding 2⁵² leaves it, rounded, in the float's low bits.
#[inline(always)]
fn step(b: f64) -> usize {
    (b * STEPS_PER_UNIT - 0.5 + (3u64 << 51) as f64).to_bits() as usize % (POINTS - 1)
}

fn is_tabulated(b: f64) -> bool {
    b * STEPS_PER_UNIT < (POINTS - 1) as f64
}

fn with_slack(low: f64, high: f64) -> Bounds {
    Bounds { low: low * (1.0 - SLACK), high: (high * (1.0 + SLACK)).min(1.0) }
}
