import math

import numpy as np
import pytest

import fracepi
from fracepi.errors import InputError, SolverError

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.errors.FracepiWarning")


def test_the_terms_of_relaxation_are_those_of_the_mittag_leffler_series(scalar):
    run = scalar(until=0.4, operator="caputo", order=0.7).simulate(method="adomian", terms=4)
    expected = sum((-(0.4**0.7)) ** k / math.gamma(0.7 * k + 1) for k in range(4))
    assert run["y"][-1] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(("q", "terms"), [(1.0, 3), (0.8, 4), (0.6, 5)])
def test_the_error_falls_as_the_first_power_left_out(scalar, q, terms):
    model = scalar("-y^2", operator="caputo", order=q)

    def error(t):
        return abs(model.simulate(t, method="adomian", terms=terms).y - model.simulate(t, rtol=1e-13).y).max()

    assert math.log2(error(0.002) / error(0.001)) == pytest.approx(q * terms, abs=0.05)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [("1 / y", math.sqrt(1.4)), ("y^-2", 1.6 ** (1 / 3)), ("-y^3", 1.4**-0.5), ("y / (1 + t)", 1.2)],
)
def test_rational_rates_reach_their_closed_forms(scalar, rate, exact):
    assert scalar(rate, until=0.2).simulate(method="adomian", terms=60)["y"][-1] == pytest.approx(
        exact, 1e-12
    )


@pytest.mark.parametrize("start", ["jump", "continuous"])
def test_the_series_of_a_bounded_kernel_sums_its_start(scalar, start):
    run = scalar(operator="cf", order=0.8, start=start).simulate(method="adomian", terms=30)
    assert run["y"] == pytest.approx([1, math.exp(-0.8 / 1.2) / (1.2 if start == "jump" else 1)], rel=1e-12)


def test_own_orders_scale_and_powered_reach_the_series():
    derivative = {"operator": "caputo", "order": 0.9, "orders": {"I": 0.7}, "scale": 2, "powered": ["gamma"]}
    model = fracepi.load("seir").extend({"until": 2, "derivative": derivative})
    np.testing.assert_allclose(
        model.simulate(method="adomian", terms=25).y, model.simulate(rtol=1e-11).y, 1e-8
    )


@pytest.mark.parametrize("k", [1, 1e9])
def test_it_stops_at_the_radius_of_convergence(scalar, k):
    """1 / (1 + k t) is smooth for all t > 0, but its series ends at t = 1 / k."""
    model = scalar("-k * y^2", k=k)
    assert 0.9 < k * model.simulate(0.5 / k, method="adomian", terms=80).converges_until <= 1
    with pytest.raises(SolverError, match="converges only up to about") as caught:
        model.simulate(method="adomian", terms=80, until=1.05)
    assert 0.9 < k * caught.value.time <= 1


def test_the_reach_does_not_depend_on_the_horizon():
    model = fracepi.load("italy-sidarthe")
    short, long = (model.simulate(t, method="adomian", terms=100).converges_until for t in (0.01, 20))
    assert short == pytest.approx(long, rel=0.01)


def test_a_series_that_ends_has_no_limit(scalar):
    run = scalar("2 * t", until=1000).simulate(method="adomian", terms=3)
    assert run["y"][-1] == pytest.approx(1 + 1000**2)
    assert run.converges_until == math.inf
    assert run.to_dict()["converges_until"] is None


def test_it_stops_at_the_first_change():
    model = fracepi.load("italy-sidarthe-lockdown")
    assert model.simulate(3, method="adomian").converges_until == 4
    with pytest.raises(SolverError, match="first change, at t = 4"):
        model.simulate(5, method="adomian")


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        ("-sqrt(y)", {}, r"`sqrt\(y\)` is not"),
        ("-y^1.5", {}, "polynomial or rational"),
        ("if(t > 0.5, 1, 0)", {}, "polynomial or rational"),
        ("-y", {"terms": 0}, "from 1 to 100"),
        ("-y", {"terms": 2.5}, "whole number"),
        ("-y", {"step": 0.1}, "takes no `step`"),
    ],
)
def test_what_it_cannot_expand_is_explained(scalar, rate, options, message):
    with pytest.raises(InputError, match=message):
        scalar(rate).simulate(method="adomian", **options)


def test_a_rate_with_no_value_at_the_start_is_named(scalar):
    with pytest.raises(SolverError, match="not a finite number"):
        scalar("1 / y", y0=0).simulate(method="adomian")


def test_the_command_exits_with_1_beyond_convergence(cli):
    options = ("simulate", "italy-sidarthe", "--order", 0.99, "--method", "adomian", "--terms", 10)
    near = cli(*options, "--until", 2, "--json").json
    assert near["error"] < 1e-3
    assert 2 < near["converges_until"] < 50
    far = cli(*options)
    assert (far.code, far.out) == (1, "")
    assert "converges only up to" in far.err
