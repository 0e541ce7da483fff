"""Strict JSON, and CSV that a spreadsheet will not run."""

from __future__ import annotations

import datetime
import json
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fracepi._files import csv_cell

if TYPE_CHECKING:
    import pandas as pd


def plain(value: Any) -> Any:
    """`value` in JSON's own types: arrays become lists, dates ISO text, and NaN or infinity None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    raise TypeError(f"{type(value).__name__} has no form in JSON")


def json_text(value: Any) -> str:
    try:
        # Most results hold no NaN, and a long run is written far sooner if its numbers are not visited.
        return json.dumps(value, allow_nan=False, default=plain) + "\n"
    except (TypeError, ValueError):
        return json.dumps(plain(value), allow_nan=False) + "\n"


def csv_text(frame: pd.DataFrame) -> str:
    """The frame with every digit kept. Its index is written only if it has a name."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    safe = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(place, frame.iloc[:, place].astype(object).map(csv_cell).to_numpy())
    header = [str(csv_cell(name)) for name in frame.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\n")
