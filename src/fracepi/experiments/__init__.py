"""Sweeps, sensitivity and control."""

from fracepi.experiments._control import control
from fracepi.experiments._control_result import Control
from fracepi.experiments._sensitivity import sensitivity
from fracepi.experiments._sensitivity_result import Sensitivity
from fracepi.experiments._sweep import sweep
from fracepi.experiments._sweep_result import Sweep

__all__ = ["Control", "Sensitivity", "Sweep", "control", "sensitivity", "sweep"]
