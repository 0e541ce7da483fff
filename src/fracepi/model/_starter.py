"""Writing a model file to start from."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fracepi._files import write_text
from fracepi.model._loading import load, loads, own_text
from fracepi.model._model import Model


def write_new(path: str | os.PathLike[str], source: str | None, overrides: Mapping[str, Any]) -> Model:
    """Write the starter model, or a self-contained copy of `source`, with the overrides of `replace`.

    The text is copied with its comments wherever it says exactly what the copy must.
    """
    if source is None:
        text: str | None = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
        original = loads(text or "", name=os.fspath(path))
    else:
        original, text = load(source), own_text(source)
    model = original.replace(**overrides)
    if text and model == original and Path(path).suffix.lower() == ".toml":
        write_text(path, text)
    else:
        model.save(path)
    return model
