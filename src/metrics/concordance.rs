//! Concordance between risk scores and survival times, in O(n log n).

use crate::error::{Result, require, require_each, require_same_rows, require_weights};
use crate::events::{Censoring, Events, OnTimeline, Outcome, Timeline};
use crate::stats::fenwick::Fenwick;
use crate::stats::linear::add_multiple;
use crate::stats::ranks::Ranks;
use crate::study::{select, weight_of};
use crate::{job, parallel};

/// With delayed entry, weights are made whole numbers up to this, so that a row that leaves a sum leaves no trace.
const WHOLE: f64 = (1u64 << 32) as f64;

/// Harrell's C: among the pairs in which one row is known to fail first, the share in which that
/// row has the higher `risk`. The other must have entered by then. Tied risks count half. `None` if there is no such pair.
///
/// # Errors
/// If the lengths differ, or a risk is NaN.
pub fn concordance_index(y: &Outcome, risk: &[f64]) -> Result<Option<f64>> {
    harrell(y, &vec![false; y.n_rows()], risk, None)
}

/// [`concordance_index`] with each pair weighted by the product of its rows' `weights`.
///
/// # Errors
/// As [`concordance_index`], or if a weight is negative, NaN or infinite.
pub fn weighted_concordance_index(
    y: &Outcome,
    risk: &[f64],
    weights: &[f64],
) -> Result<Option<f64>> {
    harrell(y, &vec![false; y.n_rows()], risk, Some(weights))
}

/// Harrell's C, or Wolbers'. `rivals` marks the rows whose event is of another cause.
pub(crate) fn harrell(
    y: &Outcome,
    rivals: &[bool],
    risk: &[f64],
    weights: Option<&[f64]>,
) -> Result<Option<f64>> {
    if let Some(weights) = weights {
        require_same_rows(("y", y.n_rows()), ("sample_weight", weights.len()))?;
        require_weights(weights)?;
    }
    require_risks(y, risk)?;
    if let Some(intervals) = y.intervals() {
        let pairs = super::intervals::as_pairs(intervals)?;
        let weights = weights.or(y.weights()).map(|own| own.repeat(2));
        return harrell(&pairs, &rivals.repeat(2), &risk.repeat(2), weights.as_deref());
    }
    let (timeline, weights) = (Timeline::new(y), weights.or(y.weights()));
    let weights = Vec::from_iter(timeline.rows.iter().map(|&row| weight_of(weights, row)));
    let pairs = Pairs::new(&timeline, &weights, &select(rivals, &timeline.rows), &|_| 1.0);
    Ok(pairs.index(&Ranks::new(&select(risk, &timeline.rows))))
}

/// [`harrell`] among some `rows`, which have these `risks`.
pub(crate) fn harrell_among(
    y: &Outcome,
    rivals: &[bool],
    rows: &[u32],
    risks: &[f64],
) -> Result<Option<f64>> {
    if rows.is_empty() {
        return Ok(None);
    }
    harrell(&y.select(rows), &select(rivals, rows), risks, None)
}

pub(super) fn require_risks(y: &Outcome, risk: &[f64]) -> Result<()> {
    require_same_rows(("y", y.n_rows()), ("risk", risk.len()))?;
    require_each("risk", risk, "a number", |value| !value.is_nan())
}

/// Uno's C: [`concordance_index`] with each pair weighted by the inverse squared chance of being
/// observed just before its earlier event. With `tau`, only events up to that time count.
///
/// # Errors
/// As [`concordance_index`], or if such an event lies where nobody in `y_train` was still followed.
pub fn concordance_index_ipcw(
    y: &Outcome,
    risk: &[f64],
    y_train: Option<&Outcome>,
    tau: Option<f64>,
) -> Result<Option<f64>> {
    uno(y, 0, risk, y_train, tau)
}

