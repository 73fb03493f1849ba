"""Pictures of forests, cutpoints and validations. Needs the ``plot`` extra.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

try:
    import matplotlib.pyplot  # noqa: F401
except ImportError as error:
    raise ImportError(
        "maxstat_forest.plot needs matplotlib; install the package with its 'plot' extra"
    ) from error

from ._assessment import brier_curve, calibration
from ._forest import (
    alpha_path,
    importance,
    incidence,
    partial_dependence,
    path_survival,
    survival_curves,
    tree,
)
from ._groups import at_risk, cutpoint, kaplan_meier, maxstat_profile

__all__ = [
    "alpha_path",
    "at_risk",
    "brier_curve",
    "calibration",
    "cutpoint",
    "importance",
    "incidence",
    "kaplan_meier",
    "maxstat_profile",
    "partial_dependence",
    "path_survival",
    "survival_curves",
    "tree",
]
