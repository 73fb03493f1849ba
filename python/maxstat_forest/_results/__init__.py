"""The results that estimators return, and what all results share."""

from .effects import AverageEffects, Heterogeneity
from .explaining import ConditionalImportance, Importance, MeanDependence, PartialDependence
from .intervals import Interval, SurvivalInterval
from .shapley import ShapValues

__all__ = [
    "AverageEffects",
    "ConditionalImportance",
    "Heterogeneity",
    "Importance",
    "Interval",
    "MeanDependence",
    "PartialDependence",
    "ShapValues",
    "SurvivalInterval",
]
