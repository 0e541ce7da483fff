"""The product rectangle and trapezoid rules: a kernel integrated exactly against steps or straight lines.

The current step has its exact weights. Earlier ones are held in the modes of a sum of exponentials that equals
the kernel to rounding, which gives the sums over the whole history at a cost that does not grow with it.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.solver._abi import INSTANT, KERNEL_HEAD, A, B, G
from fracepi.solver._kernels import _LUMPED, _RATES, Floats

Modes = NDArray[Any]

# The trapezoid rule in log(rate) is off by about exp(-pi^2 / spacing).
_SPACING = 0.28
_SLOWEST = 1e-14  # over the horizon
_FORGOTTEN = 40.0  # rate times the shortest step


class _Step(NamedTuple):
    """What a step of one length does: to each mode, and to the integral at its own end."""

    fade: Modes
    gains: Modes  # rule x end of the step x mode
    rectangle: Floats
    older: Floats
    newer: Floats


class ProductRules:
    """The integral of each state's kernel against f, without the part a f, one step after another."""

    def __init__(self, kernels: Floats, general: bool, horizon: float, shortest: float) -> None:
        self._kernels, self._general = kernels, general
        fastest = _FORGOTTEN / shortest
        rates, weights = (
            _general_modes(kernels, horizon)
            if general
            else _power_modes(kernels, _SLOWEST / horizon, fastest)
        )
        self._all_modes = rates, weights
        kept = (rates.real <= fastest) & weights.any(axis=0)
        # `vecdot` conjugates its first argument.
        self._rates, self._weights = rates[kept], np.ascontiguousarray(weights[:, kept].conj())
        self._held = np.zeros((2, *self._weights.shape), dtype=rates.dtype)
        self.step = lru_cache(maxsize=8)(self._step)

    def pass_time(self, step: _Step) -> Floats:
        """Move to the end of a step. The earlier steps' integral there, by the rectangle and trapezoid rules."""
        self._held *= step.fade
        return np.asarray(np.vecdot(self._weights, self._held).real)

    def remember(self, step: _Step, ends: Floats) -> None:
        """Add the step that was passed; `ends` is states by (f at its start, f at its end)."""
        self._held += ends @ step.gains

    def _step(self, length: float) -> _Step:
        whole, newer = _moments(self._rates, length)
        gains = np.array([[whole, np.zeros_like(whole)], [whole - newer, newer]])
        rectangle, last = self._own_weights(length)
        return _Step(np.exp(-self._rates * length), gains, rectangle, rectangle - last, last)

    def _own_weights(self, length: float) -> tuple[Floats, Floats]:
        """The kernel's integral over the latest step, against 1 and against a ramp from 0 to 1."""
        if self._general:
            rates, weights = self._all_modes
            too_fast = self._kernels[:, INSTANT] - self._kernels[:, A]
            whole, newer = ((weights @ moment).real + too_fast for moment in _moments(rates, length))
            return whole, newer
        g = self._kernels[:, G]
        whole = self._kernels[:, B] * length**g / np.array([math.gamma(own + 1) for own in g])
        return whole, whole / (g + 1)


def _moments(rates: Modes, length: float) -> tuple[Modes, Modes]:
    """The integrals of exp(-rate (length - s)) over one step, against 1 and against s / length."""
    x = rates * length
    small = abs(x) < 0.1
    near, far = np.where(small, x, 0), np.where(small, 1, x)
    series = np.polyval([1 / math.factorial(k + 2) for k in range(10, -1, -1)], -near)
    whole = np.where(small, 1 - near * series, (1 - np.exp(-far)) / far)
    return whole * length, np.where(small, series, (1 - whole) / far) * length


def _power_modes(kernels: Floats, slowest: float, fastest: float) -> tuple[Modes, Modes]:
    """t^(g-1) / Gamma(g) is sin(pi g) / pi times the integral of exp(-r t) r^(-g) dr.

    The rates below `slowest` are a geometric series, which is summed into one mode of rate 0.
    """
    rates = np.exp(np.arange(math.log(slowest), math.log(fastest), _SPACING))
    deficit = 1 - kernels[:, G, None]
    weights = np.sin(math.pi * deficit) / math.pi * _SPACING * rates**deficit
    tail = np.divide(
        weights[:, :1], np.expm1(_SPACING * deficit), out=np.ones_like(deficit), where=deficit > 0
    )
    return np.append(0.0, rates), kernels[:, B, None] * np.hstack([tail, weights])


def _general_modes(kernels: Floats, horizon: float) -> tuple[Modes, Modes]:
    real, imaginary = np.hsplit(kernels[:, KERNEL_HEAD:], 2)
    return np.append(0.0, _RATES[_LUMPED:] / horizon), np.hstack([kernels[:, B, None], real + 1j * imaginary])
