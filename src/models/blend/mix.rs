//! How the forest and the sum of the other parts are put together.

use serde::{Deserialize, Serialize};

use crate::forest::Formula;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Mix {
    /// The forest's share.
    pub weight: f64,
    /// Both parts shrink towards the mean, and so does averaging them. This factor, from 1 up,
    /// stretches the rows' log hazards apart again.
    pub stretch: f64,
    /// The forest's mean log risk over the training rows.
    pub centre: f64,
    /// Stretching would raise the hazard of all rows together. This is taken off its log.
    #[serde(default)]
    pub excess: f64,
}

/// What the parts make of one row.
#[derive(Clone, Copy)]
pub(super) struct Risks {
    pub forest: f64,
    /// A log hazard, centred.
    pub cox: f64,
}

impl Mix {
    pub const EVEN: Self = Self { weight: 0.5, stretch: 1.0, centre: 0.0, excess: 0.0 };
    /// A forest may give a risk of 0, whose log would be stretched without end.
    const LEAST_LOG_RISK: f64 = -4.0;

    /// The row's log hazard relative to the mean.
    pub fn risk(self, risks: Risks) -> f64 {
        let forest = libm::log(risks.forest.max(0.0)) - self.centre;
        let forest =
            if risks.forest.is_nan() { f64::NAN } else { forest.max(Self::LEAST_LOG_RISK) };
        self.stretch * (self.weight * forest + (1.0 - self.weight) * risks.cox)
    }

    /// What the stretch multiplies a row's hazard by.
    pub fn stretched(self, risks: Risks) -> f64 {
        libm::exp(self.risk(risks) * (1.0 - 1.0 / self.stretch) - self.excess)
    }

    /// What the forest's cumulative hazard and Cox's baseline are multiplied by, before they are added.
    pub fn factors(self, risks: Risks) -> [f64; 2] {
        let stretched = self.stretched(risks);
        [stretched * self.weight, stretched * (1.0 - self.weight) * libm::exp(risks.cox)]
    }

    /// The blend's [`survival`], from the forest's survival and risk, and from the log hazard and the
    /// baseline of the other parts.
    pub fn formula<'a>(
        self,
        survival: Formula<'a>,
        risk: Formula<'a>,
        cox: Formula<'a>,
        baseline: Vec<f64>,
    ) -> Formula<'a> {
        let mut log_risk = cox.clone() * (1.0 - self.weight);
        let mut log_survival = cox.exp() * baseline * (self.weight - 1.0);
        if self.weight > 0.0 {
            let centred = (risk.at_least(0.0).log() - self.centre).at_least(Self::LEAST_LOG_RISK);
            log_risk = log_risk + centred * self.weight;
            log_survival = log_survival + survival.at_least(0.0).log() * self.weight;
        }
        ((log_risk * (self.stretch - 1.0) - self.excess).exp() * log_survival).exp()
    }

    /// The derivatives of the blend's [`survival`] by the forest's survival and by the forest's risk.
    pub fn slopes(self, risks: Risks, forest: f64, baseline: f64) -> [f64; 2] {
        let factors = self.factors(risks);
        let blended = survival(factors, forest, baseline);
        if blended == 0.0 || self.weight == 0.0 {
            return [0.0; 2];
        }
        let is_at_floor = libm::log(risks.forest.max(0.0)) - self.centre <= Self::LEAST_LOG_RISK;
        let by_log_risk = blended * libm::log(blended) * (self.stretch - 1.0) * self.weight;
        [blended * factors[0] / forest, if is_at_floor { 0.0 } else { by_log_risk / risks.forest }]
    }

    pub fn is_valid(self) -> bool {
        (0.0..=1.0).contains(&self.weight)
            && (1.0..=2.0).contains(&self.stretch)
            && self.centre.abs().max(self.excess.abs()) < 100.0
    }
}

/// The blend's survival, from the forest's, and the baseline hazard over the same time.
#[inline]
pub(super) fn survival([of_forest, of_baseline]: [f64; 2], forest: f64, baseline: f64) -> f64 {
    // A forest with no share may have a curve of 0.
    let forest = if of_forest == 0.0 { 0.0 } else { of_forest * libm::log(forest) };
    libm::exp(forest - of_baseline * baseline)
}
