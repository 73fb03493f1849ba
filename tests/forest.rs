//! The crate as a Rust user meets it.

use maxstat_forest::{Alpha, Error, Forest, Options, Outcome, Table, Trainer, TreeBatch};

fn data() -> (Vec<f64>, Outcome) {
    let values: Vec<_> = (0..300u32).map(|index| f64::from(index * index % 23)).collect();
    let time: Vec<_> =
        values.chunks(3).zip(0..).map(|(row, i)| row[0] + f64::from(i % 7)).collect();
    let event: Vec<_> = (0..100).map(|row| row % 4 > 0).collect();
    (values, Outcome::new(time, event).unwrap())
}

fn options(seed: u64) -> Options {
    let mut options = Options::default();
    (options.n_estimators, options.oob_score, options.seed) = (12, true, seed);
    options
}

#[test]
fn a_matrix_may_be_in_either_order_and_of_any_element_type() {
    let (values, y) = data();
    let by_column: Vec<_> =
        (0..300).map(|index| values[index % 100 * 3 + index / 100] as i8).collect();
    let fit = |x: Table| Forest::fit(&x, &y, &options(0)).unwrap();
    assert_eq!(
        fit(Table::from_rows(&values, 3).unwrap()),
        fit(Table::from_columns(&by_column, 100).unwrap())
    );
}

#[test]
fn ranges_merge_into_the_whole_fit_and_nothing_else_merges() {
    let (values, y) = data();
    let x = Table::from_rows(&values, 3).unwrap();
    let batch = |seed, trees| {
        let bytes = Trainer::new(&x, &y, None, &options(seed))
            .unwrap()
            .grow(trees)
            .unwrap()
            .to_bytes()
            .unwrap();
        TreeBatch::from_bytes(&bytes).unwrap()
    };
    let merge = |batches| Forest::merge(&x, &y, None, &options(0), batches);
    assert_eq!(
        merge(vec![batch(0, 5..12), batch(0, 0..5)]).unwrap(),
        Forest::fit(&x, &y, &options(0)).unwrap()
    );
    for (batches, message) in [
        (vec![batch(0, 0..5)], "must be 12, got 5"),
        (vec![batch(0, 0..6), batch(0, 5..11)], "must be 6, got 5"),
        (vec![batch(0, 0..5), batch(1, 5..12)], "other data or options"),
    ] {
        assert!(merge(batches).unwrap_err().to_string().contains(message));
    }
}

#[test]
fn errors_carry_the_offending_value() {
    assert!(matches!(
        Outcome::new([1.0, -2.0], [true; 2]),
        Err(Error::Value { row: 1, value: -2.0, .. })
    ));
    assert!(matches!(Table::from_rows(&[0.0; 5], 2), Err(Error::Shape(_))));
    assert!(matches!(
        Table::new().ordinal("grade", &[Some("IV")], &["I"]),
        Err(Error::Column { .. })
    ));
    let ((values, y), mut options) = (data(), options(0));
    options.alpha = Alpha::Fixed(2.0);
    let refused = Forest::fit(&Table::from_rows(&values, 3).unwrap(), &y, &options);
    assert!(matches!(refused, Err(Error::Parameter { name: "alpha", .. })));
}
