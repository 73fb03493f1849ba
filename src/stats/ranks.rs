//! The order of some values, and their ranks.

/// The values that are not NaN, in increasing order, with their positions.
pub(crate) fn order_of(values: &[f64]) -> Vec<(f64, u32)> {
    let mut order = Vec::from_iter(values.iter().copied().zip(0..));
    order.retain(|(value, _)| !value.is_nan());
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    order
}

/// For each value, the share of the weight that is below it, with half of what is tied. `order` is
/// what [`order_of`] gives, and a value that it lacks gets a half.
pub(crate) fn shares_below(order: &[(f64, u32)], weights: &[f64]) -> Vec<f64> {
    let weight = |rows: &[(f64, u32)]| rows.iter().map(|row| weights[row.1 as usize]).sum::<f64>();
    let (mut shares, mut below, total) = (vec![0.5; weights.len()], 0.0, weight(order));
    for tie in order.chunk_by(|a, b| a.0 == b.0) {
        let share = ((below + weight(tie) / 2.0) / total).min(1.0);
        tie.iter().for_each(|&(_, row)| shares[row as usize] = share);
        below += weight(tie);
    }
    shares
}

/// Each value's rank among the distinct values. None is NaN.
pub(crate) struct Ranks {
    pub of_row: Vec<u32>,
    /// The distinct values, in increasing order.
    pub distinct: Vec<f64>,
}

impl Ranks {
    pub fn new(values: &[f64]) -> Self {
        let (mut of_row, mut distinct) = (vec![0; values.len()], Vec::new());
        for tie in order_of(values).chunk_by(|a, b| a.0 == b.0) {
            tie.iter().for_each(|&(_, row)| of_row[row as usize] = distinct.len() as u32);
            distinct.push(tie[0].0);
        }
        Self { of_row, distinct }
    }

    /// Ranks that start again in each group, so that many small groups need few. `distinct` only counts them.
    pub fn within(&self, groups: &[u32]) -> Self {
        let mut order = Vec::from_iter(groups.iter().zip(&self.of_row).zip(0usize..));
        order.sort_unstable();
        let (mut of_row, mut most) = (vec![0; groups.len()], 0);
        for group in order.chunk_by(|a, b| a.0.0 == b.0.0) {
            for (tie, rank) in group.chunk_by(|a, b| a.0 == b.0).zip(0..) {
                tie.iter().for_each(|&(_, row)| of_row[row] = rank);
                most = most.max(rank);
            }
        }
        Self { of_row, distinct: (0..=most).map(f64::from).collect() }
    }
}
