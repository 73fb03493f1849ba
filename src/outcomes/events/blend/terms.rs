//! The columns of the Cox model: each feature as one standardised term or several.

use crate::parallel;
use serde::{Deserialize, Serialize};

use crate::data::Aligned;
use crate::error::Result;
use crate::job;

/// Values beyond this share from either end are clipped, so that an outlier has no leverage.
const CLIPPED_SHARE: usize = 100;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Term {
    pub feature: usize,
    pub kind: Kind,
    mean: f64,
    pub scale: f64,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    /// The value, clipped to these limits. A missing one counts as the mean.
    Clipped(f64, f64),
    /// Whether it is this unordered level.
    Level(u32),
    Missing,
}

impl Kind {
    #[inline]
    fn of(self, value: f64) -> f64 {
        match self {
            Self::Clipped(low, high) => value.clamp(low, high),
            Self::Level(_) if value.is_nan() => value,
            Self::Level(level) => f64::from(u8::from(value == f64::from(level))),
            Self::Missing => f64::from(u8::from(value.is_nan())),
        }
    }
}

impl Term {
    /// `None` if it is constant. `weights` may be empty.
    fn new(feature: usize, kind: Kind, values: &[f64], weights: &[f64]) -> Option<Self> {
        let observed =
            || values.iter().map(|&value| kind.of(value)).filter(|value| !value.is_nan());
        let (low, high) = observed()
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (range, n) = (
            Some(high - low).filter(|range| range.is_normal() && *range > 0.0)?,
            observed().count() as f64,
        );
        // In units of the range, so that no square overflows.
        let (sum, squares) = observed()
            .map(|value| (value - low) / range)
            .fold((0.0, 0.0), |(sum, squares), u| (sum + u, squares + u * u));
        let spread = (squares / n - (sum / n) * (sum / n)).sqrt();
        // A rare yes or no is scaled as an even one is, or the penalty would hardly hold it.
        let spread = if sum == squares { 0.5 } else { spread };
        // A log hazard of 0 must be that of the population's average member.
        let pairs = values
            .iter()
            .map(|&value| kind.of(value))
            .zip(weights)
            .filter(|(value, _)| !value.is_nan());
        let weighted = pairs.fold((0.0, 0.0), |(sum, total), (value, weight)| {
            (sum + weight * (value - low) / range, total + weight)
        });
        let (sum, n) = if weights.is_empty() { (sum, n) } else { weighted };
        Some(Self { feature, kind, mean: low + range * (sum / n), scale: range * spread })
    }

    #[inline]
    pub fn of(&self, value: f64) -> f64 {
        let standardised = (self.kind.of(value) - self.mean) / self.scale;
        if standardised.is_nan() { 0.0 } else { standardised }
    }

    /// Writes its values in these rows.
    pub fn read(&self, x: &Aligned, rows: &[u32], values: &mut [f64]) {
        crate::data::with_reader!(x.view(self.feature), |read| {
            values.iter_mut().zip(rows).for_each(|(value, &row)| *value = self.of(read(row)))
        });
    }

    pub fn is_valid(&self, n_features: usize) -> bool {
        self.feature < n_features
            && self.scale > 0.0
            && !matches!(self.kind, Kind::Clipped(low, high) if low > high)
    }
}

/// The terms of all features in turn, from these rows and their weights, if they have any.
pub(super) fn terms(x: &Aligned, rows: &[u32], weights: &[f64]) -> Result<Vec<Term>> {
    let of_feature = |(): &mut (), feature: usize| {
        job::checkpoint()?;
        let values: Vec<_> = crate::data::with_reader!(x.view(feature), |read| rows
            .iter()
            .map(|&row| read(row))
            .collect());
        let mut kinds: Vec<_> = match x.schema.unordered_levels(feature) {
            // The second of two levels says all that the first does.
            Some(2) => vec![Kind::Level(1)],
            Some(n_levels) => (0..n_levels as u32).map(Kind::Level).collect(),
            None => limits(&values).into_iter().collect(),
        };
        kinds.extend(values.iter().any(|value| value.is_nan()).then_some(Kind::Missing));
        let term = |kind| job::checkpoint().map(|()| Term::new(feature, kind, &values, weights));
        kinds.into_iter().map(term).filter_map(Result::transpose).collect::<Result<Vec<_>>>()
    };
    Ok(parallel::map_indices(x.n_features(), of_feature)?.concat())
}

/// A marker too rare to survive the clipping is not clipped.
fn limits(values: &[f64]) -> Option<Kind> {
    let mut finite: Vec<_> = values.iter().copied().filter(|value| value.is_finite()).collect();
    let (last, tail) = (finite.len().checked_sub(1)?, finite.len() / CLIPPED_SHARE);
    let mut nth = |index: usize| *finite.select_nth_unstable_by(index, f64::total_cmp).1;
    let (low, high) = (nth(tail), nth(last - tail));
    Some(if low < high { Kind::Clipped(low, high) } else { Kind::Clipped(nth(0), nth(last)) })
}
