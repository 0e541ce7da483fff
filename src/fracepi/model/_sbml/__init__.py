"""Exchange with SBML, the format of BioModels."""

from fracepi.model._sbml._export import to_sbml
from fracepi.model._sbml._import import from_sbml

__all__ = ["from_sbml", "to_sbml"]
