//! The curves that follow from the hazards of all causes together.

use std::ops::Range;

use super::{Hazards, WHOLE};
use crate::curves::{Baseline, Curve, IncidenceRisk};
use crate::error::Result;
use crate::events::{Cause, TimeGrid, Times};
use crate::forest::{Average, Formula, Pass};

/// With more event times than four times this, they are taken in pieces. A piece has at most this
/// fraction of them, and of the baseline hazard. Within it, the chance of being event-free falls
/// in a straight line with the hazard.
const PIECES: usize = 128;

/// A model for each cause.
pub(super) struct CauseModels<'a> {
    pub models: &'a [Hazards],
    times: &'a Times,
    /// The number of training times by the end of each piece. One cause needs none.
    ends: Vec<u32>,
}

/// What the models make of some rows.
pub(super) struct Ratios<'a> {
    /// For each cause, each row's relative hazard.
    pub by_cause: Vec<Vec<f64>>,
    /// Given a model and a row, the fit whose baseline applies.
    fit_of: Box<FitOf<'a>>,
}

/// One of those rows.
#[derive(Clone, Copy)]
pub(super) struct RowRatios<'a> {
    ratios: &'a Ratios<'a>,
    row: usize,
}

type FitOf<'a> = dyn Fn(&Hazards, usize) -> usize + Sync + 'a;

impl<'a> Ratios<'a> {
    /// From each cause's log hazards in this pass.
    pub fn of(logs: &[Vec<f64>], pass: &'a Pass) -> Self {
        Self::new(logs, Box::new(|model, row| model.fit_for(pass.training_row(row))))
    }

    pub(super) fn row(&'a self, row: usize) -> RowRatios<'a> {
        RowRatios { ratios: self, row }
    }

    pub fn new(logs: &[Vec<f64>], fit_of: Box<FitOf<'a>>) -> Self {
        let ratios = |logs: &Vec<f64>| logs.iter().copied().map(libm::exp).collect();
        Self { by_cause: logs.iter().map(ratios).collect(), fit_of }
    }
}

impl<'a> CauseModels<'a> {
    pub fn new(models: &'a [Hazards], times: &'a Times) -> Self {
        let (mut ends, n_times) = (Vec::new(), times.len() as u32);
        if models.len() > 1 {
            let hazard = |ranks: Range<u32>| {
                models.iter().map(|m| m.baseline(WHOLE, ranks.clone())).sum::<f64>()
            };
            let events: Vec<_> =
                (0..n_times).filter(|&rank| times.has_event[rank as usize]).collect();
            let most_events = if events.len() <= 4 * PIECES { 1 } else { events.len() / PIECES };
            let (most_hazard, mut first) = (hazard(0..n_times) / PIECES as f64, 0);
            for (index, &rank) in events.iter().enumerate().skip(1) {
                if index - first >= most_events || hazard(events[first]..rank + 1) > most_hazard {
                    ends.push(rank);
                    first = index;
                }
            }
            ends.push(n_times);
        }
        Self { models, times, ends }
    }

    pub fn log_hazards(&self, pass: &Pass) -> Result<Vec<Vec<f64>>> {
        self.models.iter().map(|model| model.log_hazards(pass)).collect()
    }

