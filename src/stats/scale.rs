//! The scales on which intervals are made.

use libm::{exp, log, pow};

/// The scale on which an interval is symmetric. All but the first keep a chance p within [0, 1].
#[derive(Clone, Copy)]
pub(crate) enum Scale {
    Linear,
    /// log(−log p).
    LogLog,
    /// log(−log(1 − p)).
    ComplementaryLogLog,
    /// log(p / (1 − p)).
    Logit,
}

impl Scale {
    /// Moves `estimate` by the step on this scale that equals `change` to first order.
    pub fn bound(self, estimate: f64, change: f64) -> f64 {
        match self {
            Self::Linear => estimate + change,
            _ if change == 0.0 || estimate <= 0.0 || estimate >= 1.0 => estimate,
            Self::LogLog => pow(estimate, exp(change / (estimate * log(estimate)))),
            Self::ComplementaryLogLog => 1.0 - Self::LogLog.bound(1.0 - estimate, -change),
            Self::Logit => {
                let odds_ratio = exp(-change / (estimate * (1.0 - estimate)));
                estimate / (estimate + (1.0 - estimate) * odds_ratio)
            }
        }
    }
}
