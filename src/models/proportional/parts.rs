//! Which parts suit the data, and how much each counts.

use serde::{Deserialize, Serialize};

use super::linear_predictor::LinearPredictor;
use super::part::{LogHazards, Tuning};
use super::stacking::coefficients;
use super::{Boosting, CrossFit, WHOLE, boosting, ridge, ridge_matrix, sparse};
use crate::data::Aligned;
use crate::error::{Result, require};
use crate::options::{Options, Part};
use crate::regression::terms::Kind;
use crate::stats::linear::Dense;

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

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum PartModel {
    Terms(LinearPredictor),
    Trees(Boosting),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct FittedPart {
    pub name: Part,
    /// What its log hazard is multiplied by.
    pub coefficient: f64,
    pub tuning: Tuning,
    pub(super) model: PartModel,
}

impl FittedPart {
    pub(super) fn model(&self) -> &dyn LogHazards {
        match &self.model {
            PartModel::Terms(terms) => terms,
            PartModel::Trees(trees) => trees,
        }
    }

    /// Each term's feature and kind, and its log hazard ratio for one unit. Trees have none.
    pub fn per_unit(&self) -> Vec<(usize, &Kind, f64)> {
        let PartModel::Terms(LinearPredictor { terms, coefficients }) = &self.model else {
            return Vec::new();
        };
        let terms = terms.iter().zip(&coefficients[WHOLE]);
        terms.map(|(term, own)| (term.feature, &term.kind, own / term.scale)).collect()
    }
}

/// Refuses what [`fit_parts`] could not do. `n_rows` have a weight.
pub(crate) fn check_parts(x: &Aligned, n_rows: usize, options: &Options) -> Result<()> {
    let parts = &options.parts;
    let is_repeated = (1..parts.len()).any(|index| parts[..index].contains(&parts[index]));
    let shown = format!("{parts:?}").to_lowercase();
    require(!is_repeated, "parts", shown, "different from each other")?;
    if parts.is_empty() || parts.iter().any(|part| !matches!(part, Part::Forest | Part::Boosted)) {
        ridge_matrix::check_levels(x)?;
    }
    if parts.contains(&Part::Linear) || parts.contains(&Part::Smooth) {
        ridge_matrix::check_size(x, n_rows)?;
    }
    Ok(())
}

fn chosen(cross_fit: &CrossFit) -> Vec<Part> {
    let (n_events, p) = (cross_fit.n_events(), cross_fit.x.n_features());
    let mut parts = cross_fit.options.parts.clone();
    if parts.is_empty() {
        let is_quick = ridge_matrix::is_quick(cross_fit.x, cross_fit.timeline.rows.len());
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

pub(super) fn fit_parts(
    cross_fit: &CrossFit,
    like: Option<&[FittedPart]>,
) -> Result<Vec<FittedPart>> {
    let wanted: Vec<_> = match like {
        Some(like) => like.iter().map(|part| (part.name, part.tuning)).collect(),
        None => chosen(cross_fit).into_iter().map(|name| (name, Tuning::default())).collect(),
    };
    let fit_one = |(name, mut tuning): (Part, Tuning)| {
        let model = match name {
            Part::Boosted => PartModel::Trees(boosting::fit_part(cross_fit, &mut tuning)?),
            Part::Sparse => PartModel::Terms(sparse::fit(cross_fit, &mut tuning)?),
            _ => PartModel::Terms(ridge::fit(cross_fit, name == Part::Smooth, &mut tuning)?),
        };
        Ok(FittedPart { name, coefficient: 1.0, tuning, model })
    };
    wanted.into_iter().map(fit_one).collect()
}

/// Sets the parts' coefficients. `values` has each part's log hazards out of fold. A part that is not
/// worth keeping is removed from both.
pub(super) fn weigh(
    cross_fit: &CrossFit,
    parts: &mut Vec<FittedPart>,
    values: &mut Vec<Vec<f64>>,
    like: Option<&[FittedPart]>,
) -> Result<()> {
    let n_rows = cross_fit.timeline.rows.len();
    let matrix = |values: &[Vec<f64>]| Dense { n_rows, values: values.concat() };
    // A ridge model on its own has been calibrated by the choice of its penalty.
    let is_ridge = |parts: &[FittedPart]| {
        matches!(parts, [FittedPart { name: Part::Linear | Part::Smooth, .. }])
    };
    if is_ridge(parts) {
        return Ok(());
    }
    let mut found = match like {
        Some(like) => like.iter().map(|part| part.coefficient).collect(),
        None => coefficients(cross_fit, &matrix(values), 1.0)?,
    };
    let is_free = like.is_none() && cross_fit.options.parts.is_empty();
    if is_free && parts.get(1).is_some_and(|part| part.name == Part::Sparse) {
        let with = cross_fit.likelihood(WHOLE, &matrix(values).times(&found)?).log;
        let sparse = values.remove(1);
        let others = coefficients(cross_fit, &matrix(values), 1.0)?;
        if with - cross_fit.likelihood(WHOLE, &matrix(values).times(&others)?).log < GAIN_OF_SPARSE
        {
            parts.remove(1);
            found = if is_ridge(parts) { vec![1.0] } else { others };
        } else {
            values.insert(1, sparse);
        }
    }
    parts.iter_mut().zip(found).for_each(|(part, own)| part.coefficient = own);
    Ok(())
}
