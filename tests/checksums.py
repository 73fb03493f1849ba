"""Prints a checksum of each estimator's saved model and predictions: python tests/checksums.py

A seed must give the same lines on every system, so the data use arithmetic alone.
"""

import hashlib
import tempfile
import warnings
from pathlib import Path

import maxstat_forest as msf
import numpy as np

PARTS = {"parts": ("forest", "smooth", "sparse", "boosted")}


def fits(n, p, n_values):
    rng = np.random.RandomState(0)
    x = np.floor(rng.random_sample((n, p)) * n_values)
    time = rng.random_sample(n) / (0.2 + x[:, 0] / n_values)
    cause, arm = np.floor(rng.random_sample((2, n)) * [[3], [2]]).astype(int)
    design = {"sample_weight": 1 + np.arange(n) % 3, "clusters": np.arange(n) // 3}
    events, causes = msf.surv(time, cause > 0), msf.competing_risks(time, cause)
    visit = np.floor(4 * time) / 4
    intervals = msf.interval_censored(visit, np.where(cause > 0, visit + 0.25, np.inf))
    for kind, settings, y, arguments in [
        (msf.Forest, {}, events, {}),
        (msf.Forest, {}, msf.surv(time, cause > 0, time / 4), design),
        (msf.Forest, {}, intervals, {}),
        (msf.BoostedForest, {}, events, {}),
        (msf.BlendedForest, PARTS, events, design),
        (msf.BlendedForest, {}, intervals, {}),
        (msf.CompetingRisksForest, {}, causes, {}),
        (msf.BlendedCompetingRisksForest, {}, causes, {}),
        (msf.RegressionForest, {}, time, design),
        (msf.ClassificationForest, {}, cause, {}),
        (msf.TreatmentEffectForest, {"horizon": 1.0}, events, {"treatment": arm}),
    ]:
        model = kind(20, oob_score=True, random_state=1, **settings).fit(x, y, **arguments)
        yield model, model.predict(x)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.msf"
        # These are a small study, a cohort that is binned, genes and genotypes.
        for shape in [(300, 6, 1e6), (5200, 8, 1e6), (100, 400, 1e3), (200, 600, 3)]:
            for model, predictions in fits(*shape):
                model.save(path)
                parts = path.read_bytes(), predictions.astype(float).tobytes()
                sums = [hashlib.sha256(part).hexdigest()[:16] for part in parts]
                print(type(model).__name__, *shape[:2], *sums)
