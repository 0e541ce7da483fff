"""A paper's claims. Each is stated, with its tolerance, before anything is computed for it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

Value = float | str | Mapping[str, float] | None

BY_READING = "a reading of the paper"


@dataclass(frozen=True)
class Claim:
    """What a paper says beside what fracepi computes.

    `tolerance` says what counts as agreement. `published` is None for a further check, for which the paper
    gives no result. A claim that was not run has `agrees` None, and the remedy in `note`.
    """

    paper: str
    claim: str
    published: Value
    computed: Value
    tolerance: str
    agrees: bool | None
    note: str


class OpenClaim:
    """A claim that waits for its verdict. `why` is shown only if it disagrees, and `note` always."""

    def __init__(self, paper: str, text: str, published: Value, tolerance: str) -> None:
        self.claim = Claim(paper, text, published, None, tolerance, None, "")

    def settle(self, computed: Value, agrees: object, *, why: str = "", note: str = "") -> None:
        if isinstance(computed, Mapping):
            computed = {name: float(value) for name, value in computed.items()}
        elif computed is not None and not isinstance(computed, str):
            computed = float(computed)
        remarks = (note,) if agrees else (why or "The computed result is outside the tolerance.", note)
        text = " ".join(filter(None, remarks))
        self.claim = replace(self.claim, computed=computed, agrees=bool(agrees), note=text)

    def abandon(self, reason: str) -> None:
        if self.claim.agrees is None:
            self.claim = replace(self.claim, note=f"Not run: {reason}")


class OpenNumber(OpenClaim):
    def __init__(self, paper: str, text: str, published: float, within: float) -> None:
        share = f"{100 * within:g}%" if within >= 1e-5 else f"a relative {within:g}"
        super().__init__(paper, text, float(published), f"within {share}")
        self._published, self._within = published, within

    def compare(self, computed: float, *, why: str = "", note: str = "") -> None:
        close = abs(computed - self._published) <= self._within * abs(self._published)
        self.settle(computed, close, why=why, note=note)


def value_text(value: Value, separator: str = "; ") -> str:
    if isinstance(value, Mapping):
        return separator.join(f"{name}: {value_text(number)}" for name, number in value.items())
    if value is None or isinstance(value, str):
        return value or "–"
    return f"{value:.0f}" if 1e7 <= abs(value) < math.inf else f"{value:.7g}"


def verdict_text(claim: Claim) -> str:
    if claim.agrees is None:
        return "not run"
    yes, no = ("holds", "fails") if claim.published is None else ("agrees", "differs")
    return yes if claim.agrees else no
