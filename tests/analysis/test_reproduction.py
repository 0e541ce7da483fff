import pickle

import numpy as np
import pytest
from pytest import approx

import fracepi
from fracepi.analysis import effective_reproduction, r0_function


def test_r0_and_its_formula_match_the_textbook(case, analysed, value):
    result = analysed(case["name"])
    expected = value(case["r0"], result.model)
    assert result.r0 == approx(expected, rel=1e-10)
    assert value(result.r0_formula, result.model) == approx(expected, rel=1e-10)
    assert sum(result.routes.values()) == approx(expected, rel=1e-9)


def test_formula_function_and_elasticities_follow_each_parameter(case, analysed, value):
    result = analysed(case["name"])
    model = result.model
    if result.notes[0].startswith(("A change", "No formula")) or not result.r0:
        return
    r0 = r0_function(model, list(model.parameters))
    for name, size in model.parameter_values().items():
        moved = [model.replace(parameters={name: size * np.exp(step)}) for step in (-1e-4, 1e-4)]
        expected = [value(case["r0"], other) for other in moved]
        assert [value(result.r0_formula, other) for other in moved] == approx(expected, rel=1e-10)
        rows = [[other.parameter_values()[n] for n in model.parameters] for other in moved]
        assert r0(rows) == approx(expected, rel=1e-10)
        assert result.elasticities[name] == approx(np.log(expected[1] / expected[0]) / 2e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("wuhan-tracing", {}, "9.04774"),
        ("china-quarantine", {}, "6.636142"),
        ("saudi-environment", {}, "1.629972"),
        ("saudi-environment", {"parameters": {"kappa": 0}}, "2.4175"),
        ("mammal-human", {}, "3.030303"),
        ("italy-sidarthe", {}, "2.381548"),
        ("italy-sidarthe", {"order": 0.99}, "2.355385"),
        ("italy-sidarthe", {"order": 0.9}, "2.132999"),
    ],
)
def test_the_papers_r0_to_every_checked_digit(name, options, expected, analyze, value):
    result = analyze(name, **options)
    assert f"{result.r0:.{len(expected) - 2}f}" == expected
    assert value(result.r0_formula, result.model) == approx(result.r0, rel=1e-12)


def test_the_papers_routes_hosts_and_thresholds(analysed, value):
    china = analysed("china-quarantine")
    assert china.reservoir_routes == {"M": approx({"A": 6.496107, "I": 0.139816}, abs=5e-7)}
    assert china.routes["I"] == approx(0.000216, abs=5e-7)
    assert china.routes["A"] == approx(1.9e-6, abs=5e-8)
    assert list(analysed("saudi-environment").routes) == ["E2", "I", "IA", "En"]
    hosts = analysed("mammal-human").hosts
    assert [host.compartments for host in hosts] == [("Lm", "Im"), ("Lh", "Ih")]
    assert [host.r0 for host in hosts] == approx([3.030303, 2.367182], abs=5e-7)
    assert value(hosts[1].formula, fracepi.load("mammal-human")) == approx(2.367182, abs=5e-7)
    assert analysed("wuhan-tracing").susceptible_threshold == approx({"S": 11081000 / 9.04774})
    assert analysed("italy-sidarthe").susceptible_threshold == approx({"S": 1 / 2.381548})


def test_seir_gives_the_textbook_matrices_and_formula(analysed):
    result = analysed("seir-with-births")
    assert result.infected == ("E", "I")
    assert approx(np.array([[0, 0.6], [0, 0]])) == result.F
    assert approx(np.array([[0.201, 0], [-0.2, 0.101]])) == result.V
    assert result.r0_formula == "beta * sigma / ((sigma + mu) * (gamma + mu))"
    assert result.r0_latex.startswith(r"\frac{\beta\, \sigma}")


