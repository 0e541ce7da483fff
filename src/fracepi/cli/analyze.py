"""`fracepi analyze`."""

import click

from fracepi.cli._options import ModelOptions, model_options, output_options
from fracepi.cli._output import Output


@click.command()
@model_options
@click.option("--effective", is_flag=True, help="Give the effective reproduction number along a run instead.")
@output_options()
def command(model: ModelOptions, effective: bool, output: Output) -> None:
    """Derive R0, the equilibria, their stability and well-posedness.

    With -o, .html and .tex hold the whole analysis, .png, .svg and .pdf the flow diagram, and .csv the
    equilibria.

    \b
    Examples:
      fracepi analyze china-quarantine
      fracepi analyze italy-sidarthe --order 0.9 -o analysis.tex -o flows.pdf
      fracepi analyze seir --effective -o rt.csv
    """
    from fracepi.analysis import analyze, effective_reproduction

    if effective:
        output.show(effective_reproduction(model.load().simulate(**model.tolerances)))
    else:
        output.show(analyze(model.source, **model.keywords))
