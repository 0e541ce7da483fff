"""Separated text as a grid, indexed in place.

Only the ends of the fields are stored, and a cell becomes a string when it is asked for. Unlike
`pandas.read_csv`, this keeps each row's line number and length, which the checks for shifted rows
need, and does not pay for the columns that nobody reads.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracepi.data._cells import PADDING, Cells, Grid, Indices, Mask

_BLOCK = 1 << 20
_NEWLINE, _RETURN, _QUOTE = b'\n\r"'
_FEW_FIELDS = 50_000
_LONGEST_HASHED = 128
_KEEP_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype=np.uint64)

Positions = NDArray[np.integer[Any]]


class DelimitedGrid(Grid):
    """UTF-8 with no zero bytes, and fields as in RFC 4180. A quote that opens or closes no field is text."""

    def __init__(self, data: bytes, separator: str) -> None:
        self.separator = separator
        self._data = data
        self._bytes = np.frombuffer(data, dtype=np.uint8)
        self._bounds, self._first, self.lines = _index(data, ord(separator))
        self.widths = np.diff(self._first)

    def take(self, rows: Indices, columns: Sequence[int]) -> Cells:
        wanted = np.asarray(columns, dtype=self._first.dtype)
        present = (wanted < self.widths[rows, None]).ravel()
        fields = (self._first[rows, None] + wanted).ravel() * present
        starts = self._bounds[fields] + 1
        ends = np.where(present, self._bounds[fields + 1], starts)
        if len(fields) > _FEW_FIELDS and (ends - starts).max() <= _LONGEST_HASHED:
            codes, examples = _factorize(self._data, starts, ends - starts)
            joined = self._gathered(starts[examples], ends[examples])
        else:
            seen: dict[bytes, int] = {}
            codes = np.array([seen.setdefault(x, len(seen)) for x in self._slices(starts, ends)], np.intp)
            joined = b"\0".join(seen)
        texts = joined.decode().split("\0") if len(codes) else []
        if re.search(rb"[^\0!#-~]", joined):
            texts = [_unquoted(text.strip(PADDING)) for text in texts]
        return Cells(codes, texts)

    def _gathered(self, starts: Positions, ends: Positions) -> bytes:
        """The fields with zero bytes between them, of which the data has none."""
        sizes = ends - starts + 1
        stops = np.cumsum(sizes, dtype=starts.dtype)
        positions = np.repeat(starts - (stops - sizes), sizes)
        positions += np.arange(stops[-1], dtype=starts.dtype)
        chars = self._bytes.take(positions, mode="clip")
        chars[stops - 1] = 0
        return chars[:-1].tobytes()

    def _slices(self, starts: Positions, ends: Positions) -> Iterator[bytes]:
        return map(self._data.__getitem__, map(slice, starts.tolist(), ends.tolist()))

    def blank(self) -> Mask:
        edges = self._bounds[self._first]
        returns = self._bytes[np.maximum(edges[1:] - 1, 0)] == _RETURN
        return np.asarray(np.diff(edges) - returns <= self.widths)

    def hashed(self) -> Mask:
        return np.asarray(self._bytes[self._bounds[self._first[:-1]] + 1] == ord("#"))


def _unquoted(field: str) -> str:
    if field[-1:] != '"':
        return field
    if field[:2] == '="':  # how exports keep a spreadsheet from converting a cell
        field = field[1:]
    return field[1:-1].replace('""', '"').strip(PADDING) if field[0] == '"' and len(field) > 1 else field


def _index(data: bytes, separator: int) -> tuple[Positions, Positions, Positions]:
    """Field k lies between bounds[k] and bounds[k + 1]; row r has fields first[r] to first[r + 1]."""
    kind = np.int32 if len(data) < 2**31 - 2**20 else np.int64
    bounds: list[Positions] = [np.array([-1], kind)]
    first: list[Positions] = [np.array([0], kind)]
    lines: list[Positions] = [np.array([1], kind)]
    fields = line = 0
    for start, block in _blocks(data):
        chars = np.frombuffer(block, dtype=np.uint8)
        marks = np.flatnonzero((chars == separator) | (chars == _NEWLINE))
        breaks = chars[marks] == _NEWLINE
        next_lines = np.arange(np.count_nonzero(breaks)) + line + 2
        line += len(next_lines)
        if _QUOTE in block:
            outside = np.searchsorted(_field_quotes(block, separator), marks) % 2 == 0
            marks, next_lines, breaks = marks[outside], next_lines[outside[breaks]], breaks[outside]
        bounds.append((marks + start).astype(kind))
        first.append((np.flatnonzero(breaks) + fields + 1).astype(kind))
        lines.append(next_lines.astype(kind))
        fields += len(marks)
    return np.concatenate(bounds), np.concatenate(first), np.concatenate(lines)[:-1]


def _blocks(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Runs of whole lines, each ending in a line break that is not inside quotes."""
    start = 0
    while start < len(data):
        end = later = data.find(b"\n", start + _BLOCK) + 1 or len(data)
        quotes = data.count(b'"', start, end) if data.find(b'"', start, end) >= 0 else 0
        while quotes % 2 and later < min(len(data), end + _BLOCK // 16):
            previous, later = later, data.find(b"\n", later) + 1 or len(data)
            quotes += data.count(b'"', previous, later)
        block = data[start : end if quotes % 2 else later]
        yield start, block if block.endswith(b"\n") else block + b"\n"
        start += len(block)


def _field_quotes(block: bytes, separator: int) -> Indices:
    """The positions of the quotes that open and close fields, in turn."""
    chars = np.frombuffer(block, dtype=np.uint8)
    quotes = np.flatnonzero(chars == _QUOTE)
    borders = np.zeros(256, dtype=bool)
    borders[[separator, _NEWLINE, _RETURN, _QUOTE]] = True
    # Index -1, before the first byte, is the line break that ends the block.
    if (
        len(quotes) % 2 == 0
        and borders[chars[quotes[::2] - 1]].all()
        and borders[chars[quotes[1::2] + 1]].all()
    ):
        return quotes
    mark = re.escape(bytes([separator]))
    field = re.compile(rb'(?<![^%b\n]) *+("(?:[^"]++|"")*+")(?= *+[%b\r\n])' % (mark, mark))
    return np.array([p for m in field.finditer(block) for p in (m.start(1), m.end(1) - 1)], dtype=np.intp)


def _factorize(data: bytes, starts: Positions, lengths: Positions) -> tuple[Indices, Indices]:
    """Number the distinct fields, eight bytes at a time, and give the position of one of each."""
    from pandas import factorize

    last = len(data) - 8
    words = np.ndarray((last + 1,), dtype="<u8", buffer=data, strides=(1,))
    codes = np.zeros(len(starts), dtype=np.intp)
    for offset in range(0, int(lengths.max()), 8):
        at = starts + offset
        word = words[np.minimum(at, last)]
        late = np.flatnonzero(at > last)
        word[late] >>= (8 * np.minimum(at[late] - last, 7)).astype(np.uint64)
        word &= _KEEP_BYTES[np.clip(lengths - offset, 0, 8)]
        part, distinct = factorize(word)
        codes = factorize(codes * len(distinct) + part)[0] if offset else part
    examples = np.empty(codes.max() + 1, dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    return codes, examples
