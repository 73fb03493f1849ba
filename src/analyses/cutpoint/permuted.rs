//! Rows with their scores, against which covariates are tested with the permutation variance.

use std::ops::AddAssign;
use std::sync::{Arc, OnceLock};

use super::comparison::{Comparison, Measure};
use super::profile::{Profile, Skew, count_cuts_of_levels};
use super::{Screened, TestOptions, Variance};
use crate::data::{CallLayout, Carriers, Precise, RowNumbers, Totals};
use crate::error::Result;
use crate::regression::{Family, Modelled};
use crate::simd::{Width, each};
use crate::stats::cuts::{Cuts, Margins, MinProp, standardiser, statistic};
use crate::stats::distribution::{log_chi_squared_tail, log_two_sided};
use crate::stats::fixed_point::ScoreSink;
use crate::stats::k_sample::k_sample_test;
use crate::stats::moments::Moments;
use crate::stats::pvalue::exact_gauss::{Fast, SharedGauss};
use crate::stats::pvalue::{Approximation, PValue, Permutational, exact_gauss, hl};
use crate::tree::Target;

/// A test of levels is corrected for skewness with fewer events than this, or than a quarter of the rows.
/// With more, the forest's own test keeps its level in the screens of `benches/cutpoints.py`.
const FEW_EVENTS: f64 = 30.0;
/// Beyond this χ², which chance reaches once in 2,000 tests, one cut shows that follow-up differs.
const CLEAR_FOLLOW_UP: f64 = 12.0;
/// However many cuts a covariate has, they are worth about this many tests. Only its logarithm is used.
const MOST_TESTS: usize = 15;

pub(super) struct Permuted<'a> {
    options: &'a TestOptions,
    y: Modelled<'a>,
    rows: Vec<u32>,
    scores: Vec<f64>,
    /// What each row adds to a group, and the sum of that.
    parts: Vec<GroupSums>,
    whole: GroupSums,
    /// The total of the outcome's [values](Modelled::value).
    total: f64,
    /// It is `None` if all scores are equal.
    sum_of_squares: Option<f64>,
    moments: OnceLock<Moments>,
    corrects_far_tail: bool,
    peers: Peers,
}

/// The covariates that are tested on the same rows.
#[derive(Clone)]
pub(super) struct Peers {
    pub n_columns: usize,
    /// Whether p-values only rank them, so that their fast form will do.
    pub is_rough: bool,
    /// The work that their p-values share.
    pub shared_gauss: Option<Arc<SharedGauss>>,
}

impl Peers {
    pub const ALONE: Self = Self { n_columns: 1, is_rough: false, shared_gauss: None };
}

/// The result for one covariate, which holds only if follow-up does not depend on it.
pub(super) enum Verdict<T> {
    Done(T),
    NoCut,
    FollowUpDiffers,
}

/// A group's size, its sum of scores, and the sum and the sum of squares of its scores of follow-up.
#[derive(Clone, Copy, Default)]
struct GroupSums([f64; 4]);

impl AddAssign for GroupSums {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.0 = each(|index| self.0[index] + other.0[index]);
    }
}

impl GroupSums {
    fn size(self) -> u32 {
        self.0[0] as u32
    }

    /// The χ² of the group's follow-up against that of the rest, as a numerator and a denominator.
    #[inline]
    fn follow_up(self, whole: Self) -> (f64, f64) {
        let ([size, _, sum, squares], [n, _, _, all_squares]) = (self.0, whole.0);
        // A group that lives long has more time to be censored, and so more variable scores.
        let own = (n - size) * (n - size) * squares + size * size * (all_squares - squares);
        (sum * sum * n * n, own.max(size * (n - size) * all_squares))
    }
}

