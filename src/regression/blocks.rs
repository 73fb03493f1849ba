//! Neighbouring sets taken together, as if they shared one intercept. The information of a group then
//! follows from a few totals over its rows.

use std::ops::Range;

use super::Likelihood;

impl Likelihood {
    /// About so many blocks, and one more for each stratum or period, which no block crosses.
    ///
    /// A block misses how a group's share of the risk changes within it. By chance that changes fastest
    /// where the hazard is high, and with a real effect where the events are, so blocks balance both.
    pub fn blocks(&self, n_blocks: usize) -> Vec<Range<usize>> {
        let (hazard, events) =
            (self.total_hazard(), self.sets.iter().map(|set| set.events).sum::<f64>());
        let (mut blocks, mut progress, mut current) = (Vec::<Range<usize>>::new(), 0.0, None);
        for (index, (set, &time)) in self.sets.iter().zip(&self.data.sets.times).enumerate() {
            let own = (time > 0).then_some((progress * n_blocks as f64) as usize);
            let continues = own.is_some() && (own == current || set.rate == 0.0);
            match blocks.last_mut() {
                Some(last) if continues && last.end == index => last.end += 1,
                _ => blocks.extend(own.map(|_| index..index + 1)),
            }
            (progress, current) = (progress + (set.rate / hazard + set.events / events) / 2.0, own);
        }
        blocks
    }

    /// A Cox model's cumulative baseline hazard at its end, added over the strata.
    pub fn total_hazard(&self) -> f64 {
        self.sets.iter().map(|set| set.rate).sum()
    }

    /// The part of each row's residual that arises in this block, given that of its exposure.
    pub fn residuals_in(&self, block: &Range<usize>, exposures: &[f64]) -> Vec<f64> {
        let of_row = |(row, last): (usize, usize)| {
            f64::from(block.contains(&last)) * (self.residuals[row] + self.exposures[row])
                - exposures[row]
        };
        self.last_sets().enumerate().map(of_row).collect()
    }
}
