//! The conditional inference forest's rule (Hothorn, Hornik and Zeileis 2006): a linear test of the
//! scores against the column's values chooses the column, and then its best cut is taken.

use super::selection::{Candidates, Selected, Selector};
use crate::data::Encoded;
use crate::error::Result;
use crate::job;
use crate::simd::Width;
use crate::split::scan::{Scan, Scanner, Tests};
use crate::split::{Rule, ScoredNode, Split};
use crate::stats::distribution::log_two_sided;
use crate::stats::multiplicity::{Bounds, Hypotheses};

/// The squared skewness of a marker that a tenth of the rows carry, beyond which a cut is lopsided.
const LOPSIDED: f64 = 64.0 / 9.0;

pub(crate) struct Conditional {
    scanner: Scanner,
    scan: Scan,
    selector: Selector,
    /// For each value in the node: the value, its rows, and the sum of their centred scores.
    groups: Vec<(f64, f64, f64)>,
}

#[derive(Default)]
struct Tested<'a> {
    pairs: Vec<(&'a ScoredNode<'a>, u32)>,
    log_pvalues: Vec<f64>,
    bounds: Vec<Bounds>,
}

impl Conditional {
    pub fn new(width: Width) -> Self {
        Self {
            scanner: Scanner::new(width),
            scan: Scan::default(),
            selector: Selector::default(),
            groups: Vec::new(),
        }
    }

    /// |Σ x·a| over its standard deviation under permutation, among the observed rows.
    fn linear_statistic(&mut self, data: &Encoded, node: &ScoredNode, feature: usize) -> f64 {
        let Scan { tally, window, standardiser, weighted, .. } = &self.scan;
        let observed =
            (0..tally.len()).take_while(|&entry| tally.sizes()[entry] <= window.n as u32);
        self.groups.clear();
        self.groups.extend(observed.map(|entry| {
            let (size, sum) = tally.own(entry);
            (data.value(feature, tally.code(entry)), f64::from(size), f64::from(sum))
        }));
        // Infinities count as the most extreme finite values, and the range is scaled to [−1, 1].
        let finite = || self.groups.iter().map(|group| group.0).filter(|value| value.is_finite());
        let (low, high) = match (finite().next(), finite().next_back()) {
            (Some(low), Some(high)) if low < high => (low, high),
            _ => (f64::MIN, f64::MAX),
        };
        let (scale, n) = (low.abs().max(high.abs()), f64::from(window.n));
        self.groups.iter_mut().for_each(|group| group.0 = group.0.clamp(low, high) / scale);
        let mean = self.groups.iter().map(|(value, size, _)| value * size).sum::<f64>() / n;
        let squares: f64 =
            self.groups.iter().map(|(value, size, _)| (value - mean) * (value - mean) * size).sum();
        let products: f64 = self.groups.iter().map(|(value, _, sum)| (value - mean) * sum).sum();
        if squares <= 0.0 {
            return 0.0;
        }
        let statistic = if data.columns[feature].dependence.on_weights {
            weighted.linear_statistic(self.groups.iter().map(|group| group.0))
        } else {
            products.abs() * (standardiser / (n * squares)).sqrt()
        };
        if !node.corrects_skewness {
            return statistic;
        }
        let cube = |x: f64| x * x * x;
        let cubes: f64 = self.groups.iter().map(|(value, size, _)| cube(value - mean) * size).sum();
        let squared_skewness = n * cubes * cubes / cube(squares);
        if squared_skewness > LOPSIDED {
            node.moments().correct_linear(statistic, squared_skewness, window.n as u32)
        } else {
            statistic
        }
    }
}

impl Rule for Conditional {
    fn best_split(
        &mut self,
        data: &Encoded,
        nodes: &[ScoredNode],
        features: &[u32],
    ) -> Result<Option<Split>> {
        let mut tested = Tested::default();
        for (node, &feature) in
            nodes.iter().flat_map(|node| features.iter().map(move |f| (node, f)))
        {
            job::checkpoint()?;
            let column = &data.columns[feature as usize];
            let Some(tests) = self.scanner.test(&mut self.scan, column, node) else { continue };
            let log_pvalue = Tests::log_pvalue(tests, |_| {
                log_two_sided(
                    self.linear_statistic(data, node, feature as usize) * self.scan.discount,
                )
            });
            tested.pairs.push((node, feature));
            tested.log_pvalues.push(log_pvalue);
            tested.bounds.push(Bounds::exactly(libm::exp(log_pvalue)));
        }
        let selected = self.selector.select(&nodes[0].context, &mut tested)?;
        Ok(selected.map(|Selected { index, log_pvalue }| {
            let (node, feature) = tested.pairs[index];
            let column = &data.columns[feature as usize];
            self.scanner.test(&mut self.scan, column, node);
            let (division, statistic) = self.scanner.divide(&self.scan, column, node);
            Split { feature, division, statistic, log_pvalue, score_index: node.score_index }
        }))
    }
}

impl Hypotheses for Tested<'_> {
    fn size(&self) -> usize {
        self.pairs.len()
    }

    fn bounds(&self) -> &[Bounds] {
        &self.bounds
    }

    fn refine(&mut self, _: usize) -> Result<()> {
        Ok(())
    }
}

impl Candidates for Tested<'_> {
    fn draw_order(&self, index: usize) -> u64 {
        let (node, feature) = self.pairs[index];
        node.draw_order(feature)
    }

    fn log_pvalue(&mut self, index: usize) -> Result<f64> {
        Ok(self.log_pvalues[index])
    }

    fn finer_log_pvalue(&mut self, index: usize) -> f64 {
        self.log_pvalues[index]
    }
}