impl<'a> Permuted<'a> {
    /// `follow_up` holds a score of follow-up for each of the user's rows, or is empty.
    pub fn new(
        (y, target): (Modelled<'a>, &dyn Target),
        includes: impl Fn(usize) -> bool,
        follow_up: &[f64],
        options: &'a TestOptions,
        variance: Variance,
        peers: Peers,
    ) -> Result<Self> {
        let everyone = target.samples().0.iter().copied().zip(target.samples().1.iter().copied());
        let (samples, rows): (Vec<_>, Vec<_>) =
            everyone.filter(|&(_, row)| includes(row as usize)).unzip();
        let mut scores = Vec::new();
        let mut sum_of_squares = target.scorer()(&samples, 0, ScoreSink::Floats(&mut scores));
        if options.pvalue == PValue::Hl {
            hl::require_small_enough(rows.len())?;
            sum_of_squares = sum_of_squares.and_then(|_| hl::round_scores(&mut scores));
        }
        let of_follow_up = |row: u32| follow_up.get(row as usize).copied().unwrap_or(0.0);
        let mean = rows.iter().map(|&row| of_follow_up(row)).sum::<f64>() / rows.len() as f64;
        let part = |(&row, &score): (&u32, &f64)| {
            let other = of_follow_up(row) - mean;
            GroupSums([1.0, score, other, other * other])
        };
        let parts: Vec<_> = rows.iter().zip(&scores).map(part).collect();
        let mut whole = GroupSums::default();
        parts.iter().for_each(|&part| whole += part);
        Ok(Self {
            options,
            y,
            total: y.total(&rows),
            rows,
            scores,
            parts,
            whole,
            sum_of_squares,
            moments: OnceLock::new(),
            corrects_far_tail: variance == Variance::Auto && options.pvalue == PValue::ExactGauss,
            peers,
        })
    }

    pub fn n_rows(&self) -> usize {
        self.whole.size() as usize
    }

    fn margins(&self) -> Margins {
        self.options.margins(self.n_rows() as u32)
    }

    fn moments(&self) -> Moments {
        *self.moments.get_or_init(|| Moments::of(&self.scores))
    }

    /// The moments of the scores, if the statistics of lopsided cuts are corrected for skewness.
    fn lopsided_moments(&self) -> Option<Moments> {
        self.options.pvalue.corrects_skewness(self.options.minprop.into()).then(|| self.moments())
    }

    /// `x` is indexed by the user's rows.
    pub fn profile(&self, x: &[f64]) -> Verdict<Profile> {
        let rows = self.rows.iter().map(|&row| x[row as usize]).zip(&self.parts);
        let lower_totals = |cutpoint: f64| {
            let mut sums = [0.0; 2];
            for (&row, score) in self.rows.iter().zip(&self.scores) {
                let is_lower = f64::from(x[row as usize] <= cutpoint);
                sums = [sums[0] + is_lower * score, sums[1] + is_lower * self.y.value(row)];
            }
            sums
        };
        if let Some(totals) = totals_by_genotype(rows.clone()) {
            return self.profile_of(by_genotype(&totals), &lower_totals);
        }
        let mut sorted: Vec<_> = rows.collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        self.profile_of(sorted.into_iter(), &lower_totals)
    }

    /// `parts` are all the rows, or groups of them, in the order of their values. `lower_totals` gives the
    /// totals of the scores and of the outcome up to a cutpoint.
    fn profile_of<'b>(
        &self,
        parts: impl Iterator<Item = (f64, &'b GroupSums)>,
        lower_totals: &dyn Fn(f64) -> [f64; 2],
    ) -> Verdict<Profile> {
        let (n, Some(squares)) = (self.n_rows() as u32, self.sum_of_squares) else {
            return Verdict::NoCut;
        };
        let (standardiser, margins) = (standardiser(n, squares), self.margins());
        let (central, moments) =
            (Margins::new(n, MinProp::CONVENTIONAL, 1), self.lopsided_moments());
        let (mut profile, mut of_follow_up) = (Profile::default(), 0.0);
        let mut consider = |value: f64, lower: GroupSums| {
            let size = lower.size();
            if margins.admit(size, n) {
                let z = statistic(lower.0[1], size, n, standardiser);
                let moments = moments.filter(|_| !central.admit(size, n));
                profile.push(value, moments.map_or(z, |m| m.correct(z, size, n)), size);
                let (square, variance) = lower.follow_up(self.whole);
                if square > of_follow_up * variance {
                    of_follow_up = square / variance;
                }
            }
        };
        let (mut lower, mut parts) = (GroupSums::default(), parts.peekable());
        while let Some((value, &part)) = parts.next() {
            lower += part;
            if parts.peek().is_some_and(|next| next.0 != value) {
                consider(value, lower);
            }
        }
        if of_follow_up > follow_up_threshold(profile.sizes.len(), self.peers.n_columns) {
            return Verdict::FollowUpDiffers;
        }
        let Some(mut profile) = profile.finish() else { return Verdict::NoCut };
        profile.comparison = self.comparison(&profile, lower_totals(profile.cutpoint()));
        Verdict::Done(profile)
    }

    /// The comparison at the best cut, from the lower group's totals of the scores and of the outcome.
    fn comparison(&self, profile: &Profile, [score, observed]: [f64; 2]) -> Comparison {
        let (n, size) = (self.whole.0[0], f64::from(profile.sizes[profile.best]));
        let (family, exposure, share) = match self.y {
            // A log-rank score is a row's events less those expected of it.
            Modelled::Events(_) => (Family::Cox, self.total, (observed - score) / self.total),
            Modelled::Cases(_) => (Family::Logistic, self.total * (1.0 - self.total / n), size / n),
            Modelled::Numbers(_) => (Family::Linear, n, size / n),
        };
        let (excess, information) =
            (share * self.total - observed, exposure * share * (1.0 - share));
        let effect =
            Measure::new(family, self.total, n).effect(excess, information, 1.0 - share, exposure);
        Comparison { is_higher: score < 0.0, effect }
    }

    /// Each row's part, the value of its outcome, and the higher powers of its score; and their totals.
    pub fn row_numbers(&self, layout: &CallLayout) -> Result<(RowNumbers, Precise)> {
        let (mut numbers, mut whole) = (RowNumbers::new(layout, 0)?, Precise::default());
        for (&row, &GroupSums([one, score, other, square])) in self.rows.iter().zip(&self.parts) {
            let [second, third, fourth] = [score.powi(2), score.powi(3), score.powi(4)];
            let own = [one, score, other, square, self.y.value(row), second, third, fourth];
            numbers.set(layout.slot(row), own, &[]);
            whole = each(|lane| whole[lane] + own[lane]);
        }
        Ok((numbers, whole))
    }

    /// The profile of a variant, from the totals of [`Self::row_numbers`]. Its missing calls are taken out
    /// of the totals, and the other rows keep their scores. It also returns the test of those rows.
    pub fn profile_of_variant(
        &self,
        whole: &Precise,
        variant: &Carriers,
        groups: &[Totals; 3],
    ) -> (Self, Verdict<Profile>) {
        let called: Precise = each(|lane| whole[lane] - groups[2].precise[lane]);
        let mut by_call =
            [each(|lane| called[lane] - groups[0].precise[lane] - groups[1].precise[lane]); 3];
        (0..2).for_each(|group| by_call[variant.calls[group]] = groups[group].precise);
        let [n, mean, of_follow_up, _, _, second, third, fourth] =
            each(|lane| called[lane] / if lane == 0 { 1.0 } else { called[0] });
        let centred = |[size, score, other, square, ..]: Precise| {
            let square = square - of_follow_up * (2.0 * other - size * of_follow_up);
            GroupSums([size, score - size * mean, other - size * of_follow_up, square])
        };
        let means = [
            second - mean * mean,
            third - mean * (3.0 * second - 2.0 * mean * mean),
            fourth - mean * (4.0 * third - mean * (6.0 * second - 3.0 * mean * mean)),
        ];
        let own = Self {
            rows: Vec::new(),
            scores: Vec::new(),
            parts: Vec::new(),
            whole: centred(called),
            total: called[4],
            sum_of_squares: self.sum_of_squares.map(|_| n * means[0]),
            moments: Moments::of_means(means).into(),
            peers: Peers { shared_gauss: None, ..self.peers },
            ..*self
        };
        let parts = by_call.map(centred);
        let lower_totals = |cutpoint: f64| {
            let lower = || 0..=cutpoint as usize;
            let score = lower().map(|call| parts[call].0[1]).sum();
            [score, lower().map(|call| by_call[call][4]).sum()]
        };
        let verdict = own.profile_of(by_genotype(&parts), &lower_totals);
        (own, verdict)
    }

    /// The share of the rows that have these totals of [`Self::row_numbers`], or of their squared scores if
    /// that is larger; and their standardised statistic.
    pub fn weight_of(whole: &Precise, part: &Precise) -> (f64, f64) {
        let share = (part[0] / whole[0]).max(part[5] / whole[5]);
        (share, part[1].abs() / (share * whole[5]).sqrt().max(f64::MIN_POSITIVE))
    }

    /// The K-sample test of level codes, if some cut of the levels by mean score is admissible.
    pub fn test_levels(&self, codes: &[f64], n_levels: usize) -> Verdict<Screened> {
        let mut levels = vec![GroupSums::default(); n_levels + 1];
        for (&row, &part) in self.rows.iter().zip(&self.parts) {
            let code = codes[row as usize];
            levels[if code.is_nan() { n_levels } else { code as usize }] += part;
        }
        levels.retain(|level| level.size() > 0);
        let mut groups = Vec::from_iter(levels.iter().map(|level| (level.size(), level.0[1])));
        let (n, n_cuts) = (self.n_rows() as u32, count_cuts_of_levels(&mut groups, self.margins()));
        let Some(squares) = self.sum_of_squares.filter(|_| n_cuts > 0) else {
            return Verdict::NoCut;
        };
        let of_level = |level: &GroupSums| {
            let (square, variance) = level.follow_up(self.whole);
            square / variance.max(f64::MIN_POSITIVE) * (1.0 - level.0[0] / f64::from(n))
        };
        let of_follow_up: f64 = levels.iter().map(of_level).sum();
        let clear = log_two_sided(follow_up_threshold(1, self.peers.n_columns).sqrt());
        if log_chi_squared_tail(of_follow_up, (levels.len() - 1) as f64) < clear {
            return Verdict::FollowUpDiffers;
        }
        // Unless events are rare or few, the forest's own test keeps its level.
        let corrects =
            self.corrects_far_tail && self.skew().events < (f64::from(n) / 4.0).max(FEW_EVENTS);
        let moments = corrects.then(|| self.moments()).or(self.lopsided_moments());
        let test =
            |moments| k_sample_test(groups.iter().copied(), n, standardiser(n, squares), moments);
        let (chi_squared, mut log_pvalue) = test(moments);
        if corrects {
            log_pvalue = self.skew().log_pvalue_of_levels(log_pvalue, groups.len());
        }
        Verdict::Done(Screened::new(chi_squared.sqrt(), log_pvalue, n_cuts, Variance::Permutation))
    }

    fn skew(&self) -> Skew {
        Skew { events: self.moments().equivalent_count(self.n_rows()) }
    }

    pub fn permutational(&self) -> Result<Option<Permutational<'_>>> {
        let TestOptions { pvalue, n_permutations, seed, .. } = *self.options;
        self.sum_of_squares
            .filter(|_| !self.peers.is_rough)
            .map_or(Ok(None), |_| Permutational::new(pvalue, &self.scores, n_permutations, seed))
    }

