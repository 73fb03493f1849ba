import json
import os
import pickle
import sys
import tempfile
from pathlib import Path

import maxstat_forest
import numpy as np
import pandas as pd
import pytest
from helpers import TESTS, assert_same_forest
from maxstat_forest import Forest, surv
from maxstat_forest.datasets import load_gbsg2
from sklearn.base import clone


def test_a_pickled_forest_is_the_same_forest(forest, gbsg2):
    copy = pickle.loads(pickle.dumps(forest))
    assert_same_forest(copy, forest, gbsg2[0])
    assert copy.get_params() == forest.get_params()


def test_a_saved_forest_is_the_same_forest(forest, gbsg2, tmp_path):
    forest.save(tmp_path / "model")
    copy = Forest.load(tmp_path / "model")
    assert_same_forest(copy, forest, gbsg2[0])
    assert copy.get_params() == forest.get_params()


def test_the_default_gbsg2_model_is_under_5_mb(gbsg2):
    assert len(pickle.dumps(Forest(random_state=0).fit(*gbsg2))) < 5e6


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    X, y = load_gbsg2(as_frame=True)
    path = tmp_path_factory.mktemp("models") / "small"
    Forest(2, alpha=1, max_depth=3, max_features=2, random_state=3).fit(
        X[:80], y[:80], np.arange(80)
    ).save(path)
    return path


def test_names_levels_and_parameters_are_kept(tmp_path):
    X, y = load_gbsg2(as_frame=True)
    parameters = {
        "always_try": ["age"],
        "min_samples_leaf": 0.02,
        "max_features": "sqrt",
        "n_jobs": 1,
    }
    forest = Forest(np.int64(5), alpha=1, random_state=np.random.default_rng(0), **parameters).fit(
        X, y
    )
    forest.save(tmp_path / "model")
    copy = Forest.load(tmp_path / "model")
    assert_same_forest(copy, forest, X.iloc[:, ::-1])
    assert copy.get_params().items() >= parameters.items()
    assert_same_forest(clone(copy).fit(X, y), forest, X)


def test_an_unfitted_forest_pickles():
    assert pickle.loads(pickle.dumps(Forest(7))).get_params() == Forest(7).get_params()


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files")
def test_a_failed_save_leaves_the_old_file(forest, tmp_path):
    import resource

    (tmp_path / "model").write_text("precious")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            forest.save(tmp_path / "model")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.skipif(sys.platform != "linux", reason="uses links, groups and fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_saving_is_as_writing_in_place(forest):
    with tempfile.TemporaryDirectory() as name:
        link, path = Path(name, "link"), Path(name, "model")
        link.symlink_to("model")
        forest.save(link)
        assert link.is_symlink()
        owner = (
            (1234, 4321) if os.getuid() == 0 else (os.getuid(), max([os.getgid(), *os.getgroups()]))
        )
        os.chown(path, *owner)
        path.chmod(0o640)
        forest.save(link)
        assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode) == (*owner, 0o100640)
        path.write_text("precious")
        path.chmod(0o444)
        os.chmod(name, 0o777)
        if (child := os.fork()) == 0:
            try:
                os.setuid(owner[0])
                forest.save(path)
            finally:
                os._exit(sys.exc_info()[0] is not PermissionError)
        assert (os.waitpid(child, 0)[1], path.read_text()) == (0, "precious")


def test_saving_to_a_bare_name_or_nowhere(forest, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forest.save("model")
    assert len(Forest.load("model").trees_) == 40
    with pytest.raises(OSError, match="absent"):
        forest.save("absent/model")
    with pytest.raises(FileNotFoundError):
        Forest.load("absent")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"", "not a maxstat-forest model"),
        (lambda data: pickle.dumps(Forest()), "not a maxstat-forest model"),
        (lambda data: data[:-1], "truncated or altered"),
        (lambda data: data[:10], "truncated"),
        (lambda data: data + b"\0", "truncated or altered"),
        (lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:], "truncated or altered"),
        (lambda data: data[:8] + b"\x63" + data[9:], "version 99.*upgrade"),
    ],
)
def test_a_damaged_or_newer_file_is_explained(saved, tmp_path, change, message):
    (tmp_path / "model").write_bytes(change(saved.read_bytes()))
    with pytest.raises(ValueError, match=message):
        Forest.load(tmp_path / "model")


@pytest.mark.parametrize("name", ["python.msf", "python.pickle", "rust.msf"])
@pytest.mark.parametrize(
    "folder", sorted((TESTS / "models").glob("v*")), ids=lambda path: path.name
)
def test_models_of_every_format_version_still_open_whole(folder, name):
    path = folder / name
    forest = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else Forest.load(path)
    expected = json.loads((folder / "expected.json").read_text())
    X = pd.DataFrame(expected["x"]).astype(
        {"grade": pd.CategoricalDtype(["low", "mid", "high"], True)}
    )
    assert forest.predict(X).tolist() == expected["risk"]
    assert forest.predict_survival(X, expected["times"]).ravel().tolist() == expected["survival"]
    assert forest.oob_survival(X, expected["times"]).ravel().tolist() == expected["oob_survival"]
    assert (forest.n_estimators, forest.random_state, forest.alpha) == (25, 7, "auto")
    assert (forest.oob_score_, list(forest.feature_names_in_)) == (expected["oob_score"], list(X))
    settings = ("hothorn_lausen", 0.1, 3) if folder.name == "v1" else ("breslow", "auto", "auto")
    assert (forest.ties, forest.minprop, forest.min_samples_leaf) == settings
    assert forest.weighting == ("draw" if folder.name in ("v1", "v2") else "estimate")
    has_event = np.isin(
        forest.unique_times_,
        np.array(expected["time"])[np.multiply(expected["event"], expected["weights"]) > 0],
    )
    np.testing.assert_array_equal(forest.is_event_time_, has_event)
    assert "ordered: low < mid < high" in repr(forest.summary())
    forest.permutation_importance(X, surv(expected["time"], expected["event"]))
    assert pickle.loads(pickle.dumps(forest)).predict(X).tolist() == expected["risk"]


OTHER_MODELS = [
    pytest.param(path.parent / name, id=f"{path.parent.name}-{name}")
    for path in sorted(TESTS.glob("models/v*/expected.json"))
    for name in json.loads(path.read_text()).get("others", {})
]


@pytest.mark.parametrize("suffix", [".msf", ".pickle"])
@pytest.mark.parametrize("stem", OTHER_MODELS)
def test_a_stored_model_of_every_estimator_still_opens_whole(stem, suffix):
    everything = json.loads((stem.parent / "expected.json").read_text())
    expected, path = everything["others"][stem.name], stem.with_suffix(suffix)
    kind, X = getattr(maxstat_forest, expected["estimator"]), pd.DataFrame(everything["x"])
    forest = pickle.loads(path.read_bytes()) if suffix == ".pickle" else kind.load(path)
    assert type(forest) is kind
    prediction = getattr(forest, expected["method"])(X, *expected["arguments"])
    assert prediction.ravel().tolist() == expected["prediction"]
    if "risk" in expected:
        assert forest.predict(X).tolist() == expected["risk"]
    assert forest.in_bag_counts(11).tolist() == expected["in_bag"]
    assert (forest.oob_score_, forest.n_estimators, forest.random_state) == (
        expected["oob_score"],
        12,
        7,
    )
    assert "clusters" in forest.summary().facts["rows"]
