//! Times to events as one number for each row, by the augmented correction for censoring.
//!
//! A row that is followed to its event or the horizon counts for all like it that were censored. A censored
//! row gets the outcome that is expected of those who last as long. The mean is right if either the model
//! of censoring or that of the outcome is (Rubin and van der Laan 2007).

use super::Effect;
use super::checks::{Expected, OfOutcome};
use super::learner::{TrainingRows, out_of_bag};
use crate::data::Table;
use crate::error::{Error, Result};
use crate::events::{Censoring, CompetingRisks, Outcome};
use crate::models::{BlendedCompetingRisksForest, BlendedForest};
use crate::quantity::Quantity;
use crate::study::{rounded, select};

/// The models' curves are read at up to so many times.
const MOST_PERIODS: usize = 40;
/// No row counts for more than one over this.
const LEAST_FOLLOWED: f64 = 0.05;
/// Follow-up may end before the horizon if less than this share are still event-free.
const NEARLY_NONE: f64 = 0.05;
/// With fewer censored rows, all get one curve of censoring.
const FEWEST_CENSORED: usize = 20;

/// Follow-up that is cut off at the horizon.
struct FollowUp {
    y: Outcome,
    /// Whether each row has the event in question, and whether it was censored before the horizon.
    is_case: Vec<bool>,
    is_censored: Vec<bool>,
    /// The distinct times, and those at which the periods end. The last of each is the horizon.
    times: Vec<f64>,
    ends: Vec<f64>,
}

impl FollowUp {
    fn new(y: &Outcome, rivals: &[bool], horizon: f64, rows: &[u32]) -> Result<Self> {
        let (time, all) = (y.time(), || 0..y.n_rows());
        let event = Vec::from_iter(all().map(|row| y.event()[row] && time[row] <= horizon));
        let is_case = all().map(|row| event[row] && !rivals[row]).collect();
        let is_censored = all().map(|row| !event[row] && time[row] < horizon).collect();
        let mut times = select(time, rows);
        times.retain(|&own| own < horizon);
        times.sort_unstable_by(f64::total_cmp);
        times.push(horizon);
        let quantile = |period: usize| times[(times.len() - 1) * period / MOST_PERIODS];
        let mut ends = Vec::from_iter((1..=MOST_PERIODS).map(quantile));
        times.dedup();
        ends.dedup();
        let ends = if times.len() <= MOST_PERIODS { times.clone() } else { ends };
        let y = Outcome::new(Vec::from_iter(time.iter().map(|own| own.min(horizon))), event)?;
        Ok(Self { y, is_case, is_censored, times, ends })
    }

    fn period(&self, time: f64) -> usize {
        self.ends.partition_point(|&end| end < time)
    }

    /// A time on a scale on which an event comes before a censoring at the same time.
    fn order(&self, time: f64, is_censored: bool) -> f64 {
        (2 * self.times.partition_point(|&own| own < time) + 1 + usize::from(is_censored)) as f64
    }
}

