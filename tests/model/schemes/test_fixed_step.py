import math
import pickle

import numpy as np
import pytest
from pymittagleffler import mittag_leffler

import fracepi
from fracepi.errors import FracepiWarning, InputError, SolverError
from fracepi.solver import time_limit

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.errors.FracepiWarning")


def relaxation(operator, q, start, t=1.0):
    """The solution of D y = -y, y(0) = 1."""
    if operator == "caputo":
        return mittag_leffler(-(t**q), q, 1.0).real
    k, g = 2 - q, (1.0 if operator == "cf" else q)
    return mittag_leffler(-q * t**g / k, g, 1.0).real / (k if start == "jump" else 1)


def observed_order(error_at, step):
    return math.log2(error_at(step) / error_at(step / 2))


@pytest.mark.parametrize(
    ("method", "operator", "q", "start", "expected"),
    [
        ("pece", "caputo", 1.0, "jump", 2.0),
        ("pece", "caputo", 0.8, "jump", 1.8),
        ("pece", "caputo", 0.5, "jump", 1.5),
        ("pece", "cf", 0.7, "jump", 1.0),
        ("pece", "cf", 0.7, "continuous", 1.0),
        ("pece", "abc", 0.7, "jump", 1.0),
        ("pece", "abc", 0.7, "continuous", 1.0),
        ("adams-bashforth", "cf", 1.0, "continuous", 2.0),
        ("adams-bashforth", "cf", 0.8, "continuous", 1.0),
        ("adams-bashforth", "cf", 0.8, "jump", 1.0),
    ],
)
def test_schemes_converge_at_their_orders(scalar, method, operator, q, start, expected):
    model, exact = scalar(operator=operator, order=q, start=start), relaxation(operator, q, start)

    def error(step):
        return abs(model.simulate(method=method, step=step)["y"][-1] - exact)

    assert observed_order(error, 1 / 400) == pytest.approx(expected, abs=0.08)


def test_pece_equals_the_textbook_sums_over_the_whole_history(scalar):
    q, h, count = 0.6, 0.05, 200
    y, f = [0.1], lambda y: y * (1 - y)
    for n in range(count):
        j, rates = np.arange(n + 1.0), f(np.array(y))
        predicted = y[0] + h**q / math.gamma(q + 1) * ((n + 1 - j) ** q - (n - j) ** q) @ rates
        weights = (n - j + 2) ** (q + 1) + (n - j) ** (q + 1) - 2 * (n - j + 1) ** (q + 1)
        weights[0] = n ** (q + 1) - (n - q) * (n + 1) ** q
        y.append(y[0] + h**q / math.gamma(q + 2) * (f(predicted) + weights @ rates))
    model = scalar("y * (1 - y)", y0=0.1, until=10, operator="caputo", order=q)
    run = model.simulate(method="pece", step=h, t_eval=np.linspace(0, 10, count + 1))
    np.testing.assert_allclose(run["y"], y, rtol=1e-11)
    assert run.steps == count


def test_adams_bashforth_equals_the_two_step_formula(scalar):
    q, h, m = 0.8, 0.1, 1.1
    y, f = [0.1, 0.1 + q * h * 0.09 / m], lambda y: y * (1 - y)
    for _ in range(49):
        y.append(y[-1] + ((1 - q + 1.5 * q * h) * f(y[-1]) - (1 - q + q * h / 2) * f(y[-2])) / m)
    model = scalar(
        "y * (1 - y)", y0=0.1, until=5, operator="cf", order=q, start="continuous", normalization=m
    )
    run = model.simulate(method="adams-bashforth", step=h, t_eval=np.linspace(0, 5, 51))
    np.testing.assert_allclose(run["y"], y, rtol=1e-12)


@pytest.mark.parametrize(
    ("operator", "laplace"),
    [
        ("caputo", "s^(order - 1)"),
        ("cf", "1 / ((1 - order) * s + order)"),
        ("abc", "s^(order - 1) / ((1 - order) * s^order + order)"),
    ],
)
def test_pece_with_a_named_kernels_transform_gives_that_kernels_numbers(scalar, operator, laplace):
    general = scalar(until=5, operator="general", order=0.7, laplace=laplace).simulate(
        method="pece", step=0.1
    )
    named = scalar(until=5, operator=operator, order=0.7).simulate(method="pece", step=0.1)
    np.testing.assert_allclose(general.y, named.y, rtol=1e-9)


def test_pece_converges_for_a_tempered_kernel(scalar):
    import mpmath

    exact = mpmath.invertlaplace(lambda s: (s + 0.2) ** -0.2 / (s * (s + 0.2) ** -0.2 + 1), 1.0)
    model = scalar(operator="general", order=0.8, laplace="(s + 0.2)^(order - 1)")

    def error(step):
        return abs(model.simulate(method="pece", step=step)["y"][-1] - float(exact))

    assert observed_order(error, 1 / 200) == pytest.approx(1.8, abs=0.08)


@pytest.mark.parametrize("at", [0, 0.5, 1 / math.e])
@pytest.mark.parametrize("operator", ["caputo", "cf", "abc"])
def test_pece_is_exact_for_a_rate_that_is_constant_between_changes(scalar, operator, at):
    tables = {"changes": [{"at": at, "set": {"k": 3}}]}
    model = scalar("k", operator=operator, order=0.6, start="continuous", tables=tables)
    t = np.array([0.2, 0.5, 0.6, 1.0])
    a, b, g = {"caputo": (0, 1, 0.6), "cf": (0.4, 0.6, 1), "abc": (0.4, 0.6, 0.6)}[operator]
    exact = 1 + 2 * a * (t > at) + b * (t**g + 2 * np.maximum(t - at, 0) ** g) / math.gamma(g + 1)
    np.testing.assert_allclose(model.simulate(method="pece", step=0.1, t_eval=t)["y"], exact, rtol=1e-12)


