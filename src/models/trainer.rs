//! Growing a forest in pieces.

use std::ops::Range;
use std::sync::OnceLock;

use crate::data::{Aligned, Table};
use crate::error::Result;
use crate::events::Outcome;
use crate::forest::fit::{Training, choose_alpha, prepare};
use crate::forest::{Choice, Response, TreeBatch};
use crate::options::Options;
use crate::study::Sampling;

/// Training data, encoded once, from which any range of a forest's trees can be grown.
///
/// A tree depends only on the data, the options and its index, so ranges grown on different
/// machines merge into the very forest that [`Forest::fit`](crate::Forest::fit) gives. With
/// [`Alpha::Auto`](crate::Alpha::Auto), each trainer first makes the same choice of alpha.
///
/// ```
/// # use maxstat_forest::{Forest, Options, Outcome, Table, Trainer, TreeBatch};
/// # let age: Vec<f64> = (0..50).map(f64::from).collect();
/// # let (x, y) = (Table::from_rows(&age, 1)?, Outcome::new(age.clone(), [true; 50])?);
/// let options = Options::default();
/// let trainer = Trainer::new(&x, &y, None, &options)?;
/// let sent = trainer.grow(200..500)?.to_bytes()?;
/// let batches = [TreeBatch::from_bytes(&sent)?, trainer.grow(0..200)?];
/// assert_eq!(Forest::merge(&x, &y, None, &options, batches)?, Forest::fit(&x, &y, &options)?);
/// # Ok::<(), maxstat_forest::Error>(())
/// ```
#[allow(private_bounds, reason = "the outcomes are the crate's own")]
pub struct Trainer<'a, Y: Response = Outcome> {
    training: Training<'a>,
    y: Y,
    target: Y::Target,
    choice: OnceLock<Choice>,
}

#[allow(private_bounds, reason = "the outcomes are the crate's own")]
impl<'a, Y: Response> Trainer<'a, Y> {
    /// Checks and encodes the data. It takes `weights`, and fails, as
    /// [`Forest::fit_weighted`](crate::Forest::fit_weighted) does.
    pub fn new(
        x: &'a Table<'a>,
        y: &Y,
        weights: Option<&[f64]>,
        options: &Options,
    ) -> Result<Self> {
        Self::with_sampling(x, y, &Sampling::weighted(weights), options)
    }

    /// Checks and encodes the data. It takes a `sampling`, and fails, as
    /// [`Forest::fit_with`](crate::Forest::fit_with) does.
    pub fn with_sampling(
        x: &'a Table<'a>,
        y: &Y,
        sampling: &Sampling,
        options: &Options,
    ) -> Result<Self> {
        let x = Aligned::for_training(x)?;
        y.require_independent_trees()?;
        let (setup, target) = prepare(&x, y, sampling, options)?;
        let training = Training::new(x, setup, &target)?;
        Ok(Self { training, y: y.clone(), target, choice: OnceLock::new() })
    }

    /// Grows the trees with these indices, in parallel.
    ///
    /// # Errors
    /// If the range passes the number of trees, or the trees would not fit in memory.
    pub fn grow(&self, trees: Range<usize>) -> Result<TreeBatch> {
        if let Some(choice) = self.choice.get() {
            return self.grow_at(trees, choice.clone());
        }
        let (choice, _) =
            choose_alpha(&self.training.grower(&self.target), &|| self.y.loss(&self.target))?;
        self.grow_at(trees, self.choice.get_or_init(|| choice).clone())
    }

    /// For a host program that searches for alpha itself.
    pub(crate) fn grow_at(&self, trees: Range<usize>, choice: Choice) -> Result<TreeBatch> {
        self.training.grow(&self.target, trees, choice)
    }
}
