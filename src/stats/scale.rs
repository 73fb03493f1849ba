//! The scales on which intervals are made.

use libm::{exp, log, pow};

/// The scale on which an interval is symmetric. The last three keep a chance p within [0, 1].
#[derive(Clone, Copy)]
pub(crate) enum Scale {
    Linear,
    Log,
    /// log(−log p).
    LogLog,
    /// log(−log(1 − p)).
    ComplementaryLogLog,
    /// log(p / (1 − p)).
    Logit,
}

impl Scale {
    pub fn of(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log => log(value),
            Self::LogLog => log(-log(value)),
            Self::ComplementaryLogLog => Self::LogLog.of(1.0 - value),
            Self::Logit => log(value / (1.0 - value)),
        }
    }

    /// Moves `value` by a step on this scale.
    pub fn moved(self, value: f64, step: f64) -> f64 {
        match self {
            Self::Linear => value + step,
            Self::Log if value > 0.0 => value * exp(step),
            _ if step == 0.0 || value <= 0.0 || value >= 1.0 => value,
            Self::Log => value,
            Self::LogLog => pow(value, exp(step)),
            Self::ComplementaryLogLog => 1.0 - Self::LogLog.moved(1.0 - value, step),
            Self::Logit => value / (value + (1.0 - value) * exp(-step)),
        }
    }

    /// The change in `value` for a small step on this scale, over that step.
    pub fn slope(self, value: f64) -> f64 {
        match self {
            Self::Linear => 1.0,
            Self::Log => value,
            Self::LogLog => value * log(value),
            Self::ComplementaryLogLog => -Self::LogLog.slope(1.0 - value),
            Self::Logit => value * (1.0 - value),
        }
    }

    /// Moves `estimate` by the step on this scale that equals `change` to first order.
    pub fn bound(self, estimate: f64, change: f64) -> f64 {
        self.moved(estimate, change / self.slope(estimate))
    }
}