    pub fn log_pvalues(
        &self,
        permutational: Option<&Permutational>,
        profiles: &[&Profile],
    ) -> Result<Vec<f64>> {
        let n = self.n_rows() as u32;
        let tests: Vec<_> =
            profiles.iter().map(|p| (p.statistic, Cuts { n, sizes: &p.sizes })).collect();
        let TestOptions { pvalue, minprop, .. } = *self.options;
        if let Some(permutational) = permutational {
            return permutational.log_pvalues(&tests);
        } else if tests.is_empty() {
            return Ok(Vec::new());
        } else if pvalue != PValue::ExactGauss || self.peers.is_rough {
            let mut formula = Approximation::new(pvalue, minprop.into(), Width::best());
            return Ok(tests.iter().map(|&(b, cuts)| formula.log_pvalue(b, cuts)).collect());
        }
        let mut shared =
            self.peers.shared_gauss.as_ref().map(|own| (own, Fast::new(Width::best())));
        let log_pvalue = |&(b, cuts)| {
            let normal = match &mut shared {
                Some((shared, fast)) => shared.log_pvalue(b, cuts, fast)?,
                None => exact_gauss::log_pvalue(b, cuts)?,
            };
            Ok(if self.corrects_far_tail { self.far_tail(normal, b, cuts) } else { normal })
        };
        tests.iter().map(log_pvalue).collect()
    }

