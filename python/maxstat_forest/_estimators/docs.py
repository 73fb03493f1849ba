"""The parts of their docstrings that estimators share. A line ``{name}`` stands for one."""

import re
from textwrap import dedent, indent

_PARTS = {
    "parameters": """
    n_estimators : int, default=500
        The number of trees.
    pvalue : str, default="exact_gauss"
        How a feature's p-value is corrected for the search over its cuts. The other choices are
        "lau92", "lau94", "min_lau", "hl", "cond_mc" and "unadjusted". Only "exact_gauss" and
        "cond_mc" select features without bias.
    alpha : "auto" or float, default="auto"
        A node is split when its best adjusted p-value is at most this. "auto" tries 0.1, 0.3,
        0.5, 0.7, 0.9 and 1 on the first trees, and takes the level with the lowest out-of-bag loss.
        It takes 0.3 if the three lowest levels do about equally well.
    multiple_testing : str, default="benjamini_hochberg"
        How the best p-value is adjusted for trying several features at a node. The other choices
        are "hommel", "bonferroni" and "none".
    minprop : "auto" or float, default="auto"
        The smallest share of a node's rows on either side of a cut, in [0, 0.5). "auto" requires a
        tenth of the rows or 10 rows, whichever is fewer, and corrects the statistic so that rare
        markers do not win by chance. In regression and classification, "auto" admits every cut.
    n_permutations : int, default=10_000
        The number of permutations behind each p-value, if `pvalue` is "cond_mc".
    max_features : "auto", "sqrt", "log2", int, float or None, default="auto"
        How many of the p features are drawn at each node. A float is a fraction, and None is all.
        "auto" is ceil(2√p), at most p. For the times to events of fewer than 2,000 subjects it is
        at most ceil(2p/3), and for a numeric outcome it is always that.
    max_bins : "auto", int or None, default="auto"
        The most bins that a numeric feature's values are grouped into. Cuts are tried only between
        bins, which is faster and adds no bias. None tries every cut. "auto" is 255 if there are
        more than 5,000 rows, and otherwise None.
    always_try : names, indices or a mask, optional
        Features that are candidates at every node, on top of those drawn.
    min_samples_split : int or float, default=2
        The fewest rows that a node must have to be split. A float is a fraction of the training
        rows, not counting those of weight 0.
    min_samples_leaf : "auto", int or float, default="auto"
        The fewest rows in a leaf. "auto" grows with the number of rows, and with the spread of
        their weights. A float is a fraction of the training rows, not counting those of weight 0.
    max_depth : int, optional
        The most splits between the root and a leaf.
    bootstrap : bool, default=False
        Whether rows are drawn with replacement, which favours features with many values.
    max_samples : int or float, optional
        How many rows, or clusters, each tree draws. A float is a fraction. The default is 63.2 %,
        or 100 % with `bootstrap`.
    weighting : {"estimate", "draw"}, default="estimate"
        What `sample_weight` means. With "estimate" it says how many people a row stands for, and
        enters the tests, the leaves and every measure of error. With "draw" it is only a row's
        chance of being drawn for a tree, as in ranger, and large weights count for too little.
    categorical_features : "from_dtype", names, indices or a mask, default="from_dtype"
        Further features whose values are labels with no order. Text and categorical columns are
        recognised without being listed here.
    oob_score : bool, default=False
        Whether to score the forest on the rows that each tree did not see.
    n_jobs : int, optional
        The number of threads. None and -1 mean all cores allowed to the process, limited by
        ``RAYON_NUM_THREADS``, ``OMP_NUM_THREADS``, threadpoolctl and joblib. It changes no result.
    random_state : int, RandomState or Generator, optional
        The same integer gives the same forest.
    verbose : bool, default=False
        Whether to show a progress bar.
    """,
    "event parameters": """
    split_rule : {"maxstat", "logrank", "conditional"}, default="maxstat"
        How a split is chosen. "maxstat" uses maximally selected rank statistics. "logrank" is the
        rule of the usual random survival forest: it splits until the size limits stop it, and
        ignores `alpha`, `multiple_testing` and `minprop`. "conditional" is the linear test of the
        conditional inference forest. `pvalue` applies to "maxstat" alone.
    ties : {"breslow", "hothorn_lausen"}, default="breslow"
        How the log-rank scores treat tied times. "hothorn_lausen" matches ranger and R's maxstat,
        but with coarse times it makes the length of follow-up look prognostic.
    min_events_leaf : int, default=0
        The fewest events in a leaf.
    """,
    "blend parameters": """
    parts : "auto" or tuple of str, default="auto"
        The models to blend, from "forest", "linear", "smooth", "sparse" and "boosted". "linear" is
        a ridge Cox model, "smooth" is that model with curved effects, "sparse" is a Cox model of a
        few columns picked from many, and "boosted" is a `BoostedForest`. "auto" takes the parts
        that can help on data of this size and shape.
    """,
    "untimed parameters": """
    split_rule : {"maxstat", "conditional"}, default="maxstat"
        "conditional" is the conditional inference forest's linear test; `pvalue` does not apply.
    """,
    "attributes": """
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `X` had names.
    trees_ : sequence of Tree
    alpha_ : float
        The significance level that the splits had to meet: `alpha`, or the level that "auto" chose.
    alpha_path_ : dict
        With ``alpha="auto"``, the out-of-bag loss at each level. The loss is ``inf`` for levels
        that the search did not reach.
    max_features_, min_samples_leaf_ : int
        The counts that the fit used for `max_features` and `min_samples_leaf`.
    """,
    "event attributes": """
    oob_log_loss_ : float
        Set with `oob_score` and delayed entry. It is the model's mean negative log-likelihood minus
        that of a model without covariates, so a value below 0 means that the covariates help. Use
        it when subjects have several rows each, because the Brier score is then NaN.
    unique_times_ : ndarray of shape (n_unique_times,)
        The distinct times of the training data, in increasing order.
    is_event_time_ : ndarray of shape (n_unique_times,)
        Whether there was an event at each of ``unique_times_``.
    """,
    "interval": """
    A blend's intervals allow for its bias, and are meant to cover the truth. Those of the other
    estimators say only how much the estimate would vary between samples like the training data, so
    they cover the truth less often than `level` says. All allow for clusters. The method warns if
    the model has too few trees for reliable standard errors.
    """,
    "out of bag": """
    `X` must be the training data. Each row is predicted only by the parts of the model that did
    not see it. A row that every tree saw gets NaN, with a warning.
    """,
    "centred risks": """
    A tree that did not see a row also lacks that row's event, which would make the row look safe.
    To offset this bias, each tree's risks are first moved to a common mean.
    """,
    "importance parameters": """
    X, y
        Either the training data, or held-out rows of which the fit saw none. Each training row is
        predicted by the trees that did not see it.
    n_permutations : int, default=0
        How many permutations to make for p-values. The result's `null` states the hypothesis that
        they test. On the training data, each permutation refits the model.
    sample_weight, clusters : array-like of shape (n_samples,), optional
        The weights and clusters of held-out rows. The training data keep those given to `fit`.
    random_state : int, RandomState or Generator, optional
        Seeds the shuffling. The default is the seed of the fit.
    """,
    "importance metric": """
    metric : {"brier", "concordance"}, default="brier"
        The measure of error: the integrated Brier score, or one minus the concordance. With delayed
        entry, the log loss of the hazard takes the place of the Brier score, and with
        interval-censored times that of the intervals does.
    times : array-like, optional
        The times over which the Brier score is integrated. By default they are evenly spaced from
        the 5 % to the 95 % quantile of the times of the events.
    """,
    "conditional importance": """
    This is the function `conditional_importance`, with this estimator's columns and kind of
    outcome. The test fits models of its own, so the trees play no part in it.

    Parameters
    ----------
    X, y
        The training data, or any other rows with the same columns.
    features : list of columns, or dict of names to lists of columns, optional
        The columns to test one by one, or the groups to test as wholes. Each is tested given all
        other columns of `X`. By default every column is tested, unless there are too many.
    sample_weight, clusters : array-like, optional
        The rows' weights and clusters. For the training data, the default is those given to `fit`.
    """,
    "dependence values": """
    By default, `values` are the levels of a categorical feature. For a numeric feature they are its
    distinct values if there are at most 20, and otherwise 20 of its quantiles from 5 % to 95 %. The
    mean is weighted by `sample_weight`, or by the weights of the fit if `X` is the training data.

    `feature` may be a pair, which gives a result for every combination of values. `values` is then
    a pair of lists, either of which may be None. With `individual`, the result also has each row's
    own predictions.

    This describes the model. It is not the effect of a treatment, even in a randomised trial,
    because the model shrinks each feature's effect towards none.
    """,
    "shap values": """
    A row's Shapley values, summed over the features and added to the result's ``expected``, equal
    that row's prediction. The values are exact for a `Forest` or a `CompetingRisksForest` without
    delayed entry. For other models they are estimated from `n_permutations` random orders of the
    features, and the result's ``std`` has their standard errors. `random_state` seeds those orders,
    and is by default the seed of the fit.
    """,
    "onnx": """
    Exporting needs the ``onnx`` extra. The exported model runs in onnxruntime 1.21 or later,
    without this package.

    If the columns of the fit had names, each column is an input with that name and the shape
    (n_samples, 1). The input is text if the column's levels are text, and otherwise float64. If the
    columns had no names, there is one float64 input, ``X``. NaN stands for a missing number, and
    any text that is not a known level counts as missing.

    With ``inputs="used"``, only the columns that the model reads are inputs, which is much faster
    if there are thousands. The default is ``"all"``, and warns if over 1,000 inputs are idle.

    The output has the prediction's shape. The metadata list the columns, their levels, the labels
    of the output's axes and the version. ``graph.doc_string`` has the same as one JSON object.
    """,
    "shap": """
    Give the explainer a float array with the columns of the fit. Code a categorical column as the
    indices of its levels, in the order that `summary` lists them. If a column's levels are all
    numbers, say which coding you use: ``levels="numbers"`` for the numbers themselves, or
    ``levels="indices"`` for their indices. A forest that splits on a column of more than two
    unordered levels usually cannot be exported; `shap_values` has no such limit.
    """,
}

