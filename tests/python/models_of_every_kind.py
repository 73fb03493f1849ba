"""Small awkward studies, and each estimator under each design, for tests that cover them all."""

import warnings

import maxstat_forest as msf
import numpy as np
import pandas as pd

ALL_PARTS = {"parts": ("forest", "smooth", "sparse", "boosted")}
# Each has its estimator, its kind of outcome, whether entry is delayed, and its parameters.
KINDS = {
    "forest": (msf.Forest, "survival", False, {}),
    "forest with entry": (msf.Forest, "survival", True, {}),
    "competing": (msf.CompetingRisksForest, "causes", False, {}),
    "competing with entry": (msf.CompetingRisksForest, "causes", True, {}),
    "boosted": (msf.BoostedForest, "survival", True, {}),
    "blend": (msf.BlendedForest, "survival", False, ALL_PARTS),
    "blend with entry": (msf.BlendedForest, "survival", True, {"parts": ("forest", "linear")}),
    "blend without a forest": (msf.BlendedForest, "survival", False, {"parts": ("smooth",)}),
    "competing blend": (msf.BlendedCompetingRisksForest, "causes", False, ALL_PARTS),
    "competing blend with entry": (msf.BlendedCompetingRisksForest, "causes", True, {}),
    "regression": (msf.RegressionForest, "number", False, {}),
    "classification": (msf.ClassificationForest, "class", False, {}),
}
EXACT = ["forest", "competing", "regression", "classification"]


def table(rng, n, missing=0.1):
    X = pd.DataFrame(
        {
            "dose": rng.normal(size=n).round(2),
            "site": rng.choice(["lung", "bone", "liver", "skin"], n).astype(object),
            "grade": pd.Categorical(rng.choice(["I", "II", "III"], n), ["I", "II", "III"], True),
            "centre": pd.Categorical(rng.choice([10, 20, 35], n), [10, 20, 35]),
        }
    )
    return X.mask(rng.random(X.shape) < missing)


def outcome(rng, X, kind, has_entry):
    n, dose = len(X), X["dose"].fillna(1).to_numpy()
    risk = np.abs(dose) + dose * (X["grade"] == "I") + X["site"].isin(["lung", "skin"]) - 1.5
    time = 0.05 + rng.exponential(np.exp(-risk.to_numpy()))
    cause = (rng.random(n) < 0.8) * (1 + (rng.random(n) < 0.3 + 0.4 * (X["centre"] == 20)))
    entry = time * rng.uniform(0, 0.7, n) if has_entry else None
    cause = np.r_[1, 2, cause[2:]]
    if kind == "survival":
        return msf.surv(time, cause > 0, entry)
    if kind == "causes":
        return msf.competing_risks(time, cause, entry=entry)
    return (
        np.log(time)
        if kind == "number"
        else np.array(["a", "b", "c"])[np.digitize(time, [0.4, 1.5])]
    )


def fitted(name, seed=0, n=200, weighted=False, **parameters):
    """The model, and its X and y."""
    rng, (estimator, kind, has_entry, own) = np.random.default_rng(seed), KINDS[name]
    X = table(rng, n)
    y, weights = outcome(rng, X, kind, has_entry), rng.integers(1, 4, n) if weighted else None
    model = estimator(**{"n_estimators": 10, "alpha": 0.9, "random_state": seed} | own | parameters)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(X, y, weights), X, y


def arguments(model, times=(0.6, 0.01, 1.5)):
    """Those after X of its predictions."""
    return [list(times)] if hasattr(model, "unique_times_") else []


def prediction(model, X, *times):
    methods = "predict_incidence", "predict_survival", "predict_proba", "predict"
    return next(getattr(model, name) for name in methods if hasattr(model, name))(X, *times)
