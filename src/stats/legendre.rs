//! Gauss-Legendre rules of any size.

/// The `n` nodes and weights on [0, 1] that integrate every polynomial of degree below 2`n`.
pub(crate) fn rule(n: usize) -> Vec<(f64, f64)> {
    // Legendre's polynomial of degree n, and its slope.
    let at = |x: f64| {
        let (mut lower, mut value) = (1.0, x);
        for degree in (2..=n).map(|degree| degree as f64) {
            (lower, value) =
                (value, ((2.0 * degree - 1.0) * x * value - (degree - 1.0) * lower) / degree);
        }
        (value, n as f64 * (x * value - lower) / (x * x - 1.0))
    };
    let node = |index: usize| {
        let mut x = libm::cos(std::f64::consts::PI * (index as f64 + 0.75) / (n as f64 + 0.5));
        // From this start, Newton's method reaches full precision within five steps.
        for _ in 0..6 {
            let (value, slope) = at(x);
            x -= value / slope;
        }
        let slope = at(x).1;
        ((1.0 - x) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
    };
    (0..n).map(node).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_rule_integrates_the_powers_below_twice_its_size() {
        for n in [1, 2, 3, 8, 40, 200] {
            let rule = super::rule(n);
            for power in 0..2 * n as i32 {
                let integral: f64 = rule.iter().map(|(t, weight)| weight * t.powi(power)).sum();
                assert!((integral * f64::from(power + 1) - 1.0).abs() < 1e-11, "{n} {power}");
            }
        }
    }
}
