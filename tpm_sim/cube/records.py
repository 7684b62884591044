"""The records that say which pieces of a cube are done, and the fingerprint that they give it.

``explain`` checks a fingerprint as it starts, so this imports neither xarray nor the study's schema.
"""

import hashlib
import json
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tpm_sim.files.folder import Checksum, Folder

CUBE = "cube.zarr"
MANIFEST = "provenance/manifest.json"
RECORDS = "provenance/done"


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


class Record(NamedTuple):
    """Proof that a piece is done. ``key`` names what it depends on; ``storage`` is what it leaves to the next year."""

    chunks: dict[str, Checksum]
    key: str = ""
    storage: Sequence[Sequence[float]] = ()

    def to_bytes(self) -> bytes:
        """Return its file: a line of JSON, then that line's CRC-32."""
        line = json.dumps(self._asdict()).encode()
        return b"%s\n%d\n" % (line, zlib.crc32(line))

    @classmethod
    def from_bytes(cls, content: bytes | None) -> "Record | None":
        """Return the record in a file, or None if the file is missing or damaged."""
        line, _, rest = (content or b"").partition(b"\n")
        return cls(**json.loads(line)) if line and rest.strip() == b"%d" % zlib.crc32(line) else None


def record_name(piece: Piece) -> str:
    """Return the path of a piece's record, from the top of the store."""
    return f"{RECORDS}/{piece.label}"


def cube_fingerprint(folder: str | Path) -> str:
    """Return a hash of the checksums of a cube's study, axes and results. A copy of the cube has the same one."""
    store = Folder.at(folder) / CUBE
    labels = (name for name in (store / RECORDS).names() if re.fullmatch(r"\d+(\.\d+){3}", name))
    pieces = sorted(Piece(*map(int, label.split("."))) for label in labels)
    records = map(Record.from_bytes, store.each(store.read, map(record_name, pieces)))
    results = json.dumps([record.chunks for record in records if record], sort_keys=True)
    return hashlib.sha256((store.read(MANIFEST) or b"") + results.encode()).hexdigest()[:16]
