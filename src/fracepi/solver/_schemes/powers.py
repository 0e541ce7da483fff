"""Sums of powers of time, and series whose terms are such sums.

If y is the series y[0] + y[1] + ..., then the terms of the series f(y) are Adomian's polynomials. Sums,
products and quotients of series give them by recurrence, one term after another.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.solver._kernels import Floats

# Exponents are counted in these units, so that equal ones are found to be equal.
_UNIT = 10**15


class Powers(NamedTuple):
    """The sum of coefficient * t^exponent."""

    units: NDArray[np.int64]
    coefficients: Floats

    @staticmethod
    def single(coefficient: float, exponent: float = 0.0) -> Powers:
        return Powers(np.array([round(exponent * _UNIT)]), np.array([coefficient], dtype=float))

    @property
    def exponents(self) -> Floats:
        return self.units / _UNIT

    def times(self, other: Powers) -> Powers:
        """Equal exponents are left for `added` to join."""
        return Powers(
            (self.units[:, None] + other.units).ravel(),
            (self.coefficients[:, None] * other.coefficients).ravel(),
        )

    def scaled(self, factor: float | Floats) -> Powers:
        return Powers(self.units, self.coefficients * factor)

    def at(self, t: Floats) -> Floats:
        return np.asarray(t[:, None] ** self.exponents @ self.coefficients)


NOTHING = Powers(np.empty(0, dtype=np.int64), np.empty(0))


def added(parts: Sequence[Powers]) -> Powers:
    units, place = np.unique(np.concatenate([part.units for part in parts]), return_inverse=True)
    sums = np.bincount(place, np.concatenate([part.coefficients for part in parts]), len(units))
    return Powers(units[sums != 0], sums[sums != 0].astype(float))


Series = list[Powers]


class Recurrences:
    """Series made from other series. `advance` gives each its next term, once its inputs have theirs."""

    def __init__(self) -> None:
        self._rules: list[tuple[Series, Callable[[int], Powers]]] = []
        self.work = 0

    def advance(self) -> None:
        for series, term in self._rules:
            series.append(term(len(series)))

    def only(self, term: Powers, place: int = 0) -> Series:
        """The series that has one term."""
        return self._define([], lambda k: term if k == place else NOTHING)

    def combination(self, parts: Sequence[tuple[float, Series]]) -> Series:
        return self._define([], lambda k: added([series[k].scaled(factor) for factor, series in parts]))

    def product(self, left: Series, right: Series) -> Series:
        return self._define([], lambda k: self._convolved(left, right, k, k + 1))

    def quotient(self, top: Series, bottom: Series) -> Series:
        """The first term of any series is a constant, so it can be divided by."""
        result: Series = []

        def term(k: int) -> Powers:
            remainder = added([top[k], self._convolved(result, bottom, k, k).scaled(-1.0)])
            return remainder.scaled(1 / bottom[0].coefficients.sum())

        return self._define(result, term)

    def _convolved(self, left: Series, right: Series, k: int, count: int) -> Powers:
        pairs = ((left[j], right[k - j]) for j in range(count))
        products = [one.times(other) for one, other in pairs if len(one.units) and len(other.units)]
        self.work += sum(len(product.units) for product in products)
        return added([NOTHING, *products])

    def _define(self, series: Series, term: Callable[[int], Powers]) -> Series:
        self._rules.append((series, term))
        return series
