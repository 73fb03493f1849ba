//! Screens, vector widths and threads are only ways to save time: none may change a tree.
//!
//! These run with debug assertions, which also check each p-value against the bounds given for it.

use super::{Draft, Grower, Plan};
use crate::data::{Aligned, Encoded, Outcome, Table, Timeline};
use crate::options::{Alpha, MaxFeatures, Options};
use crate::rng::Rng;
use crate::simd::Width;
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

fn grow(
    data: &Data,
    options: &Options,
    width: Width,
    threads: usize,
    is_plain: bool,
) -> Vec<Draft> {
    let x = Table::from_columns(&data.values, data.y.n_rows()).unwrap();
    let x = Aligned::for_training(&x).unwrap();
    let mut plan = Plan::new(&x, &data.y, None, options).unwrap();
    let mut encoded =
        Encoded::new(x, Timeline::new(&data.y), if is_plain { 0 } else { plan.lottery.mtry })
            .unwrap();
    plan.skips_prescans = is_plain;
    if is_plain {
        encoded.columns.iter_mut().for_each(|column| column.untied = false);
    }
    let mut grower = Grower::new(encoded, plan);
    grower.width = width;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    pool.install(|| grower.grow(0..options.n_estimators)).unwrap()
}

fn assert_shortcuts_change_nothing(data: &Data, options: &Options) {
    if options.minprop == AUTO_MINPROP {
        assert_shortcuts_change_nothing(data, &Options { minprop: 0.1, ..options.clone() });
    }
    let plain = grow(data, options, Width::available()[0], 1, true);
    assert!(plain.iter().all(|draft| draft.tree.n_nodes() > 9));
    for (width, threads) in Width::available().into_iter().zip([1, 7, 1]) {
        assert!(
            grow(data, options, width, threads, false) == plain,
            "{width:?} on {threads} threads"
        );
    }
}

fn options(n_estimators: usize, share: f64) -> Options {
    Options {
        n_estimators,
        max_features: MaxFeatures::Fraction(share),
        min_samples_leaf: 1,
        ..Options::default()
    }
}

#[test]
fn sweeps_and_batches_of_wide_data() {
    let data = simulate(130, 300, |column| [3000, 1 << 40, 2, 400, 9, 5000][column % 6], 3);
    assert_shortcuts_change_nothing(&data, &options(18, 0.5));
    assert_shortcuts_change_nothing(
        &data,
        &Options { alpha: Alpha::Fixed(1.0), ..options(5, 0.5) },
    );
    assert_shortcuts_change_nothing(
        &data,
        &Options { bootstrap: true, minprop: 0.0, ..options(5, 0.5) },
    );
    assert_shortcuts_change_nothing(&data, &Options { pvalue: PValue::MinLau, ..options(5, 0.5) });
    assert_shortcuts_change_nothing(
        &data,
        &Options { pvalue: PValue::Lau94, minprop: 0.3, ..options(5, 0.1) },
    );
}

#[test]
fn tiles_of_genotypes_with_missing_calls_and_other_columns_among_them() {
    for missing in [0, 40] {
        let data = simulate(
            401,
            1100,
            |column| if column % 300 == 7 { 50 } else { 2 + column % 2 },
            missing,
        );
        assert_shortcuts_change_nothing(&data, &options(1, 0.6));
        assert_shortcuts_change_nothing(
            &data,
            &Options { min_samples_leaf: 3, pvalue: PValue::Lau92, ..options(1, 0.5) },
        );
    }
}

#[test]
fn rare_markers_with_few_events() {
    for (p, missing) in [(40, 10), (1100, 0), (1100, 40)] {
        let mut data = simulate(600, p, |_| 100, missing);
        for (column, values) in data.values.chunks_mut(600).enumerate() {
            let carriers = [2.0, 4.0, 8.0, 40.0][column % 4];
            let copies = |value: f64| f64::from(u8::from(value < carriers) + u8::from(value < 1.0));
            values.iter_mut().filter(|value| !value.is_nan()).for_each(|v| *v = copies(*v));
        }
        let event: Vec<_> = (0..600).map(|row| row % 8 == 0).collect();
        data.y = Outcome::new(data.y.time(), event).unwrap();
        assert_shortcuts_change_nothing(&data, &options(2, 0.6));
    }
}

#[test]
fn buckets_and_forks_of_tall_data() {
    let data = simulate(70_000, 6, |column| [1 << 40, 20, 1 << 40, 2, 30_000, 1 << 40][column], 0);
    let options = Options { min_samples_split: 60, ..options(1, 0.7) };
    assert_shortcuts_change_nothing(&data, &options);
    assert_shortcuts_change_nothing(
        &data,
        &Options { bootstrap: true, max_depth: Some(6), ..options },
    );
}
