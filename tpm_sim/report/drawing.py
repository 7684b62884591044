"""Matplotlib figures as inline SVG, in the pages' style, with users' text kept as it was typed."""

import io
import re
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec
from xml.etree import ElementTree

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

Arguments = ParamSpec("Arguments")

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6b5ca5", "#8c959f")
"""Mostly Okabe and Ito's palette, which colour-blind readers can tell apart."""
INK, MUTED, RULE = "#1c2733", "#566573", "#dde3e9"

STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "tpm-sim",
    "figure.figsize": (7.2, 3.4),
    "figure.constrained_layout.use": True,
    "font.size": 9.5,
    "text.color": INK,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": RULE,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
}
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def as_svg(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Markup]:
    """Make a function that returns a ``Figure`` draw in the pages' style and return the figure as SVG.

    Dollar signs are never mathematics, so a logarithmic axis needs a plain formatter.
    """

    @wraps(draw)
    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Markup:
        buffer = io.StringIO()
        with mpl.rc_context(), warnings.catch_warnings():
            mpl.rcdefaults()
            mpl.rcParams.update(STYLE)
            warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser sets the text, in its own fonts.
            draw(*args, **kwargs).savefig(buffer, format="svg")
        return _inline(buffer.getvalue())

    return drawn


def shorten(label: object, limit: int = 34) -> str:
    """Return a label on one line and short enough to leave room for the plot."""
    text = " ".join(str(label).split())
    return text if len(text) <= limit else text[: limit - 1] + "\N{HORIZONTAL ELLIPSIS}"


def _inline(document: str) -> Markup:
    """Drop what belongs to a separate file: namespaces, metadata, a global style and ids that every figure repeats."""
    root = ElementTree.fromstring(NOT_XML.sub(" ", document))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        if element.tag == "g":
            element.attrib.pop("id", None)
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if child.tag not in ("metadata", "style")]
    root.set("style", f"--width: {root.attrib.pop('width')}")
    del root.attrib["height"]
    return Markup(ElementTree.tostring(root, encoding="unicode"))
