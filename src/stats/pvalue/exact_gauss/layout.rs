//! The grid of the fast form's table, shared with the build script that fills it.

/// The number of basis functions.
pub const MODES: usize = 4;

/// 2Φ(−b) is taken to be at least this. θ no longer depends on it there, and f32 would underflow.
pub const SMALLEST_SINGLE: f64 = 1e-10;

/// Points that divide each power of two evenly, so that a float's own bits locate it among them.
pub struct Axis {
    pub first: f32,
    pub last: f32,
    /// log₂ of the number of points per power of two.
    pub bits: u32,
}

pub const STATISTICS: Axis = Axis { first: 1.0 / 16.0, last: 16.0, bits: 3 };
/// 1 − ρ² between neighbouring cuts, which is at least 4/n.
pub const GAPS: Axis = Axis { first: 1.0 / (1u32 << 29) as f32, last: 1.0, bits: 2 };

impl Axis {
    /// How many low bits of a float lie between one point and the next.
    pub const fn shift(&self) -> u32 {
        f32::MANTISSA_DIGITS - 1 - self.bits
    }

    pub const fn points(&self) -> usize {
        ((self.last.to_bits() - self.first.to_bits()) >> self.shift()) as usize + 1
    }

    pub const fn point(&self, index: usize) -> f32 {
        f32::from_bits(self.first.to_bits() + ((index as u32) << self.shift()))
    }
}