@pytest.mark.parametrize("method", ["pece", "adams-bashforth"])
def test_a_switch_between_nodes_and_a_short_last_step_keep_order_two(scalar, method):
    model = scalar("-if(t > 0.3337, 2, 1) * y", until=1.0123)

    # The constant depends on where in its step the switch falls. Missing the switch would cost about step / 10.
    for step in (1 / 50, 1 / 800, 1 / 3200):
        assert (
            abs(model.simulate(method=method, step=step)["y"][-1] - math.exp(0.3337 - 2 * 1.0123)) < step**2
        )


def test_a_time_limit_stops_a_long_scheme(scalar):
    with pytest.raises(SolverError, match="time limit"), time_limit(0.05):
        scalar().simulate(method="pece", step=1e-6)


@pytest.mark.parametrize(
    ("method", "operator"), [("pece", "caputo"), ("pece", "abc"), ("adams-bashforth", "cf")]
)
def test_own_orders_scale_powered_and_changes_all_reach_the_scheme(method, operator):
    derivative = {"operator": operator, "order": 0.9, "orders": {"R": 0.8}, "scale": 2, "powered": ["gamma"]}
    changes = [{"at": 10.013, "set": {"beta": 0.2}}]
    model = fracepi.load("seir").extend({"until": 20, "derivative": derivative, "changes": changes})
    run = model.simulate(method=method, step=0.01)
    np.testing.assert_allclose(run.y, model.simulate().y, rtol=5e-3)


def test_the_reported_error_is_the_true_one_and_a_large_one_is_warned(scalar):
    t = np.arange(0, 2.1, 0.5)
    with pytest.warns(FracepiWarning, match="differs from the adaptive solver's by 2.27% of .* `y`"):
        run = scalar(until=2).simulate(method="pece", step=0.5, t_eval=t)
    assert run.error == pytest.approx(abs(0.625 ** np.arange(5) - np.exp(-t)).max(), rel=1e-7)
    assert not scalar().simulate(method="pece", step=0.01).warnings


def test_every_view_of_the_run_holds_the_schemes_values(scalar):
    run = pickle.loads(pickle.dumps(scalar().simulate(method="pece", step=0.5)))
    assert run(0.5) == pytest.approx([0.625])
    assert run([[0.25, 1.0]]) == pytest.approx(np.array([[[0.8125, 0.625**2]]]))
    assert run["2 * y"][-1] == run.to_frame()["y"].iloc[-1] * 2 == pytest.approx(2 * 0.625**2)
    assert run.plot().axes[0].lines[0].get_ydata()[-1] == pytest.approx(0.625**2)
    assert "pece with step 0.5" in str(run)
    with pytest.raises(InputError, match="after the end"):
        run(1.5)


@pytest.mark.parametrize("method", ["pece", "adams-bashforth", "adomian"])
def test_a_rate_too_fast_for_the_order_is_refused_whatever_the_step(scalar, method):
    options = {} if method == "adomian" else {"step": 1e-4}
    with pytest.raises(SolverError, match=r"diverges for any step.* reaches 1\.2\b"):
        scalar(k=6, operator="cf", order=0.8).simulate(method=method, **options)


def test_a_rate_that_becomes_too_fast_later_is_refused_with_its_time(scalar):
    model = scalar(operator="cf", order=0.8, tables={"changes": [{"at": 0.5, "set": {"k": 6}}]})
    with pytest.raises(SolverError, match="any step") as caught:
        model.simulate(method="pece", step=0.01)
    assert 0.5 <= caught.value.time < 0.6


@pytest.mark.parametrize("method", ["pece", "adams-bashforth"])
@pytest.mark.parametrize(("k", "until"), [(25, 2), (1e4, 100)])
def test_an_unstable_step_is_refused(scalar, method, k, until):
    with pytest.raises(SolverError, match=r"diverges with step 0\.1"):
        scalar(k=k, until=until).simulate(method=method, step=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pese"}, "Did you mean `pece`"),
        ({"method": "pece", "step": 1e-12}, "more than 1,000,000 steps"),
        ({"method": "pece", "step": 0}, "above 0"),
        ({"method": "pece", "step": math.nan}, "above 0"),
        ({"method": "pece", "step": "short"}, "above 0"),
        ({"method": "pece", "step": 2}, "at most"),
        ({"method": "pece", "terms": 3}, "goes with the adomian series"),
        ({"method": "adams-bashforth", "operator": "caputo", "order": 0.9}, "or the method pece"),
    ],
)
def test_wrong_options_are_explained(scalar, options, message):
    with pytest.raises(InputError, match=message):
        scalar().simulate(**options)


def test_the_command_reports_the_scheme_and_its_error(cli):
    options = ("simulate", "seir", "--order", 0.9, "--at", "10,50", "--json")
    result, exact = cli(*options, "--method", "pece", "--step", 0.1).json, cli(*options).json
    assert (result["method"], result["step"]) == ("pece", 0.1)
    assert 0 < abs(result["y"]["I"][1] / exact["y"]["I"][1] - 1) <= result["error"] * 1.01 < 0.01
