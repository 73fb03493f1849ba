//! Shrinking the effects of rare levels and rare missing values, each by its own evidence.
//!
//! One penalty serves all the terms of a Cox model. Strong columns make it small, and it then lets a handful of
//! rows have any effect that luck gave them. So a rare indicator gets a prior of its own, which is usually narrow.
//! It widens with the evidence of that indicator's rows, and with that of similar indicators.

use std::collections::BTreeMap;

use libm::{exp, lgamma, log};

use super::CrossFit;
use crate::error::Result;
use crate::regression::terms::{Kind, Term};
use crate::stats::cuts::CONVENTIONAL_MINPROP;
use crate::stats::linear::{Dense, add_multiple};
use crate::{job, parallel};

/// The standard deviations that the log hazard ratios of similar indicators may have, with their chances.
const SPREADS: [(f64, f64); 4] = [(0.1, 0.85), (0.2, 0.1), (0.4, 0.035), (0.8, 0.015)];
/// Whatever those are, one indicator has this chance of standing apart, with this standard deviation.
const CHANCE_OF_OUTLIER: f64 = 0.02;
const SPREAD_OF_OUTLIER: f64 = 1.0;

/// The rows on the smaller side of a term with two values, or those of one of several levels.
struct Indicator {
    term: usize,
    /// The sign of the term in those rows.
    sign: f64,
    share: f64,
}

/// Indicators whose effects are taken to be of a similar size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Similar {
    LevelsOf(usize),
    MissingIn(usize),
    YesOrNo,
}

/// The events of an indicator's rows, and those that they would expect if it had no effect.
#[derive(Clone, Copy)]
struct Events {
    observed: f64,
    expected: f64,
}

impl Indicator {
    fn is_rare(&self) -> bool {
        self.share < CONVENTIONAL_MINPROP
    }

    fn positions<'a>(&self, matrix: &'a Dense) -> impl Iterator<Item = usize> + use<'a> {
        let (column, sign) = (matrix.column(self.term), self.sign);
        (0..column.len()).filter(move |&at| sign * column[at] > 0.0)
    }
}

impl Events {
    /// The log of their chance, up to a constant, if the hazard ratio has a gamma prior of this spread.
    fn log_chance(self, spread: f64) -> f64 {
        let shape = 1.0 / (spread * spread);
        lgamma(shape + self.observed) - lgamma(shape) + shape * log(shape)
            - (shape + self.observed) * log(shape + self.expected)
    }

    /// The share of an estimate under a prior of that `precision` which one of this spread leaves.
    fn kept(self, precision: f64, spread: f64) -> f64 {
        let information = (self.observed + self.expected) / 2.0;
        ((information + precision) / (information + 1.0 / (spread * spread))).min(1.0)
    }
}

