import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fracepi
from fracepi.inference import FitInterrupted

FRACTIONAL = ["caputo", "caputo-fabrizio", "atangana-baleanu"]


def values(fit):
    return {name: estimate.value for name, estimate in fit.estimates.items()}


def warned(result, *words):
    return any(all(word in text for word in words) for text in result.warnings)


def exact(model, days, output, rises=True, **truth):
    """Counts without noise, from the model under the true values."""
    curve = model.simulate(days, rtol=1e-10, **truth)[output]
    return pd.DataFrame({"t": np.arange(1, days + 1), "y": np.diff(curve) if rises else curve[1:]})


@pytest.mark.parametrize(
    ("likelihood", "beta", "gamma", "measure", "expected"),
    [
        ("least-squares", 1.66923, 0.44345, "rss", 4121.94),
        ("poisson", 1.68943, 0.47612, "loglik", -76.2891),
        ("negative-binomial", 1.72664, 0.54105, "loglik", -60.8350),
    ],
)
def test_the_boarding_school_fits_are_the_reference_ones(likelihood, beta, gamma, measure, expected):
    fit = fracepi.fit("boarding-school", likelihood=likelihood)
    assert values(fit) == pytest.approx({"beta": beta, "gamma": gamma}, abs=2e-5)
    assert getattr(fit, measure) == pytest.approx(expected, rel=2e-6)
    assert fit.r0.value == pytest.approx(beta / gamma, rel=1e-4)
    count = 2 if likelihood == "poisson" else 3
    assert fit.aicc == pytest.approx(-2 * fit.loglik + 2 * count + 2 * count * (count + 1) / (14 - count - 1))
    if likelihood == "negative-binomial":
        assert fit.dispersion["in_bed"].value == pytest.approx(11.97, abs=0.005)


@pytest.mark.parametrize("operator", FRACTIONAL)
def test_the_boarding_school_order_goes_to_its_bound(operator):
    fit = fracepi.fit("boarding-school", operator=operator, order=0.7)
    assert fit.estimates["order"].low < fit.estimates["order"].value == fit.estimates["order"].high == 1
    assert fit.rss == pytest.approx(4121.94, abs=0.01)
    assert fit.on_bounds == {"order": "upper"}
    assert warned(fit, "`order`", "bound")
    assert warned(fit, "--fix order")


@pytest.mark.parametrize("likelihood", ["negative-binomial", "lognormal", "normal"])
def test_two_series_have_the_optimum_that_scipy_finds(sir, truth, noisy, likelihood):
    days = np.arange(41)
    _, infected, total = truth(days)
    data = noisy(np.diff(total) + 3, k=30).assign(ill=noisy(infected[1:], seed=2, k=8)["y"])
    densities = {
        "negative-binomial": lambda y, m, d: stats.nbinom.logpmf(y, d, d / (d + m)),
        "lognormal": lambda y, m, d: stats.lognorm.logpdf(y, d, scale=m),
        "normal": lambda y, m, d: stats.norm.logpdf(y, m, d),
    }

    def cost(logs):
        beta, gamma, first, second = np.exp(logs)
        _, ill, total = truth(days, beta, gamma)
        density = densities[likelihood]
        return -density(data["y"], np.diff(total), first).sum() - density(data["ill"], ill[1:], second).sum()

    fit = fracepi.fit(sir, data, likelihood=likelihood, observe={"y": "cases:new", "ill": "I"})
    ours = np.log([*values(fit).values(), *(estimate.value for estimate in fit.dispersion.values())])
    assert fit.loglik == pytest.approx(-cost(ours), abs=1e-4)
    assert optimize.minimize(cost, ours, method="SLSQP").fun > -fit.loglik - 1e-4


@pytest.mark.parametrize("optimizer", ["multistart", "ga"])
def test_poor_starts_in_wide_bounds_reach_the_truth(sir, truth, optimizer):
    data = pd.DataFrame({"t": np.arange(1, 61), "y": np.diff(truth(np.arange(61))[2])})
    bounds = {"beta": (1e-3, 100), "gamma": (0, 20), "I": (1e-3, 1e4)}
    start = {"beta": 0.002, "gamma": 15, "I": 5000}
    fit = fracepi.fit(
        sir, data, likelihood="lognormal", estimate=bounds, parameters=start, optimizer=optimizer
    )
    assert values(fit) == pytest.approx({"beta": 0.5, "gamma": 0.2, "I": 10}, rel=1e-4)
    assert 1 < fit.agreeing <= fit.starts


