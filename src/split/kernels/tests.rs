//! Every kernel, on every instruction set that this machine has, against plain loops.

use proptest::prelude::*;

use super::nodes::{self, SLOT_WORDS, Slots, Windows, Zone};
use super::{Window, bins, criterion, genotypes, lanes, single};
use crate::data::{Bits, Codes, Column, Order};
use crate::events::{Outcome, Timeline};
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

/// The criterion in double precision.
fn plain_criterion(sum: i32, size: i32, n: i32) -> f64 {
    f64::from(sum).powi(2) / f64::from(size * (n - size))
}

fn is_close(found: f32, expected: f64) -> bool {
    (f64::from(found) - expected).abs() <= 1e-5 * expected.abs()
}

/// A window that may be empty.
fn any_window(rng: &mut Rng, n: usize) -> Window {
    let mut margin = || 1 + rng.below(1 + n * 3 / 5) as i32;
    Window { n: n as i32, first: margin(), last: n as i32 - margin() }
}

fn is_within(window: Window, size: i32) -> bool {
    (window.first..=window.last).contains(&size)
}

/// Increasing sizes of left groups, of which the last is `n`.
fn any_sizes(rng: &mut Rng, n: usize, gap: usize) -> Vec<i32> {
    (1..=n as i32).filter(|&size| size == n as i32 || rng.below(gap) == 0).collect()
}

fn vectors<T: Copy + Default>(values: impl IntoIterator<Item = T>, padding: T) -> Vec<Lanes<T>> {
    let values: Vec<_> = values.into_iter().collect();
    values.chunks(LANES).map(|some| each(|lane| *some.get(lane).unwrap_or(&padding))).collect()
}

