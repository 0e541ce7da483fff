"""What every result offers."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi import plots
from fracepi._blocks import Block, Section, abridged, warning_blocks
from fracepi._files import PAGE_SUFFIXES, check_destination, write_bytes, write_text
from fracepi._render.data import csv_text, json_text
from fracepi._render.text import text_lines
from fracepi.errors import FracepiWarning

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHOWN_ROWS = 20
_PRINTED_WIDTH = 100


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

    def __str__(self) -> str:
        """The tables and sentences that the command prints, with long tables cut short."""
        return "\n".join(text_lines(abridged(self._blocks(), _SHOWN_ROWS), width=_PRINTED_WIDTH))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result in the format of the path's suffix.

        That is the table for .csv, the figure for .png, .svg and .pdf, the values for .json, and the whole
        description for .html and .tex.
        """
        writers = self._writers()
        writers[check_destination(path, writers)](Path(path))

    def _title(self) -> str:
        """The heading of a page that holds this result alone."""
        return type(self).__name__

    def _writers(self) -> dict[str, Callable[[Path], None]]:
        """What writes each suffix. A result that has more formats adds them to these."""
        return {
            ".csv": self._save_table,
            ".json": self._save_values,
            **dict.fromkeys(plots.SUFFIXES, self._save_figure),
            **dict.fromkeys(PAGE_SUFFIXES, self._save_page),
        }

    def _save_table(self, path: Path) -> None:
        write_text(path, csv_text(self.to_frame()))

    def _save_values(self, path: Path) -> None:
        write_text(path, json_text({"warnings": self.warnings, **self.to_dict()}))

    def _save_figure(self, path: Path) -> None:
        write_bytes(path, plots.image_bytes(self.plot(), path.suffix))

    def _save_page(self, path: Path) -> None:
        from fracepi._render.page import write_page

        write_page(path, self._title(), [Section("", self._blocks_with_warnings())])

    def _blocks_with_warnings(self) -> list[Block]:
        return [*warning_blocks(self.warnings), *self._blocks()]

    def _repr_html_(self) -> str:
        from fracepi._render.html import notebook_html

        return notebook_html(abridged(self._blocks_with_warnings(), _SHOWN_ROWS))


def warn_all(messages: Iterable[str]) -> None:
    """Warn each message, attributed to the caller of the public function that calls this."""
    for message in messages:
        warnings.warn(message, FracepiWarning, stacklevel=3)
