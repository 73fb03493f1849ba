"""What ``shap_values`` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.arrays import Floats
from .._input.columns import label
from .._input.messages import brief
from .tabular import AXES, Result, Table, cell, counted, crossed, sorted_by


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShapValues(Result):
    """The result of `Forest.shap_values`: each feature's part in each row's prediction.

    Attributes
    ----------
    values : ndarray of float
        By rows, features and the prediction's other axes. ``values.sum(axis=1) + expected`` is the
        prediction.
    expected : ndarray of float
        The prediction when no feature is known, in the shape of one row's prediction. It is
        about the mean prediction of the training rows.
    std : ndarray of float or None
        The standard errors of sampling, in the shape of `values`. It is None if they are exact.
        They say nothing of how the values would vary between studies.
    feature : ndarray
        Each feature's name, or its index.
    data : ndarray of float
        The rows' own values, by rows and features. A level is given by its index in `levels`.
    levels : dict
        The labels of each categorical feature, by the feature's index.
    causes, classes, times : ndarray or None
        The labels along the axes after the features, for those axes that the prediction has.
    measure : str or None
        For a `TreatmentEffectForest`, the scale of the effect.
    """

    values: Floats
    expected: Floats
    std: Floats | None
    feature: NDArray[Any]
    data: Floats
    levels: dict[int, list[str]]
    causes: NDArray[Any] | None = None
    classes: NDArray[Any] | None = None
    times: Floats | None = None
    measure: str | None = None

    def to_shap(
        self, *, time: float | None = None, cause: object = None, label: object = None
    ) -> Any:
        """The values as a ``shap.Explanation``, which shap's plots take.

        Most of those plots need one number per row, so name one `time`, and one `cause` or the
        `label` of one class. An axis with one entry needs no naming. Axes that remain become the
        explanation's outputs.
        """
        try:
            from shap import Explanation
        except ImportError as error:
            raise ImportError("to_shap needs shap; install it") from error
        chosen = self._select(time, cause, label)
        (n_rows, n_features), axes = self.data.shape, chosen._axes()
        names = [", ".join(map(cell, own)) for own in product(*(o.tolist() for o in axes.values()))]
        shape = [len(names)] if axes else []
        return Explanation(
            chosen.values.reshape(n_rows, n_features, *shape),
            base_values=np.tile(chosen.expected.reshape(shape), (n_rows, *[1] * len(shape))),
            data=self.data,
            display_data=self._shown_data() if self.levels else None,
            feature_names=self._names(),
            output_names=names if axes else None,
        )

    def _select(self, time: object, cause: object, of_class: object) -> ShapValues:
        """It without the axes for which an entry is named, or which have only one."""
        chosen, wanted = self, {"times": time, "causes": cause, "classes": of_class}
        for name, entry in AXES.items():
            labels = getattr(self, name)
            if wanted[name] is None and (labels is None or len(labels) > 1):
                continue
            known = [] if labels is None else [*map(label, labels.tolist())]
            if wanted[name] is not None and label(wanted[name]) not in known:
                raise ValueError(
                    f"the {entry} must be one of the result's {name}, {brief(known)}, "
                    f"got {brief(wanted[name])}"
                )
            index = 0 if wanted[name] is None else known.index(label(wanted[name]))
            axis = [*chosen._axes()].index(entry)
            changes: dict[str, Any] = {
                name: None,
                "values": chosen.values.take(index, 2 + axis),
                "expected": np.asarray(chosen.expected.take(index, axis)),
                "std": None if chosen.std is None else chosen.std.take(index, 2 + axis),
            }
            chosen = replace(chosen, **changes)
        return chosen

    def _names(self) -> list[str]:
        return [name if isinstance(name, str) else f"x{name}" for name in self.feature.tolist()]

    def _shown_data(self, rows: slice = slice(None)) -> NDArray[np.object_]:
        data = self.data[rows]
        shown = data.astype(object)
        for feature, labels in self.levels.items():
            codes = np.nan_to_num(data[:, feature], nan=-1).astype(int)
            shown[:, feature] = np.array([*labels, "missing"], object)[codes]
        return shown

    def _title(self) -> str:
        sizes = [counted(len(self.values), "row"), counted(len(self.feature), "feature")]
        sizes += [
            f"{entry} {cell(own.tolist()[0])}" if len(own) == 1 else f"{len(own)} {name}"
            for name, entry in AXES.items()
            if (own := getattr(self, name)) is not None
        ]
        if self.std is None:
            return f"{', '.join(sizes)}; exact"
        largest = self.std.max(initial=0)
        return f"{', '.join(sizes)}; sampled, with standard errors up to {largest:.2g}"

    def _table(self) -> Table:
        table = crossed(row=np.arange(len(self.values)), feature=self.feature, **self._axes())
        table["value"] = self.values.ravel()
        return table if self.std is None else table | {"std": self.std.ravel()}

    def _preview(self) -> Table:
        others = (0, *range(2, self.values.ndim))
        sizes = np.abs(self.values).sum(axis=others) / max(1, self.values[:, 0].size)
        table = {"feature": self.feature, "mean absolute value, unweighted": sizes}
        return sorted_by(-sizes, table)
