"""Adams-Bashforth-Moulton: predict, evaluate, correct, evaluate.

For the Caputo derivative this is the scheme of Diethelm, Ford and Freed, of order min(2, 1 + q). A bounded
kernel's term a f takes the last node's f in the predictor and the predicted f in the corrector, which leaves
order 1.
"""

import numpy as np

from fracepi.solver._schemes.equation import Equation, require_finite
from fracepi.solver._schemes.mesh import Polyline, cells, uniform_mesh
from fracepi.solver._schemes.product_rules import ProductRules


def pece(equation: Equation, step: float) -> Polyline:
    mesh, a, y = uniform_mesh(equation.edges, step), equation.a, equation.y0
    shortest = min(float(np.diff(nodes).min()) for nodes in mesh)
    rules = ProductRules(equation.kernels, equation.system.general, equation.end, shortest)
    values, row = np.empty((sum(map(len, mesh)), len(y))), 0
    ends = np.empty((len(y), 2))
    rest = constant = equation.constant_part()
    for segment, nodes in enumerate(mesh):
        f = equation.rates(segment)
        values[row] = y = equation.jump(f, nodes[0], rest, y)
        rates, row = f(nodes[0], y), row + 1
        for t, length in cells(nodes, step):
            weights = rules.step(length)
            by_rectangles, by_trapezoids = constant + rules.pass_time(weights)
            predicted = f(t, by_rectangles + (weights.rectangle + a) * rates)
            rest = by_trapezoids + weights.older * rates + weights.newer * predicted
            values[row] = y = rest + a * predicted
            require_finite(t, y)
            ends[:, 0] = rates
            ends[:, 1] = rates = f(t, y)
            rules.remember(weights, ends)
            row += 1
    return Polyline(mesh, values, equation.y0)
