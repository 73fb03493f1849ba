//! Which parts suit the data, and how much each counts.

use super::{Cohort, FittedPart, Hazards, Model, Tuning, WHOLE, boosting, design, ridge, sparse};
use crate::data::Aligned;
use crate::error::{Result, require};
use crate::options::{Options, Part};
use crate::stats::linear::{Dense, add_multiple, dot};

/// With fewer events, boosted trees find nothing that the other parts miss.
const EVENTS_TO_BOOST: usize = 500;
/// Boosting tries every column at every node, so with more it would take most of the time.
const MOST_BOOSTED_COLUMNS: usize = 1000;
/// Picking columns pays once there are this many, and fewer than so many events for each.
const COLUMNS_TO_PICK: usize = 20;
const EVENTS_PER_COLUMN: usize = 5;
/// With fewer events than this, the pick is mostly luck.
const EVENTS_TO_PICK: usize = 50;
/// In a small study some columns look good by luck, even out of fold. So beside the smooth part, the
/// sparse one is kept only if it adds this much to the log-likelihood.
const GAIN_OF_SPARSE: f64 = 5.0;
/// The prior standard deviation of a part's coefficient about an equal share.
const SPREAD: f64 = 0.3;

/// Refuses what [`fit`] could not do. `n_rows` have a weight.
pub(in crate::outcomes::events) fn check(
    x: &Aligned,
    n_rows: usize,
    options: &Options,
) -> Result<()> {
    let parts = &options.parts;
    let is_repeated = (1..parts.len()).any(|index| parts[..index].contains(&parts[index]));
    require(
        !is_repeated,
        "parts",
        format!("{parts:?}").to_lowercase(),
        "different from each other",
    )?;
    if parts.is_empty() || parts.iter().any(|part| !matches!(part, Part::Forest | Part::Boosted)) {
        design::check_levels(x)?;
    }
    if parts.contains(&Part::Linear) || parts.contains(&Part::Smooth) {
        design::check_size(x, n_rows)?;
    }
    Ok(())
}

fn chosen(cohort: &Cohort) -> Vec<Part> {
    let (n_events, p) = (cohort.n_events(), cohort.x.n_features());
    let mut parts = cohort.options.parts.clone();
    if parts.is_empty() {
        let is_quick = design::is_quick(cohort.x, cohort.timeline.rows.len());
        let is_wide =
            p >= COLUMNS_TO_PICK && (EVENTS_TO_PICK..EVENTS_PER_COLUMN * p).contains(&n_events);
        parts.extend(is_quick.then_some(Part::Smooth));
        parts.extend((is_wide || !is_quick).then_some(Part::Sparse));
        let is_large = n_events >= EVENTS_TO_BOOST && p <= MOST_BOOSTED_COLUMNS;
        parts.extend(is_large.then_some(Part::Boosted));
    }
    parts.retain(|&part| part != Part::Forest && n_events > 0);
    parts.sort_unstable();
    parts
}

pub(super) fn fit(cohort: &Cohort, like: Option<&Hazards>) -> Result<Vec<FittedPart>> {
    let wanted: Vec<_> = match like {
        Some(like) => like.parts.iter().map(|part| (part.name, part.tuning)).collect(),
        None => chosen(cohort).into_iter().map(|name| (name, Tuning::default())).collect(),
    };
    let fit_one = |(name, mut tuning): (Part, Tuning)| {
        let model = match name {
            Part::Boosted => Model::Trees(boosting::fit_part(cohort, &mut tuning)?),
            Part::Sparse => Model::Terms(sparse::fit(cohort, &mut tuning)?),
            _ => Model::Terms(ridge::fit(cohort, name == Part::Smooth, &mut tuning)?),
        };
        Ok(FittedPart { name, coefficient: 1.0, tuning, model })
    };
    wanted.into_iter().map(fit_one).collect()
}

/// Sets the parts' coefficients, and returns the log hazards that they add up to. `values` has each
/// part's log hazards out of fold.
pub(super) fn weigh(
    cohort: &Cohort,
    parts: &mut Vec<FittedPart>,
    mut values: Vec<Vec<f64>>,
    like: Option<&Hazards>,
) -> Result<Vec<f64>> {
    let matrix =
        |values: &[Vec<f64>]| Dense { n_rows: cohort.timeline.rows.len(), values: values.concat() };
    let mut found = match like {
        Some(like) => like.parts.iter().map(|part| part.coefficient).collect(),
        None => coefficients(cohort, &matrix(&values))?,
    };
    let mut logs = matrix(&values).times(&found)?;
    let is_free = like.is_none() && cohort.options.parts.is_empty();
    if is_free && parts.get(1).is_some_and(|part| part.name == Part::Sparse) {
        values.remove(1);
        let others = coefficients(cohort, &matrix(&values))?;
        let without = matrix(&values).times(&others)?;
        let gain = cohort.likelihood(WHOLE, &without).loss - cohort.likelihood(WHOLE, &logs).loss;
        if gain < GAIN_OF_SPARSE {
            parts.remove(1);
            (found, logs) = (others, without);
        }
    }
    parts.iter_mut().zip(found).for_each(|(part, own)| part.coefficient = own);
    Ok(logs)
}

/// Those of a Cox model of the parts' log hazards, but never negative, and drawn towards equal shares.
fn coefficients(cohort: &Cohort, parts: &Dense) -> Result<Vec<f64>> {
    let (k, precision) = (parts.n_columns(), 1.0 / (SPREAD * SPREAD));
    let mut coefficients = vec![1.0 / k as f64; k];
    // Newton's method, with each step's quadratic solved by turns within the bounds.
    for _ in 0..4 {
        let likelihood = cohort.likelihood(WHOLE, &parts.times(&coefficients)?);
        let mut slopes = parts.transposed_times(&likelihood.gradient())?;
        let curvature = |part: usize| {
            let mut curved = parts.column(part).to_vec();
            likelihood.curve(&mut curved);
            Vec::from_iter((0..k).map(|other| dot(parts.column(other), &curved)))
        };
        let curvatures: Vec<_> = (0..k).map(curvature).collect();
        let before = coefficients.clone();
        for part in (0..k).cycle().take(2000) {
            let own = coefficients[part];
            let slope = slopes[part] + precision * (own - 1.0 / k as f64);
            let best = own - slope / (curvatures[part][part].max(0.0) + precision);
            coefficients[part] = best.min(before[part] + 0.5).max(before[part] - 0.5).max(0.0);
            add_multiple(&mut slopes, coefficients[part] - own, &curvatures[part]);
        }
    }
    Ok(coefficients)
}
