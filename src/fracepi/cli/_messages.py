"""What goes to standard error: notes, warnings and errors."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from fracepi._blocks import visible
from fracepi.errors import CompilationNotice, FracepiWarning

_COLOURS = {"Error": "red", "Warning": "yellow"}

# The running command's warnings, once each and in order.
pending_warnings: dict[str, None] = {}


def debugging() -> bool:
    return os.environ.get("FRACEPI_DEBUG", "") not in ("", "0")


def say(message: str, label: str = "") -> None:
    """Write a line to standard error. A progress bar stands in for that stream while it shows."""
    prefix = f"{label}: " if label else ""
    if label and "NO_COLOR" not in os.environ:
        prefix = click.style(prefix, fg=_COLOURS[label], bold=True)
    click.echo(prefix + visible(message), file=sys.stderr)


@contextmanager
def collected_warnings() -> Iterator[None]:
    """Keep the library's warnings until the command ends, so that they come last and are seen."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", FracepiWarning)
        warnings.showwarning = _collect
        try:
            yield
        finally:
            messages = list(pending_warnings)
            pending_warnings.clear()
            for message in messages:
                say(message, "Warning")


def _collect(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
    if issubclass(category, CompilationNotice):
        say(str(message))
    elif issubclass(category, FracepiWarning):
        pending_warnings[str(message)] = None
    elif debugging():
        say(f"{category.__name__} at {where[0]}:{where[1]}: {message}")
