"""`fracepi simulate`."""

from __future__ import annotations

import math
import re
from typing import Any

import click

from fracepi.cli._options import ModelOptions, model_options, output_options
from fracepi.cli._output import Output
from fracepi.cli._values import NUMBER, NUMBERS
from fracepi.errors import InputError


@click.command()
@model_options
@click.option("--at", type=NUMBERS, multiple=True, help="The times to give, such as 1,10,40.")
@click.option("--every", type=NUMBER, help="The time between rows.  [default: 1]")
@click.option(
    "--show",
    multiple=True,
    metavar="EXPR",
    help="A state, a definition or an expression to give, in place of all the states. Repeatable.",
)
@click.option("--log", is_flag=True, help="Draw the figure on a logarithmic scale.")
@click.option(
    "--method", default="adaptive", metavar="NAME", help="A paper's scheme in place of the adaptive solver."
)
@click.option("--step", type=NUMBER, help="The step of a paper's scheme.")
@click.option("--terms", type=int, metavar="N", help="The number of terms of a series method.")
@output_options()
def command(
    model: ModelOptions,
    at: tuple[list[float], ...],
    every: float | None,
    show: tuple[str, ...],
    log: bool,
    output: Output,
    **scheme: Any,
) -> None:
    """Solve MODEL, a built-in's name or a file, and print its states over time.

    \b
    fracepi simulate seir --order 0.9 --set beta=0.5 --at 10,50,200
    fracepi simulate seir --operator cf --order 0.8 --show I --show "E + I" -o run.png
    """
    from fracepi.cli._run_view import RunView

    if at and every is not None:
        raise InputError("--at and --every both choose the times. Give one of them.")
    loaded = model.load()
    outputs = _expressions(show)
    for text in outputs:
        loaded.expression(text)
    times = sorted({time for group in at for time in group}) or None
    if times and times[-1] > 0 and "until" not in model.keywords:
        loaded = loaded.replace(until=times[-1])
    if every is not None:
        times = _spaced(every, loaded.until)
    run = loaded.simulate(loaded.until, t_eval=times, **model.tolerances, **scheme)
    output.show(RunView(run, outputs, log) if outputs or log else run)


def _expressions(texts: tuple[str, ...]) -> list[str]:
    """Plain names may also be given at once, with commas between them."""
    parts = (
        part for text in texts for part in (text.split(",") if re.fullmatch(r"[\w\s,]+", text) else [text])
    )
    return list(dict.fromkeys(part.strip() for part in parts))


def _spaced(every: float, until: float) -> list[float]:
    """From 0, and ending on `until`. Rounding makes three steps of 0.1 into 0.3."""
    from fracepi.model._simulation.single import MOST_ROWS

    if every <= 0:
        raise InputError(f"--every is {every:g}. Give a time above 0.")
    if until / every > MOST_ROWS:
        raise InputError(
            f"--every {every:g} up to {until:g} makes more than {MOST_ROWS:,} rows, which is the limit. "
            "Give a larger --every or a smaller --until."
        )
    count = max(math.ceil(until / every * (1 - 1e-12)), 1)
    return [*(float(f"{row * every:.14g}") for row in range(count)), until]
