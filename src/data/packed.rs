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

/// The same as [`pack`] for whole numbers, none of which can be missing.
pub(super) fn pack_bytes<T: Copy>(
    values: &[T],
    byte: impl Fn(T) -> u8 + Copy,
) -> Option<Box<[u8]>> {
    if values.iter().fold(0, |largest, &value| byte(value).max(largest)) > 2 {
        return None;
    }
    const ONES: u32 = 0x0101_0101;
    let packed = |four: [u8; 4]| {
        // 0, 1 and 2 become 3, 2 and 0. The shifts then bring the four pairs of bits together.
        let calls = u32::from_le_bytes(four);
        let bits = 3 * ONES - calls - (calls >> 1 & ONES);
        (bits | bits >> 6 | bits >> 12 | bits >> 18) as u8
    };
    let (fours, rest) = values.as_chunks::<4>();
    let mut bytes = Vec::with_capacity(fours.len() + 1);
    bytes.extend(fours.iter().map(|four| packed(four.map(byte))));
    bytes
        .push(packed(std::array::from_fn(|index| rest.get(index).map_or(2, |&value| byte(value)))));
    Some(bytes.into())
}
