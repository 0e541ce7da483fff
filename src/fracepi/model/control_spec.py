"""The `[control]` table: what to minimise, by choosing what, within which limits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fracepi.model._document import Entry
from fracepi.model._scope import ANYTHING, Scope
from fracepi.model.expression import COMPARISONS, Call, Expr
from fracepi.model.parts import FrozenDict

MEASURE_FUNCTIONS: Mapping[str, int] = {
    "peak": 1,
    "peak_time": 1,
    "final": 1,
    "at": 2,
    "integral": 1,
    "r0": 0,
}


@dataclass(frozen=True)
class Choice:
    """The range of one control. With `pieces` it is a schedule, constant on equal pieces of the horizon."""

    low: float
    high: float
    pieces: int | None = None

    def to_value(self) -> Any:
        bounds = [self.low, self.high]
        return bounds if self.pieces is None else {"bounds": bounds, "pieces": self.pieces}


@dataclass(frozen=True)
class ControlSpec:
    """Measures are kept as they were written, since their text labels the results."""

    minimize: tuple[str, ...] = ()
    subject_to: tuple[str, ...] = ()
    choose: Mapping[str, Choice] = field(default_factory=FrozenDict)

    def to_table(self) -> dict[str, Any]:
        return {
            "minimize": self.minimize[0] if len(self.minimize) == 1 else self.minimize,
            "subject_to": self.subject_to,
            "choose": {name: choice.to_value() for name, choice in self.choose.items()},
        }


def _read_measure(entry: Entry, scope: Scope) -> Expr:
    entry.text()
    expr = entry.expression(MEASURE_FUNCTIONS)
    scope.check(expr, ANYTHING, entry.error)
    return expr


def _read_choice(name: str, entry: Entry, scope: Scope) -> Choice:
    if not isinstance(entry.value, Mapping):
        return Choice(*scope.bounds(name, entry))
    entry.allow(("bounds", "pieces"))
    pieces = entry["pieces"].optional(lambda count: count.integer(least=1))
    if pieces is not None:
        scope.require(name, ("parameter",), entry)
    return Choice(*scope.bounds(name, entry["bounds"]), pieces)


def read_control(table: Entry, scope: Scope) -> ControlSpec:
    table.allow(("minimize", "subject_to", "choose"))
    for entry in table["minimize"].each():
        _read_measure(entry, scope)
    for entry in table["subject_to"].each():
        expr = _read_measure(entry, scope)
        if not (isinstance(expr, Call) and expr.op in COMPARISONS):
            raise entry.error('A constraint is a comparison, such as "peak(I) <= 1000".')
    return ControlSpec(
        minimize=tuple(entry.text() for entry in table["minimize"].each()),
        subject_to=tuple(entry.text() for entry in table["subject_to"].each()),
        choose=FrozenDict(
            {name: _read_choice(name, entry, scope) for name, entry in table["choose"].items()}
        ),
    )