_OF_BOOSTING = {
    "n_estimators": """n_estimators : int, default=500
        The largest number of rounds. Each round adds a tree to each of the five chains.
    learning_rate : "auto" or float, default="auto"
        The share of its full step that each tree takes. A smaller rate needs more rounds. "auto" is
        0.25 for up to 20,000 rows, and falls to 0.15 by 56,000 rows.""",
    "alpha": """alpha : "auto" or float, default="auto"
        A node is split when its best adjusted p-value is at most this. "auto" is 0.5.""",
    "max_features": """max_features : "auto", "sqrt", "log2", int, float or None, default="auto"
        How many features a node draws. A float is a fraction; "auto" and None are all.""",
    "max_depth": """max_depth : int, optional
        The most splits between the root and a leaf, up to 15. By default 3.""",
    "max_samples": """max_samples : int or float, optional
        How many rows, or clusters, each tree draws to choose its splits. Those that the tree's
        chain leaves out are then dropped. The default is 63.2 %, and less beyond 40,000 rows.""",
    "split_rule": """split_rule : {"maxstat", "conditional"}, default="maxstat"
        "conditional" is the conditional inference forest's linear test.""",
    "ties": """ties : "breslow"
        Boosting handles tied times by Breslow's method only.""",
    "alpha_path_": "",
}


def _for_boosting(entries: str) -> str:
    def own(entry: re.Match[str]) -> str:
        text = _OF_BOOSTING.get(entry[1])
        return entry[0] if text is None else text and f"\n    {text}"

    return re.sub(r"\n    (\w+).*(?:\n {8}.*)*", own, entries)


_PARTS["boosted parameters"] = _for_boosting(
    _PARTS["parameters"].rstrip() + _PARTS["event parameters"]
)
_PARTS["boosted attributes"] = _for_boosting(_PARTS["attributes"])


def expand(docstring: str) -> str:
    def part(line: re.Match[str]) -> str:
        text = _PARTS.get(line[2])
        return line[0] if text is None else indent(dedent(text).strip(), line[1])

    return re.sub(r"^( *)\{(.*)\}$", part, docstring, flags=re.MULTILINE)
