from math import gamma

import mpmath
import numpy as np
import pytest
from pymittagleffler import mittag_leffler

from fracepi import solve

ORDERS = [0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 1.0]
TIMES = np.array([1e-6, 1e-3, 0.1, 0.5, 1, 2.5, 10, 30])
TIGHT = {"rtol": 1e-10, "atol": 1e-12}


def relaxation(q, x):
    return np.real(mittag_leffler(-np.asarray(x, dtype=float), q, 1.0))


def decay(t, y, rate=1.0):
    return -rate * y


def exact_decay(operator, q, t, start="jump", normalization=1.0):
    if operator == "caputo":
        return relaxation(q, t**q)
    k, g = normalization + 1 - q, 1.0 if operator == "cf" else q
    return relaxation(g, q * t**g / k) * (normalization / k if start == "jump" else 1)


@pytest.mark.parametrize("q", ORDERS)
@pytest.mark.parametrize("start", ["jump", "continuous"])
@pytest.mark.parametrize("operator", ["caputo", "cf", "abc"])
def test_decay_has_its_closed_form(operator, start, q):
    run = solve(decay, (0, 30), [1.0], q, operator, TIMES, start=start, **TIGHT)
    np.testing.assert_allclose(run.y[0], exact_decay(operator, q, TIMES, start), rtol=0, atol=1e-9)


def test_the_start_shows_y0_and_the_next_instant_the_jump():
    run = solve(decay, (0, 1), [1.0], 0.5, "cf", [0, 1e-14])
    assert run.y[0] == pytest.approx([1, 1 / 1.5], rel=1e-9)
    assert run.sol([0, 1e-14])[0] == pytest.approx([1, 1 / 1.5], rel=1e-9)


@pytest.mark.parametrize("operator", ["cf", "abc"])
def test_normalization_divides_both_terms(operator):
    run = solve(decay, (0, 30), [1.0], 0.6, operator, TIMES, normalization=0.8, **TIGHT)
    np.testing.assert_allclose(run.y[0], exact_decay(operator, 0.6, TIMES, normalization=0.8), atol=1e-9)


@pytest.mark.parametrize("q", ORDERS)
def test_the_diethelm_ford_freed_problem(q):
    def f(t, y):
        return (
            40320 * t ** (8 - q) / gamma(9 - q)
            - 3 * gamma(5 + q / 2) / gamma(5 - q / 2) * t ** (4 - q / 2)
            + 9 / 4 * gamma(q + 1)
            + (1.5 * t ** (q / 2) - t**4) ** 3
            - abs(y) ** 1.5
        )

    t = np.linspace(0, 1, 41)
    run = solve(f, (0, 1), [0.0], q, t_eval=t, **TIGHT)
    np.testing.assert_allclose(run.y[0], (1.5 * t ** (q / 2) - t**4) ** 2, rtol=0, atol=1e-9)


@pytest.mark.parametrize("q", [0.1, 0.5, 0.9, 0.999, 1.0])
@pytest.mark.parametrize("rate", [1e2, 1e4, 1e6])
def test_stiff_relaxation_takes_few_steps(rate, q):
    run = solve(decay, (0, 30), [1.0], q, t_eval=TIMES, args=(rate,), **TIGHT)
    np.testing.assert_allclose(run.y[0], relaxation(q, rate * TIMES**q), rtol=1e-8, atol=1e-11)
    assert run.steps < 500


@pytest.mark.parametrize("operator", ["cf", "abc"])
def test_stiff_relaxation_under_bounded_kernels(operator):
    q, k = 0.8, 1 + 0.2 * 1e6
    run = solve(decay, (0, 30), [1.0], q, operator, TIMES, args=(1e6,), **TIGHT)
    g = 1.0 if operator == "cf" else q
    np.testing.assert_allclose(run.y[0], relaxation(g, q * 1e6 * TIMES**g / k) / k, rtol=1e-7, atol=1e-12)