/// [`concordance_index_ipcw`] for the cause with this index.
pub(crate) fn uno(
    events: &dyn Events,
    cause: usize,
    risk: &[f64],
    y_train: Option<&Outcome>,
    tau: Option<f64>,
) -> Result<Option<f64>> {
    let (y, rivals) = (events.any_cause(), events.rivals(events.cause(cause)?));
    let (censoring, tau) = (Censoring::new(y, y_train)?, tau.unwrap_or(f64::INFINITY));
    require(tau >= 0.0, "tau", tau, "a time")?;
    require_risks(y, risk)?;
    let (timeline, tau) = (Timeline::new(y), tau + censoring.tolerance());
    let weight_at = |time| if time <= tau { 1.0 / censoring.just_before(time) } else { 0.0 };
    let rivals = select(&rivals, &timeline.rows);
    let pairs = Pairs::new(&timeline, &timeline.study().weights, &rivals, &weight_at);
    let ranks = Ranks::new(&select(risk, &timeline.rows));
    let (index, mut late) = (pairs.index(&ranks), Vec::new());
    if index.is_some_and(f64::is_nan) {
        pairs.compare(&ranks, true, |mark, _, _| {
            let time =
                timeline.times[timeline.samples[mark.position as usize].time_rank() as usize];
            late.extend(mark.weight.is_infinite().then_some(time));
        });
        late.sort_by(f64::total_cmp);
        late.dedup();
    }
    censoring.refuse(&late, "set tau to that or less").map(|()| index)
}

/// The comparable pairs of a timeline's rows. A pair is a case and any later mark of a control in the
/// same list. The controls that were event-free for longer have lists apart from the rivals.
pub(super) struct Pairs(Vec<Vec<Mark>>);

