//! The reasons to doubt a treatment's effects, which a model keeps.

use serde::{Deserialize, Serialize};

use super::additive::Additive;
use super::learner::TrainingRows;
use super::shapes::Column;
use crate::error::Result;
use crate::stats::linear::{dot, running_totals};
use crate::study::Doubt;

/// Overlap or follow-up is poor if a model says that more than the first share of the rows lack it, or if
/// one end of a column shows that for the second.
const MANY_ROWS: f64 = 0.1;
const LARGE_END: f64 = 0.05;
/// Some rows lack a kind of row if they have less than this share of those expected, who are at least so many.
const NEXT_TO_NONE: f64 = 0.08;
const FEWEST_EXPECTED: f64 = 12.0;
const FEWEST_EVENTS: usize = 30;
/// A column gives the treatment away if it explains this share of its variance.
const GIVEN_AWAY: f64 = 0.7;

/// Each row's outcome as one number, and what is expected of it untreated and treated.
pub(super) struct Expected {
    pub values: Vec<f64>,
    pub means: [Vec<f64>; 2],
    pub found: OfOutcome,
}

/// What the model of the outcome has found.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct OfOutcome {
    /// The events by the horizon, or the rows of the rarer class.
    pub n_events: Option<usize>,
    /// The rows of an arm that reach the horizon, if they are few.
    pub few_followed: Option<usize>,
    /// The share of the rows that can hardly reach the horizon.
    pub share_unfollowed: f64,
    /// For times to events, whether each row was censored before the horizon, and whether it reached it.
    #[serde(skip)]
    pub follow_up: Option<[Vec<f64>; 2]>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checks {
    outcome: OfOutcome,
    /// The column that says most of the treatment, and what is wrong with it.
    column: String,
    assignment: Option<Assignment>,
    /// The share of the rows that were treated, if a known chance cannot explain it.
    unlikely_share: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Assignment {
    GivenAway,
    NotRandomised,
    /// For this share of the rows.
    WithoutOverlap(f64),
}

impl Checks {
    /// `known` is the chance of treatment, if it was given.
    pub(super) fn new(
        training: &TrainingRows,
        columns: &[Column],
        (arms, propensities, known): (&[f64], &[f64], Option<f64>),
        mut outcome: OfOutcome,
    ) -> Result<Self> {
        let (study, share) = (&training.study, training.mean(arms));
        let telling = Additive::fit(columns, 0, (arms, &training.weights), study)?.functions;
        let strongest =
            (0..telling.len()).max_by(|&a, &b| telling[a].strength.total_cmp(&telling[b].strength));
        let mut column = strongest.unwrap_or(0);
        let explained = telling[column].strength / (share * (1.0 - share));
        let least = 0.2 * share.min(1.0 - share).min(0.25);
        let is_extreme = propensities.iter().map(|own| f64::from(own.min(1.0 - own) < least));
        let by_model = training.mean(&Vec::from_iter(is_extreme));
        let others = Vec::from_iter(arms.iter().map(|arm| 1.0 - arm));
        let of_one_arm =
            [arms, &others].into_iter().filter_map(|arm| lacking(training, columns, arm, None));
        let assignment = match of_one_arm.max_by(|a, b| a.0.total_cmp(&b.0)) {
            _ if explained > GIVEN_AWAY => Some(Assignment::GivenAway),
            _ if by_model > MANY_ROWS => Some(Assignment::WithoutOverlap(by_model)),
            Some(found) => {
                column = found.1;
                Some(Assignment::WithoutOverlap(found.0))
            }
            None => known
                .filter(|_| explained > 0.03 + 20.0 / study.n_clusters as f64)
                .map(|_| Assignment::NotRandomised),
        };
        outcome.share_unfollowed *= f64::from(outcome.share_unfollowed > MANY_ROWS);
        if let Some([censored, reached]) = outcome.follow_up.take() {
            let found = lacking(training, columns, &reached, Some(&censored));
            outcome.share_unfollowed = found.map_or(0.0, |own| own.0).max(outcome.share_unfollowed);
        }
        let errors = Vec::from_iter(study.rows.iter().map(|&row| arms[row as usize] - share));
        let errors = study.cluster_totals(study.weighted(&errors));
        let is_unlikely = |chance: &f64| {
            (share - chance).abs() > 4.0 * dot(&errors, &errors).sqrt() / study.len() as f64
        };
        let unlikely_share = known.filter(is_unlikely).map(|_| share);
        Ok(Self { outcome, column: training.x.schema.name(column), assignment, unlikely_share })
    }

    pub fn doubts(&self, horizon: Option<f64>) -> Vec<Doubt> {
        let (column, time) = (self.column.clone(), horizon.unwrap_or(0.0));
        let of_treatment = self.assignment.map(|own| match own {
            Assignment::GivenAway => Doubt::TreatmentGivenAway { column },
            Assignment::WithoutOverlap(share) => Doubt::PoorOverlap { share, column },
            Assignment::NotRandomised => Doubt::NotRandomised {
                column,
                advice: "let the propensity be estimated, or leave the column out if it came after the treatment",
            },
        });
        let OfOutcome { n_events, few_followed, share_unfollowed: share, .. } = self.outcome;
        let of_horizon = few_followed.map(|n_rows| Doubt::FewAtHorizon { n_rows, time });
        let of_horizon =
            of_horizon.or((share > 0.0).then_some(Doubt::UnreachableHorizon { share, time }));
        let few = n_events.filter(|&own| own < FEWEST_EVENTS);
        let few = few.map(|n_events| Doubt::FewOutcomes { n_events });
        let unlikely = self.unlikely_share.map(|share| Doubt::UnlikelyPropensity { share });
        [of_treatment, unlikely, of_horizon, few].into_iter().flatten().collect()
    }
}

/// The largest share of the rows that is one end or one level of a column, and has next to none of some `kind`;
/// and that column. With `mostly`, most of them must be of that other kind.
fn lacking(
    training: &TrainingRows,
    columns: &[Column],
    kind: &[f64],
    mostly: Option<&[f64]>,
) -> Option<(f64, usize)> {
    let (n, usual) = (training.study.len() as f64, training.mean(kind));
    let n_expected = usual * training.study.effective_clusters();
    let fewest = FEWEST_EXPECTED + libm::log(columns.len() as f64);
    let of_column = |(index, column): (usize, &Column)| {
        let total = |of: Option<&[f64]>| {
            let share = |row: usize| training.weights[row] / n * of.map_or(1.0, |own| own[row]);
            running_totals(column.totals((0..kind.len()).map(share)))
        };
        let (totals, n_knots) = ([None, Some(kind), mostly].map(total), column.knots.len());
        let ranges = (0..=n_knots).flat_map(|at| [(at, at + 1), (0, at), (at, n_knots)]);
        let ranges = ranges.filter(|&(from, to)| !column.is_unordered || to == from + 1);
        let shares = ranges.map(|(from, to)| totals.each_ref().map(|own| own[to] - own[from]));
        let is_lacking = |&[all, of_kind, of_other]: &[f64; 3]| {
            all >= LARGE_END
                && all * n_expected >= fewest
                && of_kind < NEXT_TO_NONE * usual * all
                && of_other > 0.7 * all
        };
        Some((shares.filter(is_lacking).map(|own| own[0]).reduce(f64::max)?, index))
    };
    columns.iter().enumerate().filter_map(of_column).max_by(|a, b| a.0.total_cmp(&b.0))
}
