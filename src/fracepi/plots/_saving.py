"""Figures as PNG, SVG or PDF."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without its date, a file depends on the figure alone.
_METADATA: dict[str, dict[str, None]] = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
SUFFIXES = tuple(_METADATA)


def image_bytes(figure: Figure, suffix: str, *, dpi: int = 160) -> bytes:
    """The figure in the format that `suffix`, one of `SUFFIXES`, names."""
    suffix = suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(f"A figure cannot be saved as `{suffix}`. Use one of {', '.join(SUFFIXES)}.")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix[1:], dpi=dpi, metadata=_METADATA[suffix])
    return buffer.getvalue()


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure in the format of the path's suffix. Nothing is written if drawing fails."""
    target = Path(path)
    target.write_bytes(image_bytes(figure, target.suffix))
