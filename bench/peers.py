"""The SEIR benchmark, and the other tools that solve it."""

from functools import cache

import numpy as np

from bench.harness import seconds

ORDER = 0.9
START = np.array([0.999, 0.0, 0.001, 0.0])


def seir(t: float, y: np.ndarray) -> np.ndarray:
    infection, onset, recovery = 0.6 * y[0] * y[2], 0.2 * y[1], 0.1 * y[2]
    return np.array([-infection, infection - onset, onset - recovery, recovery])


def pycaputo_solve(steps: int = 1704) -> tuple[np.ndarray, np.ndarray]:
    """pycaputo's best set-up: PECE with two corrections on a graded mesh. 1,704 steps give error 1e-6."""
    from pycaputo.controller import make_graded_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    control = make_graded_controller(0.0, 200.0, nsteps=steps, r=2)
    method = PECE(
        ds=(CaputoDerivative(ORDER),) * 4, control=control, source=seir, y0=(START,), corrector_iterations=2
    )
    done = [event for event in evolve(method, dtinit=200.0 / steps**2) if isinstance(event, StepCompleted)]
    return np.array([event.t for event in done]), np.array([event.y for event in done]).T


@cache
def pycaputo_seconds() -> float:
    """The unit in which the other targets are stated."""
    return seconds(pycaputo_solve, repeats=3)
