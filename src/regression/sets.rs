//! The sets within which rows are compared, and sums over them in linear time.

/// The sets are numbered by stratum and then by time, so each row is in a run of them. Every stratum
/// begins with an empty set, at which running sums start again.
#[derive(Default)]
pub(super) struct Sets {
    /// Per row, the set before its first, and its last. The two are equal if it is in none.
    pub spans: Vec<[u32; 2]>,
    /// Per set, the rank of its time plus 1; or 0 for an empty set.
    pub times: Vec<u32>,
    /// Whether some row is not in the first sets of its stratum.
    pub has_late_rows: bool,
}

/// Where a row stands: its stratum, and the ranks of the first and last times at which it is at risk.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub stratum: u32,
    pub ranks: [u32; 2],
    /// Whether its stratum has a set at the last of those times.
    pub makes_set: bool,
}

impl Sets {
    pub fn new(places: &[Place], n_strata: usize) -> Self {
        let key = |place: &Place, passed: u32| u64::from(place.stratum) << 32 | u64::from(passed);
        let own = |place: &Place| key(place, place.ranks[1] + 1);
        let mut keys: Vec<_> = places.iter().filter(|place| place.makes_set).map(own).collect();
        keys.extend((0..n_strata as u64).map(|stratum| stratum << 32));
        keys.sort_unstable();
        keys.dedup();
        let last_until = |key: u64| keys.partition_point(|&other| other <= key) as u32 - 1;
        let span = |place: &Place| [key(place, place.ranks[0]), own(place)].map(last_until);
        Self {
            spans: places.iter().map(span).collect(),
            times: keys.iter().map(|&key| key as u32).collect(),
            has_late_rows: places.iter().any(|place| place.ranks[0] > 0),
        }
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// Per set, the total of its rows' `values`.
    #[inline]
    pub fn totals(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut totals = vec![0.0; self.len()];
        for (&[before, last], value) in self.spans.iter().zip(values) {
            if !self.has_late_rows {
                totals[last as usize] += value;
            } else if before < last {
                totals[last as usize] += value;
                totals[before as usize] -= value;
            }
        }
        let mut later = 0.0;
        for (total, &time) in totals.iter_mut().zip(&self.times).rev() {
            later = if time == 0 { 0.0 } else { later + *total };
            *total = later;
        }
        totals
    }

    /// Per set, the total of the `values` of the rows whose last set it is.
    pub fn last_totals(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut totals = vec![0.0; self.len()];
        self.spans.iter().zip(values).for_each(|(span, value)| totals[span[1] as usize] += value);
        totals
    }

    /// Per row, the sum of `values` over its sets.
    #[inline]
    pub fn sums(&self, values: impl Iterator<Item = f64>) -> impl Iterator<Item = f64> {
        let mut earlier = 0.0;
        let accumulate = |(value, &time): (f64, &u32)| {
            earlier = if time == 0 { 0.0 } else { earlier + value };
            earlier
        };
        let running: Vec<_> = values.zip(&self.times).map(accumulate).collect();
        self.spans.iter().map(move |span| running[span[1] as usize] - running[span[0] as usize])
    }
}

/// How a Cox model treats events at the same time.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TiedEvents {
    Breslow,
    Efron,
    /// The likelihood of Prentice and Gloeckler (1978), which is exact for times that were rounded up. A
    /// set with one event keeps Cox's term, which differs little and needs no intercept.
    Grouped,
}

/// The sets that have several events, or an event and a rival: an event of another cause.
#[derive(Default)]
pub(super) struct TiedSets {
    /// The position of each of their events, with its set; and the same for their rivals.
    pub events: Vec<(usize, usize)>,
    pub rivals: Vec<(usize, usize)>,
    pub sets: Vec<TiedSet>,
}

pub(super) struct TiedSet {
    pub index: usize,
    pub n_events: f64,
    pub n_rows: f64,
}

impl TiedSets {
    /// `values` are 1 for an event. `rivals` are the rows whose rival event is at the time of their last
    /// set. Rows without a weight do not count.
    pub fn new(sets: &Sets, values: &[f64], rivals: &[u32], weights: &[f64]) -> Self {
        let with_set = |at: usize| (weights[at] > 0.0).then(|| (at, sets.spans[at][1] as usize));
        let mut events =
            Vec::from_iter((0..values.len()).filter(|&at| values[at] > 0.0).filter_map(with_set));
        let mut rivals = Vec::from_iter(rivals.iter().filter_map(|&at| with_set(at as usize)));
        let (mut counts, mut is_tied) = (vec![0.0; sets.len()], vec![false; sets.len()]);
        for &(_, set) in &events {
            (is_tied[set], counts[set]) = (counts[set] > 0.0, counts[set] + 1.0);
        }
        rivals.iter().for_each(|&(_, set)| is_tied[set] = counts[set] > 0.0);
        events.retain(|&(_, set)| is_tied[set]);
        rivals.retain(|&(_, set)| is_tied[set]);
        let sizes = sets.totals(weights.iter().map(|&weight| f64::from(weight > 0.0)));
        let set = |index| TiedSet { index, n_events: counts[index], n_rows: sizes[index] };
        Self { events, rivals, sets: (0..sets.len()).filter(|&at| is_tied[at]).map(set).collect() }
    }

    /// The rows that leave within their last set.
    pub fn leavers(&self) -> impl Iterator<Item = &(usize, usize)> {
        self.events.iter().chain(&self.rivals)
    }

    /// The mean number of rows in a set.
    pub fn mean_size(&self) -> f64 {
        self.sets.iter().map(|set| set.n_rows).sum::<f64>() / self.sets.len().max(1) as f64
    }
}
