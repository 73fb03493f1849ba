//! Shapley values, dependence and the conditional test, through the public interface.

use maxstat_forest::{
    BoostedForest, ConditionalOptions, DependenceOptions, Forest, Options, Outcome, Predict,
    Quantity, Result, ShapOptions, Table,
};

/// The first column sets the time, the second is a noisy copy of it, and the third is unrelated.
fn study() -> (Vec<f64>, Outcome) {
    let spread = |row: usize, step: usize| (row * step % 401) as f64 / 401.0;
    let columns = |row| {
        [spread(row, 37), spread(row, 37) + spread(row * row, 11), spread(row * row * row, 5)]
    };
    let time = |row| (0.1 + spread(row * row + row, 173)) / (0.3 + spread(row, 37));
    let y = Outcome::new(Vec::from_iter((0..400).map(time)), [true; 400]).unwrap();
    ((0..400).flat_map(columns).collect(), y)
}

#[test]
fn shapley_values_add_up_to_the_prediction_whether_exact_or_sampled() -> Result<()> {
    let ((values, y), options) = (study(), Options::default().n_estimators(10));
    let (x, row) = (Table::from_rows(&values, 3)?, Table::from_rows(&values[..3], 3)?);
    let (forest, boosted) = (Forest::fit(&x, &y, &options)?, BoostedForest::fit(&x, &y, &options)?);
    let quantity = Quantity::survival(&[1.0]);
    for (model, is_exact) in [(&forest as &dyn Predict, true), (&boosted, false)] {
        let found = model.shap_values(&row, &quantity, &ShapOptions::default())?;
        let (parts, whole) =
            (found.values.as_slice(), model.evaluate(&row, &quantity)?.as_slice()[0]);
        assert_eq!(
            (found.values.shape(), found.standard_errors.is_none()),
            (&[1, 3, 1][..], is_exact)
        );
        assert!((parts.iter().sum::<f64>() + found.expected[0] - whole).abs() < 1e-12);
        assert!(parts[0] > 2.0 * parts[2].abs());
        assert!(
            model.shap_values(&row, &Quantity::Risk { cause: 0 }, &ShapOptions::default()).is_err()
        );
    }
    Ok(())
}

#[test]
fn a_proxy_adds_nothing_and_a_pair_has_a_result_for_each_combination() -> Result<()> {
    let (values, y) = study();
    let x = Table::from_rows(&values, 3)?;
    let forest = Forest::fit(&x, &y, &Options::default().n_estimators(10))?;
    let each = forest.conditional_importance(&x, &y, &ConditionalOptions::default())?;
    assert!(each.pvalues[0] < 1e-6 && each.pvalues[1] > 0.01 && each.pvalues[2] > 0.01);
    let together = ConditionalOptions::default().features(vec![vec![0, 1]]);
    assert!(forest.conditional_importance(&x, &y, &together)?.pvalues[0] < each.pvalues[0]);
    let features: [(usize, &[f64]); 2] = [(0, &[0.1, 0.9]), (2, &[0.2, 0.5, 0.8])];
    let pair = forest.joint_dependence(
        &x,
        &Quantity::survival(&[1.0]),
        &features,
        &DependenceOptions::default().individual(true),
    )?;
    assert_eq!(pair.individual.unwrap().shape(), [400, 2, 3, 1]);
    assert!(pair.mean.as_slice()[1] > pair.mean.as_slice()[4] + 0.2);
    Ok(())
}
