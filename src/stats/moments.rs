//! Correcting the statistics of small groups, whose sums of scores are far from normal.
//!
//! With few events, the sum over 25 rows is close to a Poisson count, and passes 3.3 standard
//! deviations four times as often as a normal one would. Uncorrected, rare markers win by chance.

use libm::{exp, log};

use crate::simd::{each, keep_loop};

/// Up to this statistic the normal tail is no thinner than the true one.
pub(crate) const UNCORRECTED: f64 = 1.8;
/// With a larger Poisson mean the correction is lost in rounding.
const LARGEST_MEAN: f64 = 1e7;
/// With a smaller one the saddlepoint no longer rises with the count.
const SMALLEST_MEAN: f64 = 0.01;
const STRIDE: usize = 8;

/// The shape of a distribution of scores.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments {
    squared_skewness: f64,
    excess_kurtosis: f64,
}

impl Moments {
    /// For centred scores that are not all 0.
    #[inline(always)]
    pub fn of<T: Copy + Default + Into<f64>>(scores: &[T]) -> Self {
        let (whole, rest) = scores.as_chunks::<STRIDE>();
        let last: [T; STRIDE] = each(|lane| rest.get(lane).copied().unwrap_or_default());
        let mut sums = [[0.0; STRIDE]; 3];
        for index in 0..=whole.len() {
            let chunk = whole.get(index).unwrap_or(&last);
            let scores: [f64; STRIDE] = each(|lane| chunk[lane].into());
            let squares: [f64; STRIDE] = each(|lane| scores[lane] * scores[lane]);
            sums[0] = each(|lane| sums[0][lane] + squares[lane]);
            sums[1] = each(|lane| sums[1][lane] + squares[lane] * scores[lane]);
            sums[2] = each(|lane| sums[2][lane] + squares[lane] * squares[lane]);
            keep_loop();
        }
        Self::of_means(sums.map(|lanes| lanes.iter().sum::<f64>() / scores.len() as f64))
    }

    /// From the means of the second, third and fourth powers of centred scores.
    #[inline(always)]
    pub fn of_means([second, third, fourth]: [f64; 3]) -> Self {
        Self {
            squared_skewness: third * third / (second * second * second),
            excess_kurtosis: fourth / (second * second) - 3.0,
        }
    }

    /// The squared skewness of a Poisson count whose tails are as heavy as those of one score.
    fn heaviness(self) -> f64 {
        self.squared_skewness.max(self.excess_kurtosis)
    }

    /// The normal deviate that is as unlikely as the absolute standardised statistic `z` of `size`
    /// of `n` rows. It is never above `z`, so lower bounds on p-values hold without it.
    pub fn correct(self, z: f64, size: u32, n: u32) -> f64 {
        let (size, rest) = (f64::from(size), f64::from(n - size));
        self.correct_linear(z, (rest - size) * (rest - size) / (size * rest), n)
    }

    /// The same for the linear statistic of any covariate with this squared skewness.
    pub fn correct_linear(self, z: f64, squared_skewness: f64, n: u32) -> f64 {
        skewed_deviate(z, f64::from(n) / (squared_skewness * self.heaviness()))
    }

    /// The mean of a Poisson count whose tails are as heavy as those of the sum of `n` scores.
    pub fn equivalent_count(self, n: usize) -> f64 {
        n as f64 / self.heaviness()
    }

    /// A lower bound on [`Moments::correct`] for groups of `smallest` rows or more on each side, by
    /// Bernstein's inequality.
    #[inline]
    pub fn least(self, z: f64, smallest: u32) -> f64 {
        if z <= UNCORRECTED {
            return z;
        }
        let skewness = (self.heaviness() / f64::from(smallest)).sqrt();
        (z / (1.0 + z * skewness / 3.0).sqrt()).max(UNCORRECTED)
    }

    /// The variance under permutation of the K-sample statistic of groups of these sizes, over that
    /// of a χ².
    pub fn spread_of_groups(self, sizes: impl ExactSizeIterator<Item = u32>) -> f64 {
        let k = sizes.len() as f64;
        let (n, reciprocals) = sizes
            .map(f64::from)
            .fold((0.0, 0.0), |(n, reciprocals), size| (n + size, reciprocals + 1.0 / size));
        let imbalance = (reciprocals - (k * k + 2.0 * k - 2.0) / n).max(0.0);
        1.0 + self.excess_kurtosis.max(0.0) * imbalance / (2.0 * (k - 1.0))
    }
}

