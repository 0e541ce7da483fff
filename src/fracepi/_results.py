"""What every result offers."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from fracepi._blocks import Block
from fracepi.errors import FracepiWarning

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result(ABC):
    """A finished computation. `warnings` repeats what was warned while it ran."""

    warnings: tuple[str, ...]

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The object that the command prints with `--json`."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table, which is also what a CSV file holds."""

    @abstractmethod
    def plot(self) -> Figure:
        """The main figure."""

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """The result as a reader sees it, without its warnings."""


def warn_all(messages: Iterable[str]) -> None:
    """Warn each message, attributed to the caller of the public function that calls this."""
    for message in messages:
        warnings.warn(message, FracepiWarning, stacklevel=3)
