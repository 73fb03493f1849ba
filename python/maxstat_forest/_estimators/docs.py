"""The parts of their docstrings that estimators share. A line ``{name}`` stands for one."""

import re

_PARAMETERS = """
    n_estimators : int, default=500
        The number of trees.
    pvalue : str, default="exact_gauss"
        The correction for searching over a feature's cuts; or "lau92", "lau94", "min_lau", "hl",
        "cond_mc", "unadjusted". Only "exact_gauss" and "cond_mc" are unbiased.
    alpha : "auto" or float, default="auto"
        A node is split when its best adjusted p-value is at most this. "auto" takes whichever of
        0.1, 0.3, 0.5, 0.7, 0.9 and 1 has the best out-of-bag score on the first trees, or 0.3 if
        the first three score alike.
    multiple_testing : str, default="benjamini_hochberg"
        The adjustment for trying several features at a node; or "hommel", "bonferroni", "none".
    minprop : "auto" or float, default="auto"
        The smallest share of a node's rows on either side of a cut, in [0, 0.5). "auto" is 0.1, or
        10 rows if that is fewer, with a correction that gives rare markers no unfair edge. For
        numbers and classes, it admits every cut.
    n_permutations : int, default=10_000
        For "cond_mc".
    max_features : "auto", "sqrt", "log2", int, float or None, default="auto"
        How many of the p features are drawn at each node. A float is a fraction, and None is all.
        Unless the description above says otherwise, "auto" is ceil(2√p), at most p. For the times
        to events of fewer than 2,000 subjects, it is at most ceil(2p/3).
    max_bins : "auto", int or None, default="auto"
        The most bins that a numeric feature's values are grouped into. Cuts are tried only between
        bins, which is faster and adds no bias. "auto" is 255 with more than 5,000 rows, and
        otherwise None, which tries every cut.
    always_try : names, indices or a mask, optional
        Features that are candidates at every node, on top of those drawn.
    min_samples_split : int or float, default=2
        The fewest rows in a node that is split. A float is a fraction of the rows with a weight.
    min_samples_leaf : "auto", int or float, default="auto"
        The fewest rows in a leaf. "auto" grows with the rows, and with the spread of their weights.
        A float is a fraction of the rows with a weight.
    max_depth : int, optional
        The most splits between the root and a leaf.
    bootstrap : bool, default=False
        Whether rows are drawn with replacement, which favours features with many values.
    max_samples : int or float, optional
        How many rows, or clusters, each tree draws. By default 63.2 % without replacement, and
        100 % with.
    weighting : {"estimate", "draw"}, default="estimate"
        What `sample_weight` means. With "estimate" it says how many people a row stands for, and
        enters the tests, the leaves and every measure of error. With "draw" it is only a row's
        chance of being drawn for a tree, as in ranger, and large weights count for too little.
    categorical_features : "from_dtype", names, indices or a mask, default="from_dtype"
        Features whose values are labels with no order, besides the text and categorical columns.
    oob_score : bool, default=False
        Whether to score the forest on the rows that each tree did not see.
    n_jobs : int, optional
        The number of threads. None and -1 mean all cores allowed to the process, limited by
        ``RAYON_NUM_THREADS``, ``OMP_NUM_THREADS``, threadpoolctl and joblib. It changes no result.
    random_state : int, RandomState or Generator, optional
        The same integer gives the same forest.
    verbose : bool, default=False
        Whether to show a progress bar.
"""

_EVENT_PARAMETERS = """
    split_rule : {"maxstat", "logrank", "conditional"}, default="maxstat"
        "logrank" is the random survival forest's rule, which only the size limits stop: `alpha`,
        `multiple_testing` and `minprop` do not apply to it. "conditional" is the conditional
        inference forest's linear test. `pvalue` applies to "maxstat" alone.
    ties : {"breslow", "hothorn_lausen"}, default="breslow"
        How the log-rank scores treat tied times. "hothorn_lausen" matches ranger and R's maxstat,
        but with coarse times it makes the length of follow-up look prognostic.
    min_events_leaf : int, default=0
        The fewest events in a leaf.
"""

