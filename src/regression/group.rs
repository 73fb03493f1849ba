//! The information of a growing group's indicator, in logarithmic time for each row added.

use super::Likelihood;
use crate::stats::fenwick::Fenwick;
use crate::stats::linear::running_totals;

/// A row's risk is a step function of the sets, so it is a sum of *ends*: signed risks that each last up
/// to some set. Two ends share the product of their risks times the `squares` up to the earlier one.
pub(crate) struct Group<'a> {
    likelihood: &'a Likelihood,
    /// The total of the sets' squares before each set, and after the last.
    squares: Vec<f64>,
    /// The ends' risks, and those times their squares.
    ends: Fenwick<2>,
    pub information: f64,
}

impl<'a> Group<'a> {
    /// An empty group. The ties must not be Efron's.
    pub fn new(likelihood: &'a Likelihood) -> Self {
        let mut ends = Fenwick::default();
        ends.reset(likelihood.sets.len());
        let squares = running_totals(likelihood.sets.iter().map(|set| set.square));
        Self { likelihood, squares, ends, information: 0.0 }
    }

    /// Each end's set and risk. The risks add up to 0.
    fn ends_of(likelihood: &Likelihood, at: usize) -> impl Iterator<Item = (usize, f64)> {
        let [before, last] = likelihood.data.sets.spans[at].map(|set| set as usize);
        let (risk, leaving) = (likelihood.risks[at], *likelihood.leaving.get(at).unwrap_or(&0.0));
        let ends = [(before, -risk), (last, risk - leaving), (last.saturating_sub(1), leaving)];
        ends.into_iter().take(2 + usize::from(leaving != 0.0))
    }

    /// The entry of the information matrix for the group and a row outside it.
    pub fn information_with(&self, row: usize) -> f64 {
        let mut shared = 0.0;
        for at in self.likelihood.data.episodes_of(row) {
            for (set, risk) in Self::ends_of(self.likelihood, at) {
                let [earlier, by_squares] = self.ends.sum_below(set);
                shared -= risk * (by_squares - self.squares[set + 1] * earlier);
            }
        }
        shared
    }

    /// Returns what [`Self::information_with`] was for the row.
    pub fn add(&mut self, row: usize) -> f64 {
        let (likelihood, shared) = (self.likelihood, self.information_with(row));
        self.information += 2.0 * shared;
        for at in likelihood.data.episodes_of(row) {
            for (set, risk) in Self::ends_of(likelihood, at) {
                self.ends.add(set, [risk, risk * self.squares[set + 1]]);
            }
            let [before, last] = likelihood.data.sets.spans[at].map(|set| set as usize);
            let (risk, leaving) =
                (likelihood.risks[at], likelihood.leaving.get(at).unwrap_or(&0.0));
            self.information += likelihood.exposures[at]
                - risk * risk * (self.squares[last + 1] - self.squares[before + 1])
                + leaving * (2.0 * risk - leaving) * likelihood.sets[last].square;
        }
        shared
    }
}