/// The normal deviate that is as unlikely as an absolute statistic `z` which is as skewed as a Poisson
/// count with this mean. It is never above `z`.
pub(crate) fn skewed_deviate(z: f64, mean: f64) -> f64 {
    if z <= UNCORRECTED || mean > LARGEST_MEAN {
        return z;
    }
    poisson_deviate(z, mean.max(SMALLEST_MEAN)).clamp(UNCORRECTED, z)
}

/// The normal deviate whose two tails hold as much as those of a Poisson count beyond `z` standard
/// deviations.
fn poisson_deviate(z: f64, mean: f64) -> f64 {
    let distance = z * mean.sqrt();
    let upper = saddlepoint_deviate(mean + distance, mean);
    // A count cannot fall below 0, and the approximation fails just above it.
    let lower_tail = if mean - distance > 0.3 {
        let lower = saddlepoint_deviate(mean - distance, mean);
        exp(0.5 * (upper - lower) * (upper + lower)) * inverse_mills_ratio(upper)
            / inverse_mills_ratio(lower)
    } else {
        0.0
    };
    // The two tails hold less than twice the upper. One midpoint step moves the deviate to match.
    let shortfall = log(2.0 / (1.0 + lower_tail));
    upper + shortfall / inverse_mills_ratio(upper + 0.5 * shortfall / inverse_mills_ratio(upper))
}

/// Barndorff-Nielsen's r* for a Poisson count, without its sign.
fn saddlepoint_deviate(count: f64, mean: f64) -> f64 {
    let tilt = log(count / mean);
    let root = (2.0 * (count * tilt - (count - mean))).sqrt();
    root + log(tilt.abs() * count.sqrt() / root) / root
}

