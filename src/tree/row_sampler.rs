//! Which rows a tree is grown on.
//!
//! A model holds no rows: out-of-bag methods draw each bag again from the tree's seed. These draws
//! are therefore part of the model format.

use crate::data::Sample;
use crate::error::{Result, require_at_least};
use crate::options::{Options, Weighting};
use crate::rng::{Rng, contains, derive, for_each_member};
use crate::stats::linear::running_totals;
use crate::study::{Sampling, weight_of};

pub(crate) struct RowSampler {
    /// The rows with a positive weight.
    pub rows: Vec<u32>,
    /// What [`Sampling::estimation_weights`] gave, by the user's rows.
    pub weights: Option<Vec<f64>>,
    /// If given, it is these sets of rows that are drawn.
    clusters: Option<Vec<Vec<u32>>>,
    /// How many rows or clusters there are to draw, and how many a bag has.
    n_units: usize,
    size: usize,
    pub n_rows: usize,
    method: Method,
    /// If clusters differ in size or weight, the running total of that. A bag's first cluster is then
    /// drawn in proportion to it, and the others evenly (Midzuno 1952). This makes a mean over a
    /// bag's rows unbiased, where otherwise a very large cluster would count for too little.
    cluster_totals: Option<Vec<f64>>,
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
        let rows = sampling.included(n_rows)?;
        let clusters = sampling.members(&rows);
        let n_units = clusters.as_ref().map_or(rows.len(), Vec::len);
        if clusters.is_some() {
            require_at_least(2, "the number of clusters", n_units)?;
        }
        let mut method = if options.bootstrap { Method::Bootstrap } else { Method::Subsample };
        let (weights, is_drawn) =
            (sampling.estimation_weights(options.weighting), options.weighting == Weighting::Draw);
        if let Some(weights) = sampling.weights.as_ref().filter(|_| is_drawn) {
            let weight = |row: &u32| weights[*row as usize];
            // Equal weights must give themselves, with no rounding.
            let mean = |rows: &Vec<u32>| {
                let excess = |row| (weight(row) - weight(&rows[0])) / rows.len() as f64;
                weight(&rows[0]) + rows.iter().map(excess).sum::<f64>()
            };
            let weights: Vec<_> = match &clusters {
                Some(clusters) => clusters.iter().map(mean).collect(),
                None => rows.iter().map(weight).collect(),
            };
            let (positive, largest) =
                (weights.iter().copied(), weights.iter().copied().fold(0.0, f64::max));
            if positive.clone().any(|weight| weight != largest) {
                method = if options.bootstrap {
                    let cumulative = running_totals(positive.map(|weight| weight / largest));
                    Method::WeightedBootstrap { cumulative }
                } else {
                    Method::WeightedSubsample { log_weights: positive.map(libm::log).collect() }
                };
            }
        }
        let units = if clusters.is_some() { "clusters" } else { "rows" };
        let size = options.max_samples.resolve(n_units, units, options.bootstrap)?;
        let total = |rows: &Vec<u32>| {
            rows.iter().map(|&row| weight_of(weights.as_deref(), row)).sum::<f64>()
        };
        let differ = |clusters: &&Vec<Vec<u32>>| {
            clusters.windows(2).any(|pair| total(&pair[0]) != total(&pair[1]))
        };
        let unequal =
            clusters.as_ref().filter(|_| !is_drawn && n_units < rows.len()).filter(differ);
        let cluster_totals = unequal.map(|clusters| running_totals(clusters.iter().map(total)));
        let seed = options.seed;
        Ok(Self { rows, weights, clusters, n_units, size, n_rows, method, cluster_totals, seed })
    }

    /// The most rows that a bag can have.
    pub fn largest_bag(&self) -> usize {
        let Some(clusters) = &self.clusters else { return self.size };
        let mut sizes: Vec<_> = clusters.iter().map(Vec::len).collect();
        sizes.sort_unstable_by(|a, b| b.cmp(a));
        if self.has_repeats() { self.size * sizes[0] } else { sizes[..self.size].iter().sum() }
    }

    /// Whether a bag may lack some row.
    pub fn leaves_rows_out(&self) -> bool {
        self.size < self.n_units || (self.has_repeats() && self.n_units > 1)
    }

    /// About how many rows a bag lacks.
    pub fn expected_out_of_bag(&self) -> usize {
        let n = self.rows.len();
        if self.has_repeats() {
            (n as f64 * libm::exp(-(self.size as f64) / self.n_units as f64)) as usize
        } else {
            (self.n_units - self.size) * n / self.n_units
        }
    }

    /// The heaviest unit's chance of being in a bag relative to the lightest's, over what their
    /// weights ask for. It is below 1 if weights saturate, as a unit is drawn at most once.
    pub fn weight_honoured(&self) -> f64 {
        let Method::WeightedSubsample { log_weights } = &self.method else { return 1.0 };
        // A unit is drawn if its exponential clock rings before some time, which this finds by bisection.
        let chance = |log_rate: f64| -libm::expm1(-libm::exp(log_rate));
        let halve = |(low, high): (f64, f64), _| {
            let middle = (low + high) / 2.0;
            let size: f64 = log_weights.iter().map(|log_weight| chance(log_weight + middle)).sum();
            if size < self.size as f64 { (middle, high) } else { (low, middle) }
        };
        let log_time = (0..24).fold((-800.0, 800.0), halve).0;
        let [light, heavy] =
            [f64::min, f64::max].map(|pick| log_weights.iter().copied().fold(log_weights[0], pick));
        chance(heavy + log_time)
            / chance(light + log_time).max(f64::MIN_POSITIVE)
            / libm::exp(heavy - light)
    }

    fn has_repeats(&self) -> bool {
        matches!(self.method, Method::Bootstrap | Method::WeightedBootstrap { .. })
    }

    /// The seed of a tree's root.
    pub fn root_seed(&self, tree: usize) -> u64 {
        derive(derive(self.seed, tree as u64), 1)
    }

    /// Sets `bag` to those of `everyone` that `tree` draws, in their order. `rows` are the user's.
    pub fn fill(&self, tree: usize, everyone: &[Sample], rows: &[u32], bag: &mut Vec<Sample>) {
        let everyone = everyone.iter().zip(rows);
        if self.has_repeats() {
            let counts = self.counts(tree);
            bag.clear();
            for (&sample, &row) in everyone {
                bag.resize(bag.len() + counts[row as usize] as usize, sample);
            }
            return;
        }
        let (mut bits, mut taken) = (Vec::new(), 0);
        self.mark(tree, &mut bits);
        let n_drawn = bits.iter().map(|word| word.count_ones() as usize).sum::<usize>();
        bag.resize(n_drawn + 1, Sample::default());
        let (bits, slots) = (&bits[..], &mut bag[..]);
        for (&sample, &row) in everyone {
            // Writing first and counting after leaves no branch on whether the row was drawn.
            slots[taken] = sample;
            taken += usize::from(contains(bits, row as usize));
        }
        bag.truncate(taken);
    }

    /// How often each of the user's rows is in the bag of `tree`.
    pub fn counts(&self, tree: usize) -> Vec<u32> {
        let mut counts = vec![0; self.n_rows];
        self.draw(tree, |row| counts[row] += 1);
        counts
    }

    /// Makes `bits` the set of the user's rows that are in the bag of `tree`.
    pub fn mark(&self, tree: usize, bits: &mut Vec<u64>) {
        if matches!(self.method, Method::Subsample)
            && self.clusters.is_none()
            && self.rows.len() == self.n_rows
        {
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
        let mut take = |index: usize| match &self.clusters {
            Some(clusters) => clusters[index].iter().for_each(|&row| take_row(row as usize)),
            None => take_row(self.rows[index] as usize),
        };
        let first = self.cluster_totals.as_ref().map(|totals| draw_by_weight(totals, &mut rng));
        first.into_iter().for_each(&mut take);
        let (n_taken, skipped) = (usize::from(first.is_some()), first.unwrap_or(usize::MAX));
        match &self.method {
            Method::Subsample => {
                let mut bits = Vec::new();
                rng.subset(self.n_units - n_taken, self.size - n_taken, &mut bits);
                for_each_member(&bits, |index| take(index + usize::from(index >= skipped)));
            }
            Method::Bootstrap => (n_taken..self.size).for_each(|_| take(rng.below(self.n_units))),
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
                (0..self.size).for_each(|_| take(draw_by_weight(cumulative, &mut rng)));
            }
        }
    }
}

/// `totals` are the running totals of the weights, from 0 on.
fn draw_by_weight(totals: &[f64], rng: &mut Rng) -> usize {
    let last = totals.len() - 1;
    let target = rng.unit() * totals[last];
    totals[1..last].partition_point(|&total| total < target)
}
