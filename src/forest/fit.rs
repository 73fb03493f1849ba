//! Fitting: checking the input, growing the trees in parallel, and putting the forest together.

use super::{Forest, Header};
use crate::data::{Aligned, Encoded, Outcome, Table, Timeline};
use crate::error::{Result, require_same_rows};
use crate::options::{Alpha, Options};
use crate::stats::pvalue::{PValue, hl};
use crate::tree::{Grower, Lottery, Plan, Sampler};

impl Forest {
    /// Grows a forest.
    ///
    /// # Errors
    /// If an option is out of range, `x` and `y` differ in length, or `y` has no events.
    pub fn fit(x: &Table, y: &Outcome, options: &Options) -> Result<Self> {
        Self::fit_with(x, y, None, options)
    }

    pub(crate) fn fit_with(x: &Table, y: &Outcome, weights: Option<&[f64]>, options: &Options) -> Result<Self> {
        let plan = plan(x, y, weights, options)?;
        let timeline = Timeline::of_rows(y, plan.sampler.rows.iter().copied());
        let grower = Grower::new(Encoded::new(x, timeline, plan.lottery.mtry)?, &plan);
        let trees = grower.grow(0..options.n_estimators)?.into_iter().map(|draft| draft.prune(0)).collect();
        let header = Header {
            options: options.clone(),
            schema: x.schema.clone(),
            n_rows: x.n_rows(),
            x_fingerprint: grower.data.fingerprint,
            y_fingerprint: y.fingerprint(),
            alpha: plan.alphas[0],
            oob_scores: None,
        };
        let mut forest = Self { header, times: grower.data.timeline.times, weights: weights.map(Vec::from), trees };
        if options.oob_score {
            forest.header.oob_scores = Some(forest.score_out_of_bag(&Aligned::identity(x), y, &plan.sampler)?);
        }
        Ok(forest)
    }
}

fn plan(x: &Table, y: &Outcome, weights: Option<&[f64]>, options: &Options) -> Result<Plan> {
    options.validate()?;
    x.require_fit_for_training()?;
    require_same_rows(("X", x.n_rows()), ("y", y.n_rows()))?;
    let lottery = Lottery::new(options, x.n_columns())?;
    let sampler = Sampler::new(x.n_rows(), weights, options)?;
    y.select(&sampler.rows).require_events()?;
    if options.pvalue == PValue::Hl {
        hl::require_small_enough(sampler.size)?;
    }
    let Alpha::Fixed(alpha) = options.alpha;
    Ok(Plan { options: options.clone(), sampler, lottery, alphas: vec![alpha] })
}
