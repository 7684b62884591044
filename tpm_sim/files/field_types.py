"""What a pydantic field accepts, in the terms that a reader of text needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from tpm_sim.files.text import heading_key

INDEX_COLUMNS = ("year", "week", "weather_year", "hour", "persistence")
"""The columns of a wide table that the user does not name."""

_MULTIPLIERS = ("factor", "weight", "share", "rate", "ratio", "margin", "fraction")


@dataclass(eq=False)
class Shape:
    """The forms that a value may take. A union has several."""

    scalars: list[Any] = field(default_factory=list)
    choices: list[Any] = field(default_factory=list)
    model: type[BaseModel] | None = None
    item: "Shape | None" = None  # of a list
    key: "Shape | None" = None  # of a mapping
    entry: "Shape | None" = None
    nullable: bool = False
    fraction: bool = False  # may be written as a percentage
    is_name: bool = False  # text that may not be empty, whose spacing is tidied; other text is kept as written

    @property
    def row_model(self) -> type[BaseModel] | None:
        """The model of a row, if this is a table of rows."""
        return self.item.model if self.item else None

    @property
    def is_wide_table(self) -> bool:
        """Whether this is a table of numbers whose columns the user names."""
        return bool(self.entry and self.entry.item and self.entry.item.scalars == [float])


def _constrain(shape: Shape, constraints: Sequence[Any]) -> Shape:
    for constraint in constraints:
        shape.fraction |= 1 in (getattr(constraint, "le", None), getattr(constraint, "lt", None))
        shape.is_name |= hasattr(constraint, "min_length")
        _constrain(shape, getattr(constraint, "metadata", ()))
    return shape


def shape_of(annotation: Any, shape: Shape | None = None) -> Shape:
    """Return the shape of a type, added to ``shape`` if one is given."""
    shape = shape or Shape()
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Annotated:
        shape_of(arguments[0], _constrain(shape, arguments[1:]))
    elif origin in (Union, UnionType):
        for argument in arguments:
            shape_of(argument, shape)
    elif origin is Literal:
        shape.choices += arguments
    elif origin is NoneType:
        shape.nullable = True
    elif origin in (list, tuple, set, frozenset, Sequence):
        shape.item = shape_of(arguments[0] if arguments else Any, Shape(fraction=shape.fraction))
    elif origin in (dict, Mapping):
        key, entry = arguments or (str, Any)
        shape.key, shape.entry = shape_of(key), shape_of(entry, Shape(fraction=shape.fraction))
    elif isinstance(origin, type) and issubclass(origin, BaseModel):
        shape.model = origin
    else:
        shape.scalars.append(annotation)
    return shape


@dataclass(frozen=True)
class Layout:
    """A model's keys, as users write them."""

    shapes: dict[str, Shape]
    required: list[str]
    spellings: dict[str, str]  # heading_key of a key, or of the attribute behind it -> the key
    attributes: dict[str, str]

    def find(self, written: object) -> str | None:
        """Return the key that some text stands for, whatever its letter case and spaces."""
        return str(written) if written in self.shapes else self.spellings.get(heading_key(str(written)))


@cache
def layout_of(model: type[BaseModel]) -> Layout:
    """Return a model's keys."""
    layout = Layout({}, [], {}, {})
    for attribute, info in model.model_fields.items():
        key = info.alias or attribute
        shape = Shape(fraction=attribute.rpartition("_")[2] in _MULTIPLIERS or attribute == "profiles")
        layout.shapes[key] = shape_of(info.annotation, _constrain(shape, info.metadata))
        layout.spellings.update({heading_key(attribute): key, heading_key(key): key})
        layout.attributes[key] = attribute
        if info.is_required():
            layout.required.append(key)
    return layout