/// What says which of two rows has the higher risk. Rows are given by their positions.
#[derive(Clone, Copy)]
pub(crate) enum Order<'a> {
    Ranks(&'a Ranks),
    /// It gives 1 if the first has, a half for a tie, and `None` if the two cannot be compared.
    ByPairs(&'a (dyn Fn(usize, usize) -> Option<f64> + Sync)),
}

/// A point in time at which a case occurs, or a control's window opens or closes.
#[derive(Clone, Copy)]
struct Mark {
    position: u32,
    is_case: bool,
    /// It is negative where a window opens. A window without that mark is open from the start.
    weight: f64,
    /// How often the row's own chance of being observed divides that weight.
    power: u8,
}

impl Pairs {
    /// `weights` and `rivals` are by position. `weight_at` gives one over the chance of being observed
    /// until a time, or 0 if the events of that time do not count.
    pub fn new(
        timeline: &Timeline,
        weights: &[f64],
        rivals: &[bool],
        weight_at: &dyn Fn(f64) -> f64,
    ) -> Self {
        let largest = weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let mark = |position: u32, is_case: bool, factor: f64, power: u8| {
            let share = weights[position as usize] / largest;
            let weight = if timeline.has_delayed_entry() { (share * WHOLE).round() } else { share };
            Mark { position, is_case, weight: weight * factor, power }
        };
        let mut late =
            Vec::from_iter(timeline.first_ranks.iter().copied().zip(0..).filter(|late| late.0 > 0));
        late.sort_unstable_by(|a, b| b.cmp(a));
        let (mut event_free, mut backwards) = (Vec::with_capacity(2 * weights.len()), Vec::new());
        let has_rivals = rivals.contains(&true);
        // A row is a control from its entry until its event, or until just after it is censored.
        for tie in timeline.ties() {
            while let Some((_, row)) = late.pop_if(|late| late.0 <= tie[0].time_rank()) {
                event_free.push(mark(row, false, -1.0, 0));
            }
            let rows = |event| tie.iter().filter(move |s| s.event() == event).map(|s| s.position());
            event_free.extend(rows(true).map(|row| mark(row, false, 1.0, 0)));
            let time = timeline.times[tie[0].time_rank() as usize];
            let factor = rows(true).next().map_or(0.0, |_| weight_at(time));
            let ended = |is_rival| {
                rows(true).filter(move |&row| rivals[row as usize] == is_rival && factor > 0.0)
            };
            event_free.extend(ended(false).map(|row| mark(row, true, factor * factor, 2)));
            event_free.extend(rows(false).map(|row| mark(row, false, 1.0, 0)));
            // A rival is a control from its event on, so backwards in time it needs only one mark.
            if has_rivals {
                let controls = ended(true).filter(|_| factor.is_finite());
                backwards.extend(controls.map(|row| mark(row, false, factor, 1)));
                backwards.extend(ended(false).map(|row| mark(row, true, factor, 1)));
            }
        }
        backwards.reverse();
        Self(vec![event_free, backwards])
    }

    /// Every case with every other row that has a weight.
    pub fn of_cases(weights: &[f64], is_case: impl Fn(usize) -> bool) -> Self {
        let mark = |(&weight, position)| Mark {
            position,
            is_case: is_case(position as usize),
            weight,
            power: 1,
        };
        let mut marks = Vec::from_iter(weights.iter().zip(0..).map(mark));
        marks.retain(|mark| mark.weight > 0.0);
        marks.sort_by_key(|mark| !mark.is_case);
        Self(vec![marks])
    }

    /// Keeps only the pairs within `groups`, which are by position.
    pub fn within(mut self, groups: Option<&[u32]>) -> Self {
        let Some(groups) = groups else { return self };
        let group = |mark: &Mark| groups[mark.position as usize];
        self.0.iter_mut().for_each(|marks| marks.sort_by_key(group));
        let lists = self.0.iter().flat_map(|marks| marks.chunk_by(|a, b| group(a) == group(b)));
        Self(lists.map(Vec::from).collect())
    }

    /// The share of the pairs that are concordant, if there are any. `ranks` are those of the risks.
    pub fn index(&self, ranks: &Ranks) -> Option<f64> {
        let (mut concordant, mut all) = (0.0, 0.0);
        self.compare(ranks, true, |_, own, pairs| {
            (concordant, all) = (concordant + own, all + pairs)
        });
        (all != 0.0).then(|| concordant / all)
    }

    /// The index, with its derivatives by the log of each row's weight, and by minus the log of each
    /// row's chance of being observed.
    pub fn linearised(&self, order: Order, n_rows: usize) -> Result<(f64, [Vec<f64>; 2])> {
        let (mut sums, mut totals) = (vec![[0.0; 4]; n_rows], [0.0; 2]);
        let mut add = |mark: Mark, own: f64, pairs: f64| {
            let power = f64::from(mark.power);
            let terms = [own, pairs, power * own, power * pairs];
            add_multiple(&mut sums[mark.position as usize], 1.0, &terms);
            add_multiple(&mut totals, f64::from(mark.is_case), &[own, pairs]);
        };
        match order {
            Order::Ranks(ranks) => {
                [true, false].into_iter().for_each(|own| self.compare(ranks, own, &mut add))
            }
            Order::ByPairs(compare) => {
                let found = parallel::map(&self.0, |marks| pair_by_pair(marks, compare))?;
                let all = self.0.iter().flatten().zip(found.into_iter().flatten());
                all.for_each(|(&mark, [own, pairs])| add(mark, own, pairs));
            }
        }
        let index = totals[0] / totals[1];
        let derivative = |own: &[f64; 4], at: usize| (own[at] - index * own[at + 1]) / totals[1];
        Ok((index, [0, 2].map(|at| sums.iter().map(|own| derivative(own, at)).collect())))
    }

    /// Calls `visit` with each case that has pairs, or each such mark of a control, and with the weights
    /// of its concordant pairs, of which the tied count half, and of all its pairs.
    fn compare(&self, ranks: &Ranks, of_cases: bool, mut visit: impl FnMut(Mark, f64, f64)) {
        let mut passed = Fenwick::<1>::default();
        for marks in self.0.iter().filter(|marks| !marks.is_empty()) {
            let (mut tied, mut total) = (vec![0.0; ranks.distinct.len()], 0.0);
            passed.reset(tied.len());
            for step in 0..marks.len() {
                let mark = marks[if of_cases { marks.len() - 1 - step } else { step }];
                let rank = ranks.of_row[mark.position as usize] as usize;
                if mark.is_case != of_cases {
                    passed.add(rank, [mark.weight]);
                    (tied[rank], total) = (tied[rank] + mark.weight, total + mark.weight);
                } else if total > 0.0 {
                    let below = passed.sum_below(rank)[0] + tied[rank] / 2.0;
                    let concordant = if of_cases { below } else { total - below };
                    visit(mark, mark.weight * concordant, mark.weight * total);
                }
            }
        }
    }
}

/// For each mark of one list, the weights of its concordant pairs and of all its pairs.
fn pair_by_pair(
    marks: &[Mark],
    compare: &(dyn Fn(usize, usize) -> Option<f64> + Sync),
) -> Result<Vec<[f64; 2]>> {
    let mut sums = vec![[0.0; 2]; marks.len()];
    for (first, case) in marks.iter().enumerate().filter(|(_, mark)| mark.is_case) {
        job::checkpoint()?;
        let later = marks.iter().enumerate().skip(first);
        for (second, control) in later.filter(|(_, mark)| !mark.is_case) {
            if let Some(share) = compare(case.position as usize, control.position as usize) {
                let weight = case.weight * control.weight;
                for own in [first, second] {
                    sums[own] = [sums[own][0] + weight * share, sums[own][1] + weight];
                }
            }
        }
    }
    Ok(sums)
}
