"""PLINK genotypes, with clinical columns beside them."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from .._core import Bed
from .._pickling import PickledByName
from ..typing import TableLike
from . import columns
from .alignment import index_of
from .arrays import Frame, as_frame, as_ids
from .messages import brief, suspect

FilePath: TypeAlias = str | os.PathLike[str]


def read_plink(prefix: FilePath | Iterable[FilePath]) -> Genotypes:
    """Open the PLINK 1 files `prefix`.bed, .bim and .fam; or several filesets side by side.

    Several, such as one per chromosome, must have the same samples in the same order. The calls
    stay in the .bed files, which are mapped into memory and must not change while in use. As in
    PLINK, variants with a negative position are left out.
    """
    prefixes = [prefix] if isinstance(prefix, str | bytes | os.PathLike) else prefix
    paths = [os.fsdecode(os.path.abspath(one)) for one in prefixes]
    bed = Bed(paths)
    if bed.last_sample_looks_like_padding():
        suspect(
            f"the last sample, {brief(bed.sample_ids()[-1])}, has two counted alleles everywhere, "
            "as the padding of a .bed file does; unless it is a reference genome, the .fam file "
            "has too many lines and samples have each other's calls, so restore the original"
        )
    return Genotypes(bed, paths, ())


class _Calls(np.ndarray[Any, np.dtype[np.float64]]):
    """One variant. Its name goes into reports, and its sample ids are checked against indexes."""

    name: str | None = None
    _genotypes: Genotypes | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]


class Genotypes(PickledByName):
    """Samples by variants, usable as `X`. Made by `read_plink`.

    A value is the number of copies of the variant's first allele (A1), or missing.
    ``genotypes[rows]`` selects samples by position, and ``genotypes["rs123"]`` gives the calls of
    one variant as an array, for `find_cutpoint` or `adjust`. A pickle holds the path, not the
    calls.
    """

    def __init__(
        self, bed: Bed, paths: list[str], frames: tuple[Frame, ...], index: Any = None
    ) -> None:
        self._bed, self._paths, self._frames, self._joined_index = bed, paths, frames, index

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
    def family_ids(self) -> list[str]:
        """The FID of each row."""
        return self._bed.family_ids()

    @property
    def variant_ids(self) -> list[str]:
        """Each variant's id, or ``chromosome:position`` for ``.``; a repeated one gets ``#2``."""
        return self._bed.variant_ids()

    def join(self, frame: TableLike, on: str | Sequence[str]) -> Genotypes:
        """Take the rows of `frame`, in its order, and add its other columns after the variants.

        Parameters
        ----------
        frame : pandas, polars or Arrow table
            One row per sample. Leave the outcome out of it, or it becomes a predictor.
        on : str or two of them
            The column of sample ids, which are matched with the IIDs of the .fam file; or the
            columns of family ids and of sample ids.
        """
        table = as_frame(frame)
        if table is None:
            kind = type(frame).__name__
            raise TypeError(f"frame must be a pandas, polars or Arrow table, got {kind}")
        keys = list(on) if isinstance(on, list | tuple) else [on]
        if len(keys) not in (1, 2) or any(key not in table.columns for key in keys):
            raise ValueError(
                f"on must be one of the frame's columns {brief(table.columns, 200)}, or those of "
                f"the family and the sample, got {brief(on)}"
            )
        ids = [_ids(table, key) for key in keys]
        if len(ids) == 1:
            selected = self._bed.select(ids[0])
        else:
            selected = self._bed.select_in_families(list(zip(ids[0], ids[1], strict=True)))
        row_of = {sample: row for row, sample in enumerate(self._bed.samples())}
        joined = self[[row_of[sample] for sample in selected.samples()]]
        others = (table.drop(*keys),) if table.shape[1] > len(keys) else ()
        return Genotypes(joined._bed, self._paths, joined._frames + others, index_of(frame))

    def to_numpy(self) -> NDArray[np.float32]:
        """The calls alone, NaN where missing. This takes 16 times the size of the file."""
        return self._bed.dosages().reshape(self._bed.shape(), order="F")

    def __len__(self) -> int:
        return self.shape[0]

    @overload
    def __getitem__(self, rows: str) -> NDArray[np.float64]: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, rows: object) -> Genotypes: ...
    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, str):
            calls = self._bed.calls(rows).view(_Calls)
            calls.name, calls._genotypes = str(rows), self
            return calls
        if isinstance(rows, list) and any(isinstance(own, str) for own in rows):
            raise IndexError(
                "variants are taken one at a time, as in frame.assign(lead=genotypes['rs123'])"
            )
        if isinstance(rows, tuple):
            is_whole = (o is ... or (isinstance(o, slice) and o == slice(None)) for o in rows[1:])
            if not all(is_whole):
                raise IndexError(
                    "only rows can be selected; take one variant by its id, as in "
                    "genotypes['rs123'], or choose several with plink --extract"
                )
            rows = rows[0]
        taken = np.atleast_1d(np.arange(len(self))[rows]).tolist()
        frames = tuple(frame[taken, :] for frame in self._frames)
        index = None if self._joined_index is None else self._joined_index[taken]
        return Genotypes(self._bed.take(taken), self._paths, frames, index)

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[Any]:
        raise TypeError(
            "Genotypes are not unpacked implicitly, as that takes much memory; call to_numpy()"
        )

    def __repr__(self) -> str:
        n_samples, n_variants = self._bed.shape()
        others = self.shape[1] - n_variants
        return f"<Genotypes: {n_samples} samples, {n_variants} variants, {others} other columns>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "path": self._paths,
            "index": self._joined_index,
            "variants": self._bed.checksum(),
            "samples": self._bed.samples(),
            "frames": [frame.to_native() for frame in self._frames],
            "ids": self._checksum(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release's pickles have one path, and no index or checksum of the variants.
        self._paths = [state["path"]] if isinstance(state["path"], str) else state["path"]
        bed, self._joined_index = Bed(self._paths), state.get("index")
        self._frames = tuple(frame for frame in map(as_frame, state["frames"]) if frame is not None)
        self._bed = bed.take([sample for sample in state["samples"] if sample < bed.shape()[0]])
        if self._checksum() != state["ids"] or state.get("variants") not in (None, bed.checksum()):
            raise ValueError(
                f"{self._paths[0]} no longer has the same samples and alleles; read it again"
            )

    def _checksum(self) -> int:
        return zlib.crc32("\n".join(self.sample_ids + self.variant_ids).encode())


def _ids(table: Frame, name: Any) -> list[str]:
    ids = columns.levels(as_ids(table.get_column(name), f"column {brief(name)}").tolist())
    if (ids.codes < 0).any():
        row = ids.codes.argmin()
        raise ValueError(f"column {brief(name)} has no id in row {row}; correct or drop that row")
    return [ids.labels[code] for code in ids.codes]
