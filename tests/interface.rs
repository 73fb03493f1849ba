//! Builders, shapes, column types, leaves and jobs, through the public interface.

use maxstat_forest::{
    Alpha, BlendedForest, Classes, ClassificationForest, CompetingRisks, CompetingRisksForest,
    Error, Fit, Forest, Job, Matrix, MaxFeatures, NumericOutcome, Options, Outcome, Predict,
    Quantity, RegressionForest, Sampling, Start, Table, metrics,
};

const N: usize = 120;

fn ages() -> Vec<i32> {
    (0..N as i32).map(|row| 40 + row * 7 % 41).collect()
}

fn years() -> Vec<f64> {
    (0..).zip(ages()).map(|(row, age)| f64::from(85 - age + row * 5 % 13)).collect()
}

fn outcome() -> Outcome {
    Outcome::new(years(), Vec::from_iter((0..N).map(|row| row % 4 > 0))).unwrap()
}

fn small() -> Options {
    Options::default().n_estimators(4).alpha(1.0).min_samples_leaf(8)
}

#[test]
fn builder_methods_set_their_fields() {
    let mut expected = Options::default();
    (expected.alpha, expected.max_depth, expected.always_try) =
        (Alpha::Fixed(0.3), Some(2), vec![0, 1]);
    (expected.max_features, expected.auto_min_samples_leaf) = (MaxFeatures::All, false);
    let built = Options::default().alpha(0.3).max_depth(2).always_try(0..2);
    assert_eq!(built.max_features(MaxFeatures::All).min_samples_leaf(3), expected);
}

#[test]
fn integers_and_booleans_give_the_forest_of_their_floats() {
    let fit = |x: Result<Table, Error>| Forest::fit(&x.unwrap(), &outcome(), &small()).unwrap();
    let (age, is_old) = (ages(), Vec::from_iter(ages().iter().map(|&age| age > 60)));
    let floats = Vec::from_iter(age.iter().flat_map(|&age| [f64::from(age), f64::from(age > 60)]));
    let wide = Vec::from_iter(floats.iter().map(|&value| value as u64));
    let expected = fit(Table::from_rows(&floats, 2).unwrap().with_names(["age", "old"]));
    assert_eq!(fit(Table::new().numeric("age", &age).unwrap().numeric("old", &is_old)), expected);
    assert_eq!(fit(Table::from_rows(&wide, 2).unwrap().with_names(["age", "old"])), expected);
}

#[cfg(feature = "ndarray")]
#[test]
fn arrays_of_any_layout_give_the_same_forest_and_curves_become_arrays() {
    use ndarray::{Array2, ShapeBuilder, s};
    let age = ages();
    let value = |(row, column): (usize, usize)| f64::from(age[row] % (50 - 9 * column as i32));
    let fit =
        |array| Forest::fit(&Table::from_array(array).unwrap(), &outcome(), &small()).unwrap();
    let (by_row, by_column) =
        (Array2::from_shape_fn((N, 3), value), Array2::from_shape_fn((N, 3).f(), value));
    let spread =
        Array2::from_shape_fn((2 * N, 3), |(row, column)| value((N - 1 - row / 2, column)));
    let x = Table::from_rows(by_row.as_slice().unwrap(), 3).unwrap();
    let expected = Forest::fit(&x, &outcome(), &small()).unwrap();
    for array in [by_row.view(), by_column.view(), spread.slice(s![..;-2, ..])] {
        assert_eq!(fit(array), expected);
    }
    let curves = expected.survival_curves(&x, &[10.0, 30.0]).unwrap();
    assert_eq!(Array2::from(curves.clone())[[7, 1]], curves[(7, 1)]);
}

#[test]
fn matrices_hold_the_flat_predictions_also_when_empty() {
    let age = ages();
    let x = Table::from_rows(&age, 1).unwrap();
    let y =
        CompetingRisks::new(years(), &Vec::from_iter((0..N as u32).map(|row| row % 3))).unwrap();
    let (forest, times) =
        (CompetingRisksForest::fit(&x, &y, &small()).unwrap(), [10.0, 30.0, 20.0]);
    let (flat, shaped) = (
        forest.predict_incidence(&x, &times).unwrap(),
        forest.incidence_curves(&x, &times).unwrap(),
    );
    assert_eq!((shaped.len(), shaped[1].shape()), (2, (N, 3)));
    assert_eq!(shaped[1].row(5), &flat[5 * 6 + 3..][..3]);
    assert_eq!(forest.survival_curves(&x, &[]).unwrap().rows().len(), N);
    assert_eq!(forest.hazard_curves(&x, &[]).unwrap()[0].shape(), (N, 0));
    assert!(Matrix::new(flat, N, 5).unwrap_err().to_string().contains("120 rows of 5"));
}

