import pickle
import subprocess
import sys

import numpy as np
import pytest

from fracepi.errors import ModelError
from fracepi.model import load, loads

SIR = load("sir")


def test_what_is_defined_by_an_expression_follows_a_new_value():
    model = SIR.replace(
        parameters={"N": np.int64(500), "I": 5, "beta": "3 * gamma", "gamma": np.float32(0.5)}
    )
    assert model.parameter_values() == {"N": 500, "beta": 1.5, "gamma": 0.5}
    assert model.initial_values() == {"S": 495, "I": 5, "R": 0}
    assert model.replace(parameters={"gamma": 1}).parameter_values()["beta"] == 3
    assert SIR.initial_values()["I"] == 10


def test_an_order_makes_an_ordinary_model_caputo():
    assert SIR.replace(order=0.9).derivative.operator == "caputo"
    assert SIR.replace(parameters={"order.I": 0.9}).derivative.operator == "caputo"
    assert SIR.replace(order=1) == SIR
    assert SIR.replace(operator="CF").replace(order=0.5).derivative.operator == "caputo-fabrizio"


def test_a_state_with_its_own_order_keeps_it_except_under_the_ordinary_operator():
    model = SIR.replace(parameters={"order.I": 0.7, "order.R": 1}).replace(order=0.8)
    assert [model.derivative.order_of(state) for state in "SIR"] == [0.8, 0.7, 1]
    ordinary = model.replace(operator="ordinary")
    assert [ordinary.derivative.order_of(state) for state in "SIR"] == [1, 1, 1]
    assert loads(ordinary.to_toml()) == ordinary


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"parameters": {"gama": 1}}, "Did you mean `gamma`?"),
        ({"parameters": {"incidence": 1}}, "is a definition"),
        ({"parameters": {"beta": float("nan")}}, "not finite"),
        ({"parameters": {"beta": "inf"}}, "not finite"),
        ({"parameters": {"zz": 1}}, "one of N, beta, gamma, S, I, R"),
        ({"parameters": {"beta": "1 / 0"}}, "not finite"),
        ({"parameters": {"beta": "2 * beta"}}, "refers to itself"),
        ({"parameters": {"I": "S"}}, "refers to itself"),
        ({"parameters": {"beta": [1, 2]}}, "Expected a number"),
        ({"parameters": {"beta": None}}, "Give it a number"),
        ({"parameters": [1]}, "names with their values"),
        ({"parameters": {"order.X": 1}}, "`X` is not a declared"),
        ({"parameters": {"order": 0.5}, "order": 0.6}, "given twice"),
        ({"order": 0}, "outside (0, 1]"),
        ({"order": 0.9, "operator": "ordinary"}, "has order 1"),
        ({"operator": "general"}, "Laplace"),
        ({"start": "jmp"}, "Did you mean `jump`?"),
        ({"until": 0}, "above 0"),
        ({"until": float("inf")}, "not finite"),
    ],
)
def test_new_values_are_checked(arguments, advice):
    with pytest.raises(ModelError) as refusal:
        SIR.replace(**arguments)
    assert advice in str(refusal.value)
    assert "sir" in str(refusal.value)


def test_extend_adds_overrides_and_removes_keys():
    model = load("seirs").extend({"flows": {"R->S": None}, "counters": {"cases": "incidence"}, "until": 5})
    assert model.flows == load("seir").flows
    assert (model.states[-1], model.until) == ("cases", 5)


def test_a_model_is_an_immutable_value():
    copy = pickle.loads(pickle.dumps(SIR))
    assert (copy, hash(copy), copy.checksum) == (SIR, hash(SIR), SIR.checksum)
    other = SIR.replace(parameters={"beta": 0.31})
    assert other != SIR
    assert other.checksum != SIR.checksum
    with pytest.raises(TypeError, match="replace"):
        SIR.parameters["beta"] = 1
    with pytest.raises(AttributeError):
        SIR.until = 1


def test_the_deepest_expression_can_be_pickled_and_compared():
    model = SIR.extend({"equations": {"S": "abs(" * 100 + "S" + ")" * 100}})
    assert pickle.loads(pickle.dumps(model)) == model


def test_an_expression_is_checked_against_the_names_of_the_model():
    assert SIR.inline(SIR.expression("incidence")) == SIR.expression("beta * S * I / N")
    with pytest.raises(ModelError, match="Did you mean `incidence`"):
        SIR.expression("t * incidense")


def test_loading_imports_no_heavy_library():
    heavy = {"numba", "sympy", "pandas", "scipy", "tomlkit", "libsbml", "matplotlib"}
    code = f"import sys, fracepi; fracepi.models(); print(*{heavy} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == []
