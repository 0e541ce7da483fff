"""The command line: parse, call one library function, show the result."""

from fracepi.cli._main import main

__all__ = ["main"]
