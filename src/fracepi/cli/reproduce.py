"""`fracepi reproduce`."""

import os

import click

from fracepi.cli._messages import say
from fracepi.cli._options import output_options, seed_option, worker_options
from fracepi.cli._output import Output, progress_bar


@click.command()
@click.argument("paper", nargs=-1)
@click.option("-o", "--output", "folder", metavar="DIR", help="Write a page for each paper into this folder.")
@seed_option
@worker_options
@output_options(suffixes=())
def command(
    paper: tuple[str, ...],
    folder: str | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    output: Output,
) -> None:
    """Recompute a published paper, and set each of its claims beside the result.

    PAPER is wuhan-tracing, china-quarantine, saudi-environment, mammal-human or italy-sidarthe; by default, all
    five. The public counts are downloaded once, or read from the folder FRACEPI_DATA. Without them, the claims
    that need them are marked as not run.

    \b
    fracepi reproduce -o papers
    fracepi reproduce china-quarantine --json
    """
    from fracepi.papers import reproduce

    with progress_bar() as progress:
        result = reproduce(
            paper or None,
            None if folder is None else os.path.expanduser(folder),
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    output.show(result)
    for path in result.files:
        say(f"Wrote {path}")
