"""Boxes and labelled arrows. All lengths are in inches."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Sequence
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from fracepi.plots._layers import Place, layered
from fracepi.plots._layout import blank_figure, shortened
from fracepi.plots._style import GREY, INK, PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Point = tuple[float, float]

_HALF_HEIGHT = 0.2
_LETTER = 0.062
_MOST_LABELLED = 60
_STYLES: dict[str, dict[str, Any]] = {
    "flow": {"color": "#4A5058", "linewidth": 1.1},
    "infection": {"color": PALETTE[1], "linewidth": 1.8},
    "shedding": {"color": PALETTE[2], "linewidth": 1.1, "linestyle": (0, (4, 2))},
}
_KEY = {"infection": "new infection", "shedding": "shedding"}


class Arrow(NamedTuple):
    """`source` or `target` is None for the outside. `kind` is "flow", "infection" or "shedding"."""

    source: str | None
    target: str | None
    label: str
    kind: str


def diagram(boxes: Sequence[str], marked: Collection[str], arrows: Sequence[Arrow]) -> Figure:
    """A flow diagram from left to right, with the `marked` boxes shown as infected."""
    labelled = len(arrows) <= _MOST_LABELLED
    arrows = [arrow._replace(label=_wrapped(arrow.label) if labelled else "") for arrow in arrows]
    inner = [arrow for arrow in arrows if arrow.source and arrow.target and arrow.source != arrow.target]
    places, routes = layered(boxes, [(arrow.source or "", arrow.target or "") for arrow in inner])
    half_width = max(0.25, 0.1 + 0.048 * max(len(shortened(name, 16)) for name in boxes))
    gaps = [0.6 if labelled else 0.3] * max(column for column, _ in places.values())
    for arrow, route in zip(inner, routes, strict=True):
        column = min(place[0] for place in _labelled_step(route))
        gaps[column] = max(
            gaps[column], 0.45 + _LETTER * max(map(len, arrow.label.split("\n"))) if labelled else 0
        )
    across = [0.0, *accumulate(gap + 2 * half_width for gap in gaps)]
    pitch = 1.2 if labelled else 0.75

    def point(place: Place) -> Point:
        return across[place[0]], -pitch * place[1]

    depth = pitch * max(row for _, row in [*places.values(), *(place for route in routes for place in route)])
    side = half_width + 0.5
    width, height = max(across[-1] + 2 * side, 4.0), depth + 1.7
    drawing = blank_figure(size=(width, height + 0.35))
    axes = drawing.add_axes((0, 0.35 / (height + 0.35), 1, height / (height + 0.35)))
    axes.set(xlim=((across[-1] - width) / 2, (across[-1] + width) / 2), ylim=(-depth - 0.85, 0.85))
    axes.set_axis_off()
    for name, place in places.items():
        _box(axes, point(place), half_width, shortened(name, 16), name in marked)
    ports = _ports(routes)
    for number, (arrow, route) in enumerate(zip(inner, routes, strict=True)):
        points = [point(place) for place in route]
        for end in (0, -1):
            outwards = (1 if route[-1][0] > route[0][0] else -1) * (1 if end == 0 else -1)
            points[end] = (points[end][0] + outwards * half_width, points[end][1] + ports[number, end])
        _curve(axes, points, half_width, arrow)
    for arrow in arrows:
        if not (arrow.source and arrow.target):
            _stub(axes, point(places[arrow.source or arrow.target or ""]), arrow, 0.36 if labelled else 0.16)
    _key(drawing, bool(marked), {arrow.kind for arrow in arrows})
    return drawing


def _wrapped(label: str) -> str:
    """At most three short lines, broken after an operator."""
    lines = textwrap.wrap(
        label.replace(" ", "\0").replace("·", "· ").replace("\0+\0", "\0+ ").replace("/", "/ "),
        22,
        break_on_hyphens=False,
    )
    lines = [line.replace("\0+ ", "\0+\0").replace(" ", "").replace("\0", " ") for line in lines]
    return "\n".join(lines if len(lines) <= 3 else [*lines[:2], "…"])


def _labelled_step(route: Sequence[Any]) -> Sequence[Any]:
    middle = (len(route) - 1) // 2
    return route[middle : middle + 2]


def _ports(routes: Sequence[Sequence[Place]]) -> dict[tuple[int, int], float]:
    """How far above a box's middle each arrow meets it, so that arrows on one side stay apart."""
    sides: dict[tuple[Place, int], list[tuple[float, int, int]]] = {}
    for number, route in enumerate(routes):
        for end, beside in ((0, 1), (-1, -2)):
            sides.setdefault((route[end], route[beside][0]), []).append((route[beside][1], number, end))
    ports = {}
    for arrows in sides.values():
        spacing = min(0.16, 1.5 * _HALF_HEIGHT / max(len(arrows) - 1, 1))
        for rank, (_, number, end) in enumerate(sorted(arrows)):
            ports[number, end] = spacing * ((len(arrows) - 1) / 2 - rank)
    return ports


