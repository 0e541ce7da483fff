"""The live explorer in the browser."""

from fracepi.web._server import serve

__all__ = ["serve"]
