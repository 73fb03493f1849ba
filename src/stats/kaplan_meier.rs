//! The Kaplan-Meier and Nelson-Aalen estimators.

use crate::data::{Outcome, Sample, Timeline, Times};
use crate::error::{Result, require};

/// Both estimates at one event time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, packed(4))]
pub(crate) struct Step {
    pub time_rank: u32,
    pub survival: f64,
    pub hazard: f64,
}

/// The Kaplan-Meier estimate of survival at `times`, which may be in any order.
///
/// # Errors
/// If a time is NaN.
pub fn kaplan_meier(y: &Outcome, times: &[f64]) -> Result<Vec<f64>> {
    require(!times.iter().any(|time| time.is_nan()), "times", f64::NAN, "numbers")?;
    let (timeline, mut steps) = (Timeline::new(y), Vec::new());
    append_steps(&timeline.samples, &mut steps);
    Ok(times.iter().map(|&time| survival_at(&steps, &timeline.times, time)).collect())
}

/// `times` are those that the steps refer to.
pub(crate) fn survival_at(steps: &[Step], times: &Times, time: f64) -> f64 {
    let end = times.count_until(time);
    let passed = &steps[..steps.partition_point(|step| (step.time_rank as usize) < end)];
    passed.last().map_or(1.0, |step| step.survival)
}

/// Appends one step per event time of `samples`, which are in time order.
pub(crate) fn append_steps(samples: &[Sample], steps: &mut Vec<Step>) {
    let start = steps.len();
    steps.resize(start + samples.len(), Step::default());
    let new = &mut steps[start..];
    // First the counts, in the bits of one field. Events come at random, so every row writes a
    // step, and only the last row of a time with events keeps it.
    let (mut len, mut counts) = (0, (samples.len() as u64) << 32);
    let mut note = |sample: &Sample, is_last: bool, later_rows: usize| {
        counts += u64::from(sample.event());
        (new[len].time_rank, new[len].survival) = (sample.time_rank(), f64::from_bits(counts));
        len += usize::from(is_last & (counts as u32 > 0));
        counts = std::hint::select_unpredictable(is_last, (later_rows as u64) << 32, counts);
    };
    for (pair, later_rows) in samples.windows(2).zip((0..samples.len()).rev()) {
        note(&pair[0], pair[0].time_rank() != pair[1].time_rank(), later_rows);
    }
    samples.last().into_iter().for_each(|sample| note(sample, true, 0));
    let (mut survival, mut hazard) = (1.0, 0.0);
    for step in &mut new[..len] {
        let counts = f64::to_bits(step.survival);
        let share = f64::from(counts as u32) / f64::from((counts >> 32) as u32);
        survival *= 1.0 - share;
        hazard += share;
        (step.survival, step.hazard) = (survival, hazard);
    }
    steps.truncate(start + len);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{numbers, outcome_of, reference};

    #[test]
    fn both_estimators_match_survfit() {
        for case in reference("metrics") {
            let timeline = Timeline::new(&outcome_of(&case));
            let mut steps = Vec::new();
            append_steps(&timeline.samples, &mut steps);
            for (index, time) in numbers(&case["times"]).into_iter().enumerate() {
                let step =
                    steps.iter().rfind(|s| timeline.times[s.time_rank as usize] <= time).unwrap();
                assert!((step.survival - numbers(&case["kaplan_meier"])[index]).abs() < 1e-12);
                assert!((step.hazard - numbers(&case["nelson_aalen"])[index]).abs() < 1e-12);
            }
        }
    }
}
