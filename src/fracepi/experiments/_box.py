"""Ranges of values, as the image of the unit cube in which samplers and optimisers work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracepi.experiments._evaluator import Floats


class Range(NamedTuple):
    low: float
    high: float
    log: bool = False


class Box:
    def __init__(self, ranges: Sequence[Range]) -> None:
        self.low, self.high, self.log = (np.array(column) for column in zip(*ranges, strict=True))
        self._start = self._straightened(self.low)
        self._width = self._straightened(self.high) - self._start

    def values(self, unit: Floats) -> Floats:
        """0 and 1 give the ends exactly."""
        straight = self._start + unit * self._width
        values = np.clip(np.where(self.log, np.exp(straight * self.log), straight), self.low, self.high)
        return np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, values))

    def unit(self, values: Floats) -> Floats:
        straight = self._straightened(np.clip(values, self.low, self.high))
        return (straight - self._start) / np.where(self._width > 0, self._width, 1.0)

    def magnitudes(self, unit: Floats) -> Floats:
        """How far in the cube each value must move to change by its own size, or the whole way."""
        sizes = np.where(self.log, 1.0, np.abs(self.values(unit)))
        return np.minimum(sizes / np.where(self._width > 0, self._width, 1.0), 1.0)

    def _straightened(self, values: Floats) -> Floats:
        return np.where(self.log, np.log(np.where(self.log, values, 1.0)), values)
