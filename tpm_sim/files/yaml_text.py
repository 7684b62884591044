"""YAML read as text, lists and mappings that know where they were written.

Only a model decides that ``NO`` is a name or ``1e4`` a number.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import yaml

from tpm_sim.errors import InputError
from tpm_sim.files.text import MB, DecimalMark, decode, read_file, shown

YAML_BYTES = 10 * MB
YAML_DEPTH = 30
YAML_VALUES = 1_000_000  # with every alias written out

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TOO_DEEP = f"is nested past the limit of {YAML_DEPTH} levels; check the brackets, and that no alias is inside itself"
_TOO_MANY = f"is past the limit of {YAML_VALUES:,} values, counting each use of an alias; put large tables in CSV files"
_PLAIN_TAGS = {f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "map", "seq")}


class Text(str):
    """A value from a YAML file or an override. A path in it is relative to ``folder``."""

    place: str
    folder: Path
    quoted: bool

    def __new__(cls, text: str, place: str = "", folder: Path = Path(), quoted: bool = False) -> Self:
        self = super().__new__(cls, text)
        self.place, self.folder, self.quoted = place, folder, quoted
        return self


class Keys(dict[Any, Any]):
    """A mapping, or one row of a table. ``mark`` is the decimal mark of its cells."""

    def __init__(self, items: Any = (), place: str = "", mark: DecimalMark = ".") -> None:
        super().__init__(items)
        self.place, self.mark = place, mark


class Items(list[Any]):
    """A list, or the rows of a table file with the faults of its layout."""

    def __init__(self, items: Any = (), place: str = "", problems: Any = ()) -> None:
        super().__init__(items)
        self.place, self.problems = place, list(problems)


def place_of(value: Any) -> str:
    """Return where a value was written, or nothing for one that came from Python."""
    return value.place if isinstance(value, Text | Keys | Items) else ""


def read_yaml(path: Path, problems: list[str]) -> Keys:
    """Return the keys of a YAML file. Repeated keys are added to ``problems``, and other faults are raised."""
    text = decode(read_file(path, YAML_BYTES), str(path))
    document = parse_yaml(text.replace("\xa0", " "), str(path), path.parent, problems)
    if not isinstance(document, Keys):
        raise InputError(f"{path}: {'is empty' if document is None else 'has no keys'}; write lines of key: value")
    return document


def parse_yaml(text: str, label: str, folder: Path, problems: list[str], numbered: bool = True) -> Any:
    """Return the one document in some YAML, which messages call ``label``."""

    def place(mark: Any) -> str:
        return f"{label}, line {mark.line + 1}" if numbered and mark else label

    def value(node: yaml.Node, depth: int) -> Any:
        here = place(node.start_mark)
        if depth > YAML_DEPTH:
            raise InputError(f"{here}: {_TOO_DEEP}")
        if node.tag not in _PLAIN_TAGS:
            raise InputError(f"{here}: the tag {shown(node.tag)} is not supported; remove it, or quote the value")
        if isinstance(node, yaml.ScalarNode):
            null = not node.style and node.value in ("", "~", "null")
            return None if null else Text(node.value.strip(), here, folder, bool(node.style))
        if isinstance(node, yaml.SequenceNode):
            return Items([value(item, depth + 1) for item in node.value], here)
        return _mapping([(value(key, depth + 1), value(item, depth + 1)) for key, item in node.value], here, problems)

    try:
        _check_limits(text, place)  # first, since composing recurses in C
        documents = [found for node in yaml.compose_all(text, _LOADER) if (found := value(node, 1)) is not None]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        context = f", {error.context} at line {error.context_mark.line + 1}" if error.context_mark and numbered else ""
        advice = "check the indentation and brackets, and put quotation marks round text that holds : # or %"
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            advice = "use spaces, not tabs"
        fault = f"is not valid YAML ({error.problem}{context}); {advice}"
        raise InputError(f"{place(error.problem_mark)}: {_TOO_DEEP if 'nesting depth' in fault else fault}") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{label}: holds a control character that YAML does not allow; remove it") from None
    if len(documents) > 1:
        raise InputError(f"{documents[1].place}: a second document starts here; remove the --- above it")
    return documents[0] if documents else None


def _check_limits(text: str, place: Callable[[Any], str]) -> None:
    """Refuse YAML that is too deep or holds too many values, without writing its aliases out."""
    values, opened, sizes = 0, list[tuple[str | None, int]](), dict[str | None, int]()
    for event in yaml.parse(text, _LOADER):
        circular = False
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            values, circular = values + sizes.get(event.anchor, 1), event.anchor in dict(opened)
        else:
            values += isinstance(event, yaml.NodeEvent)
        if circular or len(opened) > YAML_DEPTH or values > YAML_VALUES:
            raise InputError(f"{place(event.start_mark)}: {_TOO_MANY if values > YAML_VALUES else _TOO_DEEP}")


def _mapping(pairs: list[tuple[Any, Any]], place: str, problems: list[str]) -> Keys:
    mapping, seen = Keys(place=place), dict[str, Text]()
    for key, value in pairs:
        if not isinstance(key, Text):
            raise InputError(f"{place_of(key) or place}: a key must be a name; check the brackets")
        if (first := seen.setdefault(key, key)) is not key:
            problems.append(f"{key.place}: {shown(key)} is given twice (also at {first.place}); keep one")
        mapping.setdefault(key, value)
    shared = mapping.pop("<<", Items())
    for source in shared if isinstance(shared, Items) else [shared]:
        if not isinstance(source, Keys):
            raise InputError(f"{seen['<<'].place}: << must be followed by a mapping or its alias")
        mapping |= {key: value for key, value in source.items() if key not in mapping}
    return mapping
