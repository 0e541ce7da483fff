"""R0, equilibria, stability, bifurcation and well-posedness."""

from fracepi.analysis._next_generation import r0_function

__all__ = ["r0_function"]