_BLEND_PARAMETERS = """
    parts : "auto" or tuple of str, default="auto"
        Which of "forest", "linear", "smooth", "sparse" and "boosted" to blend. "linear" is a ridge
        Cox model, "smooth" adds curves to that, and "sparse" picks a few of many columns. "auto"
        takes those that can help on data of this size and shape.
"""

_UNTIMED_PARAMETERS = """
    split_rule : {"maxstat", "conditional"}, default="maxstat"
        "conditional" is the conditional inference forest's linear test; `pvalue` does not apply.
"""

_ATTRIBUTES = """
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `X` had names.
    trees_ : sequence of Tree
    alpha_ : float
        The level that the splits met.
    alpha_path_ : dict
        With ``alpha="auto"``: each level and its out-of-bag loss, ``inf`` past where the search
        stopped.
    max_features_, min_samples_leaf_ : int
        The values that those two parameters came to on the training data.
"""

_EVENT_ATTRIBUTES = """
    oob_log_loss_ : float
        With `oob_score` and delayed entry: the mean negative log-likelihood of the hazard, minus
        that without covariates, so that below 0 is better than none. It is there because the Brier
        score is NaN for episodes of subjects.
    unique_times_ : ndarray of shape (n_unique_times,)
        The distinct training times, increasing.
    is_event_time_ : ndarray of shape (n_unique_times,)
        Whether there was an event at each.
"""

_INTERVAL = """
    They say how much the estimate would vary between samples like the training data, with its
    clusters. They do not include the model's bias, which shrinks predictions towards the mean, so
    they cover the truth less often than `level`. It warns if more trees are needed.
"""

_OUT_OF_BAG = """
    `X` must be the training data. Each row is predicted only by the parts of the model that did
    not see it. A row that every tree saw gets NaN, with a warning.
"""

_CENTRED_RISKS = """
    Each tree's risks are first moved to a common mean, so that lacking a row's own event does not
    make that row look safe.
"""

_IMPORTANCE_PARAMETERS = """
    X, y
        The training data, each row of which is predicted by the trees that did not see it. Or
        held-out rows, none of which the fit saw.
    n_permutations : int, default=0
        How many permutations to make for p-values; the result's `null` says what they test. On the
        training data each one is a refit.
    sample_weight, clusters : array-like of shape (n_samples,), optional
        Those of held-out rows. The training data keep those of the fit.
    random_state : int, RandomState or Generator, optional
        By default, the seed of the fit.
"""

_IMPORTANCE_METRIC = """
    metric : {"brier", "concordance"}, default="brier"
        The integrated Brier score, or one minus the concordance. With delayed entry, the log loss
        of the hazard stands in for the Brier score.
    times : array-like, optional
        The times over which the Brier score is integrated. By default they are evenly spaced from
        the 5 % to the 95 % quantile of the times of the events.
"""

_CONDITIONAL_IMPORTANCE = """
    The null hypothesis is that the feature is independent of the outcome, given all the others. So
    a feature that merely goes with a real cause is not significant, and neither of two near copies
    may be. The test finds trends and U-shapes, but not an effect that is purely an interaction.

    It fits models of its own, and takes only the columns, weights and clusters from the estimator.
    It shows a progress bar after five seconds, or at once with `verbose`.

    Parameters
    ----------
    X, y
        The training data, or any other rows with the same columns.
    features : list of columns, or dict of names to lists of columns, optional
        The columns to test one by one, or the groups to test as wholes. Each is tested given all
        other columns of `X`. By default every column is tested, unless there are too many.
    sample_weight, clusters : array-like, optional
        By default, the training data have those of the fit.
"""

_DEPENDENCE_VALUES = """
    By default the values are the feature's levels, its values if there are at most 20, or 20 of
    its quantiles from 5 % to 95 %. If `X` is the training data, its rows count by their weights.

    `feature` may be a pair, which gives a result for every combination of values. `values` is then
    a pair of lists, either of which may be None. With `individual`, the result also has each row's
    own predictions.

    This describes the model. It is not the effect of a treatment, even in a randomised trial,
    because the model shrinks each feature's effect towards none.
"""

