"""The value of an expression, for numbers or arrays."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from fracepi.model.expression import Expr, Name, Number


def evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    """The value, given a number or an array (real or complex) for each name; arrays broadcast.

    Arithmetic follows IEEE 754: overflow and division by zero give inf or NaN, with no exception or warning.
    """
    if isinstance(expr, Number):
        return expr.value
    with np.errstate(all="ignore"):
        result = _value(expr, values)
    return result.item() if isinstance(result, np.generic | np.ndarray) and result.ndim == 0 else result


def _value(expr: Expr, values: Mapping[str, Any]) -> Any:
    if isinstance(expr, Number):
        return expr.value
    if isinstance(expr, Name):
        # Times 1.0, because whole numbers would wrap round and refuse negative powers.
        return math.pi if expr.name == "pi" else values[expr.name] * 1.0
    args = [_value(arg, values) for arg in expr.args]
    if expr.op in _FOLDED:
        return reduce(_FOLDED[expr.op], args)
    return _APPLIED[expr.op](*args)


def _real_gamma(x: float) -> float:
    try:
        return math.gamma(x)
    except OverflowError:
        return math.copysign(math.inf, x)
    except ValueError:
        return math.inf if x == 0 else math.nan


def _gamma(x: Any) -> Any:
    if isinstance(x, float):
        return _real_gamma(x)
    from scipy.special import gamma

    return gamma(x)


def _comparison(test: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: test(np.real(a), np.real(b)) * 1.0


_FOLDED: Mapping[str, Callable[[Any, Any], Any]] = {
    "+": lambda a, b: a + b,
    "*": lambda a, b: a * b,
    "min": np.minimum,
    "max": np.maximum,
}
_APPLIED: Mapping[str, Callable[..., Any]] = {
    "neg": lambda a: -a,
    "/": np.divide,
    "^": np.power,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "Gamma": _gamma,
    "if": lambda condition, a, b: np.where(condition != 0, a, b),
}
