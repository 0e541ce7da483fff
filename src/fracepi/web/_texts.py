"""The text that the editor starts with."""

import os
from contextlib import suppress
from pathlib import Path

from fracepi.errors import InputError, ModelError
from fracepi.model import Model, load, loads, models
from fracepi.model._loading import locate


def builtin_text(name: str) -> str:
    """A built-in model's file, comments and all. No other path can be named."""
    return locate(name, None, ModelError).read_text(encoding="utf-8")


def starting_text(source: str | os.PathLike[str] | Model) -> str:
    """The model's own file if that stands alone; otherwise the model written out."""
    if isinstance(source, str) and source in models():
        return builtin_text(source)
    model = load(source)
    if not isinstance(source, Model) and Path(source).suffix == ".toml":
        with suppress(InputError, OSError, UnicodeError):
            text = Path(source).read_text(encoding="utf-8-sig")
            if loads(text, name=model.name, allow_files=False) == model:
                return text if loads(text, allow_files=False) == model else f"name = {_name(model)}\n{text}"
    return model.to_toml()


def _name(model: Model) -> str:
    import tomlkit

    return tomlkit.string(model.name).as_string()
