//! Lausen, Sauerbrei and Schumacher (1994): the improved Bonferroni inequality.
//!
//! p ≤ 2Φ(−b) + Σ P(|Zᵢ| ≤ b < |Zᵢ₊₁|). Each term is exp(−b²/2)/π times
//! 2∫₀ᵃ exp(−b²x²/2) / (1 + x²) dx with a = √((1 − ρ)/(1 + ρ)), which the paper expands in powers of
//! t = √(1 − ρ²).

use std::f64::consts::{FRAC_1_PI, PI};

use libm::{erf, log};

use crate::stats::distribution::scaled_two_sided;

/// The series turns negative for large b, so over the next unit of b it fades into the integral.
const SERIES_HOLDS_UP_TO: f64 = 4.5;

pub(super) fn log_pvalue(b: f64, gaps: impl Iterator<Item = f64> + Clone) -> f64 {
    let fade = (b - SERIES_HOLDS_UP_TO).clamp(0.0, 1.0);
    let mut terms = 0.0;
    if fade < 1.0 {
        terms += (1.0 - fade) * series(b.min(SERIES_HOLDS_UP_TO), gaps.clone());
    }
    if fade > 0.0 {
        terms += fade * integrals(b, gaps);
    }
    (log(scaled_two_sided(b) + FRAC_1_PI * terms) - 0.5 * b * b).min(0.0)
}

fn series(b: f64, gaps: impl Iterator<Item = f64> + Clone) -> f64 {
    let cubic = (0.25 * b * b - 1.0) / 6.0;
    gaps.map(|gap| gap.sqrt() * (1.0 - cubic * gap)).sum()
}

/// Taking exp(−x²) for 1/(1 + x²) gives a closed form that is within 0.3 % for these b.
fn integrals(b: f64, gaps: impl Iterator<Item = f64> + Clone) -> f64 {
    let rate = (0.5 * b * b + 1.0).sqrt();
    let sum: f64 = gaps.map(|gap| erf(rate * gap.sqrt() / (1.0 + (1.0 - gap).sqrt()))).sum();
    sum * PI.sqrt() / rate
}
