"""Fitting models to counts, comparing operators, and forecasting."""

from fracepi.inference._compare import compare
from fracepi.inference._comparison import Comparison
from fracepi.inference._fit import fit
from fracepi.inference._fit_result import Estimate, Fit, FitInterrupted
from fracepi.inference._forecast import forecast
from fracepi.inference._forecast_result import Forecast

__all__ = ["Comparison", "Estimate", "Fit", "FitInterrupted", "Forecast", "compare", "fit", "forecast"]
