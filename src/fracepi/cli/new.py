"""`fracepi new`."""

import os
import shlex
from functools import partial

import click

from fracepi._blocks import Text
from fracepi._files import check_destination
from fracepi.cli._options import ModelOptions, model_options, output_options
from fracepi.cli._output import Output
from fracepi.errors import InputError


@click.command()
@click.argument("file")
@partial(model_options, default="")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@output_options(suffixes=())
def command(file: str, model: ModelOptions, force: bool, output: Output) -> None:
    """Write a commented model file to start from, or a copy of another model.

    FILE ends in .toml for a model file, or in .xml for SBML.

    \b
    fracepi new flu.toml
    fracepi new flu.toml --from seir --order 0.9
    fracepi new tang.toml --from BIOMD0000000971.xml
    fracepi new seir.xml --from seir
    """
    from fracepi.model._starter import write_new

    path = os.path.expanduser(file)
    check_destination(path, (".toml", ".xml", ".sbml"))
    if os.path.lexists(path) and not force:
        raise InputError(f"{file} exists already. Choose another name, or add --force to replace it.")
    written = write_new(path, model.source, model.keywords)
    output.show_values(
        {"file": path, "name": written.name, "states": written.states},
        [Text(f"Wrote {file}. Run it with `fracepi simulate {shlex.quote(file)}`.")],
    )


# Of the options that commands share, MODEL is `--from` here, and tolerances are not part of a model file.
_FROM = click.Option(
    ["--from", "model"], metavar="MODEL", help="A built-in model, a model file or SBML to copy."
)
command.params = [
    _FROM if parameter.name == "model" else parameter
    for parameter in command.params
    if parameter.name not in ("rtol", "atol")
]
