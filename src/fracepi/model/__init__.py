"""From a model file to compiled equations."""

from fracepi.model._loading import load, loads, models
from fracepi.model._model import Model

__all__ = ["Model", "load", "loads", "models"]
