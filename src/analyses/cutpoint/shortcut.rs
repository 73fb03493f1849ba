//! When a screen may use an approximation in place of the test itself.

/// With fewer rows the test itself is quick, and the approximations are poor.
pub(super) const FEWEST_ROWS: usize = 500;
/// Up to this share of a variant's calls may be missing without a refit of the null model.
pub(super) const FEW_MISSING: f64 = 0.1;
/// A p-value below 0.01 must be right to 1 %, and a larger one to 10 %. These leave a margin.
const SMALL_PVALUE: f64 = 0.012;
const TOLERANCE_IF_SMALL: f64 = 0.007;
const TOLERANCE_IF_LARGE: f64 = 0.07;

/// Whether a log p-value may stand, if it is off by no more than `error`.
pub(super) fn is_close_enough(log_pvalue: f64, error: f64) -> bool {
    let is_small = log_pvalue < libm::log(SMALL_PVALUE);
    error < if is_small { TOLERANCE_IF_SMALL } else { TOLERANCE_IF_LARGE }
}

/// About the error of a log p-value for each unit of error in its statistic.
pub(super) fn sensitivity(statistic: f64) -> f64 {
    statistic + 1.0 / (1.0 + statistic)
}
