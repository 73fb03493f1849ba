//! The rules of a tree of groups: how they place rows, and how they are written.

use serde::{Deserialize, Serialize};

use crate::analyses::cutpoint::Rule;
use crate::data::{Aligned, Schema, Table};
use crate::error::{Error, Result, require_index};

/// A cutpoint with no more digits than this is written as it is.
const EXACT_DIGITS: usize = 4;
const FEWEST_DIGITS: usize = 3;

/// Python's pickles hold it as JSON, so it must stay readable.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Partition {
    schema: Schema,
    /// For a node that is split, its rule and the index of the first of its two sides. Node 0 is the root.
    nodes: Vec<Option<(Rule, usize)>>,
    /// The features of the rules that had missing values.
    incomplete: Vec<usize>,
    /// The features that the treatment's effects are adjusted for.
    pub(super) adjusted: Vec<usize>,
}

impl Partition {
    /// Each node comes with its rows. A threshold becomes a short number that divides them alike.
    pub(super) fn new<'a>(
        x: &Table,
        nodes: impl Iterator<Item = (&'a [u32], Option<(Rule, usize)>)>,
        adjusted: &[usize],
    ) -> Self {
        let (mut splits, mut incomplete) = (Vec::new(), Vec::new());
        for (rows, mut split) in nodes {
            if let Some((rule, _)) = &mut split {
                let view = x.view(rule.feature);
                let above =
                    rows.iter().map(|&row| view.get(row)).filter(|&value| value > rule.threshold);
                rule.threshold = short(rule.threshold, above.fold(f64::INFINITY, f64::min));
                let has_missing = (0..x.n_rows() as u32).any(|row| view.get(row).is_nan());
                incomplete.extend(has_missing.then_some(rule.feature));
            }
            splits.push(split);
        }
        Self { schema: x.schema.clone(), nodes: splits, incomplete, adjusted: adjusted.into() }
    }

    /// The nodes from the root to each node. A node comes before its sides, and its first side before its second.
    pub(super) fn paths(&self) -> Vec<Vec<usize>> {
        let (mut paths, mut pending) = (Vec::new(), vec![vec![0]]);
        while let Some(path) = pending.pop() {
            if let Some((_, first)) = self.nodes[path[path.len() - 1]] {
                pending.extend([first + 1, first].map(|side| [&path[..], &[side]].concat()));
            }
            paths.push(path);
        }
        paths
    }

    fn paths_of_groups(&self) -> impl Iterator<Item = Vec<usize>> {
        self.paths().into_iter().filter(|path| self.nodes[path[path.len() - 1]].is_none())
    }

    pub(super) fn rules(&self) -> Vec<String> {
        self.paths_of_groups().map(|path| self.conditions(&path)).collect()
    }

    pub fn apply(&self, x: &Table) -> Result<Vec<usize>> {
        let is_sound = |(index, node): (usize, &Option<(Rule, usize)>)| {
            node.as_ref().is_none_or(|(rule, first)| {
                rule.feature < self.schema.n_columns
                    && (index + 1..self.nodes.len() - 1).contains(first)
            })
        };
        if self.nodes.is_empty() || !self.nodes.iter().enumerate().all(is_sound) {
            let problem = "the tree of groups is damaged; find the groups again";
            return Err(Error::Model(problem.into()));
        }
        let is_used = |feature| self.nodes.iter().flatten().any(|own| own.0.feature == feature);
        let x = Aligned::of_features(x, &self.schema, &is_used)?;
        let mut groups = vec![0; self.nodes.len()];
        for (index, path) in self.paths_of_groups().enumerate() {
            groups[path[path.len() - 1]] = index;
        }
        let group = |row: u32| {
            let mut node = 0;
            while let Some((rule, first)) = &self.nodes[node] {
                node = first + usize::from(rule.is_second(x.view(rule.feature).get(row)));
            }
            groups[node]
        };
        Ok((0..x.n_rows() as u32).map(group).collect())
    }

    pub(super) fn adjusted_columns<'a>(&'a self, x: &'a Table) -> Result<Aligned<'a>> {
        self.adjusted.iter().try_for_each(|&own| {
            require_index("a prognostic column", own, self.schema.n_columns)
        })?;
        Aligned::of_features(x, &self.schema, &|feature| self.adjusted.contains(&feature))
    }

    /// Each rule along a path, and whether the path takes its second side.
    fn steps(&self, path: &[usize]) -> Vec<(&Rule, bool)> {
        let step = |pair: &[usize]| {
            self.nodes[pair[0]].as_ref().map(|(rule, first)| (rule, pair[1] != *first))
        };
        path.windows(2).filter_map(step).collect()
    }

