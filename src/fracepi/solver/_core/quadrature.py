"""The Radau nodes of a step scaled to [0, 1], and the matrices that act on values at them.

With l_k the Lagrange polynomials of the nodes c_k, and P_n the Legendre polynomials moved to [0, 1].
Each matrix is stored with the index that `apply` sums over first.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from fracepi.solver._abi import NODES
from fracepi.solver._core.primitives import constant


def _radau_nodes() -> NDArray[np.float64]:
    """The roots of P_8 - P_7. The last is 1, which is what damps stiff modes."""
    polynomial = legendre.Legendre([0.0] * (NODES - 1) + [-1.0, 1.0], domain=[0, 1])
    roots = np.sort(polynomial.roots().real)
    roots -= polynomial(roots) / polynomial.deriv()(roots)
    return np.append(roots[:-1], 1.0)


_NODES = _radau_nodes()
_LAGRANGE = np.linalg.inv(legendre.legvander(2 * _NODES - 1, NODES - 1))


def _lagrange_at(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(legendre.legvander(2 * points - 1, NODES - 1) @ _LAGRANGE)


_RISES = legendre.legvander(2 * _NODES - 1, NODES)[:, 1:] - (-1.0) ** np.arange(1, NODES + 1)
_SLOPES = [legendre.legval(1.0, legendre.legder(_LAGRANGE, m, scl=-2)) for m in range(NODES)]

nodes = constant("nodes", _NODES)
weights = constant("weights", _LAGRANGE[0])
at_start = constant("at_start", _lagrange_at(np.zeros(1)))
lane_numbers = constant("lane_numbers", np.arange(NODES, dtype=float))
identity = constant("identity", np.eye(NODES))
# [n, k]: the coefficient of P_n in l_k.
lagrange_terms = constant("lagrange_terms", _LAGRANGE)
# [k, n]: from y(c_k) - y(0) to the coefficient of P_(n+1) in the polynomial through all nine points.
legendre_terms = constant("legendre_terms", np.linalg.inv(_RISES).T)
# [m, k]: l_k at the nodes of the first and of the second half of the step, halved.
first_half = constant("first_half", _lagrange_at(_NODES / 2) / 2)
second_half = constant("second_half", _lagrange_at((1 + _NODES) / 2) / 2)
# [k, m, i]: l_k(c_m c_i), that is l_k at the nodes of the part of the step before node i.
up_to_nodes = constant("up_to_nodes", _lagrange_at(np.outer(_NODES, _NODES)).transpose(2, 0, 1))
# [m, k] and [k, m]: (-1)^m times the m-th derivative of l_k at 1.
end_slopes = constant("end_slopes", _SLOPES)
end_slopes_by_node = constant("end_slopes_by_node", np.transpose(_SLOPES))