    fn far_tail(&self, log_normal: f64, b: f64, Cuts { n, sizes }: Cuts) -> f64 {
        let (central, moments) =
            (Margins::new(n, MinProp::CONVENTIONAL, 1), self.lopsided_moments());
        self.skew().log_pvalue(b, log_normal, 0.0, sizes.len(), |cut| {
            let share = f64::from(sizes[cut]) / f64::from(n);
            (moments.is_none() || central.admit(sizes[cut], n)).then_some(share * (1.0 - share))
        })
    }
}

/// Each genotype that occurs, with its totals.
fn by_genotype(totals: &[GroupSums; 3]) -> impl Iterator<Item = (f64, &GroupSums)> {
    [0.0, 1.0, 2.0].into_iter().zip(totals).filter(|own| own.1.size() > 0)
}

/// The totals of the rows at 0, 1 and 2, if there is no other value.
fn totals_by_genotype<'a>(
    rows: impl Iterator<Item = (f64, &'a GroupSums)>,
) -> Option<[GroupSums; 3]> {
    // Neighbouring rows would wait for one bin, so there are four copies of each.
    let mut bins = [[GroupSums::default(); 4]; 4];
    for (index, (value, &part)) in rows.enumerate() {
        let code = usize::from(value > 0.5) + usize::from(value > 1.5);
        if [0.0, 1.0, 2.0][code] != value {
            return None;
        }
        bins[index % 4][code] += part;
    }
    let mut totals = [GroupSums::default(); 3];
    bins.iter().for_each(|own| totals.iter_mut().zip(own).for_each(|(all, &own)| *all += own));
    Some(totals)
}

/// The χ² at some cut beyond which a covariate, as one of so many, is taken to affect follow-up.
fn follow_up_threshold(n_cuts: usize, n_columns: usize) -> f64 {
    CLEAR_FOLLOW_UP + 2.0 * libm::log((n_cuts.clamp(1, MOST_TESTS) * n_columns) as f64)
}