#[test]
fn a_leaf_holds_the_estimate_from_its_rows_in_the_bag() {
    let (age, y, options) = (ages(), outcome(), small().bootstrap(true));
    let x = Table::from_rows(&age, 1).unwrap();
    // The rows, with repeats, that share the last tree's leaf with row 0.
    let neighbours = |leaves: Vec<usize>, counts: Vec<u32>| {
        let rows = (0..N).filter(|row| leaves[4 * row + 3] == leaves[3]);
        (leaves[3], Vec::from_iter(rows.flat_map(|row| vec![row; counts[row] as usize])))
    };
    let forest = Forest::fit(&x, &y, &options).unwrap();
    let (node, rows) = neighbours(forest.apply(&x).unwrap(), forest.in_bag_counts(3).unwrap());
    let (time, event): (Vec<_>, Vec<_>) =
        rows.iter().map(|&row| (y.time()[row], y.event()[row])).unzip();
    let expected = metrics::kaplan_meier(&Outcome::new(time, event).unwrap(), &years()).unwrap();
    assert_eq!(forest.leaf_survival(3, node, &years()).unwrap(), expected);
    assert!(forest.leaf_survival(3, 0, &[1.0]).unwrap_err().to_string().contains("a leaf"));
    assert!(forest.in_bag_counts(4).unwrap_err().to_string().contains("below 4"));

    let forest =
        RegressionForest::fit(&x, &NumericOutcome::new(years()).unwrap(), &options).unwrap();
    let (node, rows) = neighbours(forest.apply(&x).unwrap(), forest.in_bag_counts(3).unwrap());
    let mean = rows.iter().map(|&row| y.time()[row]).sum::<f64>() / rows.len() as f64;
    assert!((forest.leaf_mean(3, node).unwrap() - mean).abs() < 1e-12);

    let forest =
        ClassificationForest::fit(&x, &Classes::new(y.event()).unwrap(), &options).unwrap();
    let (node, rows) = neighbours(forest.apply(&x).unwrap(), forest.in_bag_counts(3).unwrap());
    let share = rows.iter().filter(|&&row| y.event()[row]).count() as f64 / rows.len() as f64;
    assert!((forest.leaf_proba(3, node).unwrap()[1] - share).abs() < 1e-12);
}

#[test]
fn a_job_counts_trees_changes_nothing_and_stays_cancelled() {
    let (age, y, options, job) =
        (ages(), outcome(), Options::default().n_estimators(70), Job::new());
    let x = Table::from_rows(&age, 1).unwrap();
    let fit = || Forest::fit(&x, &y, &options);
    assert_eq!((job.run(fit).unwrap(), job.progress()), (fit().unwrap(), 70));
    job.clone().cancel();
    assert!(matches!(job.run(fit), Err(Error::Interrupted)));
    assert!(fit().is_ok());
}

/// Uses nothing but the traits, and returns the shape of one row's result.
fn fit_store_and_predict<E: Fit>(y: &E::Outcome, quantity: &Quantity) -> Vec<usize> {
    let (age, folder) = (ages(), tempfile::tempdir().unwrap());
    let (x, file) = (Table::from_rows(&age, 1).unwrap(), folder.path().join("model"));
    E::fit_with(&x, y, &Sampling::default(), &small().n_estimators(40))
        .unwrap()
        .save(&file)
        .unwrap();
    let model = E::load(&file).unwrap();
    let (new, unseen) =
        (model.evaluate(&x, quantity).unwrap(), model.evaluate_oob(&x, quantity).unwrap());
    assert!(new.shape() == unseen.shape() && new != unseen);
    let interval = model.interval(&x, quantity, 0.9).unwrap();
    assert_eq!((&interval.shape[..], &interval.estimate[..]), (new.shape(), new.as_slice()));
    // With one feature, fixing it gives the prediction of a row that has that value.
    let fixed = model.dependence(&x, quantity, 0, &[f64::from(age[0])]).unwrap();
    assert!(
        fixed.as_slice().iter().zip(new.as_slice()).all(|(mean, own)| (mean - own).abs() < 1e-12)
    );
    new.shape()[1..].into()
}

#[test]
fn one_function_serves_every_estimator() {
    let (times, codes) = ([10.0, 30.0, 20.0], Vec::from_iter((0..N as u32).map(|row| row % 3)));
    let (survival, incidence) = (Quantity::survival(&times), Quantity::incidence(&times));
    assert_eq!(fit_store_and_predict::<Forest>(&outcome(), &survival), [3]);
    assert_eq!(fit_store_and_predict::<BlendedForest>(&outcome(), &incidence), [1, 3]);
    let causes = CompetingRisks::new(years(), &codes).unwrap();
    assert_eq!(fit_store_and_predict::<CompetingRisksForest>(&causes, &incidence), [2, 3]);
    let numbers = NumericOutcome::new(years()).unwrap();
    assert!(fit_store_and_predict::<RegressionForest>(&numbers, &Quantity::Mean).is_empty());
    let classes = Classes::new(&codes).unwrap();
    assert_eq!(
        fit_store_and_predict::<ClassificationForest>(&classes, &Quantity::Probabilities),
        [3]
    );
}

#[test]
fn quantities_combine_and_those_that_do_not_apply_are_refused() {
    let age = ages();
    let x = Table::from_rows(&age, 1).unwrap();
    let forest = Forest::fit(&x, &outcome(), &small()).unwrap();
    let median = |start| Quantity::Quantile { q: 0.5, cause: None, start };
    // A history of one row is that row, given its start.
    let histories = Start::histories(&[9.0; N], &Vec::from_iter(0..N));
    assert_eq!(
        forest.evaluate(&x, &median(histories)).unwrap(),
        forest.evaluate(&x, &median(Start::Given(vec![9.0]))).unwrap()
    );
    let unseen = forest.evaluate_oob(&x, &median(Start::Given(vec![1.0]))).unwrap().into_vec();
    let is_never_unseen =
        |row: usize| (0..4).all(|tree| forest.in_bag_counts(tree).unwrap()[row] > 0);
    assert!(
        (0..N).any(is_never_unseen)
            && (0..N).all(|row| unseen[row].is_nan() == is_never_unseen(row))
    );
    assert!(
        forest
            .evaluate(&x, &Quantity::Mean)
            .unwrap_err()
            .to_string()
            .contains("cannot predict Mean")
    );
    assert!(
        forest
            .evaluate(&x, &Quantity::Risk { cause: 1 })
            .unwrap_err()
            .to_string()
            .contains("below 1")
    );
    assert!(
        forest
            .interval(&x, &median(Start::Origin), 0.9)
            .unwrap_err()
            .to_string()
            .contains("needs survival")
    );
}
