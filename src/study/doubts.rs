//! Reasons to distrust a result that could still be computed.

/// Some doubts are raised only about a result whose p-value or false discovery rate is at most this.
pub(crate) const SIGNIFICANT: f64 = 0.05;

/// A statistical reason to distrust a result. Its text says what is wrong, and the way out.
///
/// Tests and validations have a list of them, as do [estimators](crate::Forest::doubts),
/// [weights](crate::Sampling::doubts), [outcomes](crate::Outcome::doubts) and the
/// [metrics](crate::metrics::doubts). Python gives each as a warning.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the text of each variant describes it and its fields")]
pub enum Doubt {
    #[error("with {n_clusters} clusters{}, a robust variance is unreliable; {advice}", if n_effective < n_clusters { format!(", which are so unequal that they count as {n_effective}") } else { String::new() })]
    #[non_exhaustive]
    FewClusters { n_clusters: usize, n_effective: usize, advice: &'static str },
    #[error(
        "with {n_rows} rows, even a strong effect can hardly be significant; do not read a large p-value as the absence of one"
    )]
    #[non_exhaustive]
    FewRows { n_rows: usize },
    #[error("only {n_events} rows had the event by {}, so the intervals there are unreliable; check the unit of times, or use another", rounded(*time))]
    #[non_exhaustive]
    FewEvents { n_events: usize, time: f64 },
    #[error("only {n_controls} rows are known not to have had the event by {}, so the intervals there are unreliable; check the unit of times, or use another", rounded(*time))]
    #[non_exhaustive]
    FewControls { n_controls: usize, time: f64 },
    #[error("the weights leave the precision of only {n_effective:.1} rows, as row {row} alone has {:.0}% of their total; check it, or cap the largest weights", 100.0 * share)]
    #[non_exhaustive]
    UnequalWeights { n_effective: f64, row: usize, share: f64 },
    #[error("the weights saturate: a tree draws a row at most once, so the heaviest count for {:.0}% of their weight and predictions are biased; use weighting=\"estimate\", or lower max_samples", 100.0 * share)]
    #[non_exhaustive]
    SaturatedWeights { share: f64 },
    #[error("the risk set has {} time {}, before most rows enter, so curves from the start are unreliable; {advice}", if *n_at_risk == 0 { "no row after".into() } else { format!("only {n_at_risk} at the event at") }, rounded(*time))]
    #[non_exhaustive]
    SmallRiskSet { n_at_risk: usize, time: f64, advice: String },
    #[error(
        "the length of follow-up differs with the predicted risk, which biases {measure}, as that takes one censoring curve for all rows; {advice}"
    )]
    #[non_exhaustive]
    DependentCensoring { measure: &'static str, advice: &'static str },
    #[error(
        "the time of entry differs with the predicted risk, which biases every metric; validate risks over the time since entry instead"
    )]
    #[non_exhaustive]
    DependentEntry,
    #[error("none of the {n_rows} rows that censoring= marks as followed for least time was followed until {}, so no weight can stand in for them and every metric is biased; use times up to {}, or leave those rows out, or leave censoring out if they have the same risks as the others", rounded(*time), rounded(*longest))]
    #[non_exhaustive]
    Unreachable { n_rows: usize, time: f64, longest: f64 },
    #[error(
        "{n_strata} strata have a single cluster, which makes the intervals a little too wide; merge each with a similar stratum"
    )]
    #[non_exhaustive]
    LonelyClusters { n_strata: usize },
    #[error(
        "no fold has both a row with the event and one without, so there is no AUC or concordance; use fewer folds"
    )]
    #[non_exhaustive]
    SmallFolds,
    #[error(
        "the groups {groups} have fewer than 30 rows with the event, or without it, so their intervals are unreliable; merge small groups"
    )]
    #[non_exhaustive]
    SmallGroups { groups: String },
    #[error("follow-up ends at {}, before the time {}, so the risk by then is only known to be at least its estimate; use an earlier time", rounded(*longest), rounded(*time))]
    #[non_exhaustive]
    ShortFollowUp { longest: f64, time: f64 },
    #[error("{:.0}% of the rows could hardly have had the other arm, mostly because of column {column}, so the arms overlap poorly and effects are unreliable; keep only rows that could have had either, and leave out any column that was recorded after the treatment was chosen", 100.0 * share)]
    #[non_exhaustive]
    PoorOverlap { share: f64, column: String },
    #[error(
        "column {column} gives the treatment away, so the arms cannot be compared; leave it out if it is the treatment or came after it, and otherwise keep only rows that could have had either arm"
    )]
    #[non_exhaustive]
    TreatmentGivenAway { column: String },
    #[error(
        "the treatment clearly goes with column {column}, so it was not randomised with one chance for all; {advice}"
    )]
    #[non_exhaustive]
    NotRandomised { column: String, advice: &'static str },
    #[error("{:.0}% of the rows were treated, which the given propensity cannot explain; check which arm is the treatment, or let the propensity be estimated", 100.0 * share)]
    #[non_exhaustive]
    UnlikelyPropensity { share: f64 },
    #[error("in one arm only {n_rows} rows were followed to the horizon of {}, and they stand in for most others, so effects are unreliable; use an earlier horizon", rounded(*time))]
    #[non_exhaustive]
    FewAtHorizon { n_rows: usize, time: f64 },
    #[error("{:.0}% of the rows are of a kind that is hardly ever followed to the horizon of {}, so their effects rest on the outcome's model alone; use an earlier horizon, or leave out a column such as the date of entry", 100.0 * share, rounded(*time))]
    #[non_exhaustive]
    UnreachableHorizon { share: f64, time: f64 },
    #[error(
        "the effects rest on only {n_events} events or cases, so their intervals and tests are unreliable; use a later horizon or a commoner outcome"
    )]
    #[non_exhaustive]
    FewOutcomes { n_events: usize },
    #[error(
        "an arm has fewer than {fewest} rows in {n_groups} of the groups, so their intervals and the test are unreliable, and a group with one arm has no estimate; use fewer and larger groups"
    )]
    #[non_exhaustive]
    SmallArms { n_groups: usize, fewest: usize },
    #[error("in the group {group}, {doubt}")]
    #[non_exhaustive]
    InGroup { group: String, doubt: Box<Doubt> },
    #[error("nothing is estimated: {problem}")]
    #[non_exhaustive]
    NotEstimable { problem: String },
    #[error(
        "y_train was followed for clearly more or less time than y, so its censoring curve biases this measure; leave y_train out"
    )]
    #[non_exhaustive]
    OtherFollowUp,
    #[error(
        "with {n_events} events or cases, the smallest p-values of these settings are far too small; keep the defaults of variance, ties and pvalue, which allow for that"
    )]
    #[non_exhaustive]
    ThinTails { n_events: usize },
    #[error(
        "the effect rests on {n_events} events or cases for {n_terms} coefficients, so it is exaggerated and its interval is unreliable; adjust for fewer covariates or levels, or report the test alone"
    )]
    #[non_exhaustive]
    FewEventsPerTerm { n_events: usize, n_terms: usize },
    #[error(
        "{:.0}% of the events are tied within very small strata, where no likelihood is right for them, so effects are understated and covariates are not fully adjusted for; merge strata, or pass them as clusters", 100.0 * share
    )]
    #[non_exhaustive]
    TiesInSmallStrata { share: f64 },
    #[error(
        "the strata are small for an intercept each, which makes the log of the ratio about {:.0}% too large; merge strata, or pass them as clusters", 100.0 * share
    )]
    #[non_exhaustive]
    SmallStrata { share: f64 },
    #[error(
        "the times are coarse, and censoring, entry or a competing cause goes with a significant column; rows count as at risk for the whole of their first and last period, so that alone can make it significant; use finer times, or keep only the periods that each row was followed through"
    )]
    #[non_exhaustive]
    GroupedFollowUp,
    #[error(
        "there are too many columns or levels to adjust for them all, so the test adjusts for those that stand out; its p-values are too small if many others matter a little"
    )]
    #[non_exhaustive]
    PartlyAdjusted,
    #[error(
        "boosting was still improving after {n_rounds} rounds; raise n_estimators or learning_rate"
    )]
    #[non_exhaustive]
    StillImproving { n_rounds: usize },
    #[error("this estimator does not use the option {name}; leave it out, or fit {instead}")]
    #[non_exhaustive]
    UnusedOption { name: &'static str, instead: &'static str },
}

impl Doubt {
    pub(crate) fn in_group(self, name: &str) -> Self {
        Self::InGroup { group: format!("'{name}'"), doubt: self.into() }
    }
}

/// As many of `all` as a message lists, and the words for the rest.
pub(crate) fn first_few<T>(all: &[T]) -> (&[T], String) {
    let (shown, rest) = all.split_at(all.len().min(8));
    (shown, if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) })
}

/// A number to six digits, for a message.
pub(crate) fn rounded(number: f64) -> f64 {
    format!("{number:.5e}").parse().unwrap_or(number)
}
