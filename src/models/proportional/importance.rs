//! Permutation importance in models of proportional hazards.

use super::causes::{CauseModels, Ratios};
use super::hazards::within_limits;
use super::{Criterion, Hazards};
use crate::curves::{Curve, ImportanceMetric, Leaves, Shuffling};
use crate::data::View;
use crate::error::Result;
use crate::forest::{Assessment, Importance, Shuffle};
use crate::metrics::harrell_among;
use crate::study::select;
use crate::{job, parallel};

/// A rise is the mean over this many shuffles, or over two if the models use more features than that.
const SHUFFLES: usize = 5;
const MANY_FEATURES: usize = 500;

/// For each feature, the rise in the models' error when it is shuffled. `leaves` are those of the forest.
pub(super) fn rises(
    models: &[Hazards],
    leaves: Leaves,
    shuffling: &Shuffling,
) -> Result<Importance> {
    let Shuffling { assessment, shuffle, y, metric, .. } = *shuffling;
    let (times, causes) = (shuffling.times_of_loss(leaves)?, shuffling.causes(leaves)?);
    let (Assessment { pass, included: rows, .. }, x, one) =
        (assessment, assessment.pass.x, causes[0]);
    let criterion =
        Criterion::new(y, &causes, rows, assessment.weights(), Some(&times), leaves.times)?;
    let (together, weighted) =
        (CauseModels::new(models, leaves.times), y.any_cause().weighted(assessment.weights()));
    let error = |logs: Vec<Vec<f64>>| -> Result<f64> {
        let logs: Vec<_> = logs.into_iter().map(within_limits).collect();
        if metric == ImportanceMetric::Concordance {
            let risks = select(&together.risks(&logs, one), rows);
            return Ok(1.0 - harrell_among(&weighted, &y.rivals(one), rows, &risks)?.unwrap_or(0.5));
        }
        let ratios = Ratios::of(&logs, pass);
        Ok(criterion.loss(&|row, cause| logs[cause.index()][row], &|row, cause, grid, curve| {
            together.read_at(ratios.row(row), Curve::Spared(cause), grid, curve)
        }))
    };
    let logs =
        models.iter().map(|model| model.unlimited(pass, None)).collect::<Result<Vec<_>>>()?;
    let before = error(logs.clone())?;
    let parts = models.iter().flat_map(|model| &model.parts).filter(|part| part.coefficient > 0.0);
    let mut features: Vec<_> = parts.flat_map(|part| part.model().features()).collect();
    features.sort_unstable();
    features.dedup();
    let rise = |feature: usize, shuffle: Shuffle| {
        job::checkpoint()?;
        let (own, mut shuffled, mut logs) =
            (x.view(feature), vec![f64::NAN; x.n_rows()], logs.clone());
        for (&row, donor) in rows.iter().zip(shuffle.of(feature).donors(assessment, rows)) {
            shuffled[row as usize] = own.get(donor);
        }
        let other = View::of(&shuffled);
        for (model, logs) in models.iter().zip(&mut logs) {
            let [own, other] =
                [own, other].map(|values| model.unlimited(pass, Some((feature, values))));
            for ((log, own), other) in logs.iter_mut().zip(own?).zip(other?) {
                *log += other - own;
            }
        }
        Ok(error(logs)? - before)
    };
    let n_shuffles = match shuffle {
        Shuffle::Given(_) => 1,
        Shuffle::Random(_) if features.len() > MANY_FEATURES => 2,
        Shuffle::Random(_) => SHUFFLES,
    };
    let mean_and_error = |&feature: &usize| {
        let rises = (0..n_shuffles).map(|index| rise(feature, shuffle.of(index)));
        let rises = rises.collect::<Result<Vec<_>>>()?;
        let (n, total) = (n_shuffles as f64, rises.iter().sum::<f64>());
        let squares: f64 = rises.iter().map(|rise| (rise - total / n) * (rise - total / n)).sum();
        Ok((total / n, (squares / (n * (n - 1.0)).max(1.0)).sqrt()))
    };
    let [mut importances, mut standard_errors] = [(); 2].map(|()| vec![0.0; x.n_features()]);
    for (&feature, found) in features.iter().zip(parallel::map(&features, mean_and_error)?) {
        (importances[feature], standard_errors[feature]) = found;
    }
    let is_held_out = pass.out_of_bag.is_none();
    Ok(Importance { importances, standard_errors, pvalues: None, is_held_out, times })
}
