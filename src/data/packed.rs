//! Genotypes at two bits each, four to a byte, in the coding of a PLINK .bed file.

/// The code of a missing call; the others are the number of counted alleles.
pub(crate) const MISSING_CALL: u32 = 3;

/// 0, 1, 2 or [`MISSING_CALL`].
#[inline(always)]
pub(crate) fn call(bytes: &[u8], index: u32) -> u32 {
    // In the file 00 is two alleles, 01 missing, 10 one and 11 none.
    let bits = bytes[index as usize / 4] >> (2 * (index % 4)) & 3;
    0b00_01_11_10 >> (2 * bits) & 3
}

#[inline(always)]
pub(crate) fn dosage(bytes: &[u8], index: u32) -> f64 {
    [0.0, 1.0, 2.0, f64::NAN][call(bytes, index) as usize]
}

/// `None` unless every value is 0, 1, 2 or missing.
pub(super) fn pack(values: &[f64]) -> Option<Box<[u8]>> {
    let is_call = |value: f64| (value == 0.0) | (value == 1.0) | (value == 2.0) | value.is_nan();
    if !values.chunks(64).all(|chunk| chunk.iter().fold(true, |all, &value| all & is_call(value))) {
        return None;
    }
    let bits = |value: f64| u8::from(value < 2.0) << 1 | u8::from((value != 1.0) & (value != 2.0));
    let byte = |four: &[f64]| four.iter().rfold(0, |byte, &value| byte << 2 | bits(value));
    let (fours, rest) = values.as_chunks::<4>();
    Some(fours.iter().map(|four| byte(four)).chain([byte(rest)]).collect())
}
