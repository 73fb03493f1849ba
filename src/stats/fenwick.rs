//! A Fenwick tree: running sums over ranks, with updates, in logarithmic time.

#[derive(Default)]
pub(crate) struct Fenwick<T>(Vec<T>);

impl<T: Copy + Default + std::ops::AddAssign> Fenwick<T> {
    /// Empties the tree and makes room for the ranks below `len`.
    pub fn reset(&mut self, len: usize) {
        self.0.clear();
        self.0.resize(len, T::default());
    }

    #[inline]
    pub fn add(&mut self, mut rank: usize, value: T) {
        while let Some(sum) = self.0.get_mut(rank) {
            *sum += value;
            rank |= rank + 1;
        }
    }

    /// The sum of all that was added below `rank`.
    #[inline]
    pub fn sum_below(&self, mut rank: usize) -> T {
        let mut sum = T::default();
        while rank > 0 {
            sum += self.0[rank - 1];
            rank &= rank - 1;
        }
        sum
    }
}