    pub fn ratios<'b>(&self, pass: &'b Pass) -> Result<Ratios<'b>> {
        Ok(Ratios::of(&self.log_hazards(pass)?, pass))
    }

    /// A row's cumulative hazard of a cause over the times with these ranks.
    #[inline]
    fn hazard(&self, RowRatios { ratios, row }: RowRatios, cause: Cause, ranks: Range<u32>) -> f64 {
        let of = |index: usize| {
            let model = &self.models[index];
            ratios.by_cause[index][row] * model.baseline((ratios.fit_of)(model, row), ranks.clone())
        };
        if let Cause::One(index) = cause { of(index) } else { (0..self.models.len()).map(of).sum() }
    }

    /// Appends a row's curve at the grid's times.
    pub fn read_at(&self, row: RowRatios, curve: Curve, grid: &TimeGrid, values: &mut Vec<f64>) {
        let mut by_end = Vec::with_capacity(grid.ends.len());
        self.read(row, curve, &grid.ends, &mut by_end);
        values.extend(grid.slots.iter().map(|&slot| by_end[slot as usize]));
    }

    /// Appends a row's curve after each of these numbers of training times, which increase.
    pub fn read(&self, row: RowRatios, curve: Curve, ends: &[u32], values: &mut Vec<f64>) {
        let (cause, period) = match curve {
            Curve::CumulativeHazard(cause) => {
                return values.extend(ends.iter().map(|&end| self.hazard(row, cause, 0..end)));
            }
            Curve::Spared(cause) => (cause, 0..self.times.len() as u32),
            Curve::SparedWithin(cause, periods) => (cause, periods.ranks[row.row].clone()),
        };
        let ends = ends.iter().map(|&end| end.clamp(period.start, period.end));
        if self.models.len() == 1 {
            return values
                .extend(ends.map(|end| libm::exp(-self.hazard(row, cause, period.start..end))));
        }
        let (mut start, mut event_free, mut spared) = (period.start, 1.0, 1.0);
        let mut piece = self.ends.partition_point(|&end| end <= start).min(self.ends.len() - 1);
        // The chance of leaving within a piece, and the same for each unit of hazard.
        let leaving = |ranks: Range<u32>| {
            let hazard = self.hazard(row, Cause::Any, ranks);
            let chance = -libm::expm1(-hazard);
            (chance, if hazard > 0.0 { chance / hazard } else { 0.0 })
        };
        let (mut chance, mut per_unit) = leaving(start..self.ends[piece]);
        for end in ends {
            while self.ends[piece] < end {
                spared -= event_free * per_unit * self.hazard(row, cause, start..self.ends[piece]);
                (start, event_free, piece) =
                    (self.ends[piece], event_free * (1.0 - chance), piece + 1);
                (chance, per_unit) = leaving(start..self.ends[piece]);
            }
            let lost = event_free * per_unit * self.hazard(row, cause, start..end);
            values.push((spared - lost).max(0.0));
        }
    }

    /// The mean of a number over the models of a cause, or of all. Each counts by its baseline hazard
    /// after `end` training times.
    pub fn mean_of(&self, cause: Cause, end: u32, of_model: impl Fn(usize) -> f64) -> f64 {
        let (mut sum, mut total) = (0.0, f64::MIN_POSITIVE);
        for index in (0..self.models.len()).filter(|&index| cause.includes(index as u32)) {
            let weight = self.models[index].baseline(WHOLE, 0..end);
            (sum, total) = (sum + weight * of_model(index), total + weight);
        }
        sum / total
    }

    /// The training rows' mean chance of being spared a cause, if the models know those rows' hazards.
    pub fn average(&self, cause: Cause, grid: &TimeGrid, n_features: usize) -> Option<Average> {
        let groups = &self.models[0].groups;
        let logs = |model: &Hazards| Vec::from_iter(model.groups.iter().map(|group| group.1));
        if groups.is_empty() || self.models.iter().any(|own| own.groups.len() != groups.len()) {
            return None;
        }
        let ratios =
            Ratios::new(&Vec::from_iter(self.models.iter().map(logs)), Box::new(|_, _| WHOLE));
        let (mut lost, mut variances) = (vec![0.0; grid.times.len()], vec![0.0; n_features]);
        for (group, (share, _)) in groups.iter().enumerate() {
            let mut curve = Vec::new();
            self.read_at(ratios.row(group), Curve::Spared(cause), grid, &mut curve);
            lost.iter_mut().zip(curve).for_each(|(lost, spared)| *lost += share * (1.0 - spared));
        }
        let own = self.models.iter().zip(0..).filter(|own| cause.includes(own.1));
        own.for_each(|(model, _)| model.add_variances(&mut variances));
        Some(Average { prediction: lost.iter().map(|lost| 1.0 - lost).collect(), variances })
    }

    /// For each of these causes, a new row's chance of being spared by the grid's times.
    pub fn formulas(&self, causes: &[Cause], grid: &TimeGrid) -> Vec<Formula<'a>> {
        let ratios = Vec::from_iter(self.models.iter().map(|model| model.formula().exp()));
        if let [model] = self.models {
            let spared = (ratios[0].clone() * model.baselines_at(grid) * -1.0).exp();
            return vec![spared; causes.len()];
        }
        let hazard = |cause: Cause, spans: &[Range<u32>]| {
            let own = self.models.iter().zip(&ratios).zip(0..).filter(|own| cause.includes(own.1));
            Formula::total(own.map(|((model, ratio), _)| {
                ratio.clone()
                    * Vec::from_iter(spans.iter().map(|span| model.baseline(WHOLE, span.clone())))
            }))
        };
        let (stretches, places) = grid.stretches(&self.ends);
        let (piece_of, stretches): (Vec<_>, Vec<_>) = stretches.into_iter().unzip();
        let piece =
            |index: usize| index.checked_sub(1).map_or(0, |last| self.ends[last])..self.ends[index];
        let pieces = Vec::from_iter((0..=piece_of[piece_of.len() - 1]).map(piece));
        let within = hazard(Cause::Any, &pieces);
        let event_free = (within.clone().running_totals() * -1.0).exp().take(0..pieces.len());
        let per_unit =
            (within.clone() * -1.0).exp().complement() / within.at_least(f64::MIN_POSITIVE);
        let rates = (event_free * per_unit).take(piece_of);
        let of_cause = |&cause: &Cause| {
            let lost = rates.clone() * hazard(cause, &stretches);
            lost.running_totals().take(places.clone()).complement()
        };
        causes.iter().map(of_cause).collect()
    }

    /// Each row's incidence of a cause, summed over the event times as a forest's risk is. For a
    /// survival outcome it is the log hazard.
    pub fn risks(&self, logs: &[Vec<f64>], cause: Cause) -> Vec<f64> {
        let Cause::One(index) = cause else { return logs[0].clone() };
        let baseline =
            Baseline(self.models.iter().map(|model| model.baselines[WHOLE].clone()).collect());
        let risk = IncidenceRisk::new(&baseline, self.times, self.models.len());
        let of_row = |row: usize| {
            risk.of(&Vec::from_iter(logs.iter().map(|logs| libm::exp(logs[row]))), index)
        };
        (0..logs[0].len()).map(of_row).collect()
    }
}
