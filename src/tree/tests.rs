//! Shortcuts, vector widths and threads are only ways to save time: none may change a tree.
//!
//! These run with debug assertions, which also check each p-value against the bounds given for it.

use std::sync::atomic::Ordering::Relaxed;

use super::{Grower, Tree};
use crate::data::{Aligned, Table};
use crate::forest::Response;
use crate::forest::fit::prepare;
use crate::options::{Alpha, MaxBins, MaxFeatures, Options, Scores};
use crate::rng::Rng;
use crate::simd::Width;
use crate::split::Shortcut;
use crate::stats::cuts::AUTO_MINPROP;
use crate::stats::pvalue::PValue;
use crate::study::Sampling;
use crate::{Classes, CompetingRisks, NumericOutcome, Outcome};

struct Data<Y = Outcome> {
    values: Vec<f64>,
    y: Y,
    sampling: Sampling,
}

/// `levels` gives each column's number of values; `missing` columns in a hundred have gaps.
fn simulate(n: usize, p: usize, levels: impl Fn(usize) -> usize, missing: usize) -> Data {
    let mut rng = Rng::new(n as u64);
    let mut values = Vec::new();
    for column in 0..p {
        let gaps = if column % 100 < missing { [0.01, 0.15][column % 2] } else { 0.0 };
        let value = |_| if rng.unit() < gaps { f64::NAN } else { rng.below(levels(column)) as f64 };
        values.extend((0..n).map(value));
    }
    let share = |row: usize, column: usize| values[column * n + row] / levels(column) as f64;
    let risk = |row: usize| (0..3).map(|column| share(row, column).max(0.0)).sum::<f64>();
    let time: Vec<_> =
        (0..n).map(|row| (-200.0 * rng.unit().ln() / risk(row).exp()).round()).collect();
    let event: Vec<_> = (0..n).map(|_| rng.unit() < 0.7).collect();
    Data { values, y: Outcome::new(time, event).unwrap(), sampling: Sampling::default() }
}

/// The trees, and the shortcuts that were taken to them.
fn grow(
    data: &Data<impl Response>,
    options: &Options,
    width: Width,
    threads: usize,
    without: &[Shortcut],
) -> (Vec<Tree>, u16) {
    let x = Table::from_columns(&data.values, data.y.n_rows()).unwrap();
    let x = Aligned::for_training(&x).unwrap();
    let (setup, target) = prepare(&x, &data.y, &data.sampling, options).unwrap();
    let mut plan = setup.plan;
    plan.shortcuts = plan.shortcuts.without(without.iter().copied());
    let encoded = plan.encode(x, &target).unwrap();
    let mut grower = Grower::new(&encoded, &target, &plan);
    grower.width = width;
    let Alpha::Fixed(alpha) = options.alpha else { unreachable!() };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    let trees = pool.install(|| grower.grow(0..options.n_estimators, alpha)).unwrap();
    (trees, grower.plan.shortcuts.taken.load(Relaxed))
}

fn assert_shortcuts_change_nothing(
    data: &Data<impl Response>,
    options: &Options,
    expected: &[Shortcut],
) {
    let (plain, taken) = grow(data, options, Width::available()[0], 1, &Shortcut::ALL);
    assert_eq!(taken, 0);
    assert!(plain.iter().any(|tree| tree.n_nodes() > 5));
    for (width, threads) in Width::available().into_iter().zip([1, 7, 1]) {
        let (trees, taken) = grow(data, options, width, threads, &[]);
        assert!(trees == plain, "{width:?} on {threads} threads");
        // With so many threads, none has enough trees for a sweep.
        for &shortcut in
            expected.iter().filter(|&&shortcut| threads == 1 || shortcut != Shortcut::Sweep)
        {
            assert!(taken >> shortcut as u16 & 1 == 1, "{shortcut:?} was not taken");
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
    let shortcuts = [Shortcut::Sweep, Shortcut::LanesByPairs];
    for options in [
        options(18, 0.5),
        Options { alpha: Alpha::Fixed(1.0), minprop: 0.1, ..options(5, 0.5) },
        Options { bootstrap: true, minprop: 0.0, ..options(5, 0.5) },
        Options { pvalue: PValue::MinLau, ..options(5, 0.5) },
    ] {
        assert_shortcuts_change_nothing(&data, &options, &shortcuts);
    }
    for minprop in [0.3, AUTO_MINPROP] {
        let options = Options { pvalue: PValue::Lau94, minprop, ..options(5, 0.1) };
        assert_shortcuts_change_nothing(&data, &options, &[Shortcut::LanesByBins]);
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
            assert_shortcuts_change_nothing(&data, &options, &[Shortcut::Tiles]);
        }
        for alpha in [0.99, 1.0].map(Alpha::Fixed) {
            let options = Options { alpha, ..options(2, 0.05) };
            assert_shortcuts_change_nothing(&data, &options, &[Shortcut::GenotypeLanes]);
        }
    }
}

#[test]
fn rare_markers_with_few_events() {
    for (p, missing, shortcut) in
        [(40, 10, Shortcut::LanesByBins), (1100, 0, Shortcut::Tiles), (1100, 40, Shortcut::Tiles)]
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
            let options = Options { alpha, ..options(3, 0.6) };
            assert_shortcuts_change_nothing(&data, &options, &[shortcut]);
        }
    }
}

