"""Writing, checking and reading a cube one piece at a time.

A *piece* is one case, scenario, batch of sequences and year. It is exactly one Zarr chunk of each variable, so no two
tasks ever write to the same file. ``price/c.1.0.2.5.0.0`` is the chunk of case 1, scenario 0, batch 2 and year 5, and
``provenance/done/1.0.2.5`` is that piece's record, which is written last. The store holds no paths or times of writing,
so one study and set of package versions give the same bytes on any number of workers.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Zstd
from zarr.codecs import BytesCodec, TransposeCodec, ZstdCodec

from tpm_sim.cube.layout import RESULTS, RUN_DIMS
from tpm_sim.cube.records import Piece, Record, record_name
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Checksum, Folder, checksum

HOW_TO_RESUME = "run the same command again (tpm-sim run, simulate, sweep or import) to resume it"
_ZSTD_LEVEL = 3
ZARR_ENCODING: dict[str, Any] = {
    "dtype": "float32",
    "fill_value": np.nan,
    "filters": [TransposeCodec(order=(0, 1, 3, 5, 2, 4))],
    "serializer": BytesCodec(endian="little"),
    "compressors": [ZstdCodec(level=_ZSTD_LEVEL, checksum=True)],
    "chunk_key_encoding": {"name": "default", "separator": "."},
}
"""How a chunk is written, in Zarr's terms. Columns go first and periods last. Each sequence of a column is then one run
of bytes, and one that repeats another sequence (demand, solar, geothermal) compresses to almost nothing."""


def read_chunk(store: Folder, name: str, expected: Checksum) -> bytes:
    """Return a chunk file. Zarr alone would read a missing one as its fill value."""
    content = store.read_intact(name, expected)
    if content is None:
        raise InputError(f"{store / name} is missing or damaged; {HOW_TO_RESUME}")
    return content


@dataclass(frozen=True, eq=False)
class CubeWriter:
    """The pieces of one cube. Any number of processes may write different pieces at once."""

    store: Folder
    axes: xr.Dataset
    batch_size: int

    @property
    def batches(self) -> list[list[int]]:
        """The sequences in each batch."""
        sequences = self.axes.indexes["sequence"].tolist()
        return [sequences[start : start + self.batch_size] for start in range(0, len(sequences), self.batch_size)]

    @property
    def pieces(self) -> list[Piece]:
        """Every piece of a complete cube."""
        counts = (self.axes.sizes["case"], self.axes.sizes["scenario"], len(self.batches), self.axes.sizes["year"])
        return [Piece(*position) for position in itertools.product(*map(range, counts))]

    @property
    def variables(self) -> list[str]:
        """The variables that have chunks; ``storage`` has none, say, in a study without reservoirs."""
        return [name for name, v in RESULTS.items() if math.prod(self.axes.sizes[dim] for dim in v.dims)]

    def describe(self, piece: Piece) -> str:
        """Name a piece for a message."""
        case, scenario, _, year = (self.axes[dim].values[at] for dim, at in zip(RUN_DIMS, piece, strict=True))
        batch = self.batches[piece.batch]
        return f"{case}, scenario {scenario}, sequences {batch[0]} to {batch[-1]}, {year}"

    def write(
        self,
        case: str,
        scenario: str,
        year: int,
        results: xr.Dataset,
        *,
        key: str = "",
        storage: Sequence[Sequence[float]] = (),
    ) -> None:
        """Write one whole batch of sequences for a year. Columns that ``results`` lacks are zero."""
        sequences = results["sequence"].values.tolist()
        if sequences not in self.batches:
            raise ValueError(f"sequences {sequences} are not one whole batch of {self.batch_size}")
        cases, scenarios, _, years = (self.axes.indexes[dim].tolist() for dim in RUN_DIMS)
        piece = Piece(cases.index(case), scenarios.index(scenario), self.batches.index(sequences), years.index(year))
        chunks = {}
        for name in self.variables:
            content = _encode(self._on_axes(results[name], piece), self.batch_size)
            self.store.write(piece.chunk_name(name), content)
            chunks[name] = checksum(content)
        self.mark_done(piece, Record(chunks, key, storage))

    def read(self, piece: Piece, record: Record) -> xr.Dataset:
        """Return a finished piece in the form that ``write`` takes."""
        results = xr.Dataset(coords={"sequence": self.batches[piece.batch]})
        for name, variable in RESULTS.items():
            shape = (results.sizes["sequence"], *(self.axes.sizes[dim] for dim in variable.dims))
            values = np.empty(shape, dtype="float32")
            if values.size:
                values = read_values(self.store, piece.chunk_name(name), record.chunks[name], shape, self.batch_size)
            labels = {dim: self.axes[dim].values for dim in variable.dims}
            results[name] = xr.DataArray(values, coords=labels, dims=("sequence", *variable.dims))
        return results

    def mark_done(self, piece: Piece, record: Record) -> None:
        """Record a piece whose chunks are all in place."""
        self.store.write(record_name(piece), record.to_bytes())

    def record(self, piece: Piece) -> Record | None:
        """Return a piece's record, if it has one."""
        return Record.from_bytes(self.store.read(record_name(piece)))

    def is_intact(self, piece: Piece, record: Record) -> bool:
        """Read a piece's chunks, and return whether every byte is as it was written."""
        return all(self.store.read_intact(piece.chunk_name(name), record.chunks[name]) for name in self.variables)

    def finished(self) -> dict[Piece, Record]:
        """Return the pieces that have a record, and chunks of the recorded sizes. No chunk is read."""
        sizes, variables = self.store.sizes(), self.variables
        recorded = [piece for piece in self.pieces if record_name(piece) in sizes]
        return {
            piece: record
            for piece, record in zip(recorded, self.store.each(self.record, recorded), strict=True)
            if record and all(sizes.get(piece.chunk_name(name)) == record.chunks[name][0] for name in variables)
        }

    def _on_axes(self, result: xr.DataArray, piece: Piece) -> np.ndarray:
        """Return values by (sequence, period, column) for all the cube's columns, NaN outside the horizon."""
        period, column = RESULTS[str(result.name)].dims
        values = result.variable.transpose("sequence", period, column).values
        labels = self.axes.get_index(column).copy(deep=True)  # see ``with_own_indexes``
        given = result.get_index(column) if column in result.coords else labels
        positions = labels.get_indexer(given)
        if (positions < 0).any() or given.has_duplicates or values.shape[1:] != (self.axes.sizes[period], len(given)):
            raise ValueError(f"{result.name} does not fit the cube's {period} and {column} axes")
        placed = np.zeros((*values.shape[:2], len(labels)), dtype="float32")
        placed[..., positions] = values
        axes = self.axes.variables
        inside = axes["duration"].values[piece.year] > 0
        if period == "week":
            inside = np.isin(axes["week"].values, axes["period_week"].values[piece.year][inside])
        placed[:, ~inside] = np.nan
        return placed


def _encode(values: np.ndarray, batch_size: int) -> bytes:
    """Return the chunk file for values by (sequence, period, column). Zarr wants a short last batch padded."""
    sequences, periods, columns = values.shape
    stored = np.full((columns, batch_size, periods), np.nan, dtype="<f4")
    stored[:, :sequences] = values.transpose(2, 0, 1)
    return bytes(Zstd(level=_ZSTD_LEVEL, checksum=True).encode(stored))


def read_values(store: Folder, name: str, expected: Checksum, shape: tuple[int, ...], batch_size: int) -> np.ndarray:
    """Return the values in a chunk file, whose ``shape`` is (sequence, period, column)."""
    sequences, periods, columns = shape
    stored = np.empty((columns, batch_size, periods), dtype="<f4")
    Zstd().decode(read_chunk(store, name, expected), out=stored)
    return stored[:, :sequences].transpose(1, 2, 0)
