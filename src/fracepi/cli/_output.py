"""How a command shows its progress and its result."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fracepi._blocks import Block, abridged
from fracepi._render.data import json_text
from fracepi._render.text import text_lines
from fracepi.cli._messages import pending_warnings, say

if TYPE_CHECKING:
    from fracepi._results import Result

_ROWS_BESIDE_A_FILE = 30


@dataclass(frozen=True)
class Output:
    """What `--json` and `-o` ask for. The paths have been checked already."""

    as_json: bool = False
    paths: tuple[Path, ...] = ()

    def show(self, result: Result) -> None:
        """Write the files, then print the result. It is printed even if a file cannot be written."""
        pending_warnings.update(dict.fromkeys(result.warnings))
        written = []
        try:
            for path in self.paths:
                result.save(path)
                written.append(path)
        finally:
            if self.as_json:
                print_json(result.to_dict())
            else:
                print_blocks(abridged(result._blocks(), _ROWS_BESIDE_A_FILE) if written else result._blocks())
            for path in written:
                say(f"Wrote {path}")

    def show_values(self, values: Mapping[str, Any], blocks: Iterable[Block]) -> None:
        """Print something that is not a `Result`: `values` under `--json`, and otherwise `blocks`."""
        if self.as_json:
            print_json(values)
        else:
            print_blocks(blocks)


def print_json(values: Mapping[str, Any]) -> None:
    """One strict JSON object, whose `warnings` holds everything that the command has warned."""
    pending_warnings.update(dict.fromkeys(values.get("warnings", ())))
    sys.stdout.write(json_text({**values, "warnings": list(pending_warnings)}))
    sys.stdout.flush()


def print_blocks(blocks: Iterable[Block]) -> None:
    """Print for a reader. Lines are wrapped on a terminal only, so that a pipe gets one line per row."""
    terminal = sys.stdout.isatty()
    coloured = terminal and "NO_COLOR" not in os.environ
    lines = text_lines(
        blocks,
        width=max(shutil.get_terminal_size().columns, 40) if terminal else None,
        bold=partial(click.style, bold=True) if coloured else str,
    )
    while batch := list(islice(lines, 1000)):
        click.echo("\n".join(batch))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """A `progress` callback that draws a bar, or None where standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console

    from fracepi._blocks import visible

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("Starting", total=None)

        def advance(stage: str, done: int, total: int) -> None:
            display.update(task, description=visible(stage), completed=done, total=total or None)
            # Rich stops the clock and the spinner when a total is reached, but another stage may follow.
            display.tasks[0].finished_time = None

        yield advance
