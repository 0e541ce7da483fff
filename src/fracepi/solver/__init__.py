"""From equations to trajectories."""

from fracepi.solver._problem import time_limit
from fracepi.solver._solve import Solution, solve

__all__ = ["Solution", "solve", "time_limit"]
