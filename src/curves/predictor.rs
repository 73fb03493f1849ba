//! Every quantity of times to events, for any model that gives [`Curves`].

use std::cell::Cell;

use super::history::Histories;
use super::ranking::tree_risks;
use super::{Curve, Curves, Periods, Reading, first_time};
use crate::error::{Error, Result, require};
use crate::events::{Cause, TimeGrid, Times};
use crate::forest::{Average, Formula, Jackknife, Pass, Predictor, StandardError, TreeRisks};
use crate::memory;
use crate::quantity::{Quantity, Start};
use crate::stats::scale::Scale;
use crate::tree::{LeafWeight, Tree};

struct EventPredictor<'a> {
    curves: Box<dyn Curves + 'a>,
    quantity: &'a Quantity,
    /// Those for which it is computed.
    causes: Vec<Cause>,
    grid: TimeGrid,
}

pub(crate) fn predictor<'a>(
    curves: Box<dyn Curves + 'a>,
    quantity: &'a Quantity,
) -> Result<Box<dyn Predictor + 'a>> {
    let leaves = curves.forest().leaves;
    if let Quantity::RestrictedMean { horizon } | Quantity::TimeLost { horizon } = *quantity {
        let is_time = horizon.is_finite() && horizon >= 0.0;
        require(is_time, "horizon", horizon, "finite and not negative")?;
    }
    let causes = match *quantity {
        Quantity::Risk { cause } => vec![leaves.cause(cause)?],
        Quantity::Quantile { q, cause, .. } => {
            require(q > 0.0 && q < 1.0, "q", q, "in (0, 1)")?;
            vec![cause.map_or(Ok(Cause::Any), |cause| leaves.cause(cause))?]
        }
        Quantity::Survival { .. } | Quantity::RestrictedMean { .. } => vec![Cause::Any],
        Quantity::Incidence { .. }
        | Quantity::TimeLost { .. }
        | Quantity::CumulativeHazard { .. } => leaves.causes(),
        _ => return Err(quantity.refusal("a quantity of times to events, such as Survival")),
    };
    let times: &[f64] = match quantity {
        Quantity::Quantile { start: Start::Histories { .. }, .. } => leaves.times,
        _ => quantity.times().unwrap_or_default(),
    };
    let grid = TimeGrid::new(times, leaves.times)?;
    Ok(Box::new(EventPredictor { curves, quantity, causes, grid }))
}

impl EventPredictor<'_> {
    fn times(&self) -> &Times {
        self.curves.forest().leaves.times
    }

    /// The length of the axis of times, if the result has one.
    fn n_times(&self) -> Option<usize> {
        self.quantity.times().map(<[f64]>::len)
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
            places.zip(own.chunks(n_values)).for_each(|(place, own)| place.clone_from_slice(own));
        }
        Ok(result)
    }

    /// The curves of being spared from their start; or with a `level`, when each falls to it.
    fn spared(&self, pass: &Pass, cause: Cause, level: Option<f64>) -> Result<Vec<f64>> {
        let (curves, grid, n_rows) = (&self.curves, &self.grid, pass.x.n_rows());
        let is_above = |value: f64| level.filter(|_| !value.is_nan()).map(|level| value > level);
        let at_times = |curve: Curve| curves.at(Reading { pass, curve, grid });
        let by_row = |curve: Curve| match level {
            Some(_) => curves.first_times(pass, curve, &|_, _, value| is_above(value)),
            None => at_times(curve),
        };
        match self.quantity.start() {
            Start::Origin => by_row(Curve::Spared(cause)),
            Start::Given(given) => {
                by_row(Curve::SparedWithin(cause, &Periods::from(given, n_rows, self.times())?))
            }
            Start::Histories { starts, subjects, labels } => {
                let histories = Histories::new(starts, subjects, labels, n_rows, self.times())?;
                let within = |cause| at_times(Curve::SparedWithin(cause, &histories.periods));
                let own = within(cause)?;
                let any = (cause != Cause::Any).then(|| within(Cause::Any)).transpose()?;
                let whole = histories.compound(&own, any.as_ref().unwrap_or(&own))?;
                let search = |curve: &[f64]| {
                    let mut is_above = |end| is_above(curve[end as usize - 1]);
                    first_time(self.times(), 0..curve.len(), &mut is_above)
                };
                Ok(match level {
                    Some(_) => whole.chunks(grid.times.len()).map(search).collect(),
                    None => whole,
                })
            }
        }
    }

    /// Turns what was computed of being spared into the quantity. NaN stays NaN.
    fn complement(&self, values: &mut [f64]) {
        let whole = match *self.quantity {
            Quantity::Incidence { .. } => 1.0,
            Quantity::TimeLost { horizon } => horizon,
            _ => return,
        };
        values.iter_mut().for_each(|value| *value = (whole - *value).clamp(0.0, whole));
    }

    /// Intervals, formulas and the estimates of single leaves exist for these chances only.
    fn require_chance_from_origin(&self) -> Result<()> {
        let is_chance =
            matches!(self.quantity, Quantity::Survival { .. } | Quantity::Incidence { .. });
        let is_offered = is_chance && *self.quantity.start() == Start::Origin;
        let problem =
            "this needs survival or incidences from the start of follow-up; ask for those";
        if is_offered { Ok(()) } else { Err(Error::NotEstimable(problem.into())) }
    }
}

