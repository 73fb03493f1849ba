//! Standardised functions of a feature, which a model keeps in order to predict new rows.

use serde::{Deserialize, Serialize};

use crate::data::{Aligned, with_reader};
use crate::error::Result;
use crate::stats::linear::interpolate;
use crate::{job, parallel};

/// Values beyond this share from either end are clipped, so that an outlier has no leverage.
const CLIPPED_SHARE: usize = 100;
/// A curve is straight between up to this many steps of quantiles, which come from about so many rows.
const SEGMENTS: usize = 16;
const SAMPLED_ROWS: usize = 4000;
const MOST_COSINES: usize = 5;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Term {
    pub feature: usize,
    pub kind: Kind,
    mean: f64,
    pub scale: f64,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    /// The value, clipped to these limits. A missing one counts as the mean.
    Clipped(f64, f64),
    /// Whether it is this unordered level.
    Level(u32),
    Missing,
    /// The line through these values and heights, which is flat beyond them.
    Curve(Vec<(f64, f64)>),
}

impl Kind {
    #[inline]
    fn of(&self, value: f64) -> f64 {
        match *self {
            Self::Curve(ref points) => interpolate(points, value),
            Self::Clipped(low, high) => value.clamp(low, high),
            Self::Level(_) if value.is_nan() => value,
            Self::Level(level) => f64::from(u8::from(value == f64::from(level))),
            Self::Missing => f64::from(u8::from(value.is_nan())),
        }
    }

    /// Values between which it is straight, and beyond which it is flat. A level's code is a whole number.
    pub fn knots(&self) -> Vec<f64> {
        match *self {
            Self::Curve(ref points) => points.iter().map(|point| point.0).collect(),
            Self::Clipped(low, high) => vec![low, high],
            Self::Level(level) => [-1.0, 0.0, 1.0].map(|step| f64::from(level) + step).into(),
            Self::Missing => vec![0.0],
        }
    }
}

impl Term {
    /// It is `None` if the term is constant. `weights` may be empty.
    fn new(feature: usize, kind: Kind, values: &[f64], weights: &[f64]) -> Option<Self> {
        let observed =
            || values.iter().map(|&value| kind.of(value)).filter(|value| !value.is_nan());
        let (low, high) = observed()
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let range = Some(high - low).filter(|range| range.is_normal() && *range > 0.0)?;
        let n = observed().count() as f64;
        // In units of the range, so that no square overflows.
        let (sum, squares) = observed()
            .map(|value| (value - low) / range)
            .fold((0.0, 0.0), |(sum, squares), u| (sum + u, squares + u * u));
        let spread = (squares / n - (sum / n) * (sum / n)).sqrt();
        // A rare yes or no is scaled as an even one is, or the penalty would hardly hold it.
        let spread = if sum == squares { 0.5 } else { spread };
        // A log hazard of 0 must be that of the population's average member.
        let mut weighted = (0.0, 0.0);
        for (value, weight) in values.iter().map(|&value| kind.of(value)).zip(weights) {
            if !value.is_nan() {
                weighted = (weighted.0 + weight * (value - low) / range, weighted.1 + weight);
            }
        }
        let (sum, n) = if weights.is_empty() { (sum, n) } else { weighted };
        Some(Self { feature, kind, mean: low + range * (sum / n), scale: range * spread })
    }

    #[inline]
    pub fn of(&self, value: f64) -> f64 {
        let standardised = (self.kind.of(value) - self.mean) / self.scale;
        if standardised.is_nan() { 0.0 } else { standardised }
    }

    /// If it has two values, the share of the rows with the higher. A step between them is 2 in [`Self::of`].
    pub fn share_of_indicator(&self) -> Option<f64> {
        match self.kind {
            Kind::Level(_) | Kind::Missing => Some(self.mean),
            Kind::Clipped(low, high) if self.scale == (high - low) * 0.5 => {
                Some((self.mean - low) / (high - low))
            }
            _ => None,
        }
    }

    /// About its variance among the training rows.
    pub fn variance(&self) -> f64 {
        match (&self.kind, self.share_of_indicator()) {
            (_, Some(share)) => 4.0 * share * (1.0 - share),
            (Kind::Curve(points), _) => {
                let squares = points.iter().map(|&(value, _)| self.of(value) * self.of(value));
                squares.sum::<f64>() / points.len() as f64
            }
            _ => 1.0,
        }
    }

