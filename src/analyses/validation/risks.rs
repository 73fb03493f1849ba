//! A model's risks, with what is needed to compare its training rows fairly.
//!
//! Leaving a row out moves its prediction away from its outcome. Among rows with equal columns, that alone
//! decides their order. So two rows are compared only through a fit, or through trees, that saw neither.

use std::borrow::Cow;

use crate::data::{Aligned, Overlap, Table};
use crate::error::{Error, Result, require};
use crate::events::Outcome;
use crate::forest::{OutOfBag, Pass, Predictor, TreeRisks};
use crate::models::Predict;
use crate::quantity::Quantity;
use crate::study::numbered;

/// One model's chances of the event: row after row, its chance by each time.
pub struct Risks<'a> {
    pub(crate) values: Cow<'a, [f64]>,
    /// Each row's fold, if the rows were predicted by fits without their folds.
    pub(super) folds: Option<Vec<u32>>,
    training: Option<TrainingRows<'a>>,
}

/// Rows that an estimator was fitted on.
struct TrainingRows<'a> {
    model: &'a dyn Predict,
    x: Aligned<'a>,
    out_of_bag: OutOfBag,
    quantity: Quantity,
    /// The index of the first time among the numbers of a row's prediction.
    first: usize,
}

impl<'a> Risks<'a> {
    /// Those of a model that did not see these rows.
    pub fn new(values: &'a [f64]) -> Self {
        Self { values: values.into(), folds: None, training: None }
    }

    /// Those of a cross-validation, in which each row was predicted by a fit without the rows of its fold.
    pub fn cross_validated(
        values: &'a [f64],
        folds: impl IntoIterator<Item = impl std::hash::Hash + Eq>,
    ) -> Self {
        Self { folds: Some(numbered(folds)), ..Self::new(values) }
    }

    /// Those of an estimator for some or all of its training rows, in any order. `y` has their times. With
    /// competing risks, `cause` is the index of the cause, or `None` for any event.
    ///
    /// # Errors
    /// If they cannot all be recognised as training rows, or every tree saw one of them.
    pub fn out_of_bag(
        model: &'a dyn Predict,
        x: &'a Table,
        y: &Outcome,
        cause: Option<usize>,
        times: &[f64],
    ) -> Result<Self> {
        let (ensemble, rows) = (model.ensemble(), y.included());
        match ensemble.overlap(&Aligned::new(x, &ensemble.header.schema)?, y.time(), &rows)? {
            Overlap::All(training_rows) => {
                Self::of_rows(model, x, [&rows, &training_rows], cause, times, None)
            }
            _ => Err(Error::NotTrainingData("X")),
        }
    }

    /// The same for `rows` of `x` that are these training rows. The `values` may be known already.
    pub(crate) fn of_rows(
        model: &'a dyn Predict,
        x: &'a Table,
        [rows, training_rows]: [&[u32]; 2],
        cause: Option<usize>,
        times: &[f64],
        values: Option<&'a [f64]>,
    ) -> Result<Self> {
        require(!times.is_empty(), "times", "none", "at least one time")?;
        let ensemble = model.ensemble();
        let x = Aligned::new(x, &ensemble.header.schema)?;
        let out_of_bag = ensemble.out_of_bag()?.of_table(x.n_rows(), rows, training_rows)?;
        let n_seen = rows.iter().filter(|&&row| out_of_bag.votes[row as usize] == 0).count();
        if n_seen > 0 {
            return Err(Error::NotEstimable(format!(
                "every tree saw {n_seen} of these rows, so they cannot be judged out of bag; raise \
                 n_estimators, lower max_samples, or cross-validate"
            )));
        }
        let quantity =
            if cause.is_some() { Quantity::incidence(times) } else { Quantity::survival(times) };
        let index = cause.unwrap_or(0);
        let own = TrainingRows { model, x, out_of_bag, quantity, first: index * times.len() };
        let predictor = own.predictor()?;
        let n_values = predictor.n_values();
        require(own.first < n_values, "cause", index, "the index of one of the model's causes")?;
        let evaluate = || -> Result<_> {
            let all = predictor.evaluate(&own.pass())?;
            let values = all.chunks(n_values).flat_map(|row| &row[own.first..][..times.len()]);
            Ok(values.map(|&value| if cause.is_some() { value } else { 1.0 - value }).collect())
        };
        let values = values.map_or_else(evaluate, |values| Ok(Cow::Borrowed(values)))?;
        let of_rows = |folds: &[u8]| {
            (0..own.x.n_rows()).map(|row| folds[own.out_of_bag.training_row(row)].into()).collect()
        };
        let folds = predictor.folds(own.first).map(of_rows);
        drop(predictor);
        Ok(Self { values, folds, training: Some(own) })
    }

    pub(super) fn has_trees(&self) -> bool {
        self.training.is_some()
    }

    /// What each tree says at the time with this index.
    pub(super) fn by_trees(&self, time: usize) -> Result<Option<TreeRisks>> {
        let Some(own) = &self.training else { return Ok(None) };
        own.predictor()?.tree_risks(&own.pass(), own.first + time)
    }
}

impl TrainingRows<'_> {
    fn predictor(&self) -> Result<Box<dyn Predictor + '_>> {
        self.model.predictor(&self.quantity)
    }

    fn pass(&self) -> Pass<'_> {
        Pass { trees: &self.model.ensemble().trees, x: &self.x, out_of_bag: Some(&self.out_of_bag) }
    }
}