    /// What sends the rows at the end of a path on to this side.
    pub(super) fn side(&self, path: &[usize], side: usize) -> String {
        let mut steps = self.steps(&[path, &[side]].concat());
        let feature = steps[steps.len() - 1].0.feature;
        steps.retain(|step| step.0.feature == feature);
        self.condition(feature, &steps, &steps[steps.len() - 1..]).0
    }

    /// What rows must meet to take this path. The steps on one feature are written together.
    pub(super) fn conditions(&self, path: &[usize]) -> String {
        let (mut steps, mut texts) = (self.steps(path), Vec::new());
        while let Some(feature) = steps.first().map(|step| step.0.feature) {
            let own;
            (own, steps) =
                steps.into_iter().partition::<Vec<_>, _>(|step| step.0.feature == feature);
            texts.push(self.condition(feature, &own, &own));
        }
        let is_alone = texts.len() == 1;
        let enclosed = |(text, has_or): (String, bool)| {
            if has_or && !is_alone { format!("({text})") } else { text }
        };
        let texts = Vec::from_iter(texts.into_iter().map(enclosed));
        if texts.is_empty() { "all rows".into() } else { texts.join(" and ") }
    }

    /// A number's bounds are those of the steps that are `shown`. It also returns whether the text ends in
    /// "or missing".
    fn condition(
        &self,
        feature: usize,
        steps: &[(&Rule, bool)],
        shown: &[(&Rule, bool)],
    ) -> (String, bool) {
        let name = self.schema.names.get(feature).cloned().unwrap_or(format!("x{feature}"));
        let passes =
            |value: f64| steps.iter().all(|(rule, is_second)| rule.is_second(value) == *is_second);
        let takes_missing = passes(f64::NAN) && self.incomplete.contains(&feature);
        let text = if let Some(categories) = self.schema.categories.get(&feature) {
            let labels = (0u32..).zip(&categories.labels).filter(|own| passes(own.0.into()));
            match Vec::from_iter(labels.map(|own| own.1.as_str()))[..] {
                [] => return (format!("{name} is missing"), false),
                [label] => format!("{name} = {label}"),
                ref labels => format!("{name} in {}", labels.join(", ")),
            }
        } else {
            // A later step lies within the earlier ones.
            let bound = |side: bool| {
                shown.iter().rfind(|step| step.1 == side).map(|step| written(step.0.threshold))
            };
            match (bound(true), bound(false)) {
                (Some(low), Some(high)) => format!("{low} < {name} <= {high}"),
                (Some(low), None) => format!("{name} > {low}"),
                (None, high) => format!("{name} <= {}", high.unwrap_or_default()),
            }
        };
        (if takes_missing { format!("{text} or missing") } else { text }, takes_missing)
    }
}

fn written(number: f64) -> String {
    if number == 0.0 || (1e-5..1e15).contains(&number.abs()) {
        (number + 0.0).to_string()
    } else {
        format!("{number:e}")
    }
}

/// A finite number with few digits that is at least `cut`, and below `next`.
fn short(cut: f64, next: f64) -> f64 {
    let rounded =
        |number: f64, digits: usize| format!("{number:.*e}", digits - 1).parse().unwrap_or(number);
    if cut == f64::NEG_INFINITY {
        return short(next.min(1.0) - next.abs().clamp(1.0, f64::MAX / 4.0) / 2.0, next);
    }
    if rounded(cut, EXACT_DIGITS) == cut {
        return cut;
    }
    let unit =
        |digits: usize| libm::pow(10.0, libm::log10(cut.abs()).floor() + 1.0 - digits as f64);
    let above = |digits: usize| match rounded(cut, digits) {
        nearest if nearest >= cut => nearest,
        nearest => rounded(nearest + unit(digits), digits),
    };
    // NumPy compares a column of 32-bit floats with the threshold rounded to those.
    let is_safe = |&own: &f64| {
        cut <= own && own < next && (f64::from(own as f32) < next || f64::from(next as f32) != next)
    };
    (FEWEST_DIGITS..17).map(above).find(is_safe).unwrap_or(cut)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::config;

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn a_written_threshold_parts_the_same_values(first in any::<f32>(), second in any::<f32>(), steps in 1..9u32) {
            for other in [second, f32::from_bits(first.to_bits().wrapping_add(steps)), f32::NEG_INFINITY] {
                let (cut, next) = (first.min(other), first.max(other));
                let typed: f64 = written(short(cut.into(), next.into())).parse().unwrap();
                let parts = f64::from(cut) <= typed && typed < next.into() && cut <= typed as f32 && (typed as f32) < next;
                prop_assert!(cut == next || (typed.is_finite() && parts), "{cut} {typed} {next}");
            }
        }
    }
}
