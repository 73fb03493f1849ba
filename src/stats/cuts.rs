//! Which cuts of a covariate are admissible, and how strong each one is.

/// The admissible cuts of a covariate: the size of the left group at each, increasing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cuts<'a> {
    pub n: u32,
    pub sizes: &'a [u32],
}

impl Cuts<'_> {
    /// 1 − ρ² for each pair of neighbouring cuts, ρ being the correlation of their statistics.
    pub fn gaps(&self) -> impl Iterator<Item = f64> + Clone {
        let n = f64::from(self.n);
        self.sizes.windows(2).map(move |pair| {
            let (left, right) = (f64::from(pair[0]), f64::from(pair[1]));
            n * (right - left) / ((n - left) * right)
        })
    }
}

/// The fewest rows that a cut may leave on each side.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Margins {
    pub left: u32,
    pub right: u32,
}

/// The value of `minprop` that stands for Python's `"auto"`: a cut may leave a tenth of the rows on
/// a side, or 10 rows if that is fewer. In forests for numbers and classes it may leave any number.
/// Cuts beyond the tenth are corrected for skewness.
///
/// It is a hair above 0.1, so that a share computed from the default is still a share.
pub const AUTO_MINPROP: f64 = CONVENTIONAL_MINPROP + 1e-12;
/// The share down to which the normal approximation is taken as it is.
pub(crate) const CONVENTIONAL_MINPROP: f64 = 0.1;
/// The rows that a cut must leave on each side under [`MinProp::Auto`], unless an outcome lowers it.
pub(crate) const AUTO_MARGIN: u32 = 10;

/// The meaning of the public option `minprop`, which is a bare number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum MinProp {
    /// The conventional share, or this many rows if that is fewer.
    Auto(u32),
    Share(f64),
}

impl From<f64> for MinProp {
    fn from(option: f64) -> Self {
        if option == AUTO_MINPROP { Self::Auto(AUTO_MARGIN) } else { Self::Share(option) }
    }
}

impl MinProp {
    pub const CONVENTIONAL: Self = Self::Share(CONVENTIONAL_MINPROP);

    /// The share of the rows outside of which few cuts lie, if any.
    pub fn usual_share(self) -> f64 {
        match self {
            Self::Auto(_) => CONVENTIONAL_MINPROP,
            Self::Share(share) => share,
        }
    }
}

impl Margins {
    pub fn new(n: u32, minprop: MinProp, min_leaf: u32) -> Self {
        let minprop = match minprop {
            MinProp::Share(share) => share,
            MinProp::Auto(margin) => {
                let Self { left, right } = Self::new(n, MinProp::CONVENTIONAL, min_leaf);
                let most = margin.max(min_leaf);
                return Self { left: left.min(most), right: right.min(most) };
            }
        };
        let share = |proportion: f64| (f64::from(n) * proportion) as u32;
        Self { left: share(minprop).max(min_leaf), right: (n - share(1.0 - minprop)).max(min_leaf) }
    }

    pub fn admit(self, size: u32, n: u32) -> bool {
        size >= self.left && n - size >= self.right
    }

    /// The number of admissible cuts of a covariate without ties.
    pub fn possible(self, n: u32) -> u32 {
        (n + 1).saturating_sub(self.left + self.right)
    }
}

/// The factor that turns S² / (m·(n − m)) into the squared standardised statistic, where S is the
/// sum of the centred scores of a group of m rows.
pub(crate) fn standardiser(n: u32, sum_of_squares: f64) -> f64 {
    f64::from(n) * f64::from(n - 1) / sum_of_squares
}

/// The absolute standardised statistic of a cut with this criterion.
#[inline]
pub(crate) fn standardise(criterion: f32, standardiser: f64) -> f64 {
    (f64::from(criterion) * standardiser).sqrt()
}

/// The absolute standardised statistic of a group of `size` rows whose centred scores add to `sum`.
pub(crate) fn statistic(sum: f64, size: u32, n: u32, standardiser: f64) -> f64 {
    sum.abs() * (standardiser / (f64::from(size) * f64::from(n - size))).sqrt()
}
