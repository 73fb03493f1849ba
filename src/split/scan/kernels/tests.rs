//! Every kernel, on every instruction set that this machine has, against plain loops.

use proptest::prelude::*;

use super::{Window, bins, criterion, genotypes, lanes, single};
use crate::data::{Bits, Outcome, Timeline};
use crate::rng::Rng;
use crate::simd::{LANES, Lanes, Width, each};
use crate::testing::config;

/// The sizes and criteria of a column's admissible cuts.
fn plain_cuts(codes: &[i32], scores: &[i32], window: Window) -> Vec<(i32, f32)> {
    let cut = |code| {
        let left = || codes.iter().zip(scores).filter(move |row| *row.0 <= code);
        let size = left().count() as i32;
        window
            .admits(size)
            .then(|| (size, criterion(left().map(|row| row.1).sum(), size, window.n)))
    };
    let mut cuts: Vec<_> = (0..=*codes.iter().max().unwrap()).filter_map(cut).collect();
    cuts.dedup();
    cuts
}

fn largest(cuts: &[(i32, f32)]) -> f32 {
    cuts.iter().map(|cut| cut.1).fold(0.0, f32::max)
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn genotype_totals_equal_masked_sums(n in 1..70usize, seed: u64) {
        let mut rng = Rng::new(seed);
        let samples = Timeline::new(&Outcome::new(vec![1.0; n], vec![true; n]).unwrap()).samples;
        let scores: Vec<_> = (0..n).map(|_| rng.word() as i32 >> 8).collect();
        let plane: Vec<_> = (0..=n).map(|row| Bits(each(|_| if row < n { rng.word() as u32 } else { 0 }))).collect();
        let mut quartets = Vec::new();
        genotypes::quartets(&samples, &scores, n as u32, &mut quartets);
        let total = |score: &dyn Fn(usize) -> i32| -> genotypes::PerColumn<i32> {
            each(|bit| each(|lane| (0..n).filter(|&row| plane[row].0[lane] >> bit & 1 == 1).map(score).sum()))
        };
        for width in Width::available() {
            let [mut counts, mut sums] = Default::default();
            genotypes::totals(width, &plane, &plane, &quartets, &mut counts, &mut sums);
            prop_assert_eq!((counts, sums), (total(&|_| 1), total(&|row| scores[row])));
        }
    }

    #[test]
    fn draining_lists_the_bins_in_use_and_empties_them(n_bins in 1..300usize, gap in 1..9usize, seed: u64) {
        let mut rng = Rng::new(seed);
        let used: Vec<_> = (0..n_bins).filter(|_| rng.below(gap) == 0).collect();
        let own: Vec<_> = used.iter().map(|_| (1 + rng.below(9) as u32, rng.word() as i32 >> 10)).collect();
        let total = |count| own[..count].iter().fold((0, 0), |total, own| (total.0 + own.0, total.1 + own.1));
        for width in Width::available() {
            let mut totals = [0u64; 320];
            used.iter().zip(&own).for_each(|(&bin, &(size, sum))| totals[bin] = (sum as u64) << 32 | u64::from(size));
            let (mut codes, mut sizes, mut sums) = ([0; 320], [0; 320], [0; 320]);
            let len = width.run(#[inline(always)] || bins::drain(width, (&mut totals, n_bins), (&mut codes, &mut sizes, &mut sums)));
            prop_assert_eq!((len, totals), (used.len(), [0; 320]));
            for (entry, &bin) in used.iter().enumerate() {
                prop_assert_eq!((codes[entry] as usize, (sizes[entry], sums[entry])), (bin, total(entry + 1)));
            }
        }
    }

    #[test]
    fn column_kernels_equal_plain_scans(n in 2..=32usize, levels in 1..40usize, seed: u64) {
        let mut rng = Rng::new(seed);
        let window = Window { n: n as i32, first: 1 + n as i32 / 10, last: n as i32 - 1 };
        let scores: Vec<_> = (0..n).map(|_| rng.word() as i32 >> 12 << 6).collect();
        let codes: Vec<Lanes<i32>> = (0..n).map(|_| each(|_| rng.below(levels) as i32)).collect();
        let column = |lane: usize| codes.iter().map(|row| row[lane]).collect::<Vec<_>>();
        let mut portable = None;
        for width in Width::available() {
            let (criteria, masks) = width.run(#[inline(always)] || lanes::scan_by_pairs(&codes, &scores, window));
            let mut bins = vec![[0; LANES]; levels];
            for (row, score) in codes.iter().zip(&scores) {
                (0..LANES).for_each(|lane| bins[row[lane] as usize][lane] += score + 1);
            }
            let (rough, counts) = width.run(#[inline(always)] || lanes::scan_bins(bins.iter_mut(), 6, window));
            prop_assert_eq!(*portable.get_or_insert(rough), rough);
            for lane in 0..LANES {
                let cuts = plain_cuts(&column(lane), &scores, window);
                prop_assert_eq!(criteria[lane], largest(&cuts));
                prop_assert_eq!(masks[lane], cuts.iter().fold(0, |mask, cut| mask | 1 << (cut.0 - 1)));
                prop_assert_eq!(counts[lane] as usize, cuts.len());
                prop_assert!((1.0 - lanes::RECIPROCAL_ERROR..=1.000_001).contains(&((rough[lane] + 1.0) / (largest(&cuts) + 1.0))));
            }
            let own: Vec<_> = column(0).iter().map(|&code| code as u32).collect();
            let padded: [Lanes<u32>; 2] = each(|half| each(|lane| own[(half * LANES + lane) % n]));
            let mut ranks = [[0; LANES]; 2];
            width.run(#[inline(always)] || single::rank_by_pairs(&own, &padded, &mut ranks));
            for (&code, &rank) in own.iter().zip(ranks.as_flattened()) {
                prop_assert_eq!(rank as usize, own.iter().filter(|&&other| other <= code).count());
            }
        }
    }
}
