"""The parts of their docstrings that estimators share. A line ``{name}`` stands for one."""

_PARAMETERS = """
    n_estimators : int, default=500
        The number of trees.
    pvalue : str, default="exact_gauss"
        The correction for searching over a feature's cuts; or "lau92", "lau94", "min_lau", "hl",
        "cond_mc", "unadjusted". Only "exact_gauss" and "cond_mc" are unbiased.
    alpha : "auto" or float, default="auto"
        A node is split when its best adjusted p-value is at most this. "auto" takes whichever of
        0.1, 0.3, 0.5, 0.7, 0.9 and 1 has the best out-of-bag score on the first trees.
    multiple_testing : str, default="benjamini_hochberg"
        The adjustment for trying several features at a node; or "hommel", "bonferroni", "none".
    minprop : "auto" or float, default="auto"
        The smallest share of a node's rows on either side of a cut, in [0, 0.5). "auto" is 0.1, or
        10 rows if that is fewer, with a correction that gives rare markers no unfair edge.
    n_permutations : int, default=10_000
        For "cond_mc".
    max_features : "auto", "sqrt", "log2", int, float or None, default="auto"
        How many of the p features are drawn at each node. "auto" is ceil(2√p), at most p, and
        for regression ceil(2p/3); a float is a fraction; None is all.
    always_try : names, indices or a mask, optional
        Features that are candidates at every node, on top of those drawn.
    min_samples_split : int or float, default=2
        The fewest rows in a node that is split. A float is a fraction of the rows with a weight.
    min_samples_leaf : "auto", int or float, default="auto"
        The fewest rows in a leaf. "auto" grows with the rows. A float is a fraction of those with
        a weight.
    max_depth : int, optional
        The most splits between the root and a leaf.
    bootstrap : bool, default=False
        Whether rows are drawn with replacement, which favours features with many values.
    max_samples : int or float, optional
        How many rows, or clusters, each tree draws. By default 63.2 % without replacement, and
        100 % with.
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

_PLAIN_PARAMETERS = """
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
        Those two settings, as they applied.
"""

_PARTS = {
    "{parameters}": _PARAMETERS,
    "{event parameters}": _EVENT_PARAMETERS,
    "{plain parameters}": _PLAIN_PARAMETERS,
    "{attributes}": _ATTRIBUTES,
}


def expand(docstring: str) -> str:
    lines = []
    for line in docstring.splitlines():
        indent, part = line[: len(line) - len(line.lstrip())], _PARTS.get(line.strip())
        lines += [line] if part is None else [indent + row[4:] for row in part.splitlines()[1:]]
    return "\n".join(lines)
