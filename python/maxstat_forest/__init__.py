"""Random survival forests with unbiased splits, chosen by maximally selected rank statistics."""

from importlib.metadata import version as _version

from . import datasets, metrics
from ._cutpoint import MaxstatScreen, MaxstatTest, maxstat_screen, maxstat_test
from ._forest import Forest
from ._genotypes import Genotypes, read_plink
from ._outcome import surv

__all__ = [
    "Forest",
    "Genotypes", "MaxstatScreen",
    "MaxstatTest",
    "datasets",
    "maxstat_screen",
    "maxstat_test",
    "metrics",
    "read_plink", "surv",
]
__version__ = _version("maxstat-forest")

# Pickles then name the public path, which leaves the private modules free to move.
Forest.__module__ = Genotypes.__module__ = __name__
