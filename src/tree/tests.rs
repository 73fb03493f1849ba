//! Scan paths, vector widths and threads are only ways to save time: none may change a tree.
//!
//! These run with debug assertions, which also check each p-value against the bounds given for it.

use std::sync::atomic::Ordering::Relaxed;

use super::{Grower, Sampling, Tree};
use crate::data::{Aligned, Table};
use crate::forest::fit::prepare;
use crate::options::{Alpha, MaxFeatures, Options};
use crate::rng::Rng;
use crate::simd::Width;
use crate::split::Path;
use crate::stats::Outcome;
use crate::stats::cuts::AUTO_MINPROP;
use crate::stats::pvalue::PValue;

struct Data {
    values: Vec<f64>,
    y: Outcome,
}

/// `levels` gives each column's number of values; `missing` columns in a hundred have gaps.
fn simulate(n: usize, p: usize, levels: impl Fn(usize) -> usize, missing: usize) -> Data {
    let mut rng = Rng::new(n as u64);
    let mut values = Vec::new();
    for column in 0..p {
        let gaps = if column % 100 < missing { [0.01, 0.15][column % 2] } else { 0.0 };
        values.extend(
            (0..n).map(
                |_| if rng.unit() < gaps { f64::NAN } else { rng.below(levels(column)) as f64 },
            ),
        );
    }
    let risk = |row: usize| {
        (0..3)
            .map(|column| (values[column * n + row] / levels(column) as f64).max(0.0))
            .sum::<f64>()
    };
    let time: Vec<_> =
        (0..n).map(|row| (-200.0 * rng.unit().ln() / risk(row).exp()).round()).collect();
    let event: Vec<_> = (0..n).map(|_| rng.unit() < 0.7).collect();
    Data { values, y: Outcome::new(time, event).unwrap() }
}

/// The trees, and the paths that were taken to them.
fn grow(
    data: &Data,
    options: &Options,
    width: Width,
    threads: usize,
    without: &[Path],
) -> (Vec<Tree>, u16) {
    let x = Table::from_columns(&data.values, data.y.n_rows()).unwrap();
    let x = Aligned::for_training(&x).unwrap();
    let (mut plan, target) = prepare(&x, &data.y, &Sampling::default(), options).unwrap();
    plan.paths = plan.paths.without(without.iter().copied());
    let mut grower = Grower::new(x, target, plan).unwrap();
    grower.width = width;
    let Alpha::Fixed(alpha) = options.alpha else { unreachable!() };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    let trees = pool.install(|| grower.grow(0..options.n_estimators, alpha)).unwrap();
    (trees, grower.plan.paths.taken.load(Relaxed))
}

fn assert_shortcuts_change_nothing(data: &Data, options: &Options, expected: &[Path]) {
    let (plain, taken) = grow(data, options, Width::available()[0], 1, &Path::ALL);
    assert_eq!(taken, 0);
    assert!(plain.iter().any(|tree| tree.n_nodes() > 5));
    for (width, threads) in Width::available().into_iter().zip([1, 7, 1]) {
        let (trees, taken) = grow(data, options, width, threads, &[]);
        assert!(trees == plain, "{width:?} on {threads} threads");
        // With so many threads, none has enough trees for a sweep.
        for &path in expected.iter().filter(|&&path| threads == 1 || path != Path::Sweep) {
            assert!(taken >> path as u16 & 1 == 1, "{path:?} was not taken");
        }
    }
}

fn options(n_estimators: usize, share: f64) -> Options {
    let (max_features, alpha) = (MaxFeatures::Fraction(share), Alpha::Fixed(0.98));
    Options { n_estimators, max_features, alpha, min_samples_leaf: 1, ..Options::default() }
}

#[test]
fn wide_data() {
    let data = simulate(130, 300, |column| [3000, 1 << 40, 2, 400, 9, 5000][column % 6], 3);
    let paths = [Path::Sweep, Path::LanesByPairs, Path::CountTogether];
    for options in [
        options(18, 0.5),
        Options { alpha: Alpha::Fixed(1.0), minprop: 0.1, ..options(5, 0.5) },
        Options { bootstrap: true, minprop: 0.0, ..options(5, 0.5) },
        Options { pvalue: PValue::MinLau, ..options(5, 0.5) },
    ] {
        assert_shortcuts_change_nothing(&data, &options, &paths);
    }
    for minprop in [0.3, AUTO_MINPROP] {
        let options = Options { pvalue: PValue::Lau94, minprop, ..options(5, 0.1) };
        assert_shortcuts_change_nothing(&data, &options, &[Path::LanesByBins]);
    }
}

#[test]
fn genotypes_with_missing_calls_and_other_columns_among_them() {
    for missing in [0, 40] {
        let levels = |column| if column % 300 == 7 { 50 } else { 2 + column % 2 };
        let data = simulate(401, 1100, levels, missing);
        for options in [
            options(3, 0.6),
            Options { alpha: Alpha::Fixed(1.0), minprop: 0.1, ..options(1, 0.6) },
            Options {
                alpha: Alpha::Fixed(1.0),
                min_samples_leaf: 3,
                pvalue: PValue::Lau92,
                ..options(1, 0.5)
            },
        ] {
            assert_shortcuts_change_nothing(&data, &options, &[Path::Tiles]);
        }
        for alpha in [0.99, 1.0].map(Alpha::Fixed) {
            let options = Options { alpha, ..options(2, 0.05) };
            assert_shortcuts_change_nothing(&data, &options, &[Path::GenotypeLanes]);
        }
    }
}

#[test]
fn rare_markers_with_few_events() {
    for (p, missing, path) in
        [(40, 10, Path::LanesByBins), (1100, 0, Path::Tiles), (1100, 40, Path::Tiles)]
    {
        let mut data = simulate(600, p, |_| 100, missing);
        for (column, values) in data.values.chunks_mut(600).enumerate() {
            let carriers = [2.0, 4.0, 8.0, 40.0][column % 4];
            let copies = |value: f64| f64::from(u8::from(value < carriers) + u8::from(value < 1.0));
            values.iter_mut().filter(|value| !value.is_nan()).for_each(|v| *v = copies(*v));
        }
        let event: Vec<_> = (0..600).map(|row| row % 8 == 0).collect();
        data.y = Outcome::new(data.y.time(), event).unwrap();
        for alpha in [0.99, 1.0].map(Alpha::Fixed) {
            assert_shortcuts_change_nothing(&data, &Options { alpha, ..options(3, 0.6) }, &[path]);
        }
    }
}

#[test]
fn tall_data() {
    let data = simulate(70_000, 6, |column| [1 << 40, 20, 1 << 40, 2, 30_000, 1 << 40][column], 0);
    let options = Options { min_samples_split: 60, ..options(1, 0.7) };
    let paths = [Path::Buckets, Path::ByRow, Path::RankByPairs];
    assert_shortcuts_change_nothing(&data, &options, &paths);
    let options = Options { bootstrap: true, max_depth: Some(6), minprop: 0.1, ..options };
    assert_shortcuts_change_nothing(&data, &options, &paths[..2]);
}
