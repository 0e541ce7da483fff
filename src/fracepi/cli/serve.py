"""`fracepi serve`."""

import sys
from functools import partial

import click

from fracepi.cli._options import ModelOptions, model_options
from fracepi.errors import InputError


@click.command()
@partial(model_options, default="seir")
@click.option(
    "--port", type=click.IntRange(0, 65535), metavar="P", help="[default: 8765, or the next free one]"
)
@click.option("--open/--no-open", "browse", default=None, help="Open a browser.  [default: on a terminal]")
def command(model: ModelOptions, port: int | None, browse: bool | None) -> None:
    """Explore MODEL (default: seir) live in the browser, until Ctrl-C.

    Drag the order and the parameters, edit the model, and drop in a count file to fit it. The explorer
    listens on 127.0.0.1 only, and needs no network.
    """
    from fracepi.web import serve

    if model.tolerances:
        raise InputError("The explorer uses the default tolerances. Leave out --rtol and --atol.")

    def announce(address: str) -> None:
        click.echo(f"The explorer is at {address} (Ctrl-C stops it)")
        if sys.stdout.isatty() if browse is None else browse:
            _open_browser(address)

    serve(model.load() if model.keywords else model.source, port=port, on_ready=announce)


def _open_browser(address: str) -> None:
    import os
    import threading
    import webbrowser

    # With no display, `webbrowser` would start a text browser in this terminal.
    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
