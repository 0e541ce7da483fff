"""Local stability under any of the operators.

With Z_i(s) = s K_i(s), where K_i is the transform of compartment i's kernel, a small disturbance dies out
when det(diag(Z(s)) - J) has no root with Re s >= 0. Under one order that is Matignon's condition on the
eigenvalues of J; otherwise the roots are counted by the argument principle.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.analysis._algebra.calculus import TINY
from fracepi.analysis._algebra.graphs import strong_components
from fracepi.analysis._algebra.programs import Array, MatrixProgram, named
from fracepi.analysis._system import System
from fracepi.model.evaluate import evaluate

Complex = NDArray[np.complexfloating[Any, Any]]

_ZERO = 1e-12
_ON_THE_EDGE = 1e-10


class Weights(NamedTuple):
    """The operator as y = y0 + a f + b I^g f."""

    a: float
    b: float
    g: float


def weights(system: System, operator: str, order: float, values: Mapping[str, float]) -> Weights:
    if operator == "ordinary":
        return Weights(0.0, 1.0, 1.0)
    if operator == "caputo":
        return Weights(0.0, 1.0, order)
    normalization = float(evaluate(system.model.derivative.normalization, {**values, "order": order}))
    g = 1.0 if operator == "caputo-fabrizio" else order
    return Weights((1 - order) / normalization, order / normalization, g)


@dataclass(frozen=True)
class Operator:
    """The model's derivative, with each compartment's order, at given parameter values."""

    system: System
    name: str
    orders: tuple[float, ...]
    values: Mapping[str, float]

    @classmethod
    def of(cls, system: System) -> "Operator":
        orders = tuple(map(system.order_of, system.compartments))
        return cls(system, system.model.derivative.operator, orders, system.values)

    def weights(self, order: float) -> Weights:
        return weights(self.system, self.name, order, self.values)

    def symbol(self, order: float, log_s: Complex) -> Complex:
        """Z(s), from the logarithm of s."""
        laplace = self.system.model.derivative.laplace
        with np.errstate(all="ignore"):
            if self.name == "general" and laplace is not None:
                s = np.exp(log_s)
                return np.asarray(
                    s * evaluate(laplace, {**self.values, "order": order, "s": s}), dtype=complex
                )
            a, b, g = self.weights(order)
            return np.asarray(1 / (a + b * np.exp(-g * log_s)), dtype=complex)

    def jump(self, order: float) -> float:
        """The weight a of f itself."""
        if self.name != "general":
            return self.weights(order).a
        near, far = (1 / self.symbol(order, np.array([60 + 0j, 120 + 0j]))).real
        return float(far) if abs(far - near) <= 0.01 * abs(far) else 0.0


class Verdict(NamedTuple):
    """`unstable` counts growing modes. `too_fast` is the largest a L above 1, for a real eigenvalue L, or 0."""

    eigenvalues: Complex
    neutral: int
    unstable: int
    on_the_edge: bool
    too_fast: float

    @property
    def stable(self) -> bool | None:
        return False if self.unstable else None if self.on_the_edge else True

    @property
    def moving(self) -> Complex:
        """The eigenvalues without the zeros that conserved totals and families account for."""
        zeros = np.flatnonzero(self.eigenvalues == 0)[: self.neutral]
        return np.delete(self.eigenvalues, zeros)


def jacobian_at(program: MatrixProgram, names: Sequence[str], point: Array, size: int) -> Array:
    """The Jacobian from inside the orthant, with entries that are only rounding error made zero."""
    inside = point.copy()
    inside[:size] = np.maximum(point[:size], TINY)
    slopes, sizes = program.with_sizes(named(names, inside))
    slopes[np.isfinite(slopes) & (np.abs(slopes) <= np.maximum(1e-13 * sizes, TINY**0.6))] = 0
    return slopes


def _eigenvalues(matrix: Array) -> Complex:
    """Rounding splits a repeated real eigenvalue into a complex pair, which is made real again."""
    values = np.linalg.eigvals(matrix).astype(complex)
    values.imag[np.abs(values.imag) <= _ZERO * np.abs(values.real)] = 0
    return values


def spectrum(J: Array, neutral: int) -> tuple[list[list[int]], list[Complex]]:
    """The diagonal blocks and their eigenvalues. Blocks keep small eigenvalues clear of large ones."""
    blocks = strong_components(J != 0)
    values = [_eigenvalues(J[np.ix_(block, block)]) for block in blocks]
    sizes = [
        np.abs(own) / (np.abs(J[block, block]).max() + np.abs(own).max() or 1)
        for block, own in zip(blocks, values, strict=True)
    ]
    ranked = np.sort(np.concatenate(sizes))
    cutoff = max(_ZERO, min(ranked[min(neutral, len(ranked)) - 1], 1e-7) if neutral else 0)
    return blocks, [np.where(size <= cutoff, 0, own) for own, size in zip(values, sizes, strict=True)]


def judge(J: Array, operator: Operator, neutral: int) -> Verdict:
    """`neutral` is the number of zero eigenvalues that conserved totals and a family account for."""
    J = np.array(operator.system.speeds(operator.orders, operator.values))[:, None] * J
    blocks, values = spectrum(J, neutral)
    eigenvalues = np.concatenate(values)
    zeros = int((eigenvalues == 0).sum())
    unstable, on_the_edge = 0, zeros > neutral
    for block, own in zip(blocks, values, strict=True):
        orders = [operator.orders[index] for index in block]
        if not own.any():
            continue
        if operator.name != "general" and len(set(orders)) == 1:
            count, unsure = _by_sector(own[own != 0], operator.weights(orders[0]))
        else:
            count, unsure = _by_winding(J[np.ix_(block, block)], own, orders, operator)
        unstable, on_the_edge = unstable + count, on_the_edge or unsure
    ordered = eigenvalues[np.lexsort((-eigenvalues.imag, -eigenvalues.real))]
    return Verdict(ordered, min(neutral, zeros), unstable, on_the_edge, _too_fast(J, operator))


def _too_fast(J: Array, operator: Operator) -> float:
    jump = {order: operator.jump(order) for order in set(operator.orders)}
    if not any(jump.values()):
        return 0.0
    products = _eigenvalues(np.array([jump[order] for order in operator.orders])[:, None] * J)
    return float(products.real[(products.imag == 0) & (products.real >= 1)].max(initial=0))


def _by_sector(eigenvalues: Complex, weights: Weights) -> tuple[int, bool]:
    a, b, g = weights
    margins = np.abs(np.angle(b * eigenvalues * np.conj(1 - a * eigenvalues))) - g * np.pi / 2
    unsure = (np.abs(margins) <= _ON_THE_EDGE) | (np.abs(1 - a * eigenvalues) <= _ZERO)
    return int(((margins < 0) & ~unsure).sum()), bool(unsure.any())


def _by_winding(
    J: Array, eigenvalues: Complex, orders: Sequence[float], operator: Operator
) -> tuple[int, bool]:
    """Follow the determinant round the upper half of a half-ring that holds every root but s = 0."""
    from scipy.linalg import matrix_balance

    if len(set(orders)) == 1:
        J, orders = np.diag(eigenvalues[eigenvalues != 0]), orders[: int(np.count_nonzero(eigenvalues))]
        singular = np.sort(np.abs(np.diag(J)))
    else:
        J = matrix_balance(J, permute=False)[0]
        singular = np.linalg.svd(J, compute_uv=False)[: np.count_nonzero(eigenvalues)][::-1]

    def symbols(log_s: Complex) -> Complex:
        by_order = {order: operator.symbol(order, log_s) for order in set(orders)}
        return np.stack([by_order[order] for order in orders], axis=-1)

    def phases(log_s: Complex) -> Complex:
        parts = np.array_split(symbols(log_s), 1 + len(log_s) * len(J) ** 2 // 1_000_000)
        return np.concatenate([np.linalg.slogdet(Z[..., None] * np.eye(len(J)) - J).sign for Z in parts])

    reach = 200.0 if operator.name == "general" else min(60 / min(orders), 650.0)
    radii = np.linspace(-reach, reach, 401)
    sizes = np.abs(symbols(radii + 0j))
    inner = radii[(sizes.max(axis=1) <= 1e-3 * singular[0])].max(initial=-reach)
    settled = (sizes >= 1e3 * singular[-1]) | (np.abs(sizes - sizes[-1]) <= 1e-9 * sizes[-1])
    outer = max(radii[settled.all(axis=1)].min(initial=reach), inner + 1)
    step = min(0.1, 2 / len(J))
    arc = 1j * np.linspace(0, np.pi / 2, math.ceil(4 / step))
    axis = np.linspace(outer, inner, math.ceil((outer - inner) / step)) + 0.5j * np.pi
    path: Complex = np.concatenate([outer + arc, axis, inner + arc[::-1]])
    signs = phases(path)
    for _ in range(30):
        turns = np.angle(signs[1:] * signs[:-1].conj())
        coarse = np.flatnonzero(np.convolve(np.abs(turns) > 0.5, np.ones(3), "same"))
        if not len(coarse):
            break
        middles = (path[coarse] + path[coarse + 1]) / 2
        path, signs = np.insert(path, coarse + 1, middles), np.insert(signs, coarse + 1, phases(middles))
    if len(coarse) or not np.isfinite(turns).all():
        return 0, True
    return max(round(turns.sum() / np.pi), 0), False


def critical_order(eigenvalues: Complex) -> float | None:
    """Below this Caputo order the eigenvalues, which are unstable at order 1, are all stable."""
    order = 2 / np.pi * np.abs(np.angle(eigenvalues)).min(initial=np.pi)
    return float(order) if 1e-7 < order < 1 - _ON_THE_EDGE else None
