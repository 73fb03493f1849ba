//! Splitting by maximally selected rank statistics (Wright, Dankowski and Ziegler 2017).

use std::ops::Range;

use super::contest::{Candidates, Contest};
use super::scan::{Finding, Scanner};
use super::{Node, Rule, Split};
use crate::data::Encoded;
use crate::error::Result;
use crate::options::Options;
use crate::stats::cuts::Cuts;
use crate::stats::multiplicity::{Bounds, Family};
use crate::stats::pvalue::{Formula, PValue, Permutational};

pub(super) struct Maxstat {
    method: PValue,
    permutations: usize,
    scanner: Scanner,
    contest: Contest,
    field: Field,
}

struct Field {
    formula: Formula,
    n: u32,
    entries: Vec<(u32, Finding, Range<usize>, Option<f64>)>,
    bounds: Vec<Bounds>,
    sizes: Vec<u32>,
}

impl Maxstat {
    pub fn new(options: &Options) -> Self {
        let formula = Formula::new(options.pvalue, options.minprop);
        Self {
            method: options.pvalue,
            permutations: options.n_permutations,
            scanner: Scanner::default(),
            contest: Contest::new(options.multiple_testing),
            field: Field {
                formula,
                n: 0,
                entries: Vec::new(),
                bounds: Vec::new(),
                sizes: Vec::new(),
            },
        }
    }
}

impl Rule for Maxstat {
    fn best_split(
        &mut self,
        data: &Encoded,
        node: &Node,
        features: &[u32],
    ) -> Result<Option<Split>> {
        let field = &mut self.field;
        field.n = node.n();
        field.entries.clear();
        field.bounds.clear();
        field.sizes.clear();
        for &feature in features {
            if let Some(finding) = self.scanner.scan(&data.columns[feature as usize], node) {
                let start = field.sizes.len();
                field.sizes.extend_from_slice(self.scanner.sizes());
                field.bounds.push(field.formula.bounds(finding.b, self.scanner.sizes().len()));
                field.entries.push((feature, finding, start..field.sizes.len(), None));
            }
        }
        if let Some(null) =
            Permutational::new(self.method, node.exact_scores, self.permutations, !node.seed)?
        {
            let tests: Vec<_> = field
                .entries
                .iter()
                .map(|e| (e.1.b, Cuts { n: field.n, sizes: &field.sizes[e.2.clone()] }))
                .collect();
            for (index, log_p) in null.log_pvalues(&tests)?.into_iter().enumerate() {
                field.entries[index].3 = Some(log_p);
                field.bounds[index] = Bounds::exactly(libm::exp(log_p));
            }
        }
        Ok(self.contest.winner(node, field)?.map(|winner| {
            let (feature, finding, ..) = field.entries.swap_remove(winner.index);
            let Finding { division, statistic, .. } = finding;
            Split {
                feature,
                division,
                statistic,
                log_pvalue: winner.log_pvalue,
                alphas_failed: winner.alphas_failed,
            }
        }))
    }
}

impl Family for Field {
    fn size(&self) -> usize {
        self.entries.len()
    }

    fn bounds(&self) -> &[Bounds] {
        &self.bounds
    }

    fn refine(&mut self, index: usize) -> Result<()> {
        self.log_pvalue(index).map(drop)
    }
}

impl Candidates for Field {
    fn feature(&self, index: usize) -> u32 {
        self.entries[index].0
    }

    fn log_pvalue(&mut self, index: usize) -> Result<f64> {
        let (_, finding, cuts, log_p) = &mut self.entries[index];
        Ok(*log_p.get_or_insert_with(|| {
            let log_p = self
                .formula
                .log_pvalue(finding.b, Cuts { n: self.n, sizes: &self.sizes[cuts.clone()] });
            self.bounds[index] = Bounds::exactly(libm::exp(log_p));
            log_p
        }))
    }

    fn finer_log_pvalue(&mut self, index: usize) -> f64 {
        let (_, finding, cuts, _) = &self.entries[index];
        self.formula
            .finer_log_pvalue(finding.b, Cuts { n: self.n, sizes: &self.sizes[cuts.clone()] })
    }
}
