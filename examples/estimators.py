"""Fit every estimator, save it, load it and print its summary."""

import tempfile
from pathlib import Path

import maxstat_forest as msf

X, y = msf.datasets.load_gbsg2()
transplant = msf.datasets.make_transplant()
treated = {"treatment": X[:, 0]}  # hormone therapy
studies = [
    (msf.Forest(), X, y, {}),
    (msf.BlendedForest(), X, y, {}),
    (msf.BoostedForest(), X, y, {}),
    (msf.CompetingRisksForest(), *transplant, {}),
    (msf.BlendedCompetingRisksForest(), *transplant, {}),
    (msf.RegressionForest(), X[:, 2:], X[:, 1], {}),  # age
    (msf.ClassificationForest(), X[:, 3:], X[:, 2], {}),  # menopause
    (msf.TreatmentEffectForest(horizon=1825), X[:, 1:], y, treated),
]
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "model.msf")
    for estimator, predictors, outcome, design in studies:
        estimator.set_params(oob_score=True, random_state=0)
        estimator.fit(predictors, outcome, **design).save(path)
        forest = type(estimator).load(path)
        print(forest.summary(), f"\n  first predictions: {forest.predict(predictors[:3])}\n")
