//! Gauss-Legendre quadrature, shared with the build script.

/// Nodes and weights of the eight-point rule on [0, 1].
pub const RULE: [(f64, f64); 8] = [
    (0.019855071751231912, 0.05061426814518853),
    (0.10166676129318664, 0.11119051722668721),
    (0.2372337950418355, 0.15685332293894344),
    (0.4082826787521751, 0.18134189168918083),
    (0.5917173212478248, 0.18134189168918083),
    (0.7627662049581645, 0.15685332293894344),
    (0.8983332387068134, 0.11119051722668721),
    (0.9801449282487681, 0.05061426814518853),
];

/// The rule moved to the panel of this start and width.
pub fn panel(start: f64, panel_length: f64) -> [(f64, f64); 8] {
    RULE.map(|(node, weight)| (start + panel_length * node, panel_length * weight))
}
