import json

import maxstat_forest as msf
import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import workloads
from helpers import TESTS, beyond_follow_up, newly_missing, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from maxstat_forest import Forest, _onnx
from models_of_every_kind import KINDS, arguments, fitted, prediction, table
from sklearn.exceptions import NotFittedError
from test_genotypes import write

pytestmark = [beyond_follow_up, newly_missing, pytest.mark.filterwarnings("ignore:.*level")]


def run(exported, X):
    onnx.checker.check_model(exported, full_check=True)
    session = onnxruntime.InferenceSession(exported.SerializeToString())
    if not isinstance(X, pd.DataFrame):
        return session.run(None, {"X": np.asarray(X, float)})[0]
    feed = {}
    for column in session.get_inputs():
        values = X[column.name].astype(object)
        is_text = column.type == "tensor(string)"
        values = values.where(values.notna(), "" if is_text else np.nan)
        feed[column.name] = values.to_numpy(object if is_text else float)[:, None]
    return session.run(None, feed)[0]


def assert_same(model, X, *times, inputs=None):
    found, expected = run(model.to_onnx(*times, inputs=inputs), X), prediction(model, X, *times)
    assert (found.shape, found.dtype) == (expected.shape, np.float64)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def new_rows(seed):
    X = table(np.random.default_rng(seed + 1), 40, missing=0.2).astype({"centre": float})
    X.loc[:3, "dose"], X.loc[4:6, "site"], X.loc[6:8, "centre"] = (
        [np.inf, -np.inf, 1e300, -0.0],
        "brain",
        99,
    )
    return X


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 1000),
    n=st.integers(40, 300),
    alpha=st.sampled_from([1e-9, 0.3, 1.0]),
    weighted=st.booleans(),
    times=st.lists(st.floats(0, 30), min_size=1, max_size=4),
)
def test_onnxruntime_predicts_what_we_do(name, seed, n, alpha, weighted, times):
    model, X, _ = fitted(name, seed, n, weighted, alpha=alpha)
    assert_same(model, new_rows(seed), *arguments(model, times))
    assert_same(model, X, *arguments(model, times), inputs="used")


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    n_levels=st.sampled_from([3, 9, 10, 40]),
    has_word=st.booleans(),
    kind=st.sampled_from([Forest, msf.BlendedForest]),
)
@pytest.mark.filterwarnings("ignore::maxstat_forest.DataWarning")
def test_an_unseen_ordered_number_is_read_as_we_read_it(seed, n_levels, has_word, kind):
    rng = np.random.default_rng(seed)
    numbers = np.sort(rng.choice(200, n_levels, replace=False)) / 2 - 20
    levels = [*map("{:g}".format, numbers), "high"] if has_word else numbers
    codes = rng.integers(-1, len(levels), 300)
    X = pd.DataFrame({"score": pd.Categorical.from_codes(codes, levels, ordered=True)})
    model = kind(10, alpha=1, random_state=0).fit(X, simulate(rng, 4 * codes / n_levels))
    new = [*np.arange(-90, 340) / 4, np.inf, -np.inf, np.nan]
    new = [*map("{:g}".format, new), "high", "low", " 1e1", None] if has_word else new
    assert_same(model, pd.DataFrame({"score": new}), [0.3])


def test_a_level_of_empty_text_is_refused_where_it_is_read():
    X = pd.DataFrame({"smoker": ["", "yes", "no", None] * 50, "idle": ""})
    y = [0.0, 5, 10, 20] * 50
    with pytest.raises(ValueError, match="'smoker' has a level that is empty text"):
        msf.RegressionForest(5, alpha=1).fit(X, y).to_onnx()
    X["smoker"] = X["smoker"].replace("", "never")
    assert_same(msf.RegressionForest(5, alpha=1).fit(X, y), X)


def test_only_the_used_columns_can_be_the_inputs():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(100, 1200))).add_prefix("g")
    y, settings = 1.0 * (X.g7 > 0), {"max_features": None, "alpha": 0.01, "random_state": 0}
    model = msf.RegressionForest(3, **settings).fit(X, y)
    with pytest.warns(UserWarning, match='reads 1 of its 1,200 inputs.*inputs="used"'):
        assert len(model.to_onnx().graph.input) == 1200
    assert len(model.to_onnx(inputs="all").graph.input) == 1200
    facts = json.loads(model.to_onnx(inputs="used").graph.doc_string)
    assert (facts["inputs"], facts["output"]) == ({"g7": "float64"}, "mean")
    assert_same(model, X, inputs="used")
    exported = msf.RegressionForest(3, **settings).fit(X.to_numpy(), y).to_onnx(inputs="used")
    assert json.loads(exported.graph.doc_string)["columns"] == ["x7"]
    np.testing.assert_allclose(run(exported, X[["g7"]].to_numpy()), model.predict(X))
    with pytest.raises(ValueError, match="inputs must be"):
        model.to_onnx(inputs="some")