_SHAP_VALUES = """
    Summed over the features and added to its ``expected``, they give the prediction. They are exact
    for a `Forest` or a `CompetingRisksForest` without delayed entry. For other models they are
    estimated from `n_permutations` random orders of the features, and the result's ``std`` has
    their standard errors. `random_state` seeds those orders, and is by default the seed of the fit.
"""

_ONNX = """
    It needs the ``onnx`` extra, and runs in onnxruntime 1.21 or later without this package. After
    a fit on named columns, each is an input of that name and shape (n_samples, 1). It is text if
    the column's levels are text, and otherwise float64. Without names there is one float64 input,
    ``X``. NaN is a missing number, and any text that is not a level is a missing level.

    The output has the prediction's shape. The metadata list the columns, their levels, the labels
    of the output's axes and the version.
"""

_SHAP = """
    Explain a float array with the columns of the fit. Give a categorical column as the indices of
    its levels, in the order that `summary` lists. If the levels are all numbers, give those numbers
    and pass ``levels="numbers"``, or else pass ``levels="indices"``. A column of more than two
    unordered levels cannot be expressed.
"""

_OF_BOOSTING = {
    "n_estimators": """n_estimators : int, default=500
        The most rounds, each of which adds a tree to every chain.
    learning_rate : "auto" or float, default="auto"
        The share of its full step that each tree takes. A smaller one needs more rounds. "auto" is
        0.25 up to 20,000 rows, and falls to 0.15 by 56,000.""",
    "alpha": """alpha : "auto" or float, default="auto"
        A node is split when its best adjusted p-value is at most this. "auto" is 0.5.""",
    "max_features": """max_features : "auto", "sqrt", "log2", int, float or None, default="auto"
        How many features a node draws. A float is a fraction; "auto" and None are all.""",
    "max_depth": """max_depth : int, optional
        The most splits between the root and a leaf, up to 15. By default 3.""",
    "max_samples": """max_samples : int or float, optional
        How many rows, or clusters, each tree draws to choose its splits, before its fold is left
        out. By default 63.2 %, and a smaller share beyond 40,000 rows.""",
    "split_rule": """split_rule : {"maxstat", "conditional"}, default="maxstat"
        "conditional" is the conditional inference forest's linear test.""",
    "ties": """ties : "breslow"
        The likelihood has Breslow's ties only.""",
    "alpha_path_": "",
}


def _for_boosting(entries: str) -> str:
    def own(entry: re.Match[str]) -> str:
        text = _OF_BOOSTING.get(entry[1])
        return entry[0] if text is None else text and f"\n    {text}"

    return re.sub(r"\n    (\w+).*(?:\n {8}.*)*", own, entries)


_PARTS = {
    "{boosted parameters}": _for_boosting(_PARAMETERS.rstrip() + _EVENT_PARAMETERS),
    "{boosted attributes}": _for_boosting(_ATTRIBUTES),
    "{parameters}": _PARAMETERS,
    "{event parameters}": _EVENT_PARAMETERS,
    "{untimed parameters}": _UNTIMED_PARAMETERS,
    "{blend parameters}": _BLEND_PARAMETERS,
    "{attributes}": _ATTRIBUTES,
    "{event attributes}": _EVENT_ATTRIBUTES,
    "{interval}": _INTERVAL,
    "{out of bag}": _OUT_OF_BAG,
    "{centred risks}": _CENTRED_RISKS,
    "{importance parameters}": _IMPORTANCE_PARAMETERS,
    "{importance metric}": _IMPORTANCE_METRIC,
    "{dependence values}": _DEPENDENCE_VALUES,
    "{conditional importance}": _CONDITIONAL_IMPORTANCE,
    "{shap values}": _SHAP_VALUES,
    "{onnx}": _ONNX,
    "{shap}": _SHAP,
}


def expand(docstring: str) -> str:
    lines = []
    for line in docstring.splitlines():
        indent, part = line[: len(line) - len(line.lstrip())], _PARTS.get(line.strip())
        lines += [line] if part is None else [indent + row[4:] for row in part.splitlines()[1:]]
    return "\n".join(lines)
