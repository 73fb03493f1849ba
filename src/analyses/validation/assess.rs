//! Every metric of one model, for one group of rows at one time.

use super::estimate::{Linearised, Metric};
use super::risks::Risks;
use crate::error::Result;
use crate::forest::TreeRisks;
use crate::job;
use crate::metrics::{Calibration, CalibrationCurve, Cohort, Order, Snapshot};
use crate::rng::Rng;
use crate::stats::ranks::Ranks;
use crate::study::{n_labels, numbered, select};

/// Comparing rows pair by pair is slow, so they are dealt into random sets that give about this many pairs in all.
const PAIRS: usize = 1 << 20;
/// With this many rows in a set, the variance is within about 5 % of that from all the pairs.
const SMALLEST_SET: usize = 64;

/// A model's risks at one time, by the user's rows.
pub(super) struct AtTime<'a> {
    pub risks: &'a Risks<'a>,
    pub n_times: usize,
    pub index: usize,
    pub trees: Option<TreeRisks>,
    /// Whether the rows of a group helped to predict each other.
    pub is_internal: bool,
}

/// What all the models share at one time, each with the rows' influences on it.
pub(super) struct Observed {
    risk: (f64, Vec<f64>),
    /// The Brier score of giving every row that risk.
    brier: (f64, Vec<f64>),
}

impl Observed {
    pub fn new(snapshot: &Snapshot) -> Self {
        let risk = snapshot.observed_risk();
        Self { brier: snapshot.brier(|_| risk.0), risk }
    }
}

impl AtTime<'_> {
    /// The metrics, and the calibration curve if a `level` is given for it.
    pub fn assess(
        &self,
        cohort: &Cohort,
        snapshot: &Snapshot,
        observed: &Observed,
        level: Option<f64>,
    ) -> Result<(Vec<Linearised>, Option<CalibrationCurve>)> {
        job::checkpoint()?;
        let (rows, risks) =
            (&cohort.study.rows, by_position(cohort, &self.risks.values, self.n_times, self.index));
        let (ranks, mut metrics) = (Ranks::new(&risks), Vec::new());
        let mut add = |metric, (value, influences): (f64, Vec<f64>)| {
            let influences = cohort.by_units(influences);
            metrics.push(Linearised { metric, value, influences, skill: None, n_terms: 0 });
        };
        let mut sets = self.risks.folds.as_ref().map(|folds| select(folds, rows));
        let within = sets.as_ref().map(|folds| ranks.within(folds));
        // A fold holds whole clusters, so pairs from one cluster would count for far more than they do in new rows.
        let clusters = cohort.clusters().map(|all| select(all, rows));
        let n_distinct = |labels: &[u32]| n_labels(&numbered(labels));
        let clusters = clusters.filter(|own| {
            sets.as_ref().is_some_and(|folds| n_distinct(own) >= 2 * n_distinct(folds))
        });
        let by_pairs = |first: usize, second: usize| match &self.trees {
            _ if clusters.as_ref().is_some_and(|own| own[first] == own[second]) => None,
            Some(trees) => trees.compare(rows[first] as usize, rows[second] as usize),
            None => {
                Some(0.5 + 0.5 * f64::from(ranks.of_row[first].cmp(&ranks.of_row[second]) as i8))
            }
        };
        let mut order = Order::Ranks(within.as_ref().unwrap_or(&ranks));
        if self.trees.is_some() || clusters.is_some() {
            let folds = sets.unwrap_or_else(|| vec![0; rows.len()]);
            (order, sets) = (Order::ByPairs(&by_pairs), Some(dealt(folds, snapshot.counts()[0])));
        }
        if let Some(concordance) = snapshot.concordance(order, sets.as_deref())? {
            add(Metric::Concordance, concordance);
        }
        add(Metric::Auc, snapshot.auc(order, sets.as_deref())?);
        let brier = snapshot.brier(|row| risks[row]);
        let ratio = ratio_of(&brier, &observed.brier);
        add(Metric::Brier, brier);
        add(Metric::Ipa, (1.0 - ratio.0, ratio.1.iter().map(|term| -term).collect()));
        add(Metric::ObservedExpected, ratio_of(&observed.risk, &snapshot.mean(&risks)));
        job::checkpoint()?;
        let calibration = Calibration::new(snapshot, &risks, &ranks);
        add(Metric::Slope, calibration.slope());
        add(Metric::Ici, calibration.ici());
        add(Metric::Intercept, calibration.intercept());
        let auc = metrics.iter().find(|own| own.metric == Metric::Auc && self.is_internal);
        let skill = auc.map(|auc| (auc.value - 0.5) / auc.influences.std());
        metrics
            .iter_mut()
            .for_each(|own| (own.skill, own.n_terms) = (skill, calibration.n_terms()));
        Ok((metrics, level.map(|level| calibration.curve(level))))
    }
}

/// The risks at the time with this `index`, in the cohort's order.
pub(super) fn by_position(
    cohort: &Cohort,
    risks: &[f64],
    n_times: usize,
    index: usize,
) -> Vec<f64> {
    let rows = cohort.study.rows.iter();
    rows.map(|&row| risks[row as usize * n_times + index].clamp(0.0, 1.0) + 0.0).collect()
}

/// Each row's set, which lies within its fold.
fn dealt(folds: Vec<u32>, n_cases: usize) -> Vec<u32> {
    let n_folds = n_labels(&folds).max(1);
    let n_sets = (folds.len() / n_folds / (PAIRS / n_cases.max(1)).max(SMALLEST_SET)).max(1);
    let mut sets = Vec::from_iter((0..folds.len()).map(|row| (row % n_sets * n_folds) as u32));
    Rng::new(0).shuffle(&mut sets);
    sets.iter().zip(folds).map(|(set, fold)| set + fold).collect()
}

/// The ratio of two estimates, with the rows' influences on it.
fn ratio_of(
    (above, by_above): &(f64, Vec<f64>),
    (below, by_below): &(f64, Vec<f64>),
) -> (f64, Vec<f64>) {
    let ratio = if *below > 0.0 { above / below } else { f64::NAN };
    (ratio, by_above.iter().zip(by_below).map(|(a, b)| (a - ratio * b) / below).collect())
}
