import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from maxstat_forest import Forest
from maxstat_forest.datasets import load_gbsg2

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def gbsg2():
    return load_gbsg2()


@pytest.fixture(scope="session")
def forest(gbsg2):
    return Forest(40, alpha=0.5, random_state=0, oob_score=True).fit(*gbsg2)
