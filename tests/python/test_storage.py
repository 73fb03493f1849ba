import pickle

from helpers import assert_same_forest

from maxstat_forest import Forest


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
