"""The one palette."""

from typing import Any

# Okabe and Ito's colours, which stay apart under the common colour-vision deficiencies.
# Their yellow is left out: it cannot be seen as a thin line on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
DASHES = ("-", "--", ":", "-.")
INK = "#222222"
GREY = "#8A9099"
GRID = "#E6E8EB"
COLORMAP = "viridis"


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of a figure's `index`-th line, as keywords for `Axes.plot`."""
    lap, place = divmod(index, len(PALETTE))
    return {"color": PALETTE[place], "linestyle": DASHES[lap % len(DASHES)]}


def shades(count: int) -> list[str]:
    """Colours from light to dark, for lines that stand for rising values of one quantity."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    scale = colormaps[COLORMAP]
    return [to_hex(scale(0.82 * (count - 1 - index) / max(count - 1, 1))) for index in range(count)]
