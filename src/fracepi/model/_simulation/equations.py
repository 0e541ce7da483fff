"""A model's equations as the solver needs them: `powered` and `scale` written out, and compiled."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fracepi.model._simulation.codegen import compile_program
from fracepi.model._simulation.switches import Switches
from fracepi.model.expression import Call, Expr, Name, names_in, substitute
from fracepi.model.parts import ONE
from fracepi.solver._kernels import Floats
from fracepi.solver._problem import Program

if TYPE_CHECKING:
    from fracepi.model._model import Model


def order_slot(kernel: int) -> str:
    """The parameter that holds a kernel's order. No user's name has a space."""
    return f"order {kernel}"


class Equations:
    """It depends on no parameter's value or formula, so all copies that `replace` makes can share it."""

    def __init__(self, model: Model, kernel_of: tuple[int, ...]) -> None:
        derivative = model.derivative
        self._states = model.states
        self._powers = {name: Call("^", (Name(name), Name("order"))) for name in derivative.powered}
        self._definitions = {name: self.lower(expr) for name, expr in model.definitions.items()}
        self._rates = [self.lower(expr) for expr in model.rates.values()]
        self._outputs: dict[tuple[Expr, ...], Program] = {}
        self._switches: dict[tuple[Expr, ...], Switches] = {}
        self.slots = (*model.parameters, "order")
        if kernel_of:
            self.slots += tuple(map(order_slot, range(max(kernel_of) + 1)))
            for index, kernel in enumerate(kernel_of):
                exponent = Call("+", (ONE, Call("neg", (Name(order_slot(kernel)),))))
                self._rates[index] = Call("*", (Call("^", (derivative.scale, exponent)), self._rates[index]))
        self.allowed_falls = self._allowed_falls(model)

    @staticmethod
    def of(model: Model, kernel_of: tuple[int, ...]) -> Equations:
        derivative = model.derivative
        scaled = () if derivative.scale == ONE else kernel_of
        key = (Equations, derivative.powered, derivative.scale, scaled, tuple(model.parameters))
        if key not in model._shared:
            model._shared[key] = Equations(model, scaled)
        found: Equations = model._shared[key]
        return found

    def lower(self, expr: Expr) -> Expr:
        return substitute(expr, self._powers) if self._powers else expr

    def definitions_for(self, exprs: Iterable[Expr]) -> dict[str, Expr]:
        """The definitions that these expressions use, at any remove, each after those that it uses."""
        used = set().union(*map(names_in, exprs))
        for name in reversed(self._definitions):
            if name in used:
                used |= names_in(self._definitions[name])
        return {name: expr for name, expr in self._definitions.items() if name in used}

    @cached_property
    def rates(self) -> Program:
        return self._compile(self._rates)

    def switches(self, outputs: tuple[Expr, ...]) -> Switches:
        if outputs not in self._switches:
            exprs = [*self._rates, *map(self.lower, outputs)]
            self._switches[outputs] = Switches(exprs, self.definitions_for(exprs), self._states)
        return self._switches[outputs]

    def outputs(self, exprs: Sequence[Expr]) -> Program:
        key = tuple(exprs)
        if key not in self._outputs:
            self._outputs[key] = self._compile([self.lower(expr) for expr in exprs])
        return self._outputs[key]

    def _compile(self, exprs: Sequence[Expr]) -> Program:
        return compile_program(exprs, self._states, self.slots, self.definitions_for(exprs))

    def _allowed_falls(self, model: Model) -> Floats:
        """None for a counter, and 1% for a compartment such as the dead, from which nothing is subtracted."""
        moving = {*model.states, "t"}
        signed: set[str] = set()
        for name, expr in model.definitions.items():
            if _subtracts(expr, moving, signed):
                signed.add(name)
            if names_in(expr) & moving:
                moving.add(name)
        sources = {flow.source for flow in model.flows}
        drained = [
            state in sources or _subtracts(model.equations.get(state, ONE), moving, signed, whole=True)
            for state in model.compartments
        ]
        return np.append(np.where(drained, np.inf, 0.01), np.zeros(len(model.counters)))


def _subtracts(expr: Expr, moving: set[str], signed: set[str], *, whole: bool = False) -> bool:
    """Whether it may be negative. A constant such as 1 - p is taken to be positive, but -p is not."""
    if isinstance(expr, Name):
        return expr.name in signed
    if not isinstance(expr, Call):
        return expr.value < 0
    if expr.op == "+" and not whole and not names_in(expr) & moving:
        return False
    return expr.op in ("neg", "sin", "cos", "log") or any(
        _subtracts(arg, moving, signed) for arg in expr.args
    )