def test_thresholds_keep_the_total_and_square_for_vectors(analysed):
    assert analysed("sir-below-threshold").susceptible_threshold == approx({"S": 2000})
    result = analysed("vector-and-host")
    assert result.susceptible_threshold == approx({"Sh": 1000 / 45, "Sv": 5000 / 45})
    assert result.threshold_share == approx(45**-0.5)


def test_disease_free_table_overrides_the_state_and_keeps_a_total_that_matters(sir, analyze):
    model = sir("-b*S*I/(S+I+R)", "b*S*I/(S+I+R) - g*I", "g*I", b=0.3, more="disease_free = { S = 200 }")
    result = analyze(model)
    assert (result.r0, result.disease_free) == (approx(0.6), {"S": 200, "I": 0, "R": 800})
    assert [equilibrium.stable for equilibrium in result.equilibria] == [True]
    result = analyze(sir("10 - b*S*I - m*S", "b*S*I - g*I", b=3e-4, more="disease_free = { S = 300 }"))
    assert result.r0 == approx(0.9)
    assert "not an equilibrium" in result.warnings[0]
    assert result.equilibria[0].state["S"] == approx(1000)


@pytest.mark.parametrize(
    ("S", "I", "expected"),
    [
        ("-b*S*max(I, 0)", "b*S*max(0, I) - g*abs(I)", 3),
        ("-b*S*I/(1 + I)", "b*S*I/2/(0.5 + I/2) - g*I", 3),
        ("-S + S*exp(-b*I)", "S - S*exp(-b*I) - g*I", 3),
        ("-S*(1 - (1 - b)^I)", "S*(1 - (1 - b)^I) - g*I", -1e4 * np.log(1 - 3e-4)),
        ("-if(I > 30, b/2, b)*S*I", "if(I > 30, b*S*I/2 - g*I, b*S*I - g*I)", 3),
        ("m*(I + R) - m*I/2 - b*S*I", "m*I/2 + b*S*I - (g + m)*I", 0.3 / 0.105),
    ],
)
def test_corners_switches_and_vertical_transmission(S, I, expected, sir, analyze, value):
    result = analyze(sir(S, I, "g*I - m*R" if "m*" in S else "g*I", b=3e-4))
    assert result.r0 == approx(expected)
    assert value(result.r0_formula, result.model) == approx(expected)


@pytest.mark.parametrize(
    ("rate", "more", "expected"),
    [("b*(1 + 0.5*cos(2*pi*t/365))", "", 4.5), ("b", "changes = [{ at = 10, set = { b = 0 } }]", 3)],
)
def test_rates_that_vary_are_taken_at_the_start_with_a_warning(rate, more, expected, sir):
    with pytest.warns(fracepi.FracepiWarning, match="t = 0"):
        result = fracepi.analyze(sir(f"-{rate}*S*I", f"{rate}*S*I - g*I", "g*I", b=3e-4, more=more))
    assert result.r0 == approx(expected)


@pytest.mark.parametrize(
    ("equations", "infected", "remedy"),
    [
        (("10 - b*S*I - m*S", "b*S*I - g*I"), (), "infected = "),
        (("10 - b*S*I - m*S", "0.1 + b*S*I - g*I"), ("I",), "people enter `I`"),
        (("10 - b*S*I", "b*S*I - g*I"), ("I",), r"add a \[disease_free\] table"),
        (("-b*S*I - m*S", "b*S*I - g*I"), ("I",), "Balance its births and deaths"),
        (("-b*S*I", "g*R - g*I", "b*S*I - g*R"), ("I",), "add their compartment to `infected`"),
        (("-b*S*I", "b*S*I", "0"), ("I",), "Add recovery"),
        (("10 - b*S*sqrt(I) - m*S", "b*S*sqrt(I) - g*I"), ("I",), "power below 1"),
    ],
)
def test_a_model_with_no_r0_gets_the_rest_and_a_remedy(equations, infected, remedy, sir):
    model = sir(*equations, infected=infected, b=3e-4)
    with pytest.warns(fracepi.FracepiWarning, match=remedy):
        result = fracepi.analyze(model)
    assert (result.r0, result.r0_formula, result.elasticities) == (None, None, {})
    assert result.statements[0].status == "proved"
    with pytest.raises(fracepi.InputError, match=remedy):
        r0_function(model)


