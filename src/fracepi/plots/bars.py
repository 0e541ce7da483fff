"""Horizontal bars with intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fracepi.plots._layout import figure, legend, shortened
from fracepi.plots._style import INK, PALETTE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike


def interval_bars(
    names: Sequence[str],
    series: Mapping[str, ArrayLike],
    *,
    xlabel: str,
    title: str = "",
    span: tuple[float, float] = (0, 1),
) -> Figure:
    """Each series holds (value, low, high) for each name. The axis shows at least `span`."""
    height = 1.6 + len(names) * (0.14 + 0.18 * len(series))
    drawing, axes = figure(xlabel=xlabel, title=title, size=(7.5, max(height, 2.6)))
    thickness = 0.76 / len(series)
    for index, (label, triples) in enumerate(series.items()):
        values, lows, highs = np.asarray(triples, dtype=float).T
        places = np.arange(len(names)) + (index - (len(series) - 1) / 2) * thickness
        axes.barh(places, values, thickness, color=(PALETTE[5], PALETTE[0])[index % 2], label=label)
        axes.hlines(places, lows, highs, color=INK, linewidth=1.2)
        span = (min(span[0], lows.min()), max(span[1], highs.max()))
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_xlim(span[0] - 0.01, span[1] + 0.01)
    axes.set_yticks(range(len(names)), [shortened(name, 24) for name in names])
    axes.set_ylim(len(names) - 0.45, -0.55)
    axes.grid(False, axis="y")
    if len(series) > 1:
        legend(drawing)
    return drawing