    /// Writes its values in these rows.
    pub fn read(&self, x: &Aligned, rows: &[u32], values: &mut [f64]) {
        with_reader!(x.view(self.feature), |read| {
            values.iter_mut().zip(rows).for_each(|(value, &row)| *value = self.of(read(row)))
        });
    }

    pub fn is_valid(&self, n_features: usize) -> bool {
        self.feature < n_features
            && self.scale > 0.0
            && !matches!(self.kind, Kind::Clipped(low, high) if low > high)
            && !matches!(&self.kind, Kind::Curve(points) if points.len() < 2)
    }
}

/// The straight terms of these features in turn, from these rows and their weights, if they have any.
pub(crate) fn of_features(
    x: &Aligned,
    features: &[usize],
    rows: &[u32],
    weights: &[f64],
) -> Result<Vec<Term>> {
    let of_feature = |(): &mut (), index: usize| {
        job::checkpoint()?;
        let feature = features[index];
        let values: Vec<_> =
            with_reader!(x.view(feature), |read| rows.iter().map(|&row| read(row)).collect());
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
    Ok(parallel::map_indices(features.len(), of_feature)?.concat())
}

/// For each numeric term, up to five cosines of its rank, without their straight parts. The faster
/// ones are scaled down, so that a ridge penalty favours smooth curves.
pub(crate) fn curves(
    x: &Aligned,
    straight: &[Term],
    rows: &[u32],
    weights: &[f64],
) -> Result<Vec<Term>> {
    let step = rows.len().div_ceil(SAMPLED_ROWS);
    let weights = Vec::from_iter(weights.iter().copied().step_by(step));
    let of_term = |term: &Term| {
        job::checkpoint()?;
        let (Kind::Clipped(..), column) = (&term.kind, x.view(term.feature)) else {
            return Ok(Vec::new());
        };
        let values =
            Vec::from_iter(rows.iter().step_by(step).map(|&row| term.kind.of(column.get(row))));
        let mut sorted = Vec::from_iter(values.iter().copied().filter(|value| !value.is_nan()));
        sorted.sort_unstable_by(f64::total_cmp);
        let (n, last) = (sorted.len() as f64, sorted.len().saturating_sub(1));
        let mut knots =
            Vec::from_iter((0..=SEGMENTS).filter_map(|k| sorted.get(k * last / SEGMENTS).copied()));
        knots.dedup();
        let rank = |knot: f64| {
            (sorted.partition_point(|&v| v < knot) + sorted.partition_point(|&v| v <= knot)) as f64
                / (2.0 * n)
        };
        let mean = sorted.iter().map(|&value| term.of(value)).sum::<f64>() / n;
        let centred = |value: f64| term.of(value) - mean;
        let cosine = |k: usize| {
            let height = |knot| libm::cos(std::f64::consts::PI * k as f64 * rank(knot));
            let mut points = Vec::from_iter(knots.iter().map(|&knot| (knot, height(knot))));
            let products: f64 = sorted.iter().map(|&v| centred(v) * interpolate(&points, v)).sum();
            let slope = products / sorted.iter().map(|&v| centred(v) * centred(v)).sum::<f64>();
            points.iter_mut().for_each(|(knot, height)| *height -= slope * centred(*knot));
            let curve = Term::new(term.feature, Kind::Curve(points), &values, &weights)?;
            Some(Term { scale: k as f64 * (k as f64).sqrt(), ..curve })
        };
        Ok((1..=MOST_COSINES.min(knots.len().saturating_sub(2))).filter_map(cosine).collect())
    };
    Ok(parallel::map(straight, of_term)?.concat())
}

/// A marker too rare to survive the clipping is not clipped.
fn limits(values: &[f64]) -> Option<Kind> {
    let mut finite: Vec<_> = values.iter().copied().filter(|value| value.is_finite()).collect();
    let (last, tail) = (finite.len().checked_sub(1)?, finite.len() / CLIPPED_SHARE);
    let mut nth = |index: usize| *finite.select_nth_unstable_by(index, f64::total_cmp).1;
    let (low, high) = (nth(tail), nth(last - tail));
    Some(if low < high { Kind::Clipped(low, high) } else { Kind::Clipped(nth(0), nth(last)) })
}

/// Writes the values of each term in these rows, one term after another.
pub(crate) fn read(x: &Aligned, rows: &[u32], terms: &[Term], columns: &mut [f64]) -> Result<()> {
    let read_term = |(values, term): (_, &Term)| {
        term.read(x, rows, values);
        job::checkpoint()
    };
    parallel::map(columns.chunks_mut(rows.len()).zip(terms), read_term).map(drop)
}
