"""How results lie in chunk files.

A *piece* is one case, scenario, batch of sequences and year. It is exactly one Zarr chunk of each variable, so no two
tasks ever write to the same file.
"""

from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd
from zarr.codecs import BytesCodec, TransposeCodec, ZstdCodec

ZSTD_LEVEL = 3


class Piece(NamedTuple):
    """Positions, from 0, along the cube's first four dimensions; sequences are counted in batches."""

    case: int
    scenario: int
    batch: int
    year: int

    @property
    def label(self) -> str:
        """The positions as they appear in file names."""
        return ".".join(map(str, self))

    def chunk_name(self, variable: str) -> str:
        """Return the path of its chunk of a variable, from the top of the store."""
        return f"{variable}/c.{self.label}.0.0"


def zarr_encoding() -> dict[str, Any]:
    """Return the options of ``zarr.create_array`` that describe what ``encode`` does.

    Columns go first and periods last. Each sequence of a column is then one run of bytes, and one that repeats another
    sequence (demand, solar, geothermal) compresses to almost nothing.
    """
    return {
        "dtype": "float32",
        "fill_value": np.nan,
        "filters": [TransposeCodec(order=(0, 1, 3, 5, 2, 4))],
        "serializer": BytesCodec(endian="little"),
        "compressors": [ZstdCodec(level=ZSTD_LEVEL, checksum=True)],
        "chunk_key_encoding": {"name": "default", "separator": "."},
    }


def encode(values: np.ndarray, batch_size: int) -> bytes:
    """Return the chunk file for values by (sequence, period, column). Zarr wants a short last batch padded."""
    sequences, periods, columns = values.shape
    stored = np.full((columns, batch_size, periods), np.nan, dtype="<f4")
    stored[:, :sequences] = values.transpose(2, 0, 1)
    return bytes(Zstd(level=ZSTD_LEVEL, checksum=True).encode(stored))


def decode(content: bytes, shape: tuple[int, ...], batch_size: int) -> np.ndarray:
    """Return the values in a chunk file, whose ``shape`` is (sequence, period, column)."""
    sequences, periods, columns = shape
    stored = np.empty((columns, batch_size, periods), dtype="<f4")
    Zstd().decode(content, out=stored)
    return stored[:, :sequences].transpose(1, 2, 0)
