"""The Laplace-Adomian series: y[0] = y0, and y[k+1] = a A[k] + b I^g A[k], with A[k] Adomian's polynomials of f.

Under the Caputo derivative of one order q, term k is a multiple of t^(k q).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracepi.errors import InputError
from fracepi.solver._abi import A, B, G
from fracepi.solver._kernels import Floats
from fracepi.solver._schemes.powers import Powers, Recurrences, Series, added

# Makes the series of each right-hand side from those of time and of the states.
SeriesRates = Callable[[Recurrences, Series, list[Series]], list[Series]]

# The sum has converged while the terms that were left out come to less than this part of each state.
TAIL = 0.1
_FEWEST_JUDGED, _LOOK_AHEAD = 48, 16
# In products of two powers. Each distinct order multiplies their number.
_MOST_WORK, _MOST_EXTRA_WORK = 3e7, 3e6
_LARGEST_COEFFICIENT, _MOST_UNITS = 1e200, 12


@dataclass(frozen=True)
class PartialSum:
    """The sum of the first `count` terms. `series` holds more, for each state, in powers of t / `unit`."""

    series: list[Series]
    count: int
    unit: float
    y0: Floats

    def __call__(self, t: Floats) -> Floats:
        y = np.array([added(terms[: self.count]).at(t / self.unit) for terms in self.series])
        y[:, t == 0] = self.y0[:, None]
        return y

    @cached_property
    def reach(self) -> float:
        """The time up to which the terms shrink and those left out stay below `TAIL`; it may be infinite."""
        t = self.unit * 2.0 ** np.arange(-80, 60, 0.5)
        failed = self._fails(t)
        if failed[0] or not failed.any():
            return 0.0 if failed[0] else math.inf
        first = int(np.argmax(failed))
        t = np.concatenate([t[: first - 1], np.geomspace(t[first - 1], t[first], 400)])
        failed = self._fails(t)
        return float(t[np.argmax(failed) - 1] if failed.any() else t[-1])

    def _fails(self, t: Floats) -> Floats:
        with np.errstate(all="ignore"):
            terms = np.array([[term.at(t / self.unit) for term in own] for own in self.series])
            sizes = np.maximum.accumulate(abs(terms[:, : self.count].sum(axis=1)), axis=1)
            shares = abs(terms) / np.maximum(sizes, least_sizes(self.y0)[:, None])[:, None]
            left_out = shares[:, self.count :].sum(axis=1) + np.finfo(float).eps * shares.sum(axis=1)
            window = max(terms.shape[1] // 4, 1)
            last, before = (
                part.max(axis=(0, 1)) for part in (shares[:, -window:], shares[:, -2 * window : -window])
            )
        shrinking = (last < before) | (last < 1e-100)
        return np.asarray(~((left_out <= TAIL).all(axis=0) & shrinking))


def least_sizes(y0: Floats) -> Floats:
    """The size against which a state's divergence is judged. An empty one takes that of the smallest other."""
    return np.where(y0 != 0, abs(y0), min(abs(y0[y0 != 0]), default=1e-300))


def adomian(
    rates: SeriesRates, y0: Floats, kernels: Floats, count: int, *, continuous: bool, horizon: float
) -> PartialSum:
    """The unit of time is moved towards the sum's reach, so that coefficients neither overflow nor vanish."""
    unit = horizon
    for _ in range(_MOST_UNITS):
        with np.errstate(all="ignore"):
            series = _expand(rates, y0, kernels, count, continuous, unit)
        total = PartialSum(series, count, unit, y0)
        if not all((abs(term.coefficients) < _LARGEST_COEFFICIENT).all() for own in series for term in own):
            unit *= 1e-3
        elif 20 * unit < total.reach < math.inf:
            unit = total.reach
        else:
            break
    return total


def _expand(
    rates: SeriesRates, y0: Floats, kernels: Floats, count: int, continuous: bool, unit: float
) -> list[Series]:
    """Time itself counts as a second term, so that at order 1 this is the Taylor series."""
    recurrences, states = Recurrences(), [[Powers.single(value)] for value in y0]
    polynomials = rates(recurrences, recurrences.only(Powers.single(unit, 1.0), place=1), states)
    for k in range(max(_FEWEST_JUDGED, count + _LOOK_AHEAD) - 1):
        if k > count + 2 and recurrences.work > _MOST_EXTRA_WORK:
            break
        if recurrences.work > _MOST_WORK:
            raise InputError(
                f"{count} terms are too many for this model: each holds more powers of time than the last. "
                f"Use at most {max(k - 3, 1)} terms, or fewer distinct orders."
            )
        recurrences.advance()
        latest = [polynomial[k] for polynomial in polynomials]
        for state, polynomial, kernel in zip(states, latest, kernels, strict=True):
            a = 0.0 if continuous and k == 0 else kernel[A]
            integral = _integrated(polynomial, kernel[G]).scaled(kernel[B] * unit ** kernel[G])
            state.append(added([polynomial.scaled(a), integral]))
    return states


def _integrated(powers: Powers, g: float) -> Powers:
    """I^g t^p = Gamma(p + 1) / Gamma(p + g + 1) t^(p + g)."""
    factors = np.exp([math.lgamma(p + 1) - math.lgamma(p + g + 1) for p in powers.exponents])
    return powers.scaled(factors).times(Powers.single(1.0, g))
