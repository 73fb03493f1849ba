"""The results that estimators return, and what all results share."""

from .explaining import ConditionalImportance, Importance, MeanDependence, PartialDependence
from .intervals import Interval, SurvivalInterval
from .shapley import ShapValues

__all__ = [
    "ConditionalImportance",
    "Importance",
    "Interval",
    "MeanDependence",
    "PartialDependence",
    "ShapValues",
    "SurvivalInterval",
]
