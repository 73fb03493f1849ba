//! The AUC and Uno's concordance, with each row's influence on them.

use super::observation::{Snapshot, Status};
use crate::outcomes::events::OnTimeline;
use crate::stats::fenwick::Fenwick;

/// Each risk's rank among the distinct ones.
pub(super) struct Ranks {
    of_row: Vec<u32>,
    /// Increasing.
    pub distinct: Vec<f64>,
}

impl Ranks {
    /// No risk is negative, so their bits have their order.
    pub fn new(risks: &[f64]) -> Self {
        let mut order: Vec<_> = risks.iter().map(|risk| risk.to_bits()).zip(0u32..).collect();
        order.sort_unstable_by_key(|&(bits, _)| bits);
        let (mut of_row, mut distinct) = (vec![0; risks.len()], Vec::new());
        for tie in order.chunk_by(|a, b| a.0 == b.0) {
            tie.iter().for_each(|&(_, row)| of_row[row as usize] = distinct.len() as u32);
            distinct.push(f64::from_bits(tie[0].0));
        }
        Self { of_row, distinct }
    }
}

pub(super) fn auc(snapshot: &Snapshot, ranks: &Ranks) -> (f64, Vec<f64>) {
    let rows = || {
        (0..ranks.of_row.len()).map(|row| {
            (ranks.of_row[row] as usize, usize::from(snapshot.is_case(row)), snapshot.weights[row])
        })
    };
    // Per rank, the weights of the controls and of the cases; and then those below, with half the tied.
    let (mut below, mut totals, mut area) = (vec![[0.0; 2]; ranks.distinct.len()], [0.0; 2], 0.0);
    rows().for_each(|(rank, kind, weight)| below[rank][kind] += weight);
    for weights in &mut below {
        let own = std::mem::replace(weights, [0, 1].map(|kind| totals[kind] + weights[kind] / 2.0));
        area += own[1] * weights[0];
        totals = [totals[0] + own[0], totals[1] + own[1]];
    }
    let auc = area / (totals[0] * totals[1]);
    let derivative = |(rank, kind, weight): (usize, usize, f64)| {
        let right = [1.0 - below[rank][1] / totals[1], below[rank][0] / totals[0]][kind];
        weight * (right - auc) / totals[kind]
    };
    (auc, snapshot.influences(&Vec::from_iter(rows().map(derivative))))
}

/// A point in time at which a case occurs, or a control's window opens or closes. A case is compared
/// with the controls whose windows are open.
#[derive(Clone, Copy)]
struct Mark {
    row: u32,
    is_case: bool,
    /// It is negative where a window opens. A window without that mark is open from the start.
    weight: f64,
    /// How often the row's own chance of being observed divides that weight.
    power: u8,
}

/// That of [`concordance_index_ipcw`](crate::metrics::concordance_index_ipcw) up to the snapshot's time.
/// `None` if the rows' chances of being observed differ.
pub(super) fn concordance(snapshot: &Snapshot, ranks: &Ranks) -> Option<(f64, Vec<f64>)> {
    if !snapshot.of.is_marginal() {
        return None;
    }
    let lists = [against_event_free(snapshot), against_rivals(snapshot)];
    let sums = [0, 1].map(|list| compare(&lists[list], ranks));
    let all = || lists.iter().flatten().zip(sums.iter().flatten());
    let of_cases = |part: usize| {
        all().filter(|(mark, _)| mark.is_case).map(|(_, sums)| sums[part]).sum::<f64>()
    };
    let (index, pairs) = (of_cases(0) / of_cases(1), of_cases(1));
    let (mut influences, mut derivatives) =
        (vec![0.0; ranks.of_row.len()], vec![0.0; ranks.of_row.len()]);
    for (mark, [concordant, comparable]) in all() {
        let term = (concordant - index * comparable) / pairs;
        influences[mark.row as usize] += term;
        derivatives[mark.row as usize] += f64::from(mark.power) * term;
    }
    snapshot.add_indirect(&derivatives, &mut influences);
    Some((index, influences))
}

/// A row is a control from its entry until its event, or until just after it is censored.
fn against_event_free(snapshot: &Snapshot) -> Vec<Mark> {
    let (timeline, weights) = (&snapshot.of.timeline, &snapshot.of.weights);
    let control = |row: u32, sign: f64| Mark {
        row,
        is_case: false,
        weight: sign * weights[row as usize],
        power: 0,
    };
    let mut late =
        Vec::from_iter(timeline.first_ranks.iter().copied().zip(0..).filter(|late| late.0 > 0));
    late.sort_unstable_by(|a, b| b.cmp(a));
    let mut marks = Vec::with_capacity(2 * weights.len());
    for tie in timeline.ties() {
        while let Some((_, row)) = late.pop_if(|late| late.0 <= tie[0].time_rank()) {
            marks.push(control(row, -1.0));
        }
        let rows =
            |event: bool| tie.iter().filter(move |s| s.event() == event).map(|s| s.position());
        marks.extend(rows(true).map(|row| control(row, 1.0)));
        for row in rows(true).filter(|&row| snapshot.is_case(row as usize)) {
            let weight = snapshot.weights[row as usize].powi(2) / weights[row as usize];
            marks.push(Mark { row, is_case: true, weight, power: 2 });
        }
        marks.extend(rows(false).map(|row| control(row, 1.0)));
    }
    marks
}

/// A row that had another cause is a control from then on.
fn against_rivals(snapshot: &Snapshot) -> Vec<Mark> {
    let mut marks = Vec::new();
    if !snapshot.status.contains(&Status::Rival) {
        return marks;
    }
    // In reverse order of time, a window that never closes needs only one mark.
    for tie in snapshot.of.timeline.ties().rev() {
        for status in [Status::Case, Status::Rival] {
            let rows = tie
                .iter()
                .map(|s| s.position())
                .filter(|&row| snapshot.status[row as usize] == status);
            let is_case = status == Status::Case;
            marks.extend(rows.map(|row| Mark {
                row,
                is_case,
                weight: snapshot.weights[row as usize],
                power: 1,
            }));
        }
    }
    marks
}

/// For each mark, the weight of its concordant pairs, with half the tied, and that of all its pairs.
/// A pair is a case and any later mark of a control.
fn compare(marks: &[Mark], ranks: &Ranks) -> Vec<[f64; 2]> {
    let (mut sums, mut passed) = (vec![[0.0; 2]; marks.len()], Fenwick::<f64>::default());
    for counts_cases in [true, false] {
        let (mut tied, mut total) = (vec![0.0; ranks.distinct.len()], 0.0);
        passed.reset(tied.len());
        for step in 0..marks.len() {
            let index = if counts_cases { step } else { marks.len() - 1 - step };
            let (mark, rank) = (marks[index], ranks.of_row[marks[index].row as usize] as usize);
            if mark.is_case == counts_cases {
                passed.add(rank, mark.weight);
                (tied[rank], total) = (tied[rank] + mark.weight, total + mark.weight);
            } else {
                let below = passed.sum_below(rank) + tied[rank] / 2.0;
                let concordant = if mark.is_case { below } else { total - below };
                sums[index] = [mark.weight * concordant, mark.weight * total];
            }
        }
    }
    sums
}
