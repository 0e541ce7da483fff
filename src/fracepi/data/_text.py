"""Finding the separator of a text file."""

import re
from dataclasses import dataclass

import numpy as np

from fracepi.data._cells import Grid, text_of
from fracepi.data._delimited import DelimitedGrid
from fracepi.data._kinds import Kind, kind_of

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

# What may part the columns of a spaced table, from the most cautious: wide gaps only (so that cells can hold
# spaces), any gap but that before a time of day, any gap.
_GAPS = (rb"[ \t]{2,}|\t", rb"[ \t]++(?!\d\d?:\d\d)", rb"[ \t]+")
_SAMPLE_LINES = 150


@dataclass(frozen=True)
class _Trial:
    """A sample split one way: how much of it became dates and numbers, and how many rows are alike."""

    typed: int
    regular: int


def split_text(data: bytes, separator: str | None) -> Grid:
    data = _plain_lines(data)
    sample = _sample(data)
    separator = separator or _detect(sample)
    if separator != " ":
        return DelimitedGrid(data, separator)
    grid = DelimitedGrid(_tabbed(data, _best_gap(sample)[0]), "\t")
    grid.separator = " "
    return grid


def _plain_lines(data: bytes) -> bytes:
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    return re.sub(rb"\r(?!\r?\n)", b"\n", data) if b"\r" in data else data


def _sample(data: bytes) -> bytes:
    lines = data[: 1 << 19].split(b"\n")
    whole = lines if len(data) <= 1 << 19 else lines[:-1]
    kept = [line for line in whole if line.strip() and not line.startswith(b"#")]
    while len(kept) > 8 and sum(map(len, kept[:_SAMPLE_LINES])) > 1 << 15:
        kept = kept[: min(len(kept), _SAMPLE_LINES) // 2]
    return b"\n".join(kept[:_SAMPLE_LINES]) + b"\n"


def _detect(sample: bytes) -> str:
    """The separator that leaves most of the text as dates and numbers.

    Spaces must win clearly, as they also cut numbers out of labels and notes.
    """
    if declared := re.match(rb'"?sep=([,;|\t])"?\r?\n', sample):
        return declared[1].decode()
    scores = {mark: _trial(DelimitedGrid(sample, mark)).typed for mark in "\t;|," if ord(mark) in sample}
    best = max(scores, key=scores.__getitem__, default=",")
    spaced = _best_gap(sample)[1].typed
    return " " if spaced and spaced >= 2 * scores.get(best, 0) and not _everywhere(sample, best) else best


def _everywhere(sample: bytes, mark: str) -> bool:
    """Whether nearly every line has the mark, other than as a comma inside a number."""
    lines = sample.splitlines()
    pattern = rb",(?!\d)|(?<!\d),|\d{4},|,\d{4}" if mark == "," else re.escape(mark.encode())
    return mark != "\t" and sum(bool(re.search(pattern, line)) for line in lines) > 0.8 * len(lines)


def _best_gap(sample: bytes) -> tuple[bytes, _Trial]:
    trials = {gap: _trial(DelimitedGrid(_tabbed(sample, gap), "\t")) for gap in _GAPS}
    enough = 0.7 * max(trial.typed for trial in trials.values())
    return max(trials.items(), key=lambda item: (item[1].typed >= enough, item[1].regular))


def _trial(grid: Grid) -> _Trial:
    rows = np.flatnonzero(grid.widths > 1)
    if not len(rows):
        return _Trial(0, 0)
    width = int(np.bincount(grid.widths[rows]).argmax())
    cells = grid.take(rows, range(width))
    sizes = cells.map(lambda cell: (len(text_of(cell)) + 1) * (kind_of(cell) >= Kind.NUMBER), int)
    return _Trial(int(sizes.sum()), int(np.count_nonzero(grid.widths == width)))


def _tabbed(data: bytes, gap: bytes) -> bytes:
    data = b"\n".join(line.strip() for line in data.split(b"\n"))
    if b'"' not in data:
        return re.sub(gap, b"\t", data)
    return re.sub(rb'("[^"\n]*")|' + gap, lambda found: found[1] or b"\t", data)
