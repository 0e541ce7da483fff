"""The result of `reproduce`, and its pages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracepi._blocks import Block, Heading, Plot, Section, Table, Text, warning_blocks
from fracepi._results import Result
from fracepi.model import Model
from fracepi.model._description import model_blocks
from fracepi.papers import _figures
from fracepi.papers._claims import Claim, value_text, verdict_text
from fracepi.papers._page import Paper, expecting_warnings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

INDEX = "index"
_VERDICTS = ("agrees", "differs", "not run")
_LONGEST_PRINTED = 44


@dataclass(frozen=True)
class Findings:
    """One paper's study, finished."""

    paper: Paper
    model: Model
    claims: tuple[Claim, ...]
    sections: tuple[Section, ...]
    warnings: tuple[str, ...]

    @property
    def tally(self) -> dict[str, int]:
        verdicts = [verdict_text(claim) for claim in self.claims]
        return {verdict: verdicts.count(verdict) for verdict in _VERDICTS}

    @property
    def sentence(self) -> str:
        agree, differ, not_run = self.tally.values()
        return f"Of {len(self.claims)} claims, {agree} agree and {differ} differ." + (
            f" Not run: {not_run}." if not_run else ""
        )

    def write(self, folder: Path, names: Sequence[str]) -> None:
        from fracepi._render.page import write_page

        opening = [Text(self.paper.summary), Text(self.sentence, "key"), *warning_blocks(self.warnings)]
        sections = [
            Section("Claims", [*opening, *_claim_tables(self.claims)]),
            Section("The model", model_blocks(self.model)),
            *self.sections,
        ]
        others = [(name, f"{name}.html") for name in names if name != self.paper.name]
        links = [("All papers", f"{INDEX}.html"), *others] if others else []
        path = folder / f"{self.paper.name}.html"
        # Some figures run the model again.
        with expecting_warnings():
            write_page(path, self.paper.name, sections, subtitle=self.paper.source, links=links)

    def printed(self) -> list[Block]:
        """For a terminal, whose rows must be short: the reasons follow the table."""
        rows = [
            [number, verdict_text(claim), claim.claim, _short(claim.published), _short(claim.computed)]
            for number, claim in enumerate(self.claims, 1)
        ]
        reasons = [
            Text(f"{number}. {claim.note}")
            for number, claim in enumerate(self.claims, 1)
            if claim.agrees is False
        ]
        table = Table(["#", "verdict", "claim", "published", "computed"], rows)
        return [
            Heading(f"{self.paper.name}: {self.paper.source}"),
            table,
            Text(self.sentence, "key"),
            *reasons,
        ]


def _short(value: Any) -> str:
    text = value_text(value)
    return text if len(text) <= _LONGEST_PRINTED else text[: _LONGEST_PRINTED - 1] + "…"


def _claim_tables(claims: Sequence[Claim]) -> list[Block]:
    captions = {
        "differs": "Claims that differ",
        "agrees": "Claims that agree",
        "not run": "Claims that were not run",
    }
    tables: list[Block] = []
    for verdict, caption in captions.items():
        rows = [
            [
                claim.claim,
                value_text(claim.published),
                value_text(claim.computed),
                claim.tolerance,
                verdict,
                claim.note,
            ]
            for claim in claims
            if verdict_text(claim) == verdict
        ]
        if rows:
            tables.append(
                Table(["Claim", "Published", "Computed", "Agrees if", "Verdict", "Note"], rows, caption)
            )
    return tables


class Reproduction(Result):
    """`claims` holds every `Claim` of the papers that were run, and `files` the pages that were written."""

    def __init__(self, findings: Sequence[Findings], folder: Path | None) -> None:
        self._findings = findings
        self.papers = tuple(one.paper.name for one in findings)
        self.claims = tuple(claim for one in findings for claim in one.claims)
        self.warnings = tuple(message for one in findings for message in one.warnings)
        pages = [*self.papers, *[INDEX] * (len(findings) > 1)]
        self.files = () if folder is None else tuple(folder / f"{name}.html" for name in pages)

    def __repr__(self) -> str:
        return f"<Reproduction of {', '.join(self.papers)}: {len(self.claims)} claims>"

    def to_dict(self) -> dict[str, Any]:
        return {
            "claims": [asdict(claim) for claim in self.claims],
            "files": [str(path) for path in self.files],
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for each claim."""
        import pandas as pd

        frame = pd.DataFrame([asdict(claim) for claim in self.claims], dtype=object)
        for column in ("published", "computed"):
            frame[column] = [value_text(cell) if isinstance(cell, dict) else cell for cell in frame[column]]
        return frame

    def plot(self) -> Figure:
        """How many of each paper's claims agree."""
        return _figures.tallies({one.paper.name: one.tally for one in self._findings})

    def _title(self) -> str:
        return "Published claims, recomputed"

    def _blocks(self) -> list[Block]:
        return [block for one in self._findings for block in one.printed()]

    def _save_page(self, path: Path) -> None:
        self._write_summary(path, [])

    def _write_index(self, folder: Path) -> None:
        self._write_summary(
            folder / f"{INDEX}.html", [(f"Page of {name}", f"{name}.html") for name in self.papers]
        )

    def _write_summary(self, path: Path, links: Sequence[tuple[str, str]]) -> None:
        from fracepi._render.page import write_page

        sections = [Section("", [*warning_blocks(self.warnings), Plot(self.plot)])]
        for one in self._findings:
            opening = [Text(f"{one.paper.source}. {one.paper.summary}"), Text(one.sentence, "key")]
            sections.append(Section(one.paper.name, [*opening, *_claim_tables(one.claims)]))
        write_page(path, self._title(), sections, links=links)
