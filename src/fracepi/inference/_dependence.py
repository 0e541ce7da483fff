"""Which of a model's names bear on what."""

from __future__ import annotations

from collections.abc import Iterable

from fracepi.model import Model
from fracepi.model.expression import Expr, names_in
from fracepi.model.fit_spec import FitSpec


def idle_kernel_parameters(model: Model, spec: FitSpec) -> set[str]:
    """The parameters that only shape a kernel which the model's operator does not have."""
    derivative = model.derivative
    laplace = [derivative.laplace] if derivative.laplace else []
    every = [derivative.scale, derivative.normalization, *laplace]
    in_use = {"ordinary": [], "caputo": every[:1], "general": [derivative.scale, *laplace]}
    dynamics = [
        *model.rates.values(),
        *model.initial.values(),
        *(expr for change in model.changes for expr in (change.at, *change.set.values())),
        *(one.model for one in spec.observe),
    ]
    needed = reached(model, [*dynamics, *in_use.get(derivative.operator, every[:2])])
    return (reached(model, every) - needed) & set(model.parameters)


def reached(model: Model, expressions: Iterable[Expr]) -> set[str]:
    """The names that these expressions read, directly or through definitions and parameters."""
    meanings = {**model.parameters, **model.definitions}
    found: set[str] = set()
    pending = list(expressions)
    while pending:
        new = names_in(pending.pop()) - found
        found |= new
        pending.extend(meanings[name] for name in new if name in meanings)
    return found
