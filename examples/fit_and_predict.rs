//! Fits simulated patients, and predicts for two new ones: `cargo run --example fit_and_predict`.

use maxstat_forest::{Error, Forest, Options, Outcome, Table};

fn main() -> Result<(), Error> {
    // Multiples of an irrational number stand in for random draws.
    let spread = |step: f64| (1..=500).map(move |row| (f64::from(row) * step).fract());
    let age: Vec<f64> = spread(2f64.sqrt()).map(|u| 40.0 + 40.0 * u).collect();
    let treated: Vec<u8> = (0..500).map(|row| u8::from(row % 2 == 0)).collect();
    let years_lived = spread(3f64.sqrt()).zip(&age).zip(&treated).map(|((u, age), &treated)| {
        -8.0 * u.ln() / (0.05 * (age - 60.0) - 0.7 * f64::from(treated)).exp()
    });
    let (time, event): (Vec<_>, Vec<_>) = years_lived.map(|t| (t.min(10.0), t < 10.0)).unzip();

    let x = Table::new().numeric("age", &age)?.numeric("treated", &treated)?;
    let mut options = Options::default();
    options.oob_score = true;
    let forest = Forest::fit(&x, &Outcome::new(time, event)?, &options)?;
    if let Some(concordance) = forest.oob_scores().and_then(|scores| scores.concordance) {
        println!("out-of-bag C: {concordance:.3}");
    }

    let patients = Table::new().numeric("age", &[45.0, 75.0])?.numeric("treated", &[1u8, 0])?;
    for curve in forest.predict_survival(&patients, &[1.0, 5.0])?.chunks(2) {
        println!("survival at 1 and 5 years: {:.2}, {:.2}", curve[0], curve[1]);
    }
    Ok(())
}
