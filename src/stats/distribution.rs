//! Tails of the normal, χ² and Student distributions, on the log scale.
//!
//! All transcendental functions come from `libm`, whose results are the same on every machine.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI};

use libm::{erf, erfc, exp, lgamma, log, log1p};

/// log √(2π).
pub(crate) const LOG_SQRT_TAU: f64 = 0.918_938_533_204_672_8;

/// 2Φ(−b), the two-sided p-value of one standard normal statistic.
pub(crate) fn two_sided(b: f64) -> f64 {
    erfc(b * FRAC_1_SQRT_2)
}

/// log 2Φ(−b), for any b ≥ 0.
pub(crate) fn log_two_sided(b: f64) -> f64 {
    if b < 0.5 {
        log1p(-erf(b * FRAC_1_SQRT_2))
    } else if b < 30.0 {
        log(two_sided(b))
    } else {
        log(scaled_two_sided(b)) - 0.5 * b * b
    }
}

/// 2Φ(−b)·exp(b²/2), which does not underflow.
pub(crate) fn scaled_two_sided(b: f64) -> f64 {
    if b < 30.0 {
        return two_sided(b) * exp(0.5 * b * b);
    }
    // Laplace's continued fraction for Mills' ratio.
    FRAC_2_PI.sqrt() / (1..=8).rev().fold(b, |tail, k| b + f64::from(k) / tail)
}

/// log P(χ² > `statistic`) with `freedom` degrees of freedom, which need not be whole.
pub(crate) fn log_chi_squared_tail(statistic: f64, freedom: f64) -> f64 {
    if freedom == 1.0 || statistic <= 0.0 {
        return log_two_sided(statistic.max(0.0).sqrt());
    }
    let (shape, x, is_whole) = (freedom / 2.0, statistic / 2.0, freedom.fract() == 0.0);
    let log_density = shape * log(x) - x - lgamma(shape);
    if x < shape || (!is_whole && x < shape + 1.0) {
        // The lower tail's power series, whose terms fall from the first.
        let (mut term, mut sum, mut divisor) = (1.0 / shape, 0.0, shape);
        while term > sum * f64::EPSILON {
            sum += term;
            divisor += 1.0;
            term *= x / divisor;
        }
        return log1p(-sum * exp(log_density));
    }
    if !is_whole {
        // Legendre's continued fraction, evaluated from its far end.
        let depth = 100 + 4 * shape.sqrt() as u32;
        let level = |tail: f64, k: f64| x + 2.0 * k - 1.0 - shape - k * (k - shape) / tail;
        return log_density - log((1..=depth).rev().map(f64::from).fold(f64::INFINITY, level));
    }
    // Integrating by parts lowers the shape by 1 a term, down to an exponential or a normal tail.
    let (mut term, mut sum, mut rest) = (1.0 / x, 0.0, shape);
    while rest >= 1.0 {
        sum += term;
        rest -= 1.0;
        term *= rest / x;
    }
    if rest > 0.0 {
        sum += term * (std::f64::consts::PI * x).sqrt() * scaled_two_sided(statistic.sqrt());
    }
    log_density + log(sum)
}

/// Fisher's combination of two independent p-values: q·(1 − log q) for their product q.
pub(crate) fn log_fisher(log_first: f64, log_second: f64) -> f64 {
    let log_product = log_first + log_second;
    (log_product + log1p(-log_product)).min(0.0)
}

/// The chance that a standard normal variable lies between the two.
pub(crate) fn normal_between(low: f64, high: f64) -> f64 {
    let above = |z: f64| 0.5 * erfc(z * FRAC_1_SQRT_2);
    (above(low) - above(high)).max(0.0)
}

/// Where in the range a condition that holds at its start stops holding, by bisection.
pub(crate) fn last_where(low: f64, high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    let halve = |(low, high): (f64, f64), _| match (low + high) / 2.0 {
        middle if holds(middle) => (middle, high),
        middle => (low, middle),
    };
    (0..60).fold((low, high), halve).0
}

/// The z at which P(|Z| ≥ z) is `tails`.
pub(crate) fn two_sided_quantile(tails: f64) -> f64 {
    normal_quantile(tails / 2.0).abs()
}

/// The z at which Φ(z) is `chance`, which is neither 0 nor 1.
pub(crate) fn normal_quantile(chance: f64) -> f64 {
    let target = log(2.0 * chance.min(1.0 - chance));
    // The log of the tails is concave and this start is too large, so Newton's method never overshoots.
    let step = |z: f64, _| {
        z + (log_two_sided(z) - target) * scaled_two_sided(z) / std::f64::consts::FRAC_2_PI.sqrt()
    };
    (0..5).fold((-2.0 * target).abs().sqrt(), step).copysign(chance - 0.5)
}

/// Beyond this many degrees of freedom, Student's distribution is taken to be normal.
const NORMAL_FREEDOM: f64 = 1e8;