impl Predictor for EventPredictor<'_> {
    fn axes(&self) -> Vec<usize> {
        let is_by_cause = match self.quantity {
            Quantity::CumulativeHazard { .. } => self.curves.forest().leaves.has_causes,
            other => matches!(other, Quantity::Incidence { .. } | Quantity::TimeLost { .. }),
        };
        is_by_cause.then_some(self.causes.len()).into_iter().chain(self.n_times()).collect()
    }

    fn n_results(&self, n_rows: usize) -> usize {
        let Start::Histories { labels, .. } = self.quantity.start() else { return n_rows };
        labels.len()
    }

    fn evaluate(&self, pass: &Pass) -> Result<Vec<f64>> {
        let mut values = self.by_cause(&|cause| match *self.quantity {
            Quantity::Risk { .. } => self.curves.risks(pass, cause),
            Quantity::CumulativeHazard { .. } => {
                let curve = Curve::CumulativeHazard(cause);
                self.curves.at(Reading { pass, curve, grid: &self.grid })
            }
            // A curve that lands exactly on the level must not miss it through rounding.
            Quantity::Quantile { q, .. } => {
                self.spared(pass, cause, Some(1.0 - q + q.min(1.0 - q) * 1e-9))
            }
            Quantity::RestrictedMean { horizon } | Quantity::TimeLost { horizon } => {
                self.curves.areas(pass, cause, horizon)
            }
            _ => self.spared(pass, cause, None),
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
        let is_incidence = matches!(self.quantity, Quantity::Incidence { .. });
        Ok(if is_incidence { spared.complement() } else { spared })
    }

    fn averages(&self, pass: &Pass) -> Vec<Average> {
        let of_cause = |&cause: &Cause| {
            let mut average = self.curves.average(Reading::spared(pass, cause, &self.grid))?;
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
        tree_risks(&*self.curves, Reading::spared(pass, self.causes[value / n_times], &grid))
    }

    fn standard_errors(&self, pass: &Pass, jackknife: &Jackknife) -> Result<Vec<StandardError>> {
        self.require_chance_from_origin()?;
        let reading = |cause| Reading::spared(pass, cause, &self.grid);
        self.by_cause(&|cause| self.curves.standard_errors(reading(cause), jackknife))
    }

    fn squared_biases(&self, pass: &Pass) -> Result<Option<Vec<f64>>> {
        let is_known = Cell::new(true);
        let biases = self.by_cause(&|cause| {
            let biases = self.curves.squared_biases(Reading::spared(pass, cause, &self.grid))?;
            is_known.set(biases.is_some());
            Ok(biases.unwrap_or_default())
        })?;
        Ok(is_known.get().then_some(biases))
    }

    fn scale(&self) -> Scale {
        match self.quantity {
            Quantity::Incidence { .. } => Scale::ComplementaryLogLog,
            _ => Scale::LogLog,
        }
    }
}
