//! Whether the best of a node's candidates is significant, given that several were tried.
//!
//! P-values are dear and bounds on them are cheap, so each decision starts from bounds and asks
//! for a p-value only while the answer depends on it.

use serde::{Deserialize, Serialize};

use crate::error::Result;

/// How the best candidate's p-value is adjusted for the other candidates of its node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MultipleTesting {
    /// The smallest p₍ᵢ₎·k/i over the k ordered p-values.
    #[default]
    BenjaminiHochberg,
    /// Hommel's closed test.
    Hommel,
    /// k·p₍₁₎.
    Bonferroni,
    /// No adjustment.
    None,
}

/// What is known of a p-value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bounds {
    pub low: f64,
    pub high: f64,
}

impl Bounds {
    pub fn exactly(p: f64) -> Self {
        Self { low: p, high: p }
    }

    /// Those of Fisher's combination of two p-values, q·(1 − log q) for their product q.
    pub fn combined(self, other: Self) -> Self {
        let fisher = |q: f64| if q > 0.0 { q * (1.0 - libm::log(q)) } else { 0.0 };
        let high = fisher((self.high * other.high).max(1e-280));
        Self { low: 0.999 * fisher(self.low * other.low), high: (1.001 * high).min(1.0) }
    }
}

/// The p-values of a node's candidates.
pub(crate) trait Hypotheses {
    /// The number of tests, counting any that are left out of `bounds` as being above alpha.
    fn size(&self) -> usize;
    fn bounds(&self) -> &[Bounds];
    /// Narrows one entry of `bounds` to the p-value itself.
    fn refine(&mut self, index: usize) -> Result<()>;
}

/// Makes the decisions, reusing its buffers.
#[derive(Default)]
pub(crate) struct GlobalTest {
    open: Vec<u32>,
    doubtful: Vec<u32>,
    counts: Vec<u32>,
}

const FIRST_RANKS: f64 = 64.0;
const SETTLED_AT_ONCE: usize = 32;

impl GlobalTest {
    /// Whether the smallest adjusted p-value is at most `alpha`.
    pub fn rejects(
        &mut self,
        method: MultipleTesting,
        alpha: f64,
        family: &mut impl Hypotheses,
    ) -> Result<bool> {
        if alpha >= 1.0 {
            return Ok(true);
        }
        let k = family.size() as f64;
        match method {
            MultipleTesting::None => any_at_most(alpha, family),
            MultipleTesting::Bonferroni => any_at_most(alpha / k, family),
            MultipleTesting::BenjaminiHochberg => self.step_up(alpha, family),
            // Hommel's test lies between the other two.
            MultipleTesting::Hommel => Ok(any_at_most(alpha / k, family)?
                || (self.step_up(alpha, family)? && hommel(alpha, family)?)),
        }
    }

    /// Whether, for some i, at least i p-values are at most i·alpha/k.
    fn step_up(&mut self, alpha: f64, family: &mut impl Hypotheses) -> Result<bool> {
        let per_rank = (family.size() as f64 / alpha).min(f64::MAX);
        if family.bounds().iter().any(|bounds| bounds.high * per_rank <= 1.0) {
            return Ok(true);
        }
        if family.bounds().len() <= FEW {
            return step_up_among_few(per_rank, family);
        }
        self.open.clear();
        self.open.extend(0..family.bounds().len() as u32);
        let mut first_ranks = 4.0;
        loop {
            let bounds = family.bounds();
            let most = self.open.len();
            let hoped = self.passing_ranks(|index| bounds[index].low * per_rank);
            if hoped == 0 {
                return Ok(false);
            }
            // Those whose bounds lie on either side of the threshold of a rank that could pass.
            let hopes_failed = |p: f64| self.counts[ranks_failed(p * per_rank, most)];
            self.doubtful.clone_from(&self.open);
            keep(&mut self.doubtful, |index| {
                hopes_failed(bounds[index].low) != hopes_failed(bounds[index].high)
            });
            keep(&mut self.open, |index| bounds[index].low * per_rank <= hoped as f64);
            if self.passing_ranks(|index| bounds[index].high * per_rank) > 0 {
                return Ok(true);
            }
            // A pass among the first few ranks is cheap to confirm, so look there first. Otherwise
            // the loosest bounds raise the most false hope, and settling a share may end it.
            if hoped as f64 > 8.0 * first_ranks && first_ranks <= FIRST_RANKS {
                keep(&mut self.doubtful, |index| bounds[index].low * per_rank <= first_ranks);
                first_ranks *= 4.0;
            } else if self.doubtful.len() > SETTLED_AT_ONCE {
                let share = SETTLED_AT_ONCE.max(self.doubtful.len() / 8);
                self.doubtful.select_nth_unstable_by_key(share, |&index| {
                    (bounds[index as usize].low / bounds[index as usize].high).to_bits()
                });
                self.doubtful.truncate(share);
            }
            self.doubtful.iter().try_for_each(|&index| family.refine(index as usize))?;
        }
    }

