//! The least that scanning a column can cost: one addition to a histogram for each row.
//!
//! `benches/limits.py` runs this with a file of 16-bit codes, column after column, and the number of
//! rows. It prints the nanoseconds per row and column, for a bag of the rows and columns in random order.

use std::hint::black_box;
use std::time::Instant;

const ADDITIONS: usize = 200_000_000;

fn scramble(index: usize) -> usize {
    let word = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((word ^ word >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) as usize
}

fn time<T: Copy + Into<usize>>(codes: &[T], n_rows: usize) -> f64 {
    let bag: Vec<_> = (0..n_rows).filter(|&row| scramble(row) % 1000 < 632).collect();
    let (columns, mut histogram) = (Vec::from_iter(codes.chunks(n_rows)), vec![0u64; 1 << 16]);
    let (n_scans, start) = (ADDITIONS / bag.len(), Instant::now());
    for scan in 0..n_scans {
        let column = columns[scramble(scan) % columns.len()];
        for &row in &bag {
            let bin = &mut histogram[column[row].into()];
            *bin = bin.wrapping_add(row as u64);
        }
        black_box(&mut histogram);
    }
    start.elapsed().as_secs_f64() * 1e9 / (n_scans * bag.len()) as f64
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let [path, n_rows] = &arguments[..] else { return Ok(()) };
    let bytes = std::fs::read(path)?;
    let codes: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect();
    let narrow: Result<Vec<u8>, _> = codes.iter().map(|&code| code.try_into()).collect();
    let n_rows = n_rows.parse()?;
    println!("{}", narrow.map_or_else(|_| time(&codes, n_rows), |codes| time(&codes, n_rows)));
    Ok(())
}