#[test]
fn tall_data() {
    let data = simulate(70_000, 6, |column| [1 << 40, 20, 1 << 40, 2, 30_000, 1 << 40][column], 0);
    let options = Options { min_samples_split: 60, ..options(1, 0.7) };
    let shortcuts = [Shortcut::ByRow];
    assert_shortcuts_change_nothing(&data, &options, &shortcuts);
    let unbinned = options.clone().max_bins(MaxBins::All);
    assert_shortcuts_change_nothing(&data, &unbinned, &[Shortcut::RankByPairs]);
    // Enough columns for two passes over the rows, some of them with gaps.
    let many = simulate(6000, 70, |column| [1 << 40, 20, 2][column % 3], 10);
    let two_passes = options.clone().max_features(MaxFeatures::Count(31));
    assert_shortcuts_change_nothing(&many, &two_passes, &shortcuts);
    let options = Options { bootstrap: true, max_depth: Some(6), minprop: 0.1, ..options };
    assert_shortcuts_change_nothing(&data, &options, &shortcuts);
}

/// Data for which some shortcuts are meant, with the options under which they are taken.
fn cases_of_every_shortcut() -> Vec<(Data, Options, Vec<Shortcut>)> {
    use Shortcut::*;
    let wide = || simulate(130, 300, |column| [3000, 1 << 40, 2, 400, 9, 5000][column % 6], 3);
    let genotypes = || simulate(401, 1100, |column| 2 + column % 2, 20);
    let tall = simulate(20_000, 4, |column| [1 << 40, 20, 1 << 40, 9000][column], 0);
    vec![
        (wide(), options(5, 0.5), vec![Sweep, LanesByPairs]),
        (wide(), options(3, 0.1), vec![LanesByBins]),
        (genotypes(), options(1, 0.6), vec![Tiles]),
        (genotypes(), options(2, 0.05), vec![GenotypeLanes]),
        (tall, Options { min_samples_split: 60, ..options(1, 0.75) }, vec![ByRow]),
        (simulate(2000, 3, |_| 1 << 40, 0), options(1, 0.75), vec![RankByPairs]),
    ]
}

fn assert_the_same_for<Y: Response>(outcome: impl Fn(&Outcome) -> Y, scores: Scores) {
    for (Data { values, y, sampling }, options, expected) in cases_of_every_shortcut() {
        let data = Data { values, y: outcome(&y), sampling };
        assert_shortcuts_change_nothing(&data, &options.scores(scores), &expected);
    }
}

#[test]
fn numbers() {
    for scores in [Scores::Values, Scores::Ranks] {
        assert_the_same_for(|y| NumericOutcome::new(y.time()).unwrap(), scores);
    }
}

#[test]
fn two_classes_and_three() {
    for edges in [&[50.0][..], &[15.0, 90.0]] {
        let class = |time: &f64| edges.partition_point(|edge| edge < time);
        let classes = |y: &Outcome| Classes::new(&Vec::from_iter(y.time().iter().map(class)));
        assert_the_same_for(|y| classes(y).unwrap(), Scores::Values);
    }
}

#[test]
fn delayed_entry_with_one_cause_and_two() {
    let entry = |y: &Outcome| {
        let rows = y.time().iter().zip(0..);
        Vec::from_iter(rows.map(|(time, row)| time * f64::from(row % 3) / 4.0 - 1.0))
    };
    assert_the_same_for(|y| y.clone().with_entry(entry(y)).unwrap(), Scores::Values);
    let two_causes = |y: &Outcome| {
        let cause = y.event().iter().zip(0..).map(|(&event, row)| u32::from(event) * (1 + row % 2));
        CompetingRisks::new(y.time(), &Vec::from_iter(cause)).unwrap().with_entry(entry(y)).unwrap()
    };
    assert_the_same_for(two_causes, Scores::Values);
}

#[test]
fn weights_and_clusters_that_go_with_some_columns() {
    for (mut data, options, _) in cases_of_every_shortcut() {
        let n = data.y.n_rows();
        let labels = Vec::from_iter((0..n).map(|row| row % (n / 7)));
        for column in data.values.chunks_mut(n).skip(3).step_by(5) {
            (0..n).for_each(|row| column[row] = column[labels[row]]);
        }
        let weight = |value: &f64| if *value > data.values[2 * n + 1] / 2.0 { 4.0 } else { 1.0 };
        let weights = Vec::from_iter(data.values[2 * n..3 * n].iter().map(weight));
        for sampling in [Sampling::default(), Sampling::default().weights(weights)] {
            data.sampling = sampling.clusters(&labels);
            assert_shortcuts_change_nothing(&data, &options, &[]);
        }
    }
}
