"""The studies' own figures. All others are those of the library's results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from fracepi.inference import Estimate

Array = NDArray[Any]
Lines = Mapping[str, tuple[Array, Array]]

DAYS = "Time (days)"
_DASHES = ("-", "--", "-.", ":")


class Panel(NamedTuple):
    """Lines by their labels. Times are numbers or dates.

    `counts` are drawn as dots. `adaptive` is drawn as a broad band, which shows behind a line that lies on it.
    """

    title: str
    ylabel: str
    lines: Lines
    counts: tuple[Array, Array] | None = None
    adaptive: tuple[Array, Array] | None = None
    log: bool = False
    mark_ends: bool = False


def side_by_side(*panels: Panel) -> Figure:
    """A label has the same colour in every panel."""
    labels = list(dict.fromkeys(label for panel in panels for label in panel.lines))
    size = (4.6, 3.3) if len(panels) > 1 else None
    drawing, grid = plots.panels(len(panels), columns=min(len(panels), 3), panel_size=size)
    for axes, panel in zip(grid, panels, strict=True):
        _lines(axes, panel, labels)
    plots.legend(drawing)
    return drawing


def _lines(axes: Axes, panel: Panel, labels: Sequence[str]) -> None:
    if panel.counts is not None:
        axes.plot(*panel.counts, "o", color=plots.GREY, markersize=3, label="reported")
    if panel.adaptive is not None:
        axes.plot(*panel.adaptive, "-", color=plots.GREY, alpha=0.45, linewidth=5, label="adaptive solver")
    for label, (t, values) in panel.lines.items():
        style = _style(labels.index(label))
        axes.plot(t, values, linewidth=1.8, label=label, **style)
        if panel.mark_ends:
            axes.plot(t[-1], values[-1], "o", color=style["color"], zorder=3)
    times = np.concatenate([t for t, _ in panel.lines.values()])
    plots.time_axis(axes, np.sort(times))
    axes.set(xlabel="" if times.dtype.kind == "M" else DAYS, ylabel=panel.ylabel)
    if panel.log:
        axes.set_yscale("log", nonpositive="mask")
    _title(axes, panel.title)


def _style(place: int) -> dict[str, Any]:
    """Dashes as well as colours, since these lines often lie on one another."""
    return plots.line_style(place) | {"linestyle": _DASHES[place % len(_DASHES)]}


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, fontsize=10, fontweight="bold", loc="left")


def relabelled(draw: Callable[[], Figure], title: str, labels: Mapping[str, str]) -> Figure:
    """A result's figure in the paper's words: `labels` gives new names for its axes."""
    from matplotlib.text import Text

    drawing = draw()
    names = {drawing.get_suptitle(): title, **labels}
    for text in drawing.findobj(Text):
        if text.get_text() in names:
            text.set_text(names[text.get_text()])
    return drawing


def on_log_scale(draw: Callable[[], Figure]) -> Figure:
    """Linear below 1, so that a count of 0 still shows."""
    drawing = draw()
    for axes in drawing.axes:
        low, top = axes.dataLim.intervaly
        axes.set_yscale("symlog", linthresh=1, linscale=0.3)
        axes.set_ylim(low / 1.5 if low > 1 else -0.3, 1.5 * top)
    return drawing


def families_alike(t: Array, series: Mapping[str, Mapping[str, Array]], ylabel: str) -> Figure:
    """A panel of orders for each title, all on one scale."""
    drawing = plots.families(t, series, xlabel=DAYS, ylabel=ylabel, legend_title="Order", ordered=True)
    drawing.set_size_inches(9.2, 3.6)
    top = max(axes.get_ylim()[1] for axes in drawing.axes)
    for axes, title in zip(drawing.axes, series, strict=True):
        axes.set_ylim(top=top)
        _title(axes, title)
    return drawing


def scheme_and_errors(runs: Panel, steps: Sequence[float], errors: Mapping[str, Sequence[float]]) -> Figure:
    drawing, (left, right) = plots.panels(2, panel_size=(4.6, 3.3))
    _lines(left, runs, list(runs.lines))
    for place, (label, values) in enumerate(errors.items(), len(runs.lines)):
        right.loglog(steps, values, marker="o+s"[place % 3], fillstyle="none", label=label, **_style(place))
    right.set_xticks(steps, [f"{step:g}" for step in steps])
    right.set_xticks([], minor=True)
    low, high = np.log10([min(map(min, errors.values())), max(map(max, errors.values()))])
    decades = 10.0 ** np.arange(np.floor(low), np.ceil(high) + 1)
    right.set_yticks(decades, [f"{100 * share:g}%" for share in decades])
    right.tick_params(which="minor", labelleft=False)
    right.set(xlabel="Step (days)", ylabel="Largest error / largest value")
    _title(right, "Error against the adaptive solver")
    plots.legend(drawing)
    return drawing


def errors_by_order(
    orders: Sequence[float], errors: Mapping[str, tuple[Array, Sequence[float]]], refitted: float, title: str
) -> Figure:
    """For each kernel the computed and the published errors, above that of the refitted ordinary model."""
    drawing, axes = plots.figure(xlabel="Order", ylabel="Error (cases)", title=title)
    for place, (label, (computed, _)) in enumerate(errors.items()):
        axes.plot(orders, computed, linewidth=1.8, label=f"{label}, computed", **_style(place))
    published = np.ravel([own for _, own in errors.values()])
    axes.plot(np.tile(orders, len(errors)), published, "o", color=plots.INK, mfc="none", label="published")
    axes.plot(1, refitted, "D", color=plots.PALETTE[3], markersize=8)
    text = f"Order 1 with three values refitted: {refitted:,.0f}"
    axes.annotate(text, (1, refitted), (-10, 0), textcoords="offset points", ha="right", va="center")
    axes.set_ylim(bottom=0)
    plots.legend(drawing)
    return drawing


def intervals(truth: Mapping[str, float], fits: Mapping[str, Mapping[str, Estimate]]) -> Figure:
    """A panel for each fit: every estimate with its interval, beside the true value."""
    drawing, grid = plots.panels(len(fits), columns=2, xlabel="Order", panel_size=(4.4, 2.9))
    rows = np.arange(len(truth))
    for axes, (title, estimates) in zip(grid, fits.items(), strict=True):
        value, low, high = np.array([estimates[name] for name in truth]).T
        axes.hlines(rows, low, high, color=plots.PALETTE[0], linewidth=2, label="95% interval")
        axes.plot(value, rows, "o", color=plots.PALETTE[0], markersize=4, label="estimate")
        axes.plot(list(truth.values()), rows, "|", color=plots.PALETTE[1], markersize=13, mew=2, label="true")
        axes.set_yticks(rows, [name.removeprefix("order.") for name in truth])
        axes.set(xlim=(0.48, 1.02), ylim=(len(rows) - 0.4, -0.6))
        _title(axes, title)
    plots.legend(drawing)
    return drawing


def tallies(counts: Mapping[str, Mapping[str, int]]) -> Figure:
    drawing, axes = plots.figure(xlabel="Published claims", size=(7.5, 1.4 + 0.4 * len(counts)))
    rows, left = np.arange(len(counts)), np.zeros(len(counts))
    for verdict, colour in zip(next(iter(counts.values())), (*plots.PALETTE[:2], plots.GREY), strict=True):
        widths = np.array([tally[verdict] for tally in counts.values()])
        if widths.any():
            bars = axes.barh(rows, widths, left=left, height=0.62, color=colour, label=verdict)
            axes.bar_label(bars, [str(width or "") for width in widths], label_type="center", color="white")
        left = left + widths
    axes.set_yticks(rows, list(counts))
    axes.invert_yaxis()
    axes.grid(False)
    axes.locator_params(axis="x", integer=True)
    plots.legend(drawing)
    return drawing
