"""PLINK genotypes, with clinical columns beside them."""

from __future__ import annotations

import os
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _columns, _core
from ._arrays import Frame, as_frame


def read_plink(prefix: str | os.PathLike[str]) -> Genotypes:
    """Open the PLINK 1 files `prefix`.bed, .bim and .fam.

    The calls stay in the .bed file, which is mapped into memory and must not change while in use.
    """
    path = os.path.abspath(prefix)
    return Genotypes(_core.Bed(path), path, ())


class Genotypes:
    """Samples by variants, usable as `X`. Made by `read_plink`.

    A value is the number of copies of the variant's first allele (A1), or missing.
    ``genotypes[rows]`` selects samples by position. A pickle holds the path, not the calls.
    """

    def __init__(self, bed: _core.Bed, path: str, frames: tuple[Frame, ...]) -> None:
        self._bed, self._path, self._frames = bed, path, frames

    @property
    def shape(self) -> tuple[int, int]:
        """Samples, and variants plus joined columns."""
        n_samples, n_variants = self._bed.shape()
        return n_samples, n_variants + sum(frame.shape[1] for frame in self._frames)

    @property
    def sample_ids(self) -> list[str]:
        """The IID of each row."""
        return self._bed.sample_ids()

    @property
    def variant_ids(self) -> list[str]:
        """Each variant's id, or ``chromosome:position`` for ``.``; a repeated one gets ``#2``."""
        return self._bed.variant_ids()

    def join(self, frame: Any, on: str) -> Genotypes:
        """Take the rows of `frame`, in its order, and add its other columns after the variants.

        Parameters
        ----------
        frame : pandas, polars or Arrow table
            One row per sample. Leave the outcome out of it, or it becomes a predictor.
        on : str
            The column of sample ids, which are matched with the IIDs of the .fam file.
        """
        table = as_frame(frame)
        if table is None:
            raise TypeError(
                f"frame must be a pandas, polars or Arrow table, got {type(frame).__name__}"
            )
        if on not in table.columns:
            raise ValueError(
                f"on must be one of the frame's columns {table.columns[:8]}, got {on!r}"
            )
        codes, labels, _ = _columns.levels(table.get_column(on).to_list())
        if (codes < 0).any():
            raise ValueError(
                f"column {on!r} has no id in row {codes.argmin()}; correct or drop that row"
            )
        row_of = {sample: row for row, sample in enumerate(self._bed.samples())}
        joined = self[
            [row_of[sample] for sample in self._bed.select([labels[c] for c in codes]).samples()]
        ]
        others = (table.drop(on),) if table.shape[1] > 1 else ()
        return Genotypes(joined._bed, self._path, joined._frames + others)

    def to_numpy(self) -> NDArray[np.float32]:
        """The calls alone, NaN where missing. This takes 16 times the size of the file."""
        return self._bed.dosages().reshape(self._bed.shape(), order="F")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> Genotypes:
        if isinstance(rows, tuple):
            if not all(
                part is ... or (isinstance(part, slice) and part == slice(None))
                for part in rows[1:]
            ):
                raise IndexError("only rows can be selected; choose variants with plink --extract")
            rows = rows[0]
        taken = np.atleast_1d(np.arange(len(self))[rows]).tolist()
        return Genotypes(
            self._bed.take(taken), self._path, tuple(frame[taken, :] for frame in self._frames)
        )

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[Any]:
        raise TypeError(
            "Genotypes are not unpacked implicitly, as that takes much memory; call to_numpy()"
        )

    def __repr__(self) -> str:
        n_samples, n_variants = self._bed.shape()
        others = self.shape[1] - n_variants
        return f"<Genotypes: {n_samples} samples, {n_variants} variants, {others} other columns>"

    def __getstate__(self) -> dict[str, Any]:
        frames = [frame.to_native() for frame in self._frames]
        return {
            "path": self._path,
            "samples": self._bed.samples(),
            "frames": frames,
            "ids": self._checksum(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._path, bed = state["path"], _core.Bed(state["path"])
        self._frames = tuple(frame for frame in map(as_frame, state["frames"]) if frame is not None)
        self._bed = bed.take([sample for sample in state["samples"] if sample < bed.shape()[0]])
        if self._checksum() != state["ids"]:
            raise ValueError(
                f"{self._path} no longer has the same samples and variants; read it again"
            )

    def _calls_only(self) -> Genotypes:
        return Genotypes(self._bed, self._path, ())

    def _checksum(self) -> int:
        return zlib.crc32("\n".join(self.sample_ids + self.variant_ids).encode())