/// Shrinks each fit's coefficients by that fit's own rows. `matrix` has a column for each term, and
/// `penalty` is the ridge penalty that they have had already.
pub(super) fn shrink(
    cross_fit: &CrossFit,
    terms: &[Term],
    matrix: &Dense,
    penalty: f64,
    by_fit: &mut [Vec<f64>],
) -> Result<()> {
    let (groups, precision) = (groups(cross_fit, terms), penalty / 4.0);
    if groups.is_empty() || precision * SPREADS[0].0 * SPREADS[0].0 >= 1.0 {
        return Ok(());
    }
    let of_fit = |(fit, coefficients): (usize, &mut Vec<f64>)| {
        let likelihood = cross_fit.likelihood(fit, &matrix.times(coefficients)?);
        // Each indicator's log hazard ratio, against what it would have if it meant nothing.
        let effects = |(similar, group): (&Similar, &Vec<Indicator>)| {
            let own = |one: &Indicator| 2.0 * one.sign * coefficients[one.term];
            let usual = match *similar {
                Similar::LevelsOf(_) => group.iter().map(|one| one.share * own(one)).sum(),
                Similar::MissingIn(feature) if group[0].sign > 0.0 => {
                    let mut logs = vec![0.0; matrix.n_rows];
                    let is_own =
                        |&term: &usize| terms[term].feature == feature && term != group[0].term;
                    for term in (0..terms.len()).filter(is_own) {
                        add_multiple(&mut logs, coefficients[term], matrix.column(term));
                    }
                    effect_of_not_knowing(&logs, &likelihood.exposures)
                }
                _ => 0.0,
            };
            Vec::from_iter(group.iter().map(|one| own(one) - usual))
        };
        let effects = Vec::from_iter(groups.iter().map(effects));
        // Columns are often missing in the same rows, and then share one effect. So all are taken out at once.
        let mut expected = likelihood.exposures.clone();
        let all = groups.values().flatten().zip(effects.iter().flatten());
        for (one, effect) in all.filter(|(one, effect)| one.is_rare() && **effect != 0.0) {
            let factor = exp(-effect);
            one.positions(matrix).for_each(|at| expected[at] *= factor);
        }
        let events = |(one, &effect): (&Indicator, &f64)| {
            let (mut observed, mut total, mut weighted) = (0.0, 0.0, f64::MIN_POSITIVE);
            for at in one.positions(matrix) {
                observed += likelihood.residuals[at] + likelihood.exposures[at];
                total += expected[at];
                weighted += expected[at] * likelihood.data.study.weights[at];
            }
            // A heavy row is no more evidence than a light one.
            let expected = if one.is_rare() { total } else { total * exp(-effect) };
            Events { observed: observed * total / weighted, expected: expected * total / weighted }
        };
        for (group, effects) in groups.values().zip(&effects) {
            job::checkpoint()?;
            let kept = kept(&Vec::from_iter(group.iter().zip(effects).map(events)), precision);
            for ((one, effect), kept) in group.iter().zip(effects).zip(kept) {
                if one.is_rare() {
                    coefficients[one.term] -= one.sign * effect * (1.0 - kept) / 2.0;
                }
            }
        }
        Ok(())
    };
    parallel::map(by_fit.iter_mut().enumerate(), of_fit).map(drop)
}

/// The log hazard that gives rows the right number of events, in place of these `logs` of one column. It is
/// above their mean, as the high risks add more events than the low ones take away.
fn effect_of_not_knowing(logs: &[f64], expected: &[f64]) -> f64 {
    let without = logs.iter().zip(expected).map(|(log, expected)| expected * exp(-log));
    let effect = log(expected.iter().sum::<f64>() / without.sum::<f64>());
    if effect.is_finite() { effect } else { 0.0 }
}

/// The groups that have a rare indicator.
fn groups(cross_fit: &CrossFit, terms: &[Term]) -> BTreeMap<Similar, Vec<Indicator>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (term, own) in terms.iter().enumerate() {
        let Some(share) = own.share_of_indicator() else { continue };
        let similar = match own.kind {
            Kind::Missing => Similar::MissingIn(own.feature),
            _ if cross_fit.x.schema.unordered_levels(own.feature) > Some(2) => {
                Similar::LevelsOf(own.feature)
            }
            _ => Similar::YesOrNo,
        };
        let is_reversed = share > 0.5 && !matches!(similar, Similar::LevelsOf(_));
        let (sign, share) = if is_reversed { (-1.0, 1.0 - share) } else { (1.0, share) };
        groups.entry(similar).or_default().push(Indicator { term, sign, share });
    }
    groups.retain(|_, group| group.iter().any(Indicator::is_rare));
    groups
}

/// For each of some similar indicators, the posterior mean of [`Events::kept`].
fn kept(group: &[Events], precision: f64) -> Vec<f64> {
    let given = |(spread, chance): (f64, f64)| {
        let (mut log_chance, mut kept) = (log(chance), Vec::new());
        for events in group {
            let usual = log(1.0 - CHANCE_OF_OUTLIER) + events.log_chance(spread);
            let apart = log(CHANCE_OF_OUTLIER) + events.log_chance(SPREAD_OF_OUTLIER);
            let either = usual.max(apart) + libm::log1p(exp(-(usual - apart).abs()));
            log_chance += either;
            kept.push(
                exp(usual - either) * events.kept(precision, spread)
                    + exp(apart - either) * events.kept(precision, SPREAD_OF_OUTLIER),
            );
        }
        (log_chance, kept)
    };
    let by_spread = SPREADS.map(given);
    let largest = by_spread.iter().map(|own| own.0).fold(f64::MIN, f64::max);
    let chances = || by_spread.iter().map(|(log_chance, kept)| (exp(log_chance - largest), kept));
    let total: f64 = chances().map(|(chance, _)| chance).sum();
    let mean = |index: usize| chances().map(|(chance, kept)| chance * kept[index]).sum::<f64>();
    (0..group.len()).map(|index| mean(index) / total).collect()
}