def test_a_rate_too_fast_for_explicit_schemes():
    run = solve(decay, (0, 1), [1.0], 0.8, "cf", [1], args=(6.0,), **TIGHT)
    assert run.y[0, 0] == pytest.approx(np.exp(-4.8 / 2.2) / 2.2, abs=1e-10)
    assert run.y[0, 0] == pytest.approx(0.051289, abs=5e-7)


@pytest.mark.parametrize("breaks", [(), (1.0,)])
def test_a_kink_is_passed_whether_or_not_it_is_announced(breaks):
    def f(t, y):
        return [t**0.3 / gamma(1.3) - 2 * max(t - 1, 0) ** 1.3 / gamma(2.3)]

    t = np.linspace(0, 2, 81)
    run = solve(f, (0, 2), [0.0], 0.7, t_eval=t, breaks=breaks, **TIGHT)
    np.testing.assert_allclose(run.y[0], t - np.maximum(t - 1, 0) ** 2, rtol=0, atol=1e-9)


@pytest.mark.parametrize("breaks", [(), (1.3,)])
@pytest.mark.parametrize("q", [0.2, 0.5, 0.9, 1.0])
@pytest.mark.parametrize("operator", ["caputo", "cf", "abc"])
def test_a_jump_in_the_rate_is_found_unaided(operator, q, breaks):
    t = np.linspace(0.125, 3, 24)
    run = solve(lambda t, y: [float(t > 1.3)], (0, 3), [1.0], q, operator, t, breaks=breaks, **TIGHT)
    a, b, g = {"caputo": (0, 1, q), "cf": (1 - q, q, 1), "abc": (1 - q, q, q)}[operator]
    exact = 1 + (t > 1.3) * (a + b * np.maximum(t - 1.3, 0) ** g / gamma(g + 1))
    np.testing.assert_allclose(run.y[0], exact, rtol=1e-8)


@pytest.mark.parametrize("operator", ["caputo", "cf", "abc"])
def test_each_state_keeps_its_own_order(operator):
    orders = [0.4, 1.0, 0.85, 0.4]
    run = solve(decay, (0, 30), np.ones(4), orders, operator, TIMES, **TIGHT)
    np.testing.assert_allclose(run.y, [exact_decay(operator, q, TIMES) for q in orders], rtol=0, atol=1e-9)


@pytest.mark.parametrize("rate", [2.0, 1e5])
def test_coupled_states_of_different_orders_match_the_inverse_transform(rate):
    def second(s):
        first = s**-0.4 / (s**0.6 + rate)
        return rate * first / (s**0.9 + 0.5)

    t = [0.1, 1, 8]
    run = solve(
        lambda t, y: [-rate * y[0], rate * y[0] - 0.5 * y[1]], (0, 8), [1, 0], [0.6, 0.9], t_eval=t, **TIGHT
    )
    np.testing.assert_allclose(run.y[1], [float(mpmath.invertlaplace(second, at)) for at in t], rtol=1e-8)


@pytest.mark.parametrize("q", [0.3, 0.8, 1.0])
@pytest.mark.parametrize("rtol", 10.0 ** -np.arange(3, 11))
def test_the_error_follows_rtol_at_every_time(rtol, q):
    t = np.geomspace(1e-8, 20, 400)
    run = solve(decay, (0, 20), [1.0], q, rtol=rtol, atol=rtol / 100)
    assert abs(run.sol(t)[0] - relaxation(q, t**q)).max() < rtol


def test_growth_keeps_its_relative_accuracy():
    run = solve(lambda t, y: y, (0, 30), [1.0], 0.7, t_eval=TIMES, **TIGHT)
    np.testing.assert_allclose(run.y[0], relaxation(0.7, -(TIMES**0.7)), rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    run = solve(decay, (0, 30 * unit), [1.0], 0.6, t_eval=TIMES * unit, args=(unit**-0.6,), **TIGHT)
    np.testing.assert_allclose(run.y[0], relaxation(0.6, TIMES**0.6), rtol=0, atol=1e-9)
