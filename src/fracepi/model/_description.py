"""A model as a paper prints it: its equations, and its values."""

from collections.abc import Mapping

from fracepi._blocks import Block, Heading, Math, Table, Text
from fracepi.model._model import Model
from fracepi.model.expression import Call, Expr, Name, Number, substitute
from fracepi.model.printing import name_to_latex, to_latex, to_text

OPERATOR_LABELS = {
    "ordinary": "Ordinary",
    "caputo": "Caputo",
    "caputo-fabrizio": "Caputo-Fabrizio",
    "atangana-baleanu": "Atangana-Baleanu",
    "general": "General kernel",
}
_SUPERSCRIPTS = {"caputo": "C", "caputo-fabrizio": "CF", "atangana-baleanu": "ABC", "general": "K"}
_BOUNDED_KERNELS = ("caputo-fabrizio", "atangana-baleanu", "general")
_STARTS = {
    "jump": "The solution may jump at t = 0, as the equations require.",
    "continuous": "The jump at t = 0 is subtracted, so the solution starts from the initial values.",
}
_MOST_EQUATIONS = 120


def model_blocks(model: Model) -> list[Block]:
    blocks = [Text(derivative_sentence(model)), *equation_blocks(model)]
    if model.parameters:
        blocks += [Heading("Parameters"), _values("Parameter", model.parameters, model.parameter_values())]
    blocks += [Heading("Initial values"), _values("State", model.initial, model.initial_values())]
    if model.changes:
        rows = [
            (to_text(change.at), ", ".join(f"{name} = {to_text(new)}" for name, new in change.set.items()))
            for change in model.changes
        ]
        blocks += [Heading("Changes"), Table((f"After {model.time_unit}", "New values"), rows)]
    return blocks


def derivative_sentence(model: Model) -> str:
    derivative = model.derivative
    unit = f"Time is in {model.time_unit}s."
    if derivative.operator == "ordinary":
        return f"The derivatives are ordinary ones. {unit}"
    if derivative.operator == "caputo" and all(derivative.order_of(state) == 1 for state in model.states):
        return f"The order is 1, at which the Caputo derivative is the ordinary one. {unit}"
    sentences = [
        f"D is the {OPERATOR_LABELS[derivative.operator]} derivative, of order {derivative.order:.6g}."
    ]
    if derivative.orders:
        sentences.append("Some states have an order of their own.")
    if derivative.operator in _BOUNDED_KERNELS:
        sentences.append(_STARTS[derivative.start])
    return " ".join([*sentences, unit])


def equation_blocks(model: Model) -> list[Block]:
    """The equations that are solved, with `scale` and `powered` written in, and what they refer to."""
    derivative = model.derivative
    fractional = derivative.operator != "ordinary"
    power = Number(_rounded(derivative.order))
    powers = {name: Call("^", (Name(name), power)) for name in derivative.powered if derivative.order < 1}
    system = [_equation(model, state, substitute(rate, powers)) for state, rate in _first(model.rates)]
    named = [
        _named(name_to_latex(name), name, substitute(e, powers)) for name, e in _first(model.definitions)
    ]
    if derivative.operator == "general" and derivative.laplace is not None:
        named.append(_named(r"\hat{K}(s)", "K^(s)", derivative.laplace))
    if fractional and derivative.operator != "caputo" and derivative.normalization != Number(1.0):
        named.append(_named(r"M(\mathrm{order})", "M(order)", derivative.normalization))
    blocks: list[Block] = [*system, Text("where"), *named] if named else [*system]
    if max(len(model.states), len(model.definitions)) > _MOST_EQUATIONS:
        blocks.append(Text(f"Only the first {_MOST_EQUATIONS} are shown; the model file has them all."))
    return blocks


def _first(expressions: Mapping[str, Expr]) -> list[tuple[str, Expr]]:
    return list(expressions.items())[:_MOST_EQUATIONS]


def _rounded(order: float) -> float:
    return float(f"{order:.6g}")


def _equation(model: Model, state: str, rate: Expr) -> Math:
    derivative = model.derivative
    order = derivative.order_of(state)
    if order == 1 and derivative.operator in ("ordinary", "caputo"):
        return _named(rf"\frac{{d {name_to_latex(state)}}}{{d t}}", f"d{state}/dt", rate)
    if derivative.scale != Number(1.0) and order < 1:
        rate = Call("*", (Call("^", (derivative.scale, Number(_rounded(1 - order)))), rate))
    symbol = rf"{{}}^{{\mathrm{{{_SUPERSCRIPTS[derivative.operator]}}}}}\mathrm{{D}}^{{{order:.6g}}}"
    return _named(rf"{symbol}\, {name_to_latex(state)}", f"D^{order:.6g} {state}", rate)


def _named(latex: str, text: str, expr: Expr) -> Math:
    return Math(f"{latex} = {to_latex(expr)}", f"{text} = {to_text(expr)}")


def formula_of(expr: Expr) -> str:
    """The text of a value that is computed; empty for a plain number."""
    return "" if isinstance(expr, Number) else to_text(expr)


def _values(kind: str, expressions: Mapping[str, Expr], values: Mapping[str, float]) -> Table:
    rows = [(name, value, formula_of(expressions[name])) for name, value in values.items()]
    if any(formula for *_, formula in rows):
        return Table((kind, "Value", "Given as"), rows)
    return Table((kind, "Value"), [row[:2] for row in rows])