def _box(axes: Axes, centre: Point, half_width: float, name: str, is_marked: bool) -> None:
    from matplotlib.patches import FancyBboxPatch

    corner = (centre[0] - half_width, centre[1] - _HALF_HEIGHT)
    axes.add_patch(
        FancyBboxPatch(
            corner,
            2 * half_width,
            2 * _HALF_HEIGHT,
            "round,pad=0,rounding_size=0.07",
            **_box_style(is_marked),
        )
    )
    axes.text(*centre, name, ha="center", va="center", fontsize=10.5, color=INK)


def _box_style(is_marked: bool) -> dict[str, Any]:
    return {
        "facecolor": "#FBE6D8" if is_marked else "#E1EEF6",
        "edgecolor": PALETTE[is_marked],
        "linewidth": 1.2,
    }


def _curve(axes: Axes, points: Sequence[Point], half_width: float, arrow: Arrow) -> None:
    """Level through each column that it passes, and an S-shaped bend in each gap."""
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    reach = half_width if points[-1][0] > points[0][0] else -half_width
    stops = [points[0], *((x + side * reach, y) for x, y in points[1:-1] for side in (-1, 1)), points[-1]]
    vertices = [stops[0]]
    for (x0, y0), (x1, y1) in pairwise(stops):
        vertices += [(0.6 * x0 + 0.4 * x1, y0), (0.4 * x0 + 0.6 * x1, y1), (x1, y1)]
    # The head is drawn alone, on a straight piece, so that it is solid and level.
    tip = stops[-1]
    axes.add_patch(
        FancyArrowPatch(
            path=Path(vertices, [Path.MOVETO] + [Path.CURVE4] * (len(vertices) - 1)),
            arrowstyle="-",
            **_STYLES[arrow.kind],
        )
    )
    _straight(axes, (tip[0] - 0.3 * reach, tip[1]), tip, _STYLES[arrow.kind]["color"])
    start = 2 * ((len(points) - 1) // 2)
    (x0, y0), (x1, y1) = stops[start : start + 2]
    is_level = abs(y1 - y0) < 0.15
    lift = (0.04 if reach > 0 else -0.04) if is_level else 0
    _label(
        axes,
        ((x0 + x1) / 2, (y0 + y1) / 2 + lift),
        arrow.label,
        "center" if not lift else "bottom" if lift > 0 else "top",
    )


def _straight(axes: Axes, tail: Point, tip: Point, colour: str) -> None:
    from matplotlib.patches import FancyArrowPatch

    axes.add_patch(
        FancyArrowPatch(
            tail, tip, arrowstyle="-|>", mutation_scale=11, shrinkA=0, shrinkB=0, color=colour, linewidth=1
        )
    )


def _stub(axes: Axes, centre: Point, arrow: Arrow, length: float) -> None:
    """An inflow comes from above, and an outflow leaves below."""
    x, y = centre
    colour = GREY if arrow.kind == "flow" else _STYLES[arrow.kind]["color"]
    length *= 0.6
    if arrow.source is None:
        _straight(axes, (x, y + _HALF_HEIGHT + length), (x, y + _HALF_HEIGHT), colour)
        _label(axes, (x, y + _HALF_HEIGHT + length + 0.02), arrow.label, "bottom")
    else:
        _straight(axes, (x, y - _HALF_HEIGHT), (x, y - _HALF_HEIGHT - length), colour)
        _label(axes, (x, y - _HALF_HEIGHT - length - 0.01), arrow.label, "top")


def _label(axes: Axes, at: Point, text: str, anchor: str) -> None:
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.8, "alpha": 0.9}
    if text:
        axes.text(*at, text, ha="center", va=anchor, fontsize=8, color=INK, bbox=backing, linespacing=1.1)


def _key(drawing: Figure, any_marked: bool, kinds: Collection[str]) -> None:
    from matplotlib.artist import Artist
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    entries: dict[str, Artist] = {"infected": Patch(**_box_style(True))} if any_marked else {}
    entries |= {text: Line2D([], [], **_STYLES[kind]) for kind, text in _KEY.items() if kind in kinds}
    drawing.set_layout_engine("none")
    if entries:
        drawing.legend(entries.values(), entries, loc="lower center", ncols=3, frameon=False, fontsize=9)
