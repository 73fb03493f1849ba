//! Each vector kernel, through the smallest fit that spends its time there: `cargo bench`.
//!
//! Set `MAXSTAT_FOREST_SIMD` to `portable` or `avx2` to compare instruction sets.

use criterion::{Criterion, criterion_group, criterion_main};
use maxstat_forest::{Alpha, Forest, MaxFeatures, MaxSamples, Options, Outcome, Table, Trainer};

fn scramble(index: usize) -> u64 {
    let word = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (word ^ word >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32
}

fn kernels(criterion: &mut Criterion) {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    // The kernel, then rows, columns, values per column, and the share of columns tried.
    for (kernel, n, p, levels, share) in [
        ("counting", 5000, 6, 20, 1.0),
        ("pairs", 1200, 100, 1 << 20, 1.0),
        ("by_row", 100_000, 6, 1 << 31, 1.0),
        ("lanes_by_pairs", 24, 2000, 1 << 20, 0.5),
        ("lanes_by_bins", 337, 5000, 1 << 20, 0.03),
        ("sweep", 337, 2000, 1 << 20, 0.5),
        ("genotype_tiles", 2781, 4096, 3, 0.5),
    ] {
        let values: Vec<_> = (0..n * p).map(|index| (scramble(index) % levels) as f64).collect();
        let time: Vec<_> = (0..n).map(|row| scramble(n * p + row) as f64).collect();
        let (x, y) =
            (Table::from_columns(&values, n).unwrap(), Outcome::new(time, vec![true; n]).unwrap());
        let mut options = Options::default();
        (options.n_estimators, options.max_depth) = (16, Some(1));
        (options.alpha, options.max_features) = (Alpha::Fixed(1.0), MaxFeatures::Fraction(share));
        if kernel == "pairs" {
            // Too many values per row for counting or for lanes.
            options.max_samples = MaxSamples::Count(60);
        }
        let trainer = Trainer::new(&x, &y, None, &options).unwrap();
        criterion
            .bench_function(kernel, |bench| bench.iter(|| pool.install(|| trainer.grow(0..16))));
        if kernel == "counting" {
            let forest = Forest::fit(&x, &y, &options).unwrap();
            criterion.bench_function("routing", |bench| {
                bench.iter(|| pool.install(|| forest.predict(&x)))
            });
        }
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
