//! Grouping a column's neighbouring values into bins, so that fewer cuts are tried.
//!
//! Bins depend on the order of the values alone, and never on the outcome. The p-value of a split is
//! computed for the cuts that remain, so binning gives no column an advantage.

/// The share of the bins that is spread evenly over the log-odds of the ranks. It makes bins narrow in
/// the tails, where rare values need cuts of their own. The rest are spread evenly over the ranks.
const TAIL_SHARE: f64 = 0.3;
/// Bins stop getting narrower within about this many rows of an end.
const END_ROWS: f64 = 5.0;

/// For each of at most `most` bins, the number of distinct values in it or before it.
///
/// `ends` has the number of rows up to and including each distinct value. A value that fills a bin
/// gets one to itself, and the other values share all the remaining bins.
pub(super) fn group(ends: &[u32], most: usize) -> Vec<usize> {
    let n = f64::from(ends[ends.len() - 1]);
    let log_odds = |rows: f64| libm::log((rows + END_ROWS) / (n - rows + END_ROWS));
    let tail_scale = TAIL_SHARE / (2.0 * log_odds(n));
    let place = |rows: u32| {
        (1.0 - TAIL_SHARE) * f64::from(rows) / n + tail_scale * log_odds(f64::from(rows))
    };
    let places: Vec<_> = ends.iter().copied().map(place).collect();
    let no_longer_than = |length: f64| {
        let (mut bins, mut taken, mut start) = (Vec::new(), 0, place(0));
        while taken < ends.len() && bins.len() <= most {
            taken += places[taken..].partition_point(|&end| end <= start + length).max(1);
            bins.push(taken);
            start = places[taken - 1];
        }
        bins
    };
    // All the places lie within a length of 1. The shortest length that needs no more bins is sought.
    let (mut too_short, mut enough) = (0.0, 2.5 / most as f64);
    for _ in 0..14 + (ends[ends.len() - 1] as usize / ends.len()).ilog2() {
        let middle = (too_short + enough) / 2.0;
        *if no_longer_than(middle).len() > most { &mut too_short } else { &mut enough } = middle;
    }
    no_longer_than(enough)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::config;

    fn sizes(counts: impl IntoIterator<Item = u32>, most: usize) -> Vec<u32> {
        let add = |total: &mut u32, count| {
            *total += count;
            Some(*total)
        };
        let ends: Vec<_> = counts.into_iter().scan(0, add).collect();
        let mut before = 0;
        let size =
            |values: usize| ends[values - 1] - std::mem::replace(&mut before, ends[values - 1]);
        group(&ends, most).into_iter().map(size).collect()
    }

    #[test]
    fn bins_are_narrow_in_both_tails_and_even_between() {
        let sizes = sizes(vec![1; 100_000], 255);
        assert!(sizes.len() >= 253);
        assert!(sizes[..3].iter().chain(&sizes[sizes.len() - 3..]).all(|&size| size <= 5));
        assert!(sizes[80..175].iter().all(|size| (450..550).contains(size)));
    }

    #[test]
    fn a_common_value_takes_one_bin_and_leaves_the_rest_to_the_others() {
        let sizes = sizes([vec![1; 400], vec![99_000], vec![1; 600]].concat(), 255);
        assert!(sizes.contains(&99_000) && sizes.len() >= 240);
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn every_row_is_in_one_of_two_or_more_bins_within_the_limit(
            counts in prop::collection::vec(prop_oneof![1..3u32, 1..100_000u32], 41..200),
            most in 2..40usize,
        ) {
            let sizes = sizes(counts.clone(), most);
            prop_assert!((2..=most).contains(&sizes.len()) && !sizes.contains(&0));
            prop_assert_eq!(sizes.iter().sum::<u32>(), counts.iter().sum::<u32>());
        }
    }
}
