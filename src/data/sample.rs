//! A row as a node holds it.

/// A row's position in the encoded data, and 32 bits that the outcome keeps at hand with it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Sample(u64);

impl Sample {
    pub fn new(position: u32, tag: u32) -> Self {
        Self(u64::from(tag) << 32 | u64::from(position))
    }

    #[inline]
    pub fn position(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    pub fn tag(self) -> u32 {
        (self.0 >> 32) as u32
    }
}
