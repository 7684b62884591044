"""Pages that are one file and ask nothing of the network, and the tables that they share with workbooks.

A page's template extends ``base.html`` and builds its body from the macros in ``parts.html``. All text is escaped.
"""

import base64
import gzip
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib import metadata, resources
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from pydantic_core import to_json

from tpm_sim.files.output import plain_cells
from tpm_sim.report import text
from tpm_sim.version import __version__

Format = Callable[[Any], str]
Columns = dict[str, str | tuple[str, Format]]
"""A frame's columns, each with its heading, and a format if it holds numbers."""
MISSING = "\N{EN DASH}"


class Document(NamedTuple):
    """A report's HTML, and its workbook's sheets by name."""

    page: str
    sheets: dict[str, pd.DataFrame]


def render_page(template: str, **context: Any) -> str:
    """Return the HTML of a template in ``report/templates``."""
    return _environment().get_template(template).render(context)


def packed(value: Any) -> str:
    """Return a value as JSON, or bytes as they are, compressed for an attribute. ``unpack`` in page.js reverses it."""
    content = value if isinstance(value, bytes) else to_json(value, inf_nan_mode="null")
    return base64.b64encode(gzip.compress(content, 5, mtime=0)).decode()


@cache
def _plotly() -> tuple[str, str | None]:
    """Return the script that Plotly's Python package ships, packed, and its licence."""
    script = resources.files("plotly").joinpath("package_data", "plotly.min.js").read_bytes()
    return packed(script), metadata.distribution("plotly").read_text("licenses/LICENSE.txt")


def number(value: float | None, decimals: int = 0, prefix: str = "", suffix: str = "") -> str:
    """Return a number with thousands separators and a true minus sign. What rounds to zero has no sign."""
    if value is None or pd.isna(value):
        return MISSING
    sign = text.MINUS if round(value, decimals) < 0 else ""
    return f"{sign}{prefix}{abs(value):,.{decimals}f}{suffix}"


def dollars(value: float | None, decimals: int = 0) -> str:
    """Return dollars in full, such as $1,234,567."""
    return number(value, decimals, "$")


def millions(value: float | None, decimals: int = 1) -> str:
    """Return dollars in millions, such as $1.2m."""
    return number(None if value is None else value / 1e6, decimals, "$", "m")


def percent(fraction: float | None, decimals: int = 2) -> str:
    """Return a fraction as a percentage, such as 16.58%."""
    return number(None if fraction is None else fraction * 100, decimals, suffix="%")


def points(change: float) -> str:
    """Return a change of allocation in percentage points, with its sign."""
    return "+" * bool(change >= 0.00005) + number(100 * change, 2)


def share(fraction: float) -> str:
    """Return an allocation with two decimals, or four if it would otherwise show as zero, as Table 5 does."""
    return percent(fraction, 4 if 0 < fraction < 0.00005 else 2)


def chance(fraction: float) -> str:
    """Return a probability as a whole percentage, never rounded to a certainty."""
    return ">99%" if 0.99 < fraction < 1 else "<1%" if 0 < fraction < 0.01 else percent(fraction, 0)


def rough_share(fraction: float) -> str:
    """Return a share with one decimal."""
    return percent(fraction, 1)


FRACTIONS = (percent, share, chance, rough_share)


class _Column(NamedTuple):
    """A table's column, ready to show."""

    heading: str
    numeric: bool
    texts: list[str]
    values: list[float | None]  # what it sorts by, and is downloaded as


class Table(NamedTuple):
    """Rows under the headings that a reader sees, and how the page shows each column of numbers."""

    frame: pd.DataFrame
    formats: Mapping[str, Format]

    def sheet(self) -> pd.DataFrame:
        """Return the rows for a workbook: not rounded, and with fractions as percentages."""
        return pd.concat(
            [
                (100 * values).rename(f"{heading} (%)") if self.formats.get(str(heading)) in FRACTIONS else values
                for heading, values in self.frame.items()
            ],
            axis=1,
        )

    def cells(self) -> list[_Column]:
        """Return the columns as a page shows them."""
        return _columns(self.frame, self.formats)

    def lines(self) -> Iterator[str]:
        """Yield the table for the terminal. Its columns of text come first."""
        shown = self.cells()
        rows = zip(*(column.texts for column in shown), strict=True)
        return text.columns(list(self.frame.columns), list(rows), sum(not column.numeric for column in shown))


def select(frame: pd.DataFrame, columns: Mapping[str, str | tuple[str, Format]]) -> Table:
    """Return those of ``columns`` that a frame has, under their headings."""
    headings = {name: shown if isinstance(shown, str) else shown[0] for name, shown in columns.items() if name in frame}
    formats = dict(shown for shown in columns.values() if not isinstance(shown, str))
    return Table(frame[list(headings)].rename(columns=headings).reset_index(drop=True), formats)


def _columns(frame: pd.DataFrame, formats: Mapping[str, Format]) -> list[_Column]:
    return [_column(str(heading), values, formats.get(str(heading))) for heading, values in frame.items()]


def _column(heading: str, values: pd.Series, show: Format | None) -> _Column:
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    show = show or ((lambda value: number(value, 2)) if pd.api.types.is_float_dtype(values) else str)
    cells = plain_cells(values)
    texts = [MISSING if cell is None else show(cell) for cell in cells]
    return _Column(heading, numeric, texts, cells if numeric else [None] * len(cells))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tpm_sim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    formats = {show.__name__: show for show in (number, dollars, millions, percent, points)}
    environment.filters.update(formats, columns=_columns, packed=packed)
    environment.globals.update(formats, version=__version__, plotly=_plotly)
    return environment
