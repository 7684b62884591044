"""Turning what was written into pydantic models, collecting every problem on the way."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from tpm_sim.errors import InputError
from tpm_sim.files.field_types import Shape, layout_of
from tpm_sim.files.limits import PROBLEMS_PER_TABLE
from tpm_sim.files.raw_values import Keys, Text, place_of
from tpm_sim.files.scalars import find_choice, read_scalar, untyped
from tpm_sim.files.text import did_you_mean, name_key, shown, tidy, way_out
from tpm_sim.files.values import DecimalMark

Model = TypeVar("Model", bound=BaseModel)
Address = tuple[str | int, ...]
"""The way to a value from the top of a document, such as ``("plants", 3, "region")``."""

_FAILED: Any = object()
_BOUNDS = {"ge": "at least", "gt": "more than", "le": "at most", "lt": "less than"}


class Spot(NamedTuple):
    """Where a value is: its address, its place in a file, the name of its row, and its key there."""

    address: Address = ()
    place: str = ""
    row: str = ""
    key: str = ""

    def under(self, key: str, place: str) -> "Spot":
        """Return the spot of one of this value's keys."""
        return Spot((*self.address, key), place or self.place, self.row, f"{self.key}.{key}" if self.key else key)

    @property
    def where(self) -> str:
        """The start of a message."""
        return f"{self.place} ({self.row})" if self.row else self.place


class Dropped(NamedTuple):
    """Inherited rows that a table lost, because another table took its place or because they were removed by name."""

    key: str
    place: str
    names: list[str]  # one for each row
    rows: int  # that the table had
    by_name: bool = False


def _row_name(row: Any) -> str:
    cells = row if isinstance(row, Mapping) else vars(row) if isinstance(row, BaseModel) else {}
    by_key = {str(key).lower(): cell for key, cell in cells.items() if isinstance(cell, str) and cell}
    keys = ("name", "customer", "location", "fuel", "reservoir", "link", "catchment", "profile")
    return next((shown(by_key[key])[1:-1] for key in keys if key in by_key), "")


def _advice(error: Any, shape: Shape) -> str:
    """Return what to do about a value that pydantic refused."""
    context, value = error.get("ctx", {}), error["input"]
    for bound, words in _BOUNDS.items():
        if bound in context:
            advice = f"it must be {words} {context[bound]:,g}".replace(",", "" if context[bound] < 1e4 else ",")
            meant_percent = bound[0] == "l" and context[bound] == 1 and value <= 100
            return f"{advice}; for a percentage write {value:g}% or {value / 100:g}" if meant_percent else advice
    if error["type"] in ("too_short", "string_too_short"):
        return "give a value" if isinstance(value, str) else "give at least one entry"
    return error["msg"].removeprefix("Value error, ").replace("Input should", "it should")


def _expected(shape: Shape) -> str:
    if shape.row_model:
        return "give a list of rows, or the path of a table file"
    if shape.model:
        return f"give its keys, such as {next(iter(layout_of(shape.model).shapes), 'key')}: ..."
    return "give name: value pairs" if shape.entry else "give a list" if shape.item else "give a single value"