@pytest.mark.parametrize("name", KINDS)
def test_trees_may_be_walked_in_groups(name, monkeypatch):
    monkeypatch.setattr(_onnx.sums, "_SETS_AT_ONCE", 2)
    model, *_ = fitted(name, alpha=0.3)
    assert_same(model, new_rows(0), *arguments(model))


@pytest.mark.parametrize("name", [name for name in KINDS if "entry" in name or "blend" in name])
def test_many_event_times_are_exported_in_pieces_as_they_are_predicted(name):
    model, *_ = fitted(name, n=1600, n_estimators=5)
    assert model.is_event_time_.sum() > 1024
    assert_same(model, new_rows(0), [0, 0.3, 2.0, 0.31, 1e3])


@pytest.mark.parametrize(
    "path",
    sorted((TESTS / "models").glob("v*/*.pickle")),
    ids=lambda p: f"{p.parent.name} {p.stem}",
)
def test_the_saved_models_of_every_format_are_exported_and_explained(path):
    model = pd.read_pickle(path)
    X = pd.DataFrame(json.loads((path.parent / "expected.json").read_text())["x"])
    times = arguments(model, [2.0, 10.0])
    assert_same(model, X, *times)
    found = model.shap_values(X[:5], *times)
    np.testing.assert_allclose(
        found.values.sum(axis=1) + found.expected, prediction(model, X[:5], *times), atol=1e-9
    )


def test_a_column_of_many_levels_is_split_by_sets():
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 150, 3000)
    X = pd.DataFrame({"town": [f"t{code}" for code in codes]})
    forest = msf.RegressionForest(10, alpha=1, random_state=0).fit(X, np.sin(codes))
    assert len(forest.trees_[0].left_levels) > 20
    assert_same(forest, pd.concat([X, pd.DataFrame({"town": ["new", None]})]))


def test_a_fit_without_names_takes_one_matrix_and_recodes_its_levels(gbsg2):
    X, y = gbsg2[0].copy(), gbsg2[1]
    X[:, 4] = 10 - 3 * X[:, 4]
    forest = Forest(10, categorical_features=[4], alpha=0.9, random_state=0).fit(X, y)
    assert [own.name for own in forest.to_onnx([365]).graph.input] == ["X"]
    X[:5, 4] = 123
    assert_same(forest, X, [365, 1000])
    assert run(forest.to_onnx([365]), X[:0]).shape == (0, 1)


def test_genotypes_are_inputs_of_their_variants_names(tmp_path):
    study = workloads.gwas(150, 30)
    write(tmp_path / "study", study.x)
    genotypes = msf.read_plink(tmp_path / "study")
    blend = msf.BlendedForest(10, random_state=0).fit(genotypes, study.y)
    found = run(
        blend.to_onnx([300]), pd.DataFrame(genotypes.to_numpy(), columns=blend.feature_names_in_)
    )
    np.testing.assert_allclose(found, blend.predict_survival(genotypes, [300]), atol=1e-9)


def test_the_metadata_describe_inputs_and_output():
    model, X, _ = fitted("competing")
    exported = model.to_onnx([1, 0.5])
    metadata = {entry.key: entry.value for entry in exported.metadata_props}
    assert (metadata["version"], metadata["estimator"]) == (msf.__version__, "CompetingRisksForest")
    listed = {key: json.loads(metadata[key]) for key in ("columns", "levels", "times", "causes")}
    assert (listed["columns"], listed["times"], listed["causes"]) == ([*X], [1, 0.5], [1, 2])
    assert listed["levels"]["grade"] == ["I", "II", "III"]
    types = [
        own.type.tensor_type.elem_type == onnx.TensorProto.STRING for own in exported.graph.input
    ]
    assert types == [False, True, True, False]


def test_columns_may_have_the_names_of_the_graphs_own_parts():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(80, 3)), columns=["survival", "_Concat0", "größe (cm)"])
    X["code"] = rng.choice(["007", "7"], 80)
    assert_same(Forest(5, alpha=1, random_state=0).fit(X, simulate(rng, X["survival"])), X, [1])


def test_what_cannot_be_exported_is_refused_with_the_way_out(forest, monkeypatch):
    with pytest.raises(NotFittedError):
        msf.CompetingRisksForest().to_onnx([1])
    for times in ([], [np.inf]):
        with pytest.raises(ValueError, match="times"):
            forest.to_onnx(times)
    with pytest.raises(ValueError, match=r"at most 2; ask for fewer"):
        forest.to_onnx(np.linspace(0, 2000, 1_000_000))
    monkeypatch.setattr(_onnx.graph, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="lower n_estimators"):
        forest.to_onnx([365])