/// log P(|T| ≥ `t`) for Student's T, whose degrees of freedom need not be whole.
pub(crate) fn log_student_tails(t: f64, freedom: f64) -> f64 {
    if freedom > NORMAL_FREEDOM || !t.is_normal() {
        return log_two_sided(t);
    }
    // The tails are an incomplete beta function, whose continued fraction is quick on one side only.
    let (half, ratio) = (freedom / 2.0, t * t / freedom);
    let log_factor = log_student_density(t, freedom) + log(t);
    if ratio * (half + 1.0) > 1.5 {
        return log_factor + log(beta_fraction(half, 0.5, 1.0 / (1.0 + ratio)) / half);
    }
    log1p(-2.0 * exp(log_factor) * beta_fraction(0.5, half, ratio / (1.0 + ratio)))
}

fn log_student_density(t: f64, freedom: f64) -> f64 {
    let half = freedom / 2.0;
    lgamma(half + 0.5)
        - lgamma(half)
        - LOG_SQRT_TAU
        - 0.5 * log(half)
        - (half + 0.5) * log1p(t * t / freedom)
}

/// The continued fraction of the incomplete beta function (DLMF 8.17.22), by Lentz's method.
fn beta_fraction(a: f64, b: f64, x: f64) -> f64 {
    let (mut value, mut above, mut below) = (1.0, 1.0, 0.0);
    for step in 1..1000 {
        let (m, n) = (f64::from(step / 2), a + f64::from(step));
        let term = if step % 2 == 0 { m * (b - m) } else { -(a + m) * (a + b + m) };
        let term = term * x / ((n - 1.0) * n);
        (above, below) = (1.0 + term / above, 1.0 / (1.0 + term * below));
        value *= above * below;
        if (above * below - 1.0).abs() < 1e-15 {
            break;
        }
    }
    1.0 / value
}

/// The t at which P(|T| ≥ t) is `tails`.
pub(crate) fn student_quantile(tails: f64, freedom: f64) -> f64 {
    let mut t = two_sided_quantile(tails);
    // On log scales the tails are concave, so Newton's method overshoots once at most.
    for _ in (0..50).take_while(|_| freedom <= NORMAL_FREEDOM) {
        let log_tails = log_student_tails(t, freedom);
        let step =
            (log_tails - log(tails)) / (2.0 * t * exp(log_student_density(t, freedom) - log_tails));
        t *= exp(step);
        if step.is_nan() || step.abs() < 1e-7 {
            break;
        }
    }
    t
}

/// How many times wider Student's interval at this `level` is than the normal one.
pub(crate) fn student_widening(level: f64, freedom: f64) -> f64 {
    student_quantile(1.0 - level, freedom) / two_sided_quantile(1.0 - level)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn student_quantiles_and_tails_match_r() {
        // qt(tails / 2, freedom, lower.tail = FALSE)
        for (tails, freedom, t) in [
            (1e-06, 1.0, 636619.772367058),
            (0.9, 1.0, 0.158384440324536),
            (0.05, 1.5, 6.01666310442793),
            (1e-12, 2.0, 999999.99999925),
            (0.3, 7.3, 1.11551617883583),
            (0.05, 900.0, 1.96260332953719),
            (0.05, f64::INFINITY, 1.95996398454005),
        ] {
            assert_close(student_quantile(tails, freedom), t);
            assert_close(log_student_tails(t, freedom), log(tails));
        }
    }

    fn assert_close(ours: f64, expected: f64) {
        assert!((ours / expected - 1.0).abs() < 1e-11, "{ours} against {expected}");
    }

    #[test]
    fn the_normal_tail_matches_r_far_past_underflow() {
        // log(2) + pnorm(-b, log.p = TRUE)
        assert_close(log_two_sided(0.01), -0.00801071288442479);
        assert_close(log_two_sided(1.0), -1.14787446444932);
        assert_close(log_two_sided(8.0), -34.3202899793546);
        assert_close(log_two_sided(29.0), -424.09427272917);
        assert_close(log_two_sided(31.0), -484.160816446619);
        assert_close(log_two_sided(300.0), -45005.9295849381);
    }

    #[test]
    fn the_chi_squared_tail_matches_r() {
        // pchisq(statistic, freedom, lower.tail = FALSE, log.p = TRUE)
        assert_close(log_chi_squared_tail(0.5, 2.0), -0.25);
        assert_close(log_chi_squared_tail(3.0, 11.0), -0.00931738597565277);
        assert_close(log_chi_squared_tail(9.0, 2.0), -4.5);
        assert_close(log_chi_squared_tail(7.0, 3.0), -2.63250999531272);
        assert_close(log_chi_squared_tail(30.0, 11.0), -6.44742626242852);
        assert_close(log_chi_squared_tail(400.0, 300.0), -9.2430059297106);
        assert_close(log_chi_squared_tail(5000.0, 5.0), -2488.54801391421);
        assert_close(log_chi_squared_tail(5000.0, 12.0), -2465.66526048839);
        assert_close(log_chi_squared_tail(0.5, 0.3), -1.85758414769156);
        assert_close(log_chi_squared_tail(2.4, 0.3), -3.58163247491403);
        assert_close(log_chi_squared_tail(3.0, 2.5), -1.18466170484958);
        assert_close(log_chi_squared_tail(40.0, 7.7), -12.9235726671495);
        assert_close(log_chi_squared_tail(420.0, 400.5), -1.42101781386567);
        assert_close(log_chi_squared_tail(5000.0, 1.2), -2503.52801218568);
    }
}