@dataclass
class Reading:
    """The reading of one document.

    A model with a bad value is still built, without that value, so that the rest of the document can be checked.
    ``lost`` holds the value's address, and ``damaged`` also those of all that contain it.
    """

    open_table: Callable[[str, Shape, str], Any]
    installed: Collection[Path] = ()  # folders of the package's own, whose tables are read once in a process
    problems: list[str] = field(default_factory=list)
    places: dict[Address, str] = field(default_factory=dict)
    lost: set[Address] = field(default_factory=set)
    damaged: set[Address] = field(default_factory=set)
    dropped: list[Dropped] = field(default_factory=list)
    outdated: dict[str, str] = field(default_factory=dict)  # keys not inherited, and where their subject changed

    def place(self, address: Address) -> str:
        """Return where a value was written or, if it was not, where the nearest thing that holds it was."""
        return next((self.places[address[:n]] for n in range(len(address), -1, -1) if address[:n] in self.places), "")

    def _fail(self, spot: Spot, *problems: str) -> Any:
        self.problems += problems
        self.lost.add(spot.address)
        self._damage(spot)
        return _FAILED

    def _damage(self, spot: Spot) -> None:
        self.damaged.update(spot.address[:n] for n in range(len(spot.address) + 1))

    def _refuse(self, spot: Spot, value: Any, advice: str) -> Any:
        what = "a list" if isinstance(value, list | tuple) else "a mapping" if isinstance(value, Mapping) else None
        what = "empty" if value in (None, "", []) else what or shown(value)
        return self._fail(spot, f"{spot.where}: {spot.key or 'this'} is {what}; {advice}")

    def value(self, raw: Any, shape: Shape, spot: Spot, mark: DecimalMark = ".") -> Any:
        """Return a written value in its field's type."""
        if raw is None:
            return None if shape.nullable or Any in shape.scalars else self._refuse(spot, raw, _expected(shape))
        if Any in shape.scalars:
            return untyped(raw)
        if isinstance(raw, Mapping | BaseModel) and shape.model:
            return self.model(raw, shape.model, spot)
        if isinstance(raw, Mapping) and shape.entry:
            return self._mapping(raw, shape, spot)
        if isinstance(raw, list | tuple) and shape.item:
            return self._list(raw, shape.item, spot)
        if isinstance(raw, Mapping | list | tuple):
            return self._refuse(spot, raw, _expected(shape))
        if (shape.row_model or shape.is_wide_table) and not shape.scalars and find_choice(str(raw), shape) is None:
            return self._table(raw, shape, spot)
        if shape.scalars or shape.choices:
            try:
                return read_scalar(raw, shape, "." if isinstance(raw, Text) else mark)
            except ValueError as error:
                return self._refuse(spot, raw, str(error))
        return self._list([raw], shape.item, spot) if shape.item else self._refuse(spot, raw, _expected(shape))

    def _table(self, path: Any, shape: Shape, spot: Spot) -> Any:
        if isinstance(path, Text) and path.folder in self.installed:
            table, found = _installed_table(self.open_table, str(path), path.folder, shape, spot)
            if not found.problems:
                self.places |= found.places
                return {name: list(table[name]) for name in table} if shape.is_wide_table else list(table)
        try:
            table = self.open_table(path, shape, spot.key)
        except InputError as error:
            hint = did_you_mean(str(path), map(str, shape.choices))
            return self._fail(spot, *(problem + hint for problem in error.problems))
        self.places[spot.address] = place_of(table)
        return dict(table) if shape.is_wide_table else self.value(table, shape, spot)

    def _mapping(self, raw: Mapping[Any, Any], shape: Shape, spot: Spot) -> Any:
        assert shape.key and shape.entry
        entries, spellings = {}, dict[str, Any]()
        for written, entry in raw.items():
            inner = spot.under(tidy(str(written)), place_of(written) or place_of(entry))
            self.places[inner.address] = inner.where
            key = self.value(written, shape.key, inner)
            value = self.value({} if entry is None and shape.entry.model else entry, shape.entry, inner)
            if shape.key.is_name and spellings.setdefault(name_key(str(written)), written) != written:
                self._fail(inner, f"{inner.where}: {inner.key} is given twice; keep one")
            elif key is not _FAILED and value is not _FAILED:
                entries[key] = value
        return entries

    def _list(self, raw: Any, item: Shape, spot: Spot) -> Any:
        if item.scalars == [float] and set(map(type, raw)) <= {float}:
            return raw
        start, items = len(self.problems), list[Any]()
        if faults := getattr(raw, "problems", []):
            self._fail(spot, *faults)
        for written in raw:
            address, place = (*spot.address, len(items)), place_of(written)
            if item.model:
                place = place or f"{spot.key}, row {len(items) + 1}"
                inner = Spot(address, place, _row_name(written))
            else:
                inner = Spot(address, place or spot.place, spot.row, spot.key)
            self.places[address] = inner.where
            if item.model and isinstance(written, Mapping):
                value = self.model(written, item.model, inner, getattr(raw, "absent", []))
            elif item.model and not isinstance(written, item.model):
                value = self._refuse(inner._replace(key=f"a row of {spot.key}"), written, _expected(item))
            else:
                value = self.value(written, item, inner)
            if value is not _FAILED:
                items.append(value)
            if len(self.problems) - start > PROBLEMS_PER_TABLE:
                return self._fail(spot, f"{place_of(raw) or spot.key}: has more problems than these")
        return items if item.model or len(items) == len(raw) else _FAILED

    def model(self, raw: Any, model: type[Model], spot: Spot, absent: list[str] | None = None) -> Model:
        """Return a mapping as a model. ``absent`` are required keys whose lack has been reported already."""
        if isinstance(raw, model):
            return raw
        layout = layout_of(model)
        mark: DecimalMark = raw.mark if isinstance(raw, Keys) else "."
        values: dict[str, Any] = {}
        given: dict[str, tuple[Any, Spot]] = {}
        excused = set(absent or ())
        for written, item in dict(raw).items():
            key = layout.find(written)
            inner = spot.under(key or tidy(str(written)), place_of(written) or place_of(item))
            if key is None:
                advice = way_out(str(written), layout.shapes)
                if item is None and str(written)[:1].isdigit():
                    advice = "; inside { } a comma ends a value, so write numbers without one"
                excused.add(advice.removeprefix("; did you mean ").removesuffix("?"))
                self._fail(inner, f"{inner.where}: {shown(inner.key)} is not a known key{advice}")
            elif key in given:
                self._fail(inner, f"{inner.where}: {inner.key} is given twice; keep one")
            else:
                given[key], shape = (item, inner), layout.shapes[key]
                if inner.place != spot.place or not spot.row:
                    self.places[inner.address] = inner.where
                empty = isinstance(item, str) and not item
                if not empty and (item is not None or shape.nullable):
                    values[key] = self.value(item, shape, inner, mark)
        excused.update(key for key, value in values.items() if value is _FAILED)
        values = {key: value for key, value in values.items() if value is not _FAILED}
        try:
            return model.model_validate(values)
        except ValidationError as refusal:
            for error in refusal.errors():
                key = str(error["loc"][0]) if error["loc"] else ""
                if key not in excused:
                    self._report(error, key, layout.shapes.get(key, Shape()), given.get(key), spot)
                excused.add(key)
                values.pop(key, None)
        self._damage(spot)
        return model.model_construct(**(dict.fromkeys(layout.required) | values))

    def _report(self, error: Any, key: str, shape: Shape, given: tuple[Any, Spot] | None, spot: Spot) -> None:
        if not key:
            self._fail(spot, f"{spot.where}: {spot.key + ': ' if spot.key else ''}{_advice(error, shape)}")
        elif given is None or error["type"] == "missing":
            inner = given[1] if given else spot.under(key, "")
            self._fail(inner, f"{inner.where}: {inner.key} is missing; {_expected(shape).replace('single ', '')}")
        else:
            written, inner = given
            self._refuse(inner, error["input"] if len(error["loc"]) > 1 else written, _advice(error, shape))


@lru_cache(maxsize=64)
def _installed_table(open_table: Callable, name: str, folder: Path, shape: Shape, spot: Spot) -> tuple[Any, Reading]:
    """Return a table and its reading. Its rows are frozen, so documents may share them."""
    reading = Reading(open_table)
    return reading.value(Text(name, spot.place, folder), shape, spot), reading