@pytest.mark.parametrize("operator", FRACTIONAL)
def test_an_order_is_recovered(sir, operator):
    data = exact(sir, 60, "cases", operator=operator, order=0.85, parameters={"beta": 0.5, "gamma": 0.2})
    fit = fracepi.fit(sir, data, operator=operator, likelihood="normal", estimate=["beta", "gamma", "order"])
    assert values(fit) == pytest.approx({"beta": 0.5, "gamma": 0.2, "order": 0.85}, rel=1e-3)


def test_one_order_for_each_state_is_recovered(sir):
    orders = {"order.S": 0.9, "order.I": 0.8}
    data = exact(sir, 60, "I", rises=False, parameters=orders)
    fit = fracepi.fit(sir, data, likelihood="lognormal", observe={"y": "I"}, estimate=list(orders))
    assert values(fit) == pytest.approx(orders, rel=1e-4)


def test_a_kernel_parameter_is_recovered_and_is_not_counted_without_its_kernel(sir):
    derivative = {"operator": "general", "order": 0.7, "laplace": "(s + rate)^(order - 1)"}
    model = sir.extend({"derivative": derivative, "parameters": {"rate": 1}})
    data = exact(model, 40, "I", rises=False, parameters={"rate": 0.2})
    options = {"likelihood": "lognormal", "observe": {"y": "I"}, "estimate": ["beta", "rate"], "starts": 3}
    assert values(fracepi.fit(model, data, **options)) == pytest.approx({"beta": 0.8, "rate": 0.2}, rel=1e-3)
    assert list(fracepi.fit(model, data, operator="caputo", **options).estimates) == ["beta"]


@pytest.mark.parametrize(
    "derivative", [{}, {"operator": "caputo", "order": 0.9}, {"operator": "cf", "order": 0.8}]
)
def test_the_day_and_size_of_a_change_are_recovered(sir, derivative):
    changes = [{"at": "day", "set": {"beta": "later"}}]
    model = sir.extend(
        {"parameters": {"day": 40, "later": 0.7}, "changes": changes, "derivative": derivative}
    )
    true = {"beta": 0.7, "day": 17.4, "later": 0.3}
    data = exact(model, 50, "cases", parameters=true)
    fit = fracepi.fit(
        model, data, likelihood="lognormal", estimate={"beta": None, "day": (0, 45), "later": (0, 1)}
    )
    assert values(fit) == pytest.approx(true, rel=1e-4)


def test_a_fractional_fit_is_no_worse_than_the_ordinary_one_even_from_one_start(sir, cases):
    options = {"starts": 1, "parameters": {"beta": 2.9, "gamma": 0.03}}
    ordinary = fracepi.fit(sir, cases, **options)
    for operator in FRACTIONAL:
        fit = fracepi.fit(
            sir, cases, operator=operator, order=0.5, estimate=["beta", "gamma", "order"], **options
        )
        assert fit.loglik >= ordinary.loglik - 1e-5


def test_points_where_the_run_blows_up_are_passed_over(line):
    model = line.extend({"equations": {"x": "b * x^2"}, "initial": {"x": 1}})
    t = np.arange(1, 10)
    fit = fracepi.fit(model, pd.DataFrame({"t": t, "y": 1 / (1 - 0.1 * t)}), estimate={"b": (0.01, 10)})
    assert values(fit) == pytest.approx({"b": 0.1}, rel=1e-5)


def test_points_that_expect_negative_counts_are_passed_over(line):
    data = pd.DataFrame({"t": range(1, 9), "y": [9, 6, 3, 0, 0, 0, 0, 0]})
    fit = fracepi.fit(line, data, likelihood="poisson")
    assert fit.model.simulate(8)["x"].min() > -1e-3
    # On the edge x(8) = 0 the best line has the data's total: b (7 + 6 + ... + 0) = -18.
    assert fit.loglik == pytest.approx(
        stats.poisson.logpmf(data["y"], 18 / 28 * (8 - data["t"])).sum(), abs=0.02
    )


def test_a_model_that_runs_nowhere_says_why(sir, cases):
    with pytest.raises(fracepi.ComputationError, match="negative count"):
        fracepi.fit(sir, cases, observe={"y": "-1 - I"})


