"""The pieces in which a result describes itself, once, for the terminal, a notebook, HTML and LaTeX.

Every string here is plain text, which each renderer escapes; only `Math.latex` is markup.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str
    tone: Literal["plain", "key", "warning"] = "plain"


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""


@dataclass(frozen=True)
class Math:
    """One displayed formula, with the plain text that a terminal shows in its place."""

    latex: str
    text: str


@dataclass(frozen=True)
class Plot:
    """A figure that is drawn only by renderers that can show it."""

    draw: Callable[[], Figure]
    caption: str = ""


Block = Heading | Text | Table | Math | Plot


def cell_text(value: object) -> str:
    """A table cell as people read it: six significant digits, whole counts in full."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        number = float(value)
        if math.isnan(number):
            return "–"
        return f"{number:.0f}" if 1e5 <= abs(number) < 1e12 else f"{number:.6g}"
    return str(value)
