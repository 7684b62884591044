"""Opening and creating a cube, with its *header*: Zarr's metadata, the axes, the study and the package versions."""

import json
import warnings
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.base import tokenize
from pydantic import ValidationError
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from tpm_sim.cube.layout import (
    COORDINATES,
    DATES,
    FORMAT_VERSION,
    RESULTS,
    RUN_DIMS,
    Cube,
    with_dates,
    with_region_names,
)
from tpm_sim.cube.pieces import HOW_TO_RESUME, ZARR_ENCODING, CubeWriter, read_values
from tpm_sim.cube.records import CUBE, MANIFEST, Piece, Record
from tpm_sim.errors import InputError
from tpm_sim.files.folder import Folder, checksum
from tpm_sim.study.schema.study import Study
from tpm_sim.study.stored import read_stored
from tpm_sim.version import METHOD, __version__

STUDY = "provenance/study.json"
_ROOT = "zarr.json"
_SOLVERS = ("highspy", "numba", "pulp")
PACKAGES = (*_SOLVERS, "numpy", "scipy", "pandas", "xarray", "zarr", "numcodecs", "dask", "distributed")
_NUMERIC_WHEN_EMPTY = ("plant_new", "reservoir_gwh_per_mm3")


class DamagedHeaderError(InputError):
    """The cube's metadata, axes or study is missing or has changed."""


def read_cube(folder: str | Path | Folder) -> Cube:
    """Return the complete cube in a folder, lazily, with the coordinates that it was stored with."""
    folder = Folder.at(str(folder).rstrip("/").removesuffix(f"/{CUBE}"))
    try:
        cube, study = reopen_cube(folder)
    except DamagedHeaderError as error:
        if not (folder / CUBE).sizes():
            raise InputError(f"{folder} holds no {CUBE}; give the --out folder of tpm-sim run or simulate") from None
        raise InputError(f"{error}; {HOW_TO_RESUME}") from None
    records = cube.finished()
    if missing := [piece for piece in cube.pieces if piece not in records]:
        raise InputError(
            f"{cube.store} is incomplete: {len(missing)} of its {len(cube.pieces)} pieces are missing or damaged "
            f"(the first is {cube.describe(missing[0])}); {HOW_TO_RESUME}"
        )
    return Cube(cube.axes.assign({name: _lazy_variable(cube, name, records) for name in RESULTS}), study)


def _lazy_variable(cube: CubeWriter, name: str, records: dict[Piece, Record]) -> xr.Variable:
    import dask.array as da  # slow to import, and workers do not need it

    variable = RESULTS[name]
    dims = (*RUN_DIMS, *variable.dims)
    cases, scenarios, _, years, periods, columns = shape = tuple(cube.axes.sizes[dim] for dim in dims)
    store, batch_size, batches = cube.store, cube.batch_size, tuple(map(len, cube.batches))
    chunks = ((1,) * cases, (1,) * scenarios, batches, (1,) * years, (periods,), (columns,))
    checksums = {piece: record.chunks[name] for piece, record in records.items() if name in record.chunks}

    def read(block_id: tuple[int, ...]) -> np.ndarray:
        piece = Piece(*block_id[:4])
        own = (batches[piece.batch], periods, columns)
        return read_values(store, piece.chunk_name(name), checksums[piece], own, batch_size)[None, None, :, None]

    if name in cube.variables:
        token = tokenize(store.url, shape, str(checksums))
        values = da.map_blocks(read, chunks=chunks, meta=np.empty((0,) * 6, "float32"), name=f"{name}-{token}")
    else:
        values = da.zeros(shape, chunks=chunks, dtype="float32")
    return xr.Variable(dims, values, {"units": variable.units, "description": variable.description})


def reopen_cube(folder: str | Path | Folder) -> tuple[CubeWriter, Study]:
    """Return the writer and the study of a cube that may be incomplete, having checked every file of its header."""
    store = Folder.at(folder) / CUBE
    root = _read_json(store, _ROOT)
    version = root.get("attributes", {}).get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        cause = f"{store} has format version {version}, and tpm-sim {__version__} reads up to {FORMAT_VERSION}"
        raise InputError(f"{cause}; upgrade tpm-sim")
    if version is None:
        raise DamagedHeaderError(f"{store / _ROOT} has no format_version")
    manifest = _read_json(store, MANIFEST)
    files = {_ROOT: json.dumps(root).encode()}
    for name, content in zip(manifest, store.each(lambda n: store.read_intact(n, manifest[n]), manifest), strict=True):
        if content is None:
            raise DamagedHeaderError(f"{store / name} is missing or damaged")
        files[name] = content
    try:
        study = read_stored(files.pop(STUDY))
    except ValidationError as error:
        raise InputError(f"{store} holds a study that tpm-sim {__version__} cannot read; upgrade tpm-sim") from error
    axes = _parsed_axes(tuple(files.items())).copy(deep=True)
    return CubeWriter(store, axes, axes.attrs["batch_size"]), study


