"""A model's equations in the form that every part of the analysis reads."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fracepi._blocks import joined
from fracepi.analysis._algebra.calculus import jacobian
from fracepi.analysis._algebra.invariants import Law, conservation_laws
from fracepi.analysis._algebra.nodes import (
    ONE,
    ZERO,
    Node,
    call,
    from_expr,
    number,
    power,
    substitute,
    symbol,
    to_expr,
)
from fracepi.analysis._algebra.programs import Program, named, value_of
from fracepi.errors import InputError, did_you_mean
from fracepi.model import Model
from fracepi.model.expression import Expr, names_in

TIME = symbol("t")


def input_name(name: str) -> str:
    """The symbol of something that is varied, which must differ from the state of the same name."""
    return f"@{name}"


def written(node: Node, model: Model) -> Expr:
    """A node for people to read, with parameters in the order of the model's file and states after them."""
    return to_expr(node, {name: rank for rank, name in enumerate([*model.parameters, "order"])})


def listed(names: Collection[str], limit: int = 8) -> str:
    """Names for a sentence: `S`, `I` and `R`."""
    shown = [f"`{name}`" for name in names]
    if len(shown) > limit:
        shown[limit - 1 :] = [f"{len(shown) - limit + 1} more"]
    return joined(shown)


class System:
    """The compartments' right-hand sides, in the model's own names and with `powered` applied.

    `scale` multiplies whole equations, so it moves neither R0 nor an equilibrium; `speeds` holds it. A rate that
    reads a counter reads its initial value, unless `hold_counters` is false.
    """

    def __init__(self, model: Model, hold_counters: bool = True) -> None:
        self.model = model
        self.compartments = model.compartments
        self.infected = tuple(name for name in model.compartments if name in model.infected)
        self.uninfected = tuple(name for name in model.compartments if name not in model.infected)
        self.index = {name: index for index, name in enumerate(self.compartments)}
        self._scope = {name: power(symbol(name), symbol("order")) for name in model.derivative.powered}
        if hold_counters:
            self._scope |= {name: node for name, node in self.initial().items() if name in model.counters}
        for name, expr in model.definitions.items():
            self._scope[name] = self.node(expr)
        self.rates = [self.node(model.rates[name]) for name in self.compartments]

    def node(self, expr: Expr) -> Node:
        """An expression as a rate would read it."""
        return from_expr(expr, self._scope)

    def initial(self, varied: Collection[str] = ()) -> dict[str, Node]:
        nodes: dict[str, Node] = {}
        for name, expr in self.model.initial.items():
            nodes[name] = symbol(input_name(name)) if name in varied else from_expr(expr, nodes)
        return nodes

    def check_varied(self, names: Sequence[str]) -> None:
        model = self.model
        known = [*model.parameters, *model.states, "order", *(f"order.{name}" for name in model.states)]
        for name in names:
            if name not in known:
                raise InputError(
                    f"{model.source}: `{name}` is not a parameter, a state or an order, so it cannot be "
                    f"varied.{did_you_mean(name, known)}"
                )

    def bindings(
        self, varied: Collection[str] = (), time: Node = ZERO, scaled: bool = False
    ) -> dict[str, Node]:
        """Each parameter in force at `time`: an exact number, unless it follows one of `varied`.

        Those become input symbols, which stand for their values or, if `scaled`, for factors on them.
        """
        model = self.model
        order = symbol(input_name("order")) if "order" in varied else number(float(model.derivative.order))
        inputs = {name: symbol(input_name(name)) for name in varied}
        pinned, factors = ({}, inputs) if scaled else (inputs, {})

        def resolve() -> dict[str, Node]:
            nodes = {"order": order, "t": time, "pi": number(np.pi)}
            for name in model.parameter_order:
                own = pinned.get(name) or from_expr(model.parameters[name], nodes)
                nodes[name] = own * factors.get(name, ONE)
            return nodes

        result = base = current = resolve()
        for change in sorted(model.changes, key=lambda c: value_of(from_expr(c.at, {}), self._base_values)):
            begun = call(">", time, from_expr(change.at, base))
            if begun != ZERO:
                pinned = pinned | {name: from_expr(expr, current) for name, expr in change.set.items()}
                current = resolve()
                result = {name: call("if", begun, current[name], node) for name, node in result.items()}
        return result

    @cached_property
    def _base_values(self) -> dict[str, float]:
        return {**self.model.parameter_values(), "order": self.model.derivative.order}

    @cached_property
    def constants(self) -> dict[str, Node]:
        return self.bindings()

    @cached_property
    def values(self) -> dict[str, float]:
        """Each parameter, `order` and `t`, at t = 0."""
        return dict(zip(self.constants, Program(list(self.constants.values()))({}).tolist(), strict=True))

    @cached_property
    def probe(self) -> dict[str, float]:
        """A point near the start at which no parameter or state is special, for reading the signs of terms."""
        model = self.model
        free = [name for name, expr in model.parameters.items() if not from_expr(expr, {}).names - {"pi"}]
        jitter = 1 + np.random.default_rng(0).random(len(free))
        moved = np.array([self.values[name] for name in free]) * (1 - 1e-7 * jitter)
        inputs = named([*map(input_name, free)], np.where(moved == 0, 1e-12 * jitter, moved))
        bindings = self.bindings(free)
        point = dict(zip(bindings, Program(list(bindings.values()))(inputs).tolist(), strict=True))
        return point | {
            name: abs(value) or 1e-6 * self.size for name, value in model.initial_values().items()
        }

    @cached_property
    def start(self) -> dict[str, float]:
        values = self.model.initial_values()
        return {name: values[name] for name in self.compartments}

    @cached_property
    def size(self) -> float:
        return max(map(abs, self.start.values())) or 1.0

    def is_negative(self, node: Node) -> bool:
        return value_of(node, self.probe) < 0

    def fixed(self, nodes: Sequence[Node]) -> list[Node]:
        """The nodes with every parameter at its value."""
        return substitute(nodes, self.constants)

    @cached_property
    def fixed_rates(self) -> list[Node]:
        return self.fixed(self.rates)

    @cached_property
    def fixed_jacobian(self) -> dict[tuple[int, int], Node]:
        return jacobian(self.fixed_rates, self.compartments)

    @cached_property
    def laws(self) -> list[Law]:
        """The weighted totals that are conserved."""
        return conservation_laws(self.fixed_rates)

    @cached_property
    def unread(self) -> tuple[str, ...]:
        """The compartments on which no rate depends."""
        read = frozenset().union(*[rate.names for rate in self.rates])
        return tuple(name for name in self.compartments if name not in read)

    @cached_property
    def carries(self) -> NDArray[np.bool_]:
        """Which compartments make a state endemic: the infected, but not a final one such as the dead."""
        final = self.unread if set(self.infected) - set(self.unread) else ()
        return np.array([name in self.infected and name not in final for name in self.compartments])

    @cached_property
    def varies_in_time(self) -> bool:
        return any("t" in rate.names for rate in substitute(self.rates, self.bindings(time=TIME)))

    @cached_property
    def counters_read(self) -> list[str]:
        model = self.model
        read = {name for compartment in self.compartments for name in names_in(model.rates[compartment])}
        for name in reversed(list(model.definitions)):
            read |= names_in(model.definitions[name]) if name in read else set()
        return [name for name in model.counters if name in read]

    def order_of(self, name: str) -> float:
        derivative = self.model.derivative
        return 1.0 if derivative.operator == "ordinary" else derivative.orders.get(name, derivative.order)

    def speeds(self, orders: Sequence[float], values: Mapping[str, float]) -> list[float]:
        """The factor scale^(1 - order) on each equation."""
        scale = value_of(from_expr(self.model.derivative.scale, {}), values)
        return [scale ** (1 - order) for order in orders]
