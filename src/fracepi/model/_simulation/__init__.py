"""Running a model on the solver."""

from fracepi.model._simulation.batch import Batch, Simulator
from fracepi.model._simulation.entry import simulate, simulate_batch
from fracepi.model._simulation.run import Run

__all__ = ["Batch", "Run", "Simulator", "simulate", "simulate_batch"]
