"""Running a model by a paper's scheme, beside the adaptive solver."""

from fracepi.model._schemes.entry import run_scheme

__all__ = ["run_scheme"]
