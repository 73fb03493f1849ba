//! Every quantity of times to events, for any model that gives [`Curves`].

use std::cell::Cell;

use super::history::Histories;
use super::ranking::tree_risks;
use super::{Curve, Curves, Periods, first_time};
use crate::error::{Error, Result, require};
use crate::events::{Cause, TimeGrid, Times};
use crate::forest::{Average, Formula, Jackknife, Pass, Predictor, StandardError, TreeRisks};
use crate::memory;
use crate::quantity::{Quantity, Start};
use crate::stats::scale::Scale;
use crate::tree::{LeafWeight, Tree};

/// What is computed for each cause.
enum Measure {
    Risk,
    /// The chance of being spared, or its complement.
    Chance {
        is_incidence: bool,
    },
    CumulativeHazard,
    /// The first time at which the chance of being spared is this level or less.
    Quantile {
        level: f64,
    },
    /// The area under the chance of being spared, or above it.
    Area {
        horizon: f64,
        is_lost: bool,
    },
}

struct EventPredictor<'a> {
    curves: Box<dyn Curves + 'a>,
    measure: Measure,
    causes: Vec<Cause>,
    has_cause_axis: bool,
    grid: TimeGrid,
    start: &'a Start,
}

pub(crate) fn predictor<'a>(
    curves: Box<dyn Curves + 'a>,
    quantity: &'a Quantity,
) -> Result<Box<dyn Predictor + 'a>> {
    let leaves = curves.forest().leaves;
    let (each, any, origin) = (leaves.causes(), vec![Cause::Any], &Start::Origin);
    let (measure, causes, times, start): (_, _, &[f64], _) = match *quantity {
        Quantity::Risk { cause } => (Measure::Risk, vec![leaves.cause(cause)?], &[], origin),
        Quantity::Survival { ref times, ref start } => {
            (Measure::Chance { is_incidence: false }, any, times, start)
        }
        Quantity::Incidence { ref times, ref start } => {
            (Measure::Chance { is_incidence: true }, each, times, start)
        }
        Quantity::CumulativeHazard { ref times } => {
            (Measure::CumulativeHazard, each, times, origin)
        }
        Quantity::Quantile { q, cause, ref start } => {
            require(q > 0.0 && q < 1.0, "q", q, "in (0, 1)")?;
            // A curve that lands exactly on the level must not miss it through rounding.
            let level = 1.0 - q + q.min(1.0 - q) * 1e-9;
            let cause = cause.map_or(Ok(Cause::Any), |cause| leaves.cause(cause))?;
            let is_compounded = matches!(start, Start::Histories { .. });
            let times = if is_compounded { leaves.times } else { &[][..] };
            (Measure::Quantile { level }, vec![cause], times, start)
        }
        Quantity::RestrictedMean { horizon } => {
            (Measure::Area { horizon, is_lost: false }, any, &[], origin)
        }
        Quantity::TimeLost { horizon } => {
            (Measure::Area { horizon, is_lost: true }, each, &[], origin)
        }
        _ => return Err(quantity.refusal("a quantity of times to events, such as Survival")),
    };
    if let Measure::Area { horizon, .. } = measure {
        let is_time = horizon.is_finite() && horizon >= 0.0;
        require(is_time, "horizon", horizon, "finite and not negative")?;
    }
    let has_cause_axis = match quantity {
        Quantity::Incidence { .. } | Quantity::TimeLost { .. } => true,
        Quantity::CumulativeHazard { .. } => leaves.has_causes,
        _ => false,
    };
    let grid = TimeGrid::new(times, leaves.times)?;
    Ok(Box::new(EventPredictor { curves, measure, causes, has_cause_axis, grid, start }))
}

impl EventPredictor<'_> {
    fn times(&self) -> &Times {
        self.curves.forest().leaves.times
    }

    /// The length of the axis of times, if the result has one.
    fn n_times(&self) -> Option<usize> {
        matches!(self.measure, Measure::Chance { .. } | Measure::CumulativeHazard)
            .then_some(self.grid.times.len())
    }

    /// Calls `of_cause` for each cause, and puts its results for each row side by side.
    fn by_cause<T: Clone + Default>(
        &self,
        of_cause: &dyn Fn(Cause) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        let (n_causes, n_values) = (self.causes.len(), self.n_times().unwrap_or(1).max(1));
        let mut result = Vec::new();
        for (index, &cause) in self.causes.iter().enumerate() {
            let own = of_cause(cause)?;
            if n_causes == 1 {
                return Ok(own);
            } else if index == 0 {
                result = memory::matrix(own.len() / n_values, n_causes * n_values)?;
            }
            let places = result.chunks_mut(n_values).skip(index).step_by(n_causes);
            places
                .zip(own.chunks(n_values))
                .for_each(|(place, values)| place.clone_from_slice(values));
        }
        Ok(result)
    }

    /// The curves of being spared from their start; or with a `level`, when each falls to it.
    fn spared(&self, pass: &Pass, cause: Cause, level: Option<f64>) -> Result<Vec<f64>> {
        let (curves, grid, n_rows) = (&self.curves, &self.grid, pass.x.n_rows());
        let is_above = |value: f64| level.filter(|_| !value.is_nan()).map(|level| value > level);
        let by_row = |curve| match level {
            Some(_) => curves.first_times(pass, curve, &|_, _, value| is_above(value)),
            None => curves.at(pass, curve, grid),
        };
        match self.start {
            Start::Origin => by_row(Curve::Spared(cause)),
            Start::Given(given) => {
                by_row(Curve::SparedWithin(cause, &Periods::from(given, n_rows, self.times())?))
            }
            Start::Histories { starts, subjects, labels } => {
                let histories = Histories::new(starts, subjects, labels, n_rows, self.times())?;
                let within =
                    |cause| curves.at(pass, Curve::SparedWithin(cause, &histories.periods), grid);
                let own = within(cause)?;
                let any = (cause != Cause::Any).then(|| within(Cause::Any)).transpose()?;
                let whole = histories.compound(&own, any.as_ref().unwrap_or(&own))?;
                let search = |curve: &[f64]| {
                    first_time(self.times(), 0..curve.len(), &mut |end| {
                        is_above(curve[end as usize - 1])
                    })
                };
                Ok(match level {
                    Some(_) => whole.chunks(grid.times.len()).map(search).collect(),
                    None => whole,
                })
            }
        }
    }

    /// Turns what was computed of being spared into the measure. NaN stays NaN.
    fn complement(&self, values: &mut [f64]) {
        let whole = match self.measure {
            Measure::Chance { is_incidence: true } => 1.0,
            Measure::Area { horizon, is_lost: true } => horizon,
            _ => return,
        };
        values.iter_mut().for_each(|value| *value = (whole - *value).clamp(0.0, whole));
    }

    /// Intervals, formulas and the estimates of single leaves exist for these chances only.
    fn require_chance_from_origin(&self) -> Result<()> {
        if matches!((&self.measure, self.start), (Measure::Chance { .. }, Start::Origin)) {
            return Ok(());
        }
        Err(Error::NotEstimable(
            "this needs survival or incidences from the start of follow-up; ask for those".into(),
        ))
    }
}

