//! Which rows a tree is grown on.
//!
//! A model holds no rows: out-of-bag methods draw each bag again from the tree's seed. These draws
//! are therefore part of the model format.

use crate::data::{Sample, fingerprint_of_columns};
use crate::error::{Error, Result, require_same_rows, require_weights};
use crate::options::Options;
use crate::rng::{Rng, contains, derive, for_each_member};

/// What the draw of rows depends on, besides the options.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Sampling {
    /// Each row's relative chance of being drawn.
    pub weights: Option<Vec<f64>>,
}

impl Sampling {
    pub fn weighted(weights: Option<&[f64]>) -> Self {
        Self { weights: weights.map(Vec::from) }
    }

    /// That of these rows, in this order.
    pub fn select(&self, rows: &[u32]) -> Self {
        let select = |all: &Vec<f64>| rows.iter().map(|&row| all[row as usize]).collect();
        Self { weights: self.weights.as_ref().map(select) }
    }

    /// How many of so many rows have a weight.
    pub fn n_included(&self, n_rows: usize) -> usize {
        self.weights.as_ref().map_or(n_rows, |weights| weights.iter().filter(|&&w| w > 0.0).count())
    }

    pub fn fingerprint(&self) -> u64 {
        fingerprint_of_columns(&[self.weights.as_deref().unwrap_or_default()])
    }
}

pub(crate) struct RowSampler {
    /// The rows with a positive weight.
    pub rows: Vec<u32>,
    /// The size of every bag.
    pub size: usize,
    pub n_rows: usize,
    method: Method,
    seed: u64,
}

enum Method {
    Subsample,
    Bootstrap,
    WeightedSubsample { log_weights: Vec<f64> },
    WeightedBootstrap { cumulative: Vec<f64> },
}

impl RowSampler {
    pub fn new(n_rows: usize, sampling: &Sampling, options: &Options) -> Result<Self> {
        let mut rows: Vec<_> = (0..n_rows as u32).collect();
        let mut method = if options.bootstrap { Method::Bootstrap } else { Method::Subsample };
        if let Some(weights) = &sampling.weights {
            require_same_rows(("X", n_rows), ("sample_weight", weights.len()))?;
            require_weights(weights)?;
            rows.retain(|&row| weights[row as usize] > 0.0);
            let positive = rows.iter().map(|&row| weights[row as usize]);
            let Some(largest) = positive.clone().reduce(f64::max) else {
                return Err(Error::Shape(
                    "sample_weight is zero for every row; at least one weight must be positive"
                        .into(),
                ));
            };
            if positive.clone().any(|weight| weight != largest) {
                method = if options.bootstrap {
                    let running = positive.scan(0.0, |total, weight| {
                        *total += weight / largest;
                        Some(*total)
                    });
                    Method::WeightedBootstrap { cumulative: running.collect() }
                } else {
                    Method::WeightedSubsample { log_weights: positive.map(libm::log).collect() }
                };
            }
        }
        let size = options.max_samples.resolve(rows.len(), options.bootstrap)?;
        Ok(Self { rows, size, n_rows, method, seed: options.seed })
    }

    /// Whether a bag may lack some row.
    pub fn leaves_rows_out(&self) -> bool {
        self.size < self.rows.len() || (self.has_repeats() && self.rows.len() > 1)
    }

    /// About how many rows a bag lacks.
    pub fn expected_out_of_bag(&self) -> usize {
        let n = self.rows.len();
        if self.has_repeats() {
            (n as f64 * libm::exp(-(self.size as f64) / n as f64)) as usize
        } else {
            n - self.size
        }
    }

    fn has_repeats(&self) -> bool {
        matches!(self.method, Method::Bootstrap | Method::WeightedBootstrap { .. })
    }

    /// The seed of a tree's root.
    pub fn root_seed(&self, tree: usize) -> u64 {
        derive(derive(self.seed, tree as u64), 1)
    }

    /// Sets `bag` to those of `everyone` that `tree` draws, in their order. `rows` are the user's.
    pub fn fill(&self, tree: usize, (everyone, rows): (&[Sample], &[u32]), bag: &mut Vec<Sample>) {
        let everyone = everyone.iter().zip(rows);
        if self.has_repeats() {
            let mut counts = vec![0u32; self.n_rows];
            self.draw(tree, |row| counts[row] += 1);
            bag.clear();
            for (&sample, &row) in everyone {
                bag.resize(bag.len() + counts[row as usize] as usize, sample);
            }
            return;
        }
        let (mut bits, mut taken) = (Vec::new(), 0);
        self.mark(tree, &mut bits);
        bag.resize(self.size + 1, Sample::default());
        let (bits, slots) = (&bits[..], &mut bag[..]);
        for (&sample, &row) in everyone {
            // Writing first and counting after leaves no branch on whether the row was drawn.
            slots[taken] = sample;
            taken += usize::from(contains(bits, row as usize));
        }
        bag.truncate(taken);
    }

    /// Makes `bits` the set of the user's rows that are in the bag of `tree`.
    pub fn mark(&self, tree: usize, bits: &mut Vec<u64>) {
        if matches!(self.method, Method::Subsample) && self.rows.len() == self.n_rows {
            return self.rng(tree).subset(self.n_rows, self.size, bits);
        }
        bits.clear();
        bits.resize(self.n_rows.div_ceil(64), 0);
        self.draw(tree, |row| bits[row / 64] |= 1 << (row % 64));
    }

    fn rng(&self, tree: usize) -> Rng {
        Rng::new(derive(derive(self.seed, tree as u64), 0))
    }

    /// Calls `take_row` with each of the user's rows as often as it is in the bag of `tree`.
    fn draw(&self, tree: usize, mut take_row: impl FnMut(usize)) {
        let mut rng = self.rng(tree);
        let mut take = |index: usize| take_row(self.rows[index] as usize);
        match &self.method {
            Method::Subsample => {
                let mut bits = Vec::new();
                rng.subset(self.rows.len(), self.size, &mut bits);
                for_each_member(&bits, take);
            }
            Method::Bootstrap => (0..self.size).for_each(|_| take(rng.below(self.rows.len()))),
            Method::WeightedSubsample { log_weights } => {
                // Efraimidis and Spirakis: the first to ring of exponential clocks with these rates.
                let ring = |log_weight: &f64| libm::log(-libm::log(rng.unit())) - log_weight;
                let mut clocks: Vec<_> = log_weights.iter().map(ring).zip(0usize..).collect();
                clocks.select_nth_unstable_by(self.size - 1, |a, b| {
                    a.0.total_cmp(&b.0).then(a.1.cmp(&b.1))
                });
                clocks[..self.size].iter().for_each(|&(_, index)| take(index));
            }
            Method::WeightedBootstrap { cumulative } => {
                let last = cumulative.len() - 1;
                for _ in 0..self.size {
                    let target = rng.unit() * cumulative[last];
                    take(cumulative[..last].partition_point(|&total| total < target));
                }
            }
        }
    }
}
