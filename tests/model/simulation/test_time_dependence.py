from math import gamma

import numpy as np
import pytest
from pymittagleffler import mittag_leffler
from scipy.special import i0e

from fracepi import InputError

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.FracepiWarning")

T = np.linspace(0, 10, 41)


def step_response(operator, q, at):
    """Of D x = 1 for t > at, from x = 0."""
    a, b, g = {"caputo": (0, 1, q), "cf": (1 - q, q, 1), "abc": (1 - q, q, q)}[operator]
    return (at < T) * (a + b * np.maximum(T - at, 0) ** g / gamma(g + 1))


@pytest.mark.parametrize("start", ["jump", "continuous"])
@pytest.mark.parametrize("operator", ["caputo", "cf", "abc"])
@pytest.mark.parametrize(
    "tables",
    [
        {"changes": [{"at": 7, "set": {"u": 0}}, {"at": "on", "set": {"u": 1}}]},
        {"definitions": {"v": "if(t > on, 1, 0) - (t/7 >= 1)"}},
        {"definitions": {"days": "2 * t", "v": "if(days <= 2 * on, 0, if(14 < days, 0, 1))"}},
        {"definitions": {"v": "abs(t - (on + 7) / 2) < (7 - on) / 2"}},
        {"definitions": {"v": "(t - on) * (7 - t) > 0"}},
    ],
)
def test_switches_in_time_are_exact(build, tables, operator, start):
    rate = "u" if "changes" in tables else "v"
    model = build({"x": 0}, parameters={"u": 0, "on": 2.1}, equations={"x": rate}, until=10, **tables)
    t = T[T != 7]
    run = model.simulate(operator=operator, order=0.6, start=start, t_eval=t, rtol=1e-10)
    exact = step_response(operator, 0.6, 2.1) - step_response(operator, 0.6, 7)
    np.testing.assert_allclose(run["x"], exact[T != 7], rtol=0, atol=1e-9)


def test_a_time_on_a_change_shows_the_value_before_it(build):
    model = build({"x": 0}, parameters={"u": 0}, equations={"x": "u"}, changes=[{"at": 5, "set": {"u": 1}}])
    run = model.simulate(10, operator="cf", order=0.5, t_eval=[5, 5 + 1e-9])
    assert run["x"] == pytest.approx([0, 0.5])
    assert run([5, 5 + 1e-9])[0] == pytest.approx([0, 0.5])
    assert run["u"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("1000 * (t > 321) * (t < 321.001)", 1),
        ("if(abs(t - 321.123) < 0.0005, 1000, 0)", 1),
        ("if(sin(2 * pi * t / 10) > 0.5, 1, 0)", 1000 / 3),
        ("max(0, 0.01 - abs(t - 777.7))", 1e-4),
        ("exp(-((t - 612.3) / 0.5)^2)", 0.5 * np.sqrt(np.pi)),
        ("exp(-((t - 612.3) / 0.05)^2)", 0.05 * np.sqrt(np.pi)),
        ("exp(-1000 * sin(pi * (t - 30) / 100)^2)", 1000 * i0e(500)),
        ("tanh(20 * (t - 400)) - tanh(20 * (t - 401))", 2),
    ],
)
def test_a_brief_pulse_is_not_stepped_over(build, rate, total):
    assert build({"x": 0}, equations={"x": rate}).simulate(1000).y[0, -1] == pytest.approx(total, rel=1e-6)


def test_changes_compound_and_carry_their_followers(build):
    model = build(
        {"x": 0},
        parameters={"u": 1, "v": "2 * u"},
        equations={"x": "v"},
        changes=[
            {"at": 1, "set": {"u": "u / 2"}},
            {"at": 2, "set": {"u": "u / 2"}},
            {"at": 3, "set": {"v": 7}},
            {"at": 4, "set": {"u": 100}},
            {"at": 50, "set": {"v": 0}},
        ],
    )
    assert np.diff(model.simulate(5)["x"]) == pytest.approx([2, 1, 0.5, 7, 7])


def test_a_change_before_the_start_is_in_force_from_the_start(build):
    model = build(
        {"x": 1}, parameters={"k": 5}, flows={"x ->": "k * x"}, changes=[{"at": -1, "set": {"k": 1}}]
    )
    run = model.simulate(3, operator="cf", order=0.5, start="continuous")
    np.testing.assert_allclose(run["x"], np.exp(-run.t / 3), rtol=1e-6)


@pytest.mark.parametrize("q", [0.3, 0.7, 1.0])
def test_a_condition_on_a_state_is_crossed(build, q):
    run = build({"x": 0}, equations={"x": "if(x > 1, 3, 1)"}).simulate(10, order=q, t_eval=T, rtol=1e-8)
    crossing = gamma(q + 1) ** (1 / q)
    exact = step_response("caputo", q, 0) + 2 * step_response("caputo", q, crossing)
    np.testing.assert_allclose(run["x"], exact, rtol=1e-6)


def test_scale_multiplies_each_rate_by_its_own_power(build):
    model = build(
        {"x": 1, "z": 1},
        parameters={"tau": 5},
        flows={"x ->": "x", "z ->": "z"},
        derivative={"operator": "caputo", "order": 0.8, "orders": {"z": 0.5}, "scale": "tau"},
    )
    exact = [mittag_leffler(-(5 ** (1 - q)) * T**q, q, 1.0).real for q in (0.8, 0.5)]
    np.testing.assert_allclose(model.simulate(10, t_eval=T).y, exact, rtol=1e-6)


def test_powered_parameters_are_raised_to_the_order(build):
    derivative = {"operator": "caputo", "order": 0.7, "powered": ["k"]}
    model = build({"x": 1}, parameters={"k": 0.3}, flows={"x ->": "k * x"}, derivative=derivative)
    np.testing.assert_allclose(
        model.simulate(10, t_eval=T)["x"], mittag_leffler(-((0.3 * T) ** 0.7), 0.7, 1.0).real, 1e-6
    )


def test_a_kernel_may_not_change_during_a_run(build):
    model = build(
        {"x": 1},
        parameters={"m": 0.1},
        flows={"x ->": "x"},
        derivative={"operator": "general", "order": 0.7, "laplace": "(s + m)^(order - 1)"},
        changes=[{"at": 1, "set": {"m": 2}}],
    )
    with pytest.raises(InputError, match="`m` is part of the derivative's kernel"):
        model.simulate()