/// `with_arm` is the table with the treatment as its last column.
pub(super) fn expected(
    training: &TrainingRows,
    with_arm: &Table,
    (y, rivals, effect): (&Outcome, &[bool], Effect),
    is_treated: &[bool],
) -> Result<Expected> {
    let (rows, horizon) = (&training.study.rows, effect.horizon());
    let follow_up = FollowUp::new(y, rivals, horizon, rows)?;
    let few_followed = check(&follow_up, training, is_treated)?;
    let (n_periods, times) = (follow_up.ends.len(), follow_up.y.time());
    // What an event in each period adds to the outcome of a row without one.
    let (mut gains, mut counts, none) =
        (vec![0.0; n_periods], vec![0.0; n_periods], effect.value(None));
    for row in rows.iter().map(|&row| row as usize).filter(|&row| follow_up.is_case[row]) {
        let (period, weight) = (follow_up.period(times[row]), training.weights[row]);
        counts[period] += weight;
        gains[period] +=
            weight * (effect.value(Some(times[row])) - none - gains[period]) / counts[period];
    }
    let incidences = incidences(&follow_up, training, with_arm)?;
    let width = incidences[0].len() / times.len();
    // The expected outcome of a row that is still event-free at the start of each period, and at the horizon.
    let later = |arm: usize, row: usize| {
        let (own, rival) = incidences[arm][row * width..][..width].split_at(n_periods);
        let before = |curve: &[f64], period: usize| {
            curve[..period.min(curve.len())].last().copied().unwrap_or(0.0)
        };
        let (mut later, mut sum) = (vec![none; n_periods + 1], 0.0);
        for period in (0..n_periods).rev() {
            sum += gains[period] * (own[period] - before(own, period));
            let free = 1.0 - before(own, period) - before(rival, period);
            later[period] += sum / free.max(own[n_periods - 1] - before(own, period)).max(1e-12);
        }
        later
    };
    let followed = Followed::new(&follow_up, training, with_arm)?;
    let has_one_time = |period: usize| {
        let n_until = |end: &f64| follow_up.times.partition_point(|own| own <= end);
        n_until(&follow_up.ends[period]) == follow_up.ends[..period].last().map_or(0, n_until) + 1
    };
    let share_passed =
        Vec::from_iter((0..n_periods).map(|own| if has_one_time(own) { 1.0 } else { 0.5 }));
    let zeros = || vec![0.0; times.len()];
    let (mut values, mut means, mut lost) = (zeros(), [zeros(), zeros()], 0.0);
    for row in rows.iter().map(|&row| row as usize) {
        let (both, arm) = ([later(0, row), later(1, row)], usize::from(is_treated[row]));
        let (later, last) = (&both[arm], follow_up.period(times[row]));
        let within = |period: usize| {
            later[period] + share_passed[period] * (later[period + 1] - later[period])
        };
        let mut value = effect.value(follow_up.is_case[row].then_some(times[row]));
        if follow_up.is_censored[row] {
            value = within(last);
        }
        // This is the usual sum, rearranged so that it is exact for a row that cannot be censored.
        let (mut corrected, mut weight) = (value, 1.0);
        for period in 0..=last {
            let chance = if period < last {
                followed.at_end(row, period)
            } else {
                followed.at_own_time(&follow_up, row)
            };
            let next = 1.0 / chance.max(LEAST_FOLLOWED);
            (corrected, weight) = (corrected + (value - within(period)) * (next - weight), next);
        }
        (values[row], means[0][row], means[1][row]) = (corrected, both[0][0], both[1][0]);
        let curves = incidences[arm][row * width..][..width].chunks(n_periods);
        let is_open = 1.0 - curves.map(|own| own[n_periods - 1]).sum::<f64>() > NEARLY_NONE;
        lost += training.weights[row]
            * f64::from(is_open && followed.at_end(row, n_periods - 1) < LEAST_FOLLOWED);
    }
    let n_events = rows.iter().filter(|&&row| follow_up.is_case[row as usize]).count();
    let found = OfOutcome {
        n_events: Some(n_events),
        few_followed,
        follow_up: Some([
            follow_up.is_censored.iter().map(|&own| own.into()).collect(),
            times.iter().map(|&own| f64::from(own >= horizon)).collect(),
        ]),
        share_unfollowed: lost / rows.len() as f64,
    };
    Ok(Expected { values, means, found })
}

/// Refuses a horizon at which nothing is known. If too few rows of an arm reach it, it returns their number.
fn check(follow_up: &FollowUp, training: &TrainingRows, treated: &[bool]) -> Result<Option<usize>> {
    let (rows, horizon) = (&training.study.rows, follow_up.times[follow_up.times.len() - 1]);
    if !rows.iter().any(|&row| follow_up.is_case[row as usize]) {
        let problem = format!(
            "no row has the event by the horizon of {horizon}; check its unit, and the cause"
        );
        return Err(Error::NotEstimable(problem));
    }
    let mut arms = Vec::new();
    for (arm, name) in [(false, "untreated"), (true, "treated")] {
        let own = Vec::from_iter(rows.iter().copied().filter(|&row| treated[row as usize] == arm));
        let y = follow_up.y.weighted(Some(&training.weights)).select(&own);
        let (censoring, last) =
            (Censoring::new(&y, None)?, y.time().iter().copied().fold(0.0, f64::max));
        let lasting =
            Vec::from_iter(own.iter().zip(y.time()).filter(|own| *own.1 == last).map(|own| *own.0));
        let weight = |rows: &[u32]| select(&training.weights, rows).iter().sum::<f64>();
        let chance = censoring.just_before(horizon);
        if weight(&lasting) / weight(&own) < NEARLY_NONE * censoring.just_before(last) {
            continue;
        }
        if chance == 0.0 {
            let last = rounded(last);
            return Err(Error::NotEstimable(format!(
                "the {name} rows were followed until {last} at most, so nothing is known of them at the \
                 horizon of {horizon}; check its unit, or use one that many rows of both arms reach"
            )));
        }
        let is_few = chance < 2.0 * LEAST_FOLLOWED || (lasting.len() < 10 && chance < 0.5);
        arms.extend((is_few && last == horizon).then_some(lasting.len()));
    }
    Ok(arms.into_iter().min())
}

