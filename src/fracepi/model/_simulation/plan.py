"""From a model, and values for some of its names, to the arrays that the solver takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fracepi.errors import InputError, ModelError
from fracepi.model._simulation.equations import Equations, order_slot
from fracepi.model._simulation.timeline import Timeline, Values, columns, followers
from fracepi.model.evaluate import evaluate
from fracepi.model.expression import Expr, Name, names_in
from fracepi.model.parts import ONE
from fracepi.solver._kernels import (
    GENERAL_WIDTH,
    Complexes,
    Floats,
    KernelError,
    general_kernel,
    named_kernels,
    ordinary_as_general,
)
from fracepi.solver._problem import Members, Program, System

if TYPE_CHECKING:
    from fracepi.model._model import Model


class Plan:
    """All that can be worked out before the values of `varied` are known."""

    def __init__(
        self,
        model: Model,
        varied: Sequence[str] = (),
        outputs: Sequence[Expr] | None = None,
        summaries: bool = False,
    ) -> None:
        self.model, self.varied = model, tuple(varied)
        derivative = model.derivative
        frees_order = any(name.partition(".")[0] == "order" for name in varied)
        self.operator = "caputo" if frees_order and derivative.operator == "ordinary" else derivative.operator
        # A kernel's order is a number, or the name under which it is found.
        sources = [
            f"order.{state}" if f"order.{state}" in varied else derivative.orders.get(state, "order")
            for state in model.states
        ]
        self._orders = list(dict.fromkeys(sources))
        kernel_of = tuple(
            map({source: index for index, source in enumerate(self._orders)}.__getitem__, sources)
        )
        self.equations = Equations.of(model, kernel_of)
        self._switches = self.equations.switches(tuple(outputs) if outputs and summaries else ())
        self._timeline = Timeline(model, self.equations.slots, self._switches, varied)
        self._base = self._base_values()
        self._following = (
            followers([*self._timeline.formulas, *model.initial.items()], varied, varied) if varied else []
        )
        self.max_step = self._longest_step()
        self._check_constant_derivative()
        if outputs is not None and tuple(outputs) == tuple(map(Name, model.states)):
            outputs = None
        self.system = System(
            model.states,
            self.equations.rates,
            np.array(kernel_of, dtype=np.int64),
            self.equations.allowed_falls,
            general=self.operator == "general",
            continuous=derivative.start == "continuous",
            outputs=self.equations.outputs(outputs) if outputs else Program(),
            output_count=None if outputs is None else len(outputs),
        )

    def _base_values(self) -> Values:
        values: Values = {"order": self.model.derivative.order}
        for name, expr in (*self._timeline.formulas, *self.model.initial.items()):
            values[name] = evaluate(expr, values)
        for kernel, source in enumerate(self._orders):
            values[order_slot(kernel)] = values.get(source, 1.0) if isinstance(source, str) else source
        return values

    def _longest_step(self) -> float:
        """Where rates vary in time, a quiet stretch must not let a step grow past their next feature."""
        if not self._switches.drifts:
            return math.inf
        frequencies = [abs(evaluate(frequency, self._base)) for frequency in self._switches.frequencies]
        return float(
            min([self.model.until / 32, *(math.pi / 2 / each for each in frequencies if 0 < each < math.inf)])
        )

    def _check_constant_derivative(self) -> None:
        derivative = self.model.derivative
        used = derivative.laplace if self.operator == "general" else derivative.normalization
        if self.model.changes and used and (changing := (names_in(used) - {"s"}) & self._timeline.changing):
            raise ModelError(
                f"{self.model.source}: `{min(changing)}` is part of the derivative's kernel, which cannot change "
                "during a run. Give the kernel a parameter that no [[changes]] entry sets."
            )

    @cached_property
    def _varying(self) -> set[str]:
        orders = (order_slot(kernel) for kernel, source in enumerate(self._orders) if source in self.varied)
        return {*self.varied, *dict(self._following), *orders}

    @cached_property
    def _layouts(self) -> list[tuple[Floats, list[tuple[int, str]]]]:
        """For the states, the parameters and the orders: their shared values, and the places of the others."""
        layouts = []
        for names in (
            self.model.states,
            self.equations.slots,
            list(map(order_slot, range(len(self._orders)))),
        ):
            varying = [(index, name) for index, name in enumerate(names) if name in self._varying]
            layouts.append((np.array([[self._base[name] for name in names]]), varying))
        return layouts

    def members(
        self, matrix: Floats, rtol: float, *, strict: bool = False
    ) -> tuple[Members, NDArray[np.bool_]]:
        """The members with these values of `varied`, and which are valid; `strict` raises for one that is not.

        The others are given a start that is not finite, so the solver drops them at once.
        """
        values = {**self._base, **dict(zip(self.varied, matrix.T, strict=True))}
        for name, expr in self._following:
            values[name] = evaluate(expr, values)
        for kernel, source in enumerate(self._orders):
            if source in self.varied:
                values[order_slot(kernel)] = values[str(source)]
        y0, first_rows, orders = tables = [shared.repeat(len(matrix), axis=0) for shared, _ in self._layouts]
        for table, (_, varying) in zip(tables, self._layouts, strict=True):
            for index, name in varying:
                table[:, index] = values[name]
        breaks, parameters = self._timeline.segments(values, first_rows)
        valid = np.asarray(np.isfinite(parameters).all(axis=(1, 2)))
        valid &= np.isfinite(y0).all(axis=1) & ((orders > 0) & (orders <= 1)).all(axis=1)
        if self.operator == "general":
            kernels = self._general_kernels(values, orders, valid, rtol, strict)
        else:
            kernels = self._named_kernels(values, orders, valid)
        if not valid.all():
            if strict:
                raise self._not_finite(parameters[0], breaks[0])
            y0[~valid] = np.nan
            kernels[~valid] = ordinary_as_general()[: kernels.shape[2]]
        return Members(y0, kernels, breaks, parameters), valid

    def _not_finite(self, rows: Floats, breaks: Floats) -> InputError:
        for row, column in np.argwhere(~np.isfinite(rows))[:1]:
            time = breaks[row - 2] if row >= 2 else 0.0
            return ModelError(
                f"{self.model.source}: the changes make `{self.equations.slots[column]}` {rows[row, column]} from "
                f"t = {time:g}. Check them for a division by zero or an overflow."
            )
        return ModelError(
            f"{self.model.source}: `normalization` must be positive at the order of every state."
        )

    def _named_kernels(self, values: Values, orders: Floats, valid: NDArray[np.bool_]) -> Floats:
        normalization = self.model.derivative.normalization
        if normalization == ONE or self.operator in ("ordinary", "caputo"):
            return named_kernels(self.operator, orders)
        factors = columns(
            [evaluate(normalization, {**values, "order": own}) for own in orders.T], len(orders)
        )
        valid &= (np.isfinite(factors) & (factors > 0)).all(axis=1)
        return named_kernels(self.operator, orders, np.where(valid[:, None], factors, 1.0))

    def _general_kernels(
        self, values: Values, orders: Floats, valid: NDArray[np.bool_], rtol: float, strict: bool
    ) -> Floats:
        """A state whose own order is 1 has the ordinary derivative, whatever the kernel."""
        laplace = self.model.derivative.laplace or ONE
        names = sorted(names_in(laplace) - {"s", "pi", "order"})
        inputs = columns([values[name] for name in names], len(orders))
        kernels, made = np.empty((*orders.shape, GENERAL_WIDTH)), dict[tuple[float, ...], Floats]()
        for member, kernel in np.argwhere(np.broadcast_to(valid[:, None], orders.shape)):
            key = (orders[member, kernel], *inputs[member])
            if self._orders[kernel] != "order" and key[0] == 1:
                kernels[member, kernel] = ordinary_as_general()
                continue
            try:
                if self._orders[kernel] != "order" and "order" not in names_in(laplace):
                    raise KernelError(
                        "A state has an order of its own, but the transform does not use `order`."
                    )
                if key not in made:
                    transform = partial(_transform, laplace, dict(zip(["order", *names], key, strict=True)))
                    made[key] = general_kernel(transform, self.model.until, rtol)
                kernels[member, kernel] = made[key]
            except KernelError as error:
                if strict:
                    raise ModelError(f"{self.model.source}, `laplace` in [derivative]: {error}") from None
                valid[member] = False
        return kernels


def _transform(laplace: Expr, values: Values, s: Complexes) -> Any:
    return evaluate(laplace, {**values, "s": s})