def test_the_china_refit_beats_the_papers_best_order(shared):
    fit = fracepi.fit(
        "china-quarantine",
        "who-2020",
        operator="ordinary",
        likelihood="least-squares",
        estimate=["theta2", "sigma1", "M0"],
        observe={"Cumulative_cases": "I"},
        where={"Country": "China"},
        from_="2020-01-12",
        to="2020-04-20",
    )
    assert fit.n == 100
    assert np.sqrt(fit.rss) <= 20_010
    assert warned(fit, "autocorrelated", 'kind = "cumulative"')


def test_italys_first_wave_has_its_lockdown_in_march(shared):
    fit = fracepi.fit("italy-first-wave")
    assert fit.n == 98 + 97
    assert fit.agreeing >= 3
    # The national lockdown began on 10 March, which is day 16, and reports lag.
    assert 14 < fit.estimates["lockdown"].value < 28
    assert fit.estimates["beta_low"].high < 0.2 < fit.estimates["beta"].low


def test_the_result_is_the_same_for_any_number_of_workers(sir, cases):
    first, second = (
        fracepi.fit(sir, cases, intervals="bootstrap", replicates=150, seed=7, workers=workers)
        for workers in (1, 2)
    )
    assert first.to_dict() == second.to_dict() == pickle.loads(pickle.dumps(first)).to_dict()


@pytest.mark.parametrize("rounds", [2, 25])
def test_an_interrupt_keeps_the_best_fit_so_far(rounds):
    calls = iter(range(rounds))

    def progress(stage, done, total):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(FitInterrupted) as stop:
        fracepi.fit("boarding-school", operator="caputo", intervals="mcmc", progress=progress)
    fit = stop.value.fit
    assert list(fit.estimates) == ["beta", "gamma", "order"]
    assert 4121 < fit.rss < 6000
    assert warned(fit, "Interrupted")
    assert fit.model.fitted.origin["interrupted"]


class TestWarnings:
    def test_a_sound_fit_has_none(self, sir, cases):
        assert fracepi.fit(sir, cases, fix=["gamma"], parameters={"gamma": 0.2}).warnings == ()

    def test_they_are_warned_as_well_as_kept(self, sir, cases):
        with pytest.warns(fracepi.FracepiWarning, match="`beta` ends on its upper bound, 0.3"):
            fracepi.fit(sir, cases, estimate={"beta": (0.1, 0.3), "gamma": None})

    def test_a_product_is_confounded_but_its_r0_is_not(self, sir, cases):
        model = sir.extend({"parameters": {"c": 2, "p": 0.3, "beta": "c * p", "gamma": 0.2}})
        fit = fracepi.fit(model, cases, estimate={"c": (0.5, 20), "p": (0.01, 1)})
        assert fit.confounded == (("c", "p"),)
        assert warned(fit, "`c` and `p` apart")
        assert fit.estimates["c"][1:] == (0.5, 20)
        assert 2.4 < fit.r0.low < fit.r0.high < 2.6

    def test_the_order_trades_off_against_the_recovery_rate(self, sir, cases):
        fit = fracepi.fit(
            sir.extend({"derivative": {"orders": None}}), cases[:40], estimate=["beta", "gamma", "order"]
        )
        assert any({"order", "gamma"} <= set(group) for group in fit.confounded)

    def test_a_parameter_without_effect_is_named_and_left_alone(self, sir, cases):
        fit = fracepi.fit(sir.extend({"parameters": {"idle": 3}}), cases, estimate=["beta", "gamma", "idle"])
        assert warned(fit, "cannot determine `idle`")
        assert fit.estimates["idle"] == pytest.approx((3, 0.03, 300))

    def test_running_totals_fitted_as_levels(self, sir, cases):
        fit = fracepi.fit(
            sir, cases.assign(y=cases["y"].cumsum()), likelihood="normal", observe={"y": "cases:level"}
        )
        assert warned(fit, "autocorrelated", "running totals")

    def test_counts_too_noisy_for_poisson(self, sir, cases):
        assert warned(fracepi.fit(sir, cases, likelihood="poisson"), "negative-binomial")

    def test_counts_too_regular_for_a_dispersion(self, sir, truth):
        data = pd.DataFrame({"t": np.arange(1, 61), "y": np.diff(truth(np.arange(61))[2]).round()})
        fit = fracepi.fit(sir, data)
        assert warned(fit, "dispersion", "bound")
        assert fit.loglik == pytest.approx(fracepi.fit(sir, data, likelihood="poisson").loglik, abs=1e-4)

    def test_a_model_in_other_units_than_the_data(self, sir, cases):
        assert warned(fracepi.fit(sir, cases, observe={"y": "cases / N:new"}), "does not follow")