/// For each arm, each row's incidence at the end of each period: of the event, and then of any other causes.
/// The last column of `x` is the treatment.
fn incidences(follow_up: &FollowUp, training: &TrainingRows, x: &Table) -> Result<Vec<Vec<f64>>> {
    let (FollowUp { y, is_case, ends, .. }, arm) = (follow_up, training.x.n_features());
    let options = training.auxiliary_options().always_try([arm]);
    let code = |(&event, &is_case): (&bool, &bool)| u32::from(event) * (2 - u32::from(is_case));
    let codes = Vec::from_iter(y.event().iter().zip(is_case).map(code));
    if training.study.rows.iter().any(|&row| codes[row as usize] == 2) {
        let y = CompetingRisks::new(y.time(), &codes)?;
        let model = BlendedCompetingRisksForest::fit_with(x, &y, training.sampling, &options)?;
        return out_of_bag(&model, &Quantity::incidence(ends), x, Some(arm));
    }
    let model = BlendedForest::fit_with(x, y, training.sampling, &options)?;
    let mut curves = out_of_bag(&model, &Quantity::survival(ends), x, Some(arm))?;
    curves.iter_mut().flatten().for_each(|own| *own = 1.0 - *own);
    Ok(curves)
}

/// Each row's chance of not having been censored.
struct Followed {
    of_all: Censoring,
    /// That of all rows at the end of each period; and each row's own, if they differ.
    at_ends: Vec<f64>,
    by_row: Vec<f64>,
}

impl Followed {
    fn new(follow_up: &FollowUp, training: &TrainingRows, with_arm: &Table) -> Result<Self> {
        let (FollowUp { y, is_censored, ends, .. }, rows) = (follow_up, &training.study.rows);
        let of_all = Censoring::new(&y.weighted(Some(&training.weights)).select(rows), None)?;
        let mut followed = Self { of_all, at_ends: Vec::new(), by_row: Vec::new() };
        followed.at_ends =
            ends.iter().map(|&end| followed.of_all(end, end < ends[ends.len() - 1])).collect();
        if select(is_censored, rows).iter().filter(|&&own| own).count() >= FEWEST_CENSORED {
            let order =
                y.time().iter().zip(is_censored).map(|(&time, &own)| follow_up.order(time, own));
            let y = Outcome::new(Vec::from_iter(order), &is_censored[..])?;
            let options = training.options_for_chances();
            let model = BlendedForest::fit_with(with_arm, &y, training.sampling, &options)?;
            let times = Vec::from_iter(ends.iter().map(|&end| follow_up.order(end, true)));
            followed.by_row =
                out_of_bag(&model, &Quantity::survival(&times), with_arm, None)?.remove(0);
        }
        Ok(followed)
    }

    fn of_all(&self, time: f64, is_after: bool) -> f64 {
        let after = (time + 2.0 * self.of_all.tolerance()).next_up();
        self.of_all.just_before(if is_after { after } else { time })
    }

    fn at_end(&self, row: usize, period: usize) -> f64 {
        self.by_row.get(row * self.at_ends.len() + period).copied().unwrap_or(self.at_ends[period])
    }

    /// Within a period, a row's chance falls in step with that of all rows.
    fn at_own_time(&self, follow_up: &FollowUp, row: usize) -> f64 {
        let (time, period) = (follow_up.y.time()[row], follow_up.period(follow_up.y.time()[row]));
        let before = |last: usize| (self.at_end(row, last), self.at_ends[last]);
        let (own, all) = period.checked_sub(1).map_or((1.0, 1.0), before);
        let fallen = all - self.of_all(time, follow_up.is_censored[row]);
        let share =
            if fallen > 0.0 { (fallen / (all - self.at_ends[period])).min(1.0) } else { 0.0 };
        own + share * (self.at_end(row, period) - own)
    }
}
