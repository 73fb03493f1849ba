"""Pictures of forests, cutpoints, screens and validations. Needs the ``plot`` extra.

Each function draws on `ax`, or on a new figure, and returns the axes. Those with a time axis take a
`unit`, such as "years", for its label. Long names are wrapped or shortened.
"""

try:
    import matplotlib.pyplot  # noqa: F401
except ImportError as error:
    raise ImportError(
        "maxstat_forest.plot needs matplotlib; install the package with its 'plot' extra"
    ) from error

from ._assessment import brier_curve, calibration
from ._effects import effects, heterogeneity
from ._features import contributions, importance, partial_dependence, waterfall
from ._forest import alpha_path, incidence, path_survival, survival_curves, tree
from ._group_tree import groups
from ._groups import at_risk, cutpoint, kaplan_meier, maxstat_profile
from ._screen import manhattan, pvalue_quantiles
from ._validation import calibration_curve, decision_curve, forest_plot, metric_curve, validation

__all__ = [
    "alpha_path",
    "at_risk",
    "brier_curve",
    "calibration",
    "calibration_curve",
    "contributions",
    "cutpoint",
    "decision_curve",
    "effects",
    "forest_plot",
    "groups",
    "heterogeneity",
    "importance",
    "incidence",
    "kaplan_meier",
    "manhattan",
    "maxstat_profile",
    "metric_curve",
    "partial_dependence",
    "path_survival",
    "pvalue_quantiles",
    "survival_curves",
    "tree",
    "validation",
    "waterfall",
]