    /// The largest i such that i of the open candidates have a `rank_needed` of at most i. Leaves in
    /// `counts[r]` how many such i there are up to r.
    fn passing_ranks(&mut self, rank_needed: impl Fn(usize) -> f64) -> usize {
        let most = self.open.len();
        self.counts.clear();
        self.counts.resize(most + 1, 0);
        for &index in &self.open {
            self.counts[ranks_failed(rank_needed(index as usize), most)] += 1;
        }
        let (mut passing, mut largest, mut ranks) = (0, 0, 0);
        for (count, rank) in self.counts.iter_mut().zip(1..) {
            passing += std::mem::replace(count, ranks) as usize;
            largest = if passing >= rank { rank } else { largest };
            ranks += u32::from(passing >= rank);
        }
        largest
    }
}

/// `retain`, without a branch on a condition that holds at random.
#[inline(always)]
fn keep(indices: &mut Vec<u32>, condition: impl Fn(usize) -> bool) {
    let (all, mut len) = (&mut indices[..], 0);
    for place in 0..all.len() {
        all[len] = all[place];
        len += usize::from(condition(all[place] as usize));
    }
    indices.truncate(len);
}

/// How many of the ranks from 1 to `most` are below `needed`.
#[inline(always)]
fn ranks_failed(needed: f64, most: usize) -> usize {
    // Rounding by addition is quicker than a conversion, which must allow for every range.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let needed = if needed < (most + 1) as f64 { needed } else { (most + 1) as f64 };
    let nearest = needed + ROUNDER;
    (nearest.to_bits() as u32 as usize + usize::from(nearest - ROUNDER < needed)).saturating_sub(1)
}

/// The counts of so many candidates fit in the bytes of a word.
const FEW: usize = 8;

/// [`GlobalTest::step_up`], asking for one p-value at a time. The smallest goes first, as a split needs
/// it anyway.
fn step_up_among_few(per_rank: f64, family: &mut impl Hypotheses) -> Result<bool> {
    const ONES: u64 = u64::MAX / 0xff;
    /// Byte i − 1 reaches its top bit once i is added to it.
    const SHORTFALLS: u64 = u64::from_le_bytes([127, 126, 125, 124, 123, 122, 121, 120]);
    // A 1 in byte i − 1 for each rank i at which `p` passes.
    let passes = |p: f64| {
        let failed = ranks_failed(p * per_rank, FEW);
        ONES << (4 * failed) << (4 * failed)
    };
    loop {
        let (mut hoped, mut certain) = (SHORTFALLS, SHORTFALLS);
        for bounds in family.bounds() {
            (hoped, certain) = (hoped + passes(bounds.low), certain + passes(bounds.high));
        }
        let (hoped, certain) = (hoped >> 7 & ONES, certain >> 7 & ONES);
        if hoped == 0 || certain != 0 {
            return Ok(certain != 0);
        }
        let (mut next, mut lowest) = (0, f64::INFINITY);
        for (index, bounds) in family.bounds().iter().enumerate() {
            let is_in_doubt = (passes(bounds.low) ^ passes(bounds.high)) & hoped != 0;
            if is_in_doubt & (bounds.low < lowest) {
                (next, lowest) = (index, bounds.low);
            }
        }
        family.refine(next)?;
    }
}

