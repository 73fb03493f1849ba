//! Lausen and Schumacher (1992): the supremum of a standardised Brownian bridge.

use libm::log;

use crate::stats::cuts::Cuts;
use crate::stats::distribution::LOG_SQRT_TAU;

pub(super) fn log_pvalue(b: f64, cuts: Cuts, minprop: f64) -> f64 {
    let odds = |size: u32| f64::from(size) / f64::from(cuts.n - size);
    let span = if minprop > 0.0 {
        2.0 * log((1.0 - minprop) / minprop)
    } else {
        log(odds(cuts.sizes[cuts.sizes.len() - 1]) / odds(cuts.sizes[0]))
    };
    log_pvalue_of_span(b, span)
}

/// log of φ(b)·(4/b + (b − 1/b)·L), where L is the `span`: the log odds ratio of the range searched.
pub(super) fn log_pvalue_of_span(b: f64, span: f64) -> f64 {
    if b < 1.0 {
        return 0.0;
    }
    // For L > 4 the formula rises from b = 1 up to the root of its derivative,
    // L·b⁴ − (2L − 4)·b² − (L − 4). Holding it at that peak keeps it from favouring a smaller b.
    let b = if span > 4.0 {
        let half = span - 2.0;
        b.max(((half + (half * half + span * (span - 4.0)).sqrt()) / span).sqrt())
    } else {
        b
    };
    (log(4.0 / b + (b - 1.0 / b) * span) - 0.5 * b * b - LOG_SQRT_TAU).min(0.0)
}