impl Predictor for EventPredictor<'_> {
    fn axes(&self) -> Vec<usize> {
        self.has_cause_axis.then_some(self.causes.len()).into_iter().chain(self.n_times()).collect()
    }

    fn n_results(&self, n_rows: usize) -> usize {
        if let Start::Histories { labels, .. } = self.start { labels.len() } else { n_rows }
    }

    fn evaluate(&self, pass: &Pass) -> Result<Vec<f64>> {
        let mut values = self.by_cause(&|cause| match self.measure {
            Measure::Risk => self.curves.risks(pass, cause),
            Measure::Chance { .. } => self.spared(pass, cause, None),
            Measure::CumulativeHazard => {
                self.curves.at(pass, Curve::CumulativeHazard(cause), &self.grid)
            }
            Measure::Quantile { level } => self.spared(pass, cause, Some(level)),
            Measure::Area { horizon, .. } => self.curves.areas(pass, cause, horizon),
        })?;
        self.complement(&mut values);
        Ok(values)
    }

    fn of_leaf(&self, tree: &Tree, node: usize, values: &mut [f64]) -> Result<()> {
        self.require_chance_from_origin()?;
        self.curves.require_curves_in_leaves()?;
        let (leaves, record) = (self.curves.forest().leaves, tree.record(tree.leaf_at(node)));
        let by_cause = values.chunks_mut(self.grid.times.len().max(1));
        for (&cause, values) in self.causes.iter().zip(by_cause) {
            leaves.spared(record, cause, &self.grid, values);
        }
        self.complement(values);
        Ok(())
    }

    fn require_mean_of_leaves(&self) -> Result<()> {
        self.curves.require_mean_of_leaves()
    }

    fn leaf_weight(&self) -> LeafWeight {
        self.curves.forest().leaves.leaf_weight()
    }

    fn formula<'a>(&'a self, trees: &'a [Tree]) -> Result<Formula<'a>> {
        self.require_chance_from_origin()?;
        let spared = Formula::join(self.curves.formulas(trees, &self.causes, &self.grid)?);
        let spared = spared.at_least(0.0).at_most(1.0);
        let is_incidence = matches!(self.measure, Measure::Chance { is_incidence: true });
        Ok(if is_incidence { spared.complement() } else { spared })
    }

    fn averages(&self, pass: &Pass) -> Vec<Average> {
        let of_cause = |&cause: &Cause| {
            let mut average = self.curves.average(pass, cause, &self.grid)?;
            self.complement(&mut average.prediction);
            Some(average)
        };
        self.causes.iter().filter_map(of_cause).collect()
    }

    fn folds(&self, value: usize) -> Option<&[u8]> {
        self.curves.folds(self.causes[value / self.grid.times.len()])
    }

    fn tree_risks(&self, pass: &Pass, value: usize) -> Result<Option<TreeRisks>> {
        let (times, n_times) = (&self.grid.times, self.grid.times.len());
        let grid = TimeGrid::new(&times[value % n_times..][..1], self.times())?;
        tree_risks(&*self.curves, pass, self.causes[value / n_times], &grid)
    }

    fn standard_errors(&self, pass: &Pass, jackknife: &Jackknife) -> Result<Vec<StandardError>> {
        self.require_chance_from_origin()?;
        self.by_cause(&|cause| self.curves.standard_errors(pass, cause, &self.grid, jackknife))
    }

    fn squared_biases(&self, pass: &Pass) -> Result<Option<Vec<f64>>> {
        let is_known = Cell::new(true);
        let biases = self.by_cause(&|cause| {
            let biases = self.curves.squared_biases(pass, cause, &self.grid)?;
            is_known.set(biases.is_some());
            Ok(biases.unwrap_or_default())
        })?;
        Ok(is_known.get().then_some(biases))
    }

    fn scale(&self) -> Scale {
        match self.measure {
            Measure::Chance { is_incidence: true } => Scale::ComplementaryLogLog,
            _ => Scale::LogLog,
        }
    }
}