def test_relapse_from_an_unlisted_compartment_is_warned_of(sir, analyze):
    equations = ("10 - b*S*I - m*S", "b*S*I - (g + m)*I + d*R", "g*I - (m + d)*R")
    assert "relapse" in analyze(sir(*equations, b=1e-4, d=0.05)).warnings[0]
    listed = analyze(sir(*equations, infected=("I", "R"), b=1e-4, d=0.05))
    assert (listed.r0, listed.warnings) == (approx(0.1 * 0.06 / (0.11 * 0.06 - 0.1 * 0.05)), ())


def test_r0_function_varies_states_and_orders_pickles_and_gives_nan(textbook):
    r0 = pickle.loads(
        pickle.dumps(r0_function(textbook("sir-with-immune-people-at-the-start"), ["gamma", "R"]))
    )
    assert r0([[0.1, 300], [0.2, 1300], [0, 300], [-1, 300], [np.nan, 300]]) == approx(
        [3, 3, np.nan, np.nan, np.nan], nan_ok=True
    )
    assert r0_function("italy-sidarthe", ["order", "order.S"])([[0.9, 0.5]]) == approx([2.132999])
    with pytest.raises(fracepi.InputError, match="Did you mean `gamma`"):
        r0_function("sir", ["gama"])
    with pytest.raises(fracepi.InputError, match="2 columns"):
        r0([0.1, 300])


def test_r0_function_finds_each_members_own_disease_free_state(textbook):
    capacities = np.array([1e-2, 10, 20, 22, 1e12])
    assert r0_function(textbook("logistic-host"), ["K"])(capacities[:, None]) == approx(capacities / 4e5)
    rates = np.array([0, 1e-6, 0.2, 100])
    expected = 0.3 / 0.11 * (0.015 + 0.1 * rates) / (0.015 + rates)
    assert r0_function(textbook("vaccination-below-threshold"), ["nu"])(rates[:, None]) == approx(expected)


def test_r0_function_settles_over_rates_of_every_size():
    """The recovered start at 0 and must stay there, whatever rounding the other compartments leave."""
    model = fracepi.loads("""
        infected = ["I"]
        parameters = { nu = 1, w = 1, u = 1, mu = 1 }
        initial = { S = 8e5, V = 0, R = 1.5e5, I = 5e4 }
        [equations]
        S = "mu*(V + R + I) - 3e-6*S*I - nu*S + w*V + u*R"
        V = "nu*S - (w + mu)*V"
        R = "I - (u + mu)*R"
        I = "3e-6*S*I - (1 + mu)*I"
    """)
    members = 10 ** np.random.default_rng(0).uniform(-6, 1, (2000, 4))
    nu, w, _, mu = members.T
    assert r0_function(model, list(model.parameters))(members) == approx(
        3 * (w + mu) / (w + mu + nu) / (1 + mu), rel=1e-7
    )


def test_effective_r_is_r0_times_the_susceptible_share(textbook):
    run = textbook("standard-incidence-with-a-varying-total").simulate(60, order=0.9)
    assert effective_reproduction(run).values == approx(3.75 * run["S / N"])


def test_effective_r_follows_changes_and_saturation(textbook):
    lockdown = effective_reproduction(fracepi.load("italy-sidarthe-lockdown").simulate(50))
    # Giordano et al. (2020) print these for the six periods.
    assert lockdown.values[[0, 5, 13, 23, 29, 39]] == approx([2.38, 1.66, 1.80, 1.60, 0.99, 0.85], abs=0.006)
    for name in ("saturating-incidence", "incidence-that-is-not-rational", "vector-and-host"):
        assert effective_reproduction(textbook(name).simulate(5000, t_eval=[5000])).values == approx(
            [1], abs=1e-4
        )
