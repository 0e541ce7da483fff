"""Checks on a whole model: that its values are finite, and its expressions of a size that can be handled."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from fracepi.errors import ModelError
from fracepi.model._limits import MAX_EXPRESSION_NODES, MAX_MODEL_NODES, MAX_NESTING
from fracepi.model._source import KeyPath
from fracepi.model._tokens import excerpt
from fracepi.model.evaluate import evaluate
from fracepi.model.expression import Call, Expr, Name, Number
from fracepi.model.printing import to_text

if TYPE_CHECKING:
    from fracepi.model._model import Model

# Beyond this many, the values after changes are left for the run to check, so that loading stays quick.
_MOST_EVALUATIONS = 20_000

Locate = Callable[[KeyPath, str], ModelError]
"""Makes the error for a cause, at a key of the model's tables."""


def check_values(model: Model, error: Locate) -> None:
    def finite(expr: Expr, values: Mapping[str, float], *path: str | int) -> float:
        if math.isfinite(value := evaluate(expr, values)):
            return float(value)
        raise error(
            path,
            f"`{excerpt(to_text(expr))}` comes to {value}, which is not finite. "
            "Look for a division by zero, an overflow, or the root or log of a negative number.",
        )

    values = {"order": model.derivative.order}
    for name in model.parameter_order:
        values[name] = finite(model.parameters[name], values, "parameters", name)
    for name, expr in model.initial.items():
        values[name] = finite(expr, values, "initial", name)
    for name, expr in model.disease_free.items():
        finite(expr, values, "disease_free", name)
    _check_derivative(model, values, error)

    times = [finite(change.at, values, "changes", index, "at") for index, change in enumerate(model.changes)]
    following = [name for name in model.parameter_order if not isinstance(model.parameters[name], Number)]
    if len(times) * len(following) > _MOST_EVALUATIONS:
        return
    for index in sorted(range(len(times)), key=times.__getitem__):
        new = model.changes[index].set
        values |= {name: finite(expr, values, "changes", index, "set", name) for name, expr in new.items()}
        following = [name for name in following if name not in new]
        for name in following:
            values[name] = finite(model.parameters[name], values, "changes", index, "set")


def _check_derivative(model: Model, values: Mapping[str, float], error: Locate) -> None:
    derivative = model.derivative
    if not 0 < (scale := evaluate(derivative.scale, values)) < math.inf:
        raise error(("derivative", "scale"), f"The scale is {scale:g}. It must be finite and above 0.")
    if derivative.operator in ("caputo-fabrizio", "atangana-baleanu"):
        for order in {derivative.order, *derivative.orders.values()}:
            if not 0 < (value := evaluate(derivative.normalization, {**values, "order": order})) < math.inf:
                cause = f"The normalization is {value:g} at order {order:g}. It must be finite and above 0."
                raise error(("derivative", "normalization"), cause)
    for name in derivative.powered if derivative.order < 1 else ():
        if values[name] < 0:
            cause = f"`{name}` is {values[name]:g}, and cannot be raised to the order. Make it 0 or more."
            raise error(("parameters", name), cause)


def _dynamic_expressions(model: Model) -> Iterator[tuple[KeyPath, Expr]]:
    yield from ((("flows", flow.key), flow.rate) for flow in model.flows)
    yield from ((("equations", name), expr) for name, expr in model.equations.items())
    yield from ((("counters", name), expr) for name, expr in model.counters.items())


def _extent(expr: Expr, known: Mapping[str, tuple[int, int]]) -> tuple[int, int]:
    """The number of nodes and the depth that the expression would have with the known names written out."""
    if not isinstance(expr, Call):
        return known.get(expr.name, (1, 0)) if isinstance(expr, Name) else (1, 0)
    sizes, depths = zip(*[_extent(arg, known) for arg in expr.args], strict=True)
    return sum(sizes) + 1, max(depths) + 1


def check_size(model: Model, error: Locate) -> None:
    """Refuse names that multiply into more than any computation could write out."""
    known: dict[str, tuple[int, int]] = {}

    def measure(path: KeyPath, expr: Expr) -> tuple[int, int]:
        size, depth = _extent(expr, known)
        if size > MAX_EXPRESSION_NODES or depth > MAX_NESTING:
            excess = f"is nested more than {MAX_NESTING} deep"
            excess = excess if depth > MAX_NESTING else f"has more than {MAX_EXPRESSION_NODES:,} terms"
            cause = (
                f"With the names that it uses written out, this {excess}, which is the limit. Simplify it."
            )
            raise error(path, cause)
        return size, depth

    for name in model.parameter_order:
        known[name] = measure(("parameters", name), model.parameters[name])
    for name, expr in model.definitions.items():
        known[name] = measure(("definitions", name), expr)
    total = 0
    for path, expr in _dynamic_expressions(model):
        total += measure(path, expr)[0]
        if total > MAX_MODEL_NODES:
            cause = f"With definitions written out, the rates have more than {MAX_MODEL_NODES:,} terms"
            raise error(path, f"{cause}, which is the limit. Simplify them.")