/// φ(z) / Φ(−z), to 2 % from z = 1 on (Sampford 1953).
fn inverse_mills_ratio(z: f64) -> f64 {
    0.25 * (3.0 * z + (z * z + 8.0).sqrt())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::rng::Rng;
    use crate::stats::distribution::{log_chi_squared_tail, two_sided};
    use crate::stats::fixed_point::centre;
    use crate::stats::k_sample::log_pvalue_of_groups;
    use crate::testing::config;

    /// The centred scores of 1,200 rows with this share of events, under random censoring.
    fn scores(events: f64) -> Vec<f64> {
        let mut rng = Rng::new(3);
        let score = |_| f64::from(u8::from(rng.unit() < events)) + events * rng.unit().ln();
        let mut scores: Vec<_> = (0..1200).map(score).collect();
        centre(&mut scores);
        scores
    }

    #[test]
    fn the_moments_of_an_indicator_are_bernoullis() {
        // One in ten, centred and scaled by ten: the variance of the indicator is 0.09.
        let scores: Vec<i32> = (0..30).map(|row| if row % 10 == 0 { 9 } else { -1 }).collect();
        let moments = Moments::of(&scores);
        assert!((moments.squared_skewness - 0.8 * 0.8 / 0.09).abs() < 1e-12);
        assert!((moments.excess_kurtosis - (1.0 - 6.0 * 0.09) / 0.09).abs() < 1e-12);
    }

    /// The sums of groups of these sizes, in random arrangements of the scores.
    fn permuted_sums(scores: &[f64], sizes: &[u32], draws: usize) -> Vec<Vec<f64>> {
        let (mut rng, mut scores) = (Rng::new(4), scores.to_vec());
        let draw = |_| {
            let mut place = 0;
            let mut next = |_| {
                let other = place + rng.below(scores.len() - place);
                scores.swap(place, other);
                place += 1;
                scores[place - 1]
            };
            sizes.iter().map(|&size| (0..size).map(&mut next).sum()).collect()
        };
        (0..draws).map(draw).collect()
    }

    fn variance(scores: &[f64]) -> f64 {
        scores.iter().map(|score| score * score).sum::<f64>() / (scores.len() - 1) as f64
    }

    #[test]
    fn a_small_group_s_corrected_tail_is_that_of_permutations_where_the_normal_one_is_not() {
        for (events, size, z) in [(0.05, 25, 3.7), (0.15, 12, 3.6), (0.95, 8, 3.6), (1.0, 20, 3.7)]
        {
            let scores = scores(events);
            let spread = (variance(&scores) * f64::from(size * (1200 - size)) / 1200.0).sqrt();
            let sums = permuted_sums(&scores, &[size], 100_000);
            let truth = sums.iter().filter(|sum| sum[0].abs() > z * spread).count() as f64 / 1e5;
            let corrected = two_sided(Moments::of(&scores).correct(z, size, 1200));
            assert!((0.8..1.6).contains(&(corrected / truth)), "{events}: {corrected}, {truth}");
            assert!(two_sided(z) < 0.35 * truth, "{events}: {truth}");
        }
    }

    #[test]
    fn the_test_of_groups_keeps_its_level_with_rare_levels_and_few_events() {
        let (scores, rare) = (scores(0.05), [2; 30]);
        let (moments, variance) = (Moments::of(&scores), variance(&scores));
        let (mut corrected, mut uncorrected) = (0, 0);
        for sums in permuted_sums(&scores, &rare, 10_000) {
            let rest = sums.iter().sum::<f64>().powi(2) / 1140.0;
            let statistic = (sums.iter().map(|sum| sum * sum / 2.0).sum::<f64>() + rest) / variance;
            let sizes: Vec<_> = rare.into_iter().chain([1140]).collect();
            let log_pvalue = log_pvalue_of_groups(statistic, sizes.into_iter(), Some(moments));
            corrected += u32::from(log_pvalue < log(0.01));
            uncorrected += u32::from(log_chi_squared_tail(statistic, 30.0) < log(0.01));
        }
        assert!((60..150).contains(&corrected) && uncorrected > 500, "{corrected}, {uncorrected}");
    }

    #[test]
    fn the_test_of_groups_has_the_exact_variance_of_permutations() {
        // With 20 scores of 1 among zeros, the groups' counts of them are hypergeometric.
        let mut scores: Vec<_> = (0..20_000).map(|row| f64::from(u8::from(row < 20))).collect();
        centre(&mut scores);
        let (moments, variance) = (Moments::of(&scores), variance(&scores));
        let choose = |n: u32, k: u32| -> f64 {
            (0..k).map(|i| f64::from(n - i) / f64::from(i + 1)).product()
        };
        for sizes in [[1000, 4000, 15_000], [100, 300, 19_600]] {
            let mut mean_square = 0.0;
            for counts in (0..=20).flat_map(|a| (0..=20 - a).map(move |b| [a, b, 20 - a - b])) {
                let (mut chance, mut statistic) = (1.0 / choose(20_000, 20), 0.0);
                for (size, count) in sizes.into_iter().zip(counts) {
                    chance *= choose(size, count);
                    let sum = f64::from(count) - f64::from(size) / 1000.0;
                    statistic += sum * sum / f64::from(size) / variance;
                }
                mean_square += chance * statistic * statistic;
            }
            // The statistic's mean is 2, and a χ² with that mean has a variance of 4.
            let scale = (mean_square - 4.0) / 4.0;
            let expected = log_chi_squared_tail(12.0 / scale, 2.0 / scale);
            let found = log_pvalue_of_groups(12.0, sizes.into_iter(), Some(moments));
            assert!((found / expected - 1.0).abs() < 1e-3, "{sizes:?}: {found}, {expected}");
        }
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn the_correction_rises_with_the_statistic_and_lies_within_its_bounds(
            log_heaviness in -8.0..14.0f64, size in 1..3000u32, rest in 1..100_000u32,
        ) {
            let moments = Moments { squared_skewness: log_heaviness.exp(), excess_kurtosis: 0.0 };
            let mut before = 0.0;
            for z in (0..400).map(|step| f64::from(step * step) / 1000.0) {
                let corrected = moments.correct(z, size, size + rest);
                prop_assert!(corrected <= z && corrected >= moments.least(z, size.min(rest)));
                prop_assert!(corrected >= before, "{z}");
                before = corrected;
            }
        }
    }
}