fn any_at_most(threshold: f64, family: &mut impl Hypotheses) -> Result<bool> {
    if family.bounds().iter().any(|bounds| bounds.high <= threshold) {
        return Ok(true);
    }
    for index in 0..family.bounds().len() {
        if family.bounds()[index].low <= threshold {
            family.refine(index)?;
            if family.bounds()[index].high <= threshold {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Hommel rejects p ≤ alpha / h, where h is the size of the largest set of hypotheses that Simes'
/// test retains. The h largest p-values are such a set.
fn hommel(alpha: f64, family: &mut impl Hypotheses) -> Result<bool> {
    let mut pvalues = vec![1.0; family.size()];
    for (index, p) in pvalues.iter_mut().enumerate().take(family.bounds().len()) {
        if family.bounds()[index].low <= alpha {
            family.refine(index)?;
            *p = family.bounds()[index].low;
        }
    }
    pvalues.sort_unstable_by(f64::total_cmp);
    let k = pvalues.len();
    let retained = |size: usize| {
        let mut ranked = pvalues[k - size..].iter().zip(1..);
        ranked.all(|(&p, rank)| p * size as f64 > alpha * f64::from(rank))
    };
    let largest_retained = (1..=k).collect::<Vec<_>>().partition_point(|&size| retained(size));
    Ok(pvalues[0] * largest_retained as f64 <= alpha)
}

/// Every p-value adjusted by Benjamini and Hochberg.
pub(crate) fn false_discovery_rates(pvalues: &[f64]) -> Vec<f64> {
    let mut order: Vec<_> = (0..pvalues.len()).collect();
    order.sort_unstable_by(|&a, &b| pvalues[a].total_cmp(&pvalues[b]));
    let (mut rates, mut smallest) = (vec![0.0; pvalues.len()], 1.0f64);
    for (rank, &index) in order.iter().enumerate().rev() {
        smallest = smallest.min(pvalues[index] * pvalues.len() as f64 / (rank + 1) as f64);
        rates[index] = smallest;
    }
    rates
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::config;

    struct Blurred {
        pvalues: Vec<f64>,
        bounds: Vec<Bounds>,
    }

    impl Blurred {
        /// From a number that gives each p-value, and the factors that give its bounds.
        fn new(tests: &[(f64, f64, f64)], pvalue: impl Fn(f64) -> f64) -> Self {
            let blur = |&(p, low, high)| Bounds { low: pvalue(p) * low, high: pvalue(p) * high };
            let pvalues = tests.iter().map(|test| pvalue(test.0)).collect();
            Self { pvalues, bounds: tests.iter().map(blur).collect() }
        }

        fn sorted(&self) -> Vec<f64> {
            let mut sorted = self.pvalues.clone();
            sorted.sort_by(f64::total_cmp);
            sorted
        }
    }

    impl Hypotheses for Blurred {
        fn size(&self) -> usize {
            self.pvalues.len()
        }

        fn bounds(&self) -> &[Bounds] {
            &self.bounds
        }

        fn refine(&mut self, index: usize) -> Result<()> {
            self.bounds[index] = Bounds::exactly(self.pvalues[index]);
            Ok(())
        }
    }

    fn simes(sorted: &[f64]) -> f64 {
        let k = sorted.len() as f64;
        sorted.iter().zip(1..).map(|(p, rank)| p * k / f64::from(rank)).fold(1.0, f64::min)
    }

    /// The closure principle itself: the worst Simes p-value of any set that holds the smallest.
    fn closed_test(sorted: &[f64]) -> f64 {
        let subset = |bits: u32| -> Vec<_> {
            sorted.iter().zip(0..).filter(|(_, i)| bits >> i & 1 == 1).map(|(&p, _)| p).collect()
        };
        (1..1 << sorted.len()).step_by(2).map(|bits| simes(&subset(bits))).fold(0.0, f64::max)
    }

    #[test]
    fn the_step_up_computes_no_pvalue_if_the_lower_bounds_all_fail() {
        for k in [5, 40] {
            // Each lower bound is a tenth above its rank's threshold.
            let test = |rank| (0.2 * f64::from(rank) / f64::from(k), 0.55, 3.0);
            let mut family = Blurred::new(&(1..=k).map(test).collect::<Vec<_>>(), |p| p);
            let (before, method) = (family.bounds.clone(), MultipleTesting::BenjaminiHochberg);
            assert!(!GlobalTest::default().rejects(method, 0.1, &mut family).unwrap());
            assert_eq!(family.bounds, before);
        }
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn among_hundreds_the_step_up_from_bounds_equals_simes(
            tests in prop::collection::vec((0.0..1.0f64, 0.7..=1.0f64, 1.0..1.3f64), 9..600),
            alpha in 0.5..1.0f64,
        ) {
            let mut family = Blurred::new(&tests, |p| 0.002 + p);
            let rejects = simes(&family.sorted()) <= alpha;
            let method = MultipleTesting::BenjaminiHochberg;
            prop_assert_eq!(GlobalTest::default().rejects(method, alpha, &mut family).unwrap(), rejects);
        }

        #[test]
        fn decisions_from_bounds_equal_the_definitions(
            tests in prop::collection::vec((0.0..1.0f64, 0.1..=1.0f64, 1.0..5.0f64), 1..12),
            alpha in 0.01..1.0f64,
        ) {
            let sorted = Blurred::new(&tests, |p| p * p).sorted();
            for (method, adjusted) in [
                (MultipleTesting::None, sorted[0]),
                (MultipleTesting::Bonferroni, sorted[0] * sorted.len() as f64),
                (MultipleTesting::BenjaminiHochberg, simes(&sorted)),
                (MultipleTesting::Hommel, closed_test(&sorted)),
            ] {
                let mut family = Blurred::new(&tests, |p| p * p);
                let rejects = GlobalTest::default().rejects(method, alpha, &mut family).unwrap();
                prop_assert_eq!(rejects, adjusted <= alpha, "{:?}", method);
            }
        }
    }
}