/// A complete column with these values.
fn column_of(values: &[usize]) -> Column<'static> {
    let mut levels = values.to_vec();
    levels.sort_unstable();
    levels.dedup();
    let code = |value| levels.binary_search(value).unwrap() as u16;
    Column::new(Codes::U16(values.iter().map(code).collect()), levels.len() as u32, false)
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
    fn call_totals_equal_sums_over_decoded_calls(n in 1..70usize, seed: u64) {
        use super::calls::{Call, carriers, missing};
        let mut rng = Rng::new(seed);
        let words: Vec<Lanes<u32>> = (0..3).map(|_| each(|_| rng.word() as u32)).collect();
        let rows: Vec<_> = (0..n).map(|_| (rng.below(48) as u32, rng.word() as i32 >> 8)).collect();
        let call = |&(index, score): &(u32, i32)| Call { word: index / 16, low_bit: 1 << (index % 16 * 2), score, square: score / 3 };
        let calls: Vec<_> = rows.iter().map(call).collect();
        let total = |among: &[u32], value: fn(i32) -> i32| -> Lanes<i32> {
            each(|lane| {
                let bytes: Vec<_> = words.iter().flat_map(|word| word[lane].to_le_bytes()).collect();
                let counts = |row: &&(u32, i32)| among.contains(&crate::data::packed::call(&bytes, row.0));
                rows.iter().filter(counts).map(|row| value(row.1)).sum()
            })
        };
        for width in Width::available() {
            let expected = [&[1, 2][..], &[2]].map(|among| [total(among, |_| 1), total(among, |s| s)]);
            prop_assert_eq!(width.run(#[inline(always)] || carriers(&words, &calls)), expected);
            let expected = [total(&[3], |_| 1), total(&[3], |s| s), total(&[3], |s| s / 3)];
            prop_assert_eq!(width.run(#[inline(always)] || missing(&words, &calls)), expected);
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
            let len = width.run(#[inline(always)] || bins::drain(width, &mut totals, n_bins, &mut codes, &mut sizes, &mut sums));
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

    #[test]
    fn the_best_cut_is_the_first_of_those_tied_for_the_largest_criterion(n in 2..150usize, gap in 1..4usize, seed: u64) {
        let mut rng = Rng::new(seed);
        let (window, sizes) = (any_window(&mut rng, n), any_sizes(&mut rng, n, gap));
        // Criteria fall short of a common peak by far, by just more than a tie, by less, or not at all.
        let sums: Vec<_> = sizes.iter().map(|&size| {
            let share = [0.3, 0.9, 1.0 - 4e-6, 1.0 - 4e-7, 1.0][rng.below(5)];
            [-1, 1][rng.below(2)] * (1e7 * (share * f64::from(size * (window.n - size))).sqrt()) as i32
        }).collect();
        let admitted = || (0..sizes.len()).filter(|&cut| is_within(window, sizes[cut]));
        let at = |cut: usize| criterion(sums[cut], sizes[cut], window.n);
        let best = admitted().map(at).reduce(f32::max);
        let first = admitted().find(|&cut| at(cut) >= best.unwrap() * (1.0 - 1e-6));
        prop_assert!(admitted().all(|cut| is_close(at(cut), plain_criterion(sums[cut], sizes[cut], window.n))));
        let (sizes, sums) = (vectors(sizes.iter().map(|&size| size as u32), n as u32), vectors(sums, i32::MAX));
        for width in Width::available() {
            let found = width.run(#[inline(always)] || single::largest(&sizes, &sums, window));
            prop_assert_eq!((found >= 0.0).then_some(found), best);
            if let Some(first) = first {
                prop_assert_eq!(width.run(#[inline(always)] || single::first_tied(&sizes, &sums, window, found)), first);
            }
        }
    }

    #[test]
    fn the_spread_adds_up_neighbouring_admissible_cuts(n in 2..300usize, gap in 1..9usize, b in 0.1..9.0f64, seed: u64) {
        let mut rng = Rng::new(seed);
        let (window, sizes) = (any_window(&mut rng, n), any_sizes(&mut rng, n, gap));
        let cuts: Vec<_> = sizes.iter().filter(|&&size| is_within(window, size)).map(|&size| f64::from(size)).collect();
        let expected: f64 = cuts.windows(2).map(|pair| {
            let squared_correlation = pair[0] * (n as f64 - pair[1]) / ((n as f64 - pair[0]) * pair[1]);
            let u = b * b * (1.0 - squared_correlation) / 2.0;
            u / (1.0 + u)
        }).sum();
        let [own, next] = [0, 1].map(|skipped| vectors(sizes[skipped..].iter().map(|&size| size as u32), n as u32));
        let mut portable = None;
        for width in Width::available() {
            let found = width.run(#[inline(always)] || single::spread(&own, &next, window, (b * b) as f32));
            prop_assert!(is_close(found, expected), "{found}, {expected}");
            prop_assert_eq!(*portable.get_or_insert(found), found);
        }
    }

    #[test]
    fn a_genotype_s_criterion_is_that_of_its_better_admissible_cut(n in 2..90usize, seed: u64) {
        let mut rng = Rng::new(seed);
        let window = any_window(&mut rng, n);
        let counts: [genotypes::PerColumn<i32>; 2] = each(|_| each(|_| each(|_| rng.below(n + 1) as i32)));
        let sums: [genotypes::PerColumn<i32>; 2] = each(|_| each(|_| each(|_| rng.word() as i32 >> 4)));
        let mut portable = None;
        for width in Width::available() {
            let mut found = [[f32::MAX; LANES]; 32];
            width.run(#[inline(always)] || genotypes::criteria(&counts, &sums, window, &mut found));
            for (column, &found) in found.as_flattened().iter().enumerate() {
                let cuts = (0..2).map(|cut| (window.n - counts[cut].as_flattened()[column], sums[cut].as_flattened()[column]));
                let best = cuts.filter(|cut| is_within(window, cut.0)).map(|(size, sum)| plain_criterion(sum, size, window.n)).reduce(f64::max);
                prop_assert!(best.map_or(found < 0.0, |best| is_close(found, best)), "{found}, {best:?}");
            }
            prop_assert_eq!(*portable.get_or_insert(found), found);
        }
    }

    #[test]
    fn a_sweep_bounds_each_node_s_cuts_and_counts_its_ties(n_rows in 2..90usize, log_levels in 1..12usize, seed: u64) {
        let mut rng = Rng::new(seed);
        let values: Vec<_> = (0..n_rows).map(|_| rng.below(1 << log_levels)).collect();
        let order = Order::new(&column_of(&values), n_rows);
        let zones: Vec<_> = (0..n_rows.div_ceil(16)).map(|_| 4 << rng.below(3)).map(|block| Zone { block, count: 16 / block }).collect();
        // Each node has a row up to twice, counted in the low bits of its score.
        let count_mask: Lanes<i32> = each(|lane| (256 << (lane % 3)) - 1);
        let rows: Vec<Lanes<i32>> = (0..n_rows).map(|_| each(|lane| rng.below(2 + lane % 2) as i32 * ((rng.word() as i32 >> 10 & !count_mask[lane]) + 1))).collect();
        let own: Lanes<Window> = each(|lane| any_window(&mut rng, rows.iter().map(|row| (row[lane] & count_mask[lane]) as usize).sum()));
        let windows = Windows { n: own.map(|own| own.n), first: own.map(|own| own.first), last: own.map(|own| own.last), count_mask };
        let mut slots: Box<Slots> = vec![0; SLOT_WORDS].try_into().unwrap();
        slots[..n_rows * LANES].copy_from_slice(rows.as_flattened());
        let mut all = Width::available().into_iter().map(|width| {
            // The slots of the merges hold what the last column left there.
            slots[(n_rows + 1) * LANES..][..n_rows * LANES].fill(77);
            let swept = width.run(#[inline(always)] || nodes::sweep(&order, &mut slots, &zones, &windows));
            (swept.low, swept.high, swept.tied)
        });
        let (low, high, tied) = all.next().unwrap();
        prop_assert!(all.all(|other| other == (low, high, tied)));
        let mut sorted = values.clone();
        sorted.sort_unstable();
        for (lane, (window, mask)) in own.into_iter().zip(count_mask).enumerate() {
            let members = || (0..n_rows).filter(|&row| rows[row][lane] != 0);
            let repeats = members().filter(|&row| members().any(|other| other < row && values[other] == values[row]));
            prop_assert_eq!(tied[lane] as usize, repeats.count());
            // The total of the rows up to the value in each place.
            let total = |place: usize| members().filter(|&row| values[row] <= sorted[place.min(n_rows - 1)]).map(|row| rows[row][lane]).sum();
            let totals: Vec<i32> = (0..16 * zones.len()).map(total).collect();
            for &total in totals.iter().filter(|&&total| is_within(window, total & mask)) {
                prop_assert!(plain_criterion(total, total & mask, window.n) <= f64::from(high[lane]) * (1.0 + 1e-5));
            }
            // Each block's extreme total, weighed at its outermost admissible size.
            let (mut before, mut blocks) = (0, Vec::new());
            for block in totals.chunks(16).zip(&zones).flat_map(|(totals, zone)| totals.chunks(zone.block)) {
                let (extreme, after) = (*block.iter().max_by_key(|total| total.abs()).unwrap(), block[block.len() - 1] & mask);
                let sizes = (before + 1..=after).filter(|&size| is_within(window, size));
                blocks.extend(sizes.map(|size| (plain_criterion(extreme, size, window.n), extreme)));
                before = after;
            }
            match blocks.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
                None => prop_assert!(low[lane] < 0.0 && high[lane] < 0.0),
                Some((bound, total)) => {
                    prop_assert!(is_close(high[lane], bound), "{}, {bound}", high[lane]);
                    let reached = is_within(window, total & mask).then(|| plain_criterion(total & !mask, total & mask, window.n));
                    prop_assert!(reached.map_or(low[lane] < 0.0, |reached| is_close(low[lane], reached)), "{}, {reached:?}", low[lane]);
                }
            }
        }
    }
}