@lru_cache(maxsize=4)
def _parsed_axes(files: tuple[tuple[str, bytes], ...]) -> xr.Dataset:
    """A command opens its cube several times, and Zarr takes far longer to parse these files than they take to read."""
    memory = MemoryStore({name: cpu.Buffer.from_bytes(content) for name, content in files}, read_only=True)
    axes = xr.open_zarr(memory, consolidated=False, chunks=None, drop_variables=[*RESULTS, *DATES])
    return _with_plain_text(with_dates(with_region_names(axes.load().drop_encoding())))


def _read_json(store: Folder, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(store.read(name) or b""))
    except (ValueError, TypeError):
        raise DamagedHeaderError(f"{store / name} is missing or damaged") from None


def create_cube(folder: str | Path | Folder, axes: xr.Dataset, study: Study, batch_size: int) -> CubeWriter:
    """Start an empty ``cube.zarr`` in a folder, in place of any that is there, and return its writer."""
    store = Folder.at(folder) / CUBE
    store.remove([MANIFEST])
    store.remove(store.sizes())
    batch_size = min(batch_size, axes.sizes["sequence"])
    write_header(store, axes, study, batch_size)
    return CubeWriter(store, axes, batch_size)


def write_header(store: Folder, axes: xr.Dataset, study: Study, batch_size: int) -> None:
    """Write a cube with no results. The manifest goes last, so a header is either whole or known not to be."""
    files = _zarr_files(axes, study.name, batch_size) | {STUDY: study.model_dump_json().encode()}
    store.each(lambda name: store.write(name, files[name]), files)
    # Users may add attributes to the root, so it alone has no checksum.
    manifest = {name: checksum(content) for name, content in sorted(files.items()) if name != _ROOT}
    store.write(MANIFEST, json.dumps(manifest).encode())


def _zarr_files(axes: xr.Dataset, study_name: str, batch_size: int) -> dict[str, bytes]:
    axes = _with_plain_text(with_dates(with_region_names(axes.drop_encoding()))).copy()
    for name, (_, description) in COORDINATES.items():
        axes.variables[name].attrs["description"] = description
    axes.attrs |= {
        "format_version": FORMAT_VERSION if "constraint" in axes.coords else 1,
        "study": study_name,
        "study_file": STUDY,
        "batch_size": batch_size,
        "versions": json.dumps(package_versions()),
    }
    files: dict[str, Any] = {}
    memory = MemoryStore(files)
    with warnings.catch_warnings():
        # Consolidated metadata is an extension to Zarr 3, but xarray warns on opening a store without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        by_year = {name: {"chunks": (1, axes.sizes["hour"])} for name in ("duration", "period_week")}
        axes.to_zarr(memory, zarr_format=3, consolidated=False, write_empty_chunks=True, encoding=by_year)
        for name, variable in RESULTS.items():
            dims = (*RUN_DIMS, *variable.dims)
            shape = tuple(axes.sizes[dim] for dim in dims)
            zarr.create_array(
                memory,
                name=name,
                shape=shape,
                chunks=(1, 1, batch_size, 1, *np.maximum(shape[4:], 1).tolist()),
                dimension_names=dims,
                attributes={"units": variable.units, "description": variable.description},
                **ZARR_ENCODING,
            )
        zarr.create_group(memory, path="provenance")
        zarr.consolidate_metadata(memory)
    contents = {name: buffer.to_bytes() for name, buffer in files.items()}
    # xarray lists coordinates in an order that changes from one process to the next.
    root = json.loads(contents[_ROOT])
    root["attributes"]["coordinates"] = " ".join(sorted(root["attributes"]["coordinates"].split()))
    return contents | {_ROOT: json.dumps(root, indent=1, sort_keys=True).encode()}


def _with_plain_text(axes: xr.Dataset) -> xr.Dataset:
    """Hold names as Python strings: Zarr has no standard fixed-width text, and xarray cannot group numpy's own."""
    text = {
        name: (coordinate.dims, coordinate.values.astype(object), coordinate.attrs)
        for name, coordinate in axes.coords.variables.items()
        if coordinate.dtype.kind in "UT" or (coordinate.size == 0 and name not in _NUMERIC_WHEN_EMPTY)
    }
    return axes.assign_coords(text)


@cache
def package_versions() -> dict[str, str]:
    """Return the version of tpm-sim, of its numerical method, and of each package that makes or stores its numbers."""
    return {"tpm-sim": __version__, "method": str(METHOD)} | {name: metadata.version(name) for name in PACKAGES}
