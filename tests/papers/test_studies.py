"""The claims that need no counts. Expected values are the papers' own, or were recomputed independently."""

from functools import partial

import numpy as np
import pytest
from pytest import approx

import fracepi
from fracepi.papers._studies import china, italy, mammal, saudi, wuhan, wuhan_control, wuhan_orders


def test_wuhan_threshold_agrees(study):
    found = study("wuhan-tracing", wuhan.threshold)
    assert found.differing == []
    assert found["Rc, by"].computed == approx(9.04774, rel=1e-6)
    assert found["S ends below"].computed["S*"] == approx(11081000 / 9.04774, rel=1e-6)
    assert found.figures()[-1].axes[0].get_zlabel() == "Rc"


def test_wuhan_simulates_another_operator_than_it_defines_and_both_delay_the_peak(study):
    found = study("wuhan-tracing", wuhan.peak)
    assert found.differing == [found["the one that is defined"]]
    assert found["the peak (Caputo)"].agrees and found["the peak (Caputo-Fabrizio)"].agrees


def test_wuhan_rc_is_proportional_to_c_and_to_one_less_q(study):
    claim = study("wuhan-tracing", wuhan.contacts_and_quarantine)["for Rc"]
    assert claim.agrees
    assert claim.computed == approx({"c": 1, "q": -1.8887e-7}, rel=0.01)


def test_wuhan_optimum_is_recovered_only_with_the_other_theta(study):
    found = study("wuhan-tracing", partial(wuhan_control._one_case, number=1, case=wuhan_control.CASES[1]))
    printed, other = found["bound, with the printed theta"], found["bound, with theta = 0.01"]
    assert (printed.computed, other.computed) == (approx(2.092, abs=5e-4), approx(1.50002, abs=5e-6))
    assert found.differing == [printed, found["best c, with the printed theta"]]
    assert found["best c, with theta = 0.01"].computed == approx(3.4179, rel=1e-3)


def test_wuhan_objectives_do_not_reproduce(study):
    found = study("wuhan-tracing", wuhan_control.objectives)
    assert [claim.published for claim in found.differing[:3]] == [1657, 4626, 23617]
    assert found["One reading"].agrees is False


def test_own_orders_are_told_apart_when_their_intervals_do_not_overlap(study, monkeypatch):
    def fitted(page, model, truth, counted):
        width = 0.03 if len(counted) == 8 else 0.2
        return {name: fracepi.inference.Estimate(q, q - width, q + width) for name, q in truth.items()}

    monkeypatch.setattr(wuhan_orders, "_fitted", fitted)
    found = study("wuhan-tracing", wuhan_orders.own_orders)
    # The true orders are 0.04 apart, so the narrow intervals overlap in the 7 neighbouring pairs.
    assert [(c.computed["pairs told apart"], c.agrees) for c in found.claims] == [(21, True), (0, False)] * 2
    assert len(found.figures()[0].axes) == 4


def test_the_genetic_algorithm_recovers_two_compartments_own_orders(study):
    truth = {"order.E": 0.9, "order.R": 0.7}
    found = study("wuhan-tracing", partial(wuhan_orders._fitted, truth=truth, counted=["E", "R"])).returned
    assert {name: one.value for name, one in found.items()} == approx(truth, abs=0.01)


def test_china_r0_routes_and_endemic_state(study):
    found = study("china-quarantine", china.theory)
    assert found.differing == []
    assert found["R0"].computed == approx(6.636142, abs=1e-6)
    assert list(found["four routes"].computed.values()) == approx(
        [6.496107, 0.139816, 0.000216, 1.9e-6], abs=5e-7
    )
    assert found["stable endemic"].computed == approx({"V": 312311.3, "I": 2838.441}, rel=1e-6)


@pytest.mark.parametrize(
    ("paper", "part"),
    [
        ("wuhan-tracing", wuhan.scheme),
        ("china-quarantine", china.scheme),
        ("china-quarantine", china.kernels),
    ],
)
def test_schemes_and_general_kernels_solve_the_same_equations(study, paper, part):
    assert [claim.agrees for claim in study(paper, part).claims] == [True]


def test_saudi_r0_needs_the_missing_kappa(study):
    found = study("saudi-environment", saudi.theory)
    assert found.differing == [found["printed values alone"]]
    assert found["printed values alone"].computed == approx(2.4175, abs=5e-5)
    assert found["kappa that was left out"].computed == approx(1.629972, abs=1e-6)
    assert found["stable endemic"].computed == approx({"I": 576.4418}, rel=1e-6)


def test_saudi_scheme_is_right_only_with_the_dropped_q(study):
    found = study("saudi-environment", saudi.scheme)
    assert found.differing == [found["right as printed"]]
    assert found["solves the equations"].agrees


@pytest.mark.filterwarnings("ignore::fracepi.FracepiWarning")
def test_the_stand_in_for_the_printed_formula_takes_its_steps():
    q, h = 0.8, 0.125
    model = fracepi.loads(
        'initial = {X = 1}\nequations = {X = "-0.3 * X"}\nderivative = {operator = "cf", start = "continuous"}'
    )
    run = saudi.as_printed(model, q, h).simulate(
        5, method="adams-bashforth", step=h, t_eval=h * np.arange(41)
    )
    x, f = run["X"], -0.3 * run["X"]
    assert x[2:] == approx(x[1:-1] + (1 - q + 3 * h / 2) * f[1:-1] - (1 - q + q * h / 2) * f[:-2], rel=1e-12)


def test_mammal_values_are_missing_and_ours_have_two_endemic_states(study):
    found = study("mammal-human", mammal.theory)
    assert found.differing == [found["can be recomputed"]]
    assert found["larger"].computed == approx(
        {"R0": 3.030303, "mammals": 3.030303, "humans": 2.367182}, rel=1e-6
    )
    assert found["stable endemic"].computed == approx({"Im": 101.51515, "Ih": 710.04926}, rel=1e-7)


def test_italy_threshold_is_right_and_its_r0_formula_is_not(study):
    found = study("italy-sidarthe", italy.theory)
    assert found.differing == [found["R0 formula"]]
    r0 = [found[f"R0 at order {order} "].computed for order in (1, 0.99, 0.9)]
    assert r0 == approx([2.381548, 2.355385, 2.132999], abs=1e-6)


def test_italy_conserves_eight_states_and_not_ten(study):
    found = study("italy-sidarthe", italy.conservation)
    assert found.differing == [found["All ten"]]
    assert found["eight"].computed == approx({"first": 1, "last": 1})


def test_italy_series_stops_converging_before_the_peak(study):
    found = study("italy-sidarthe", italy.series)
    reach, peak = found.claims[0].computed.values()
    assert found.differing and 0 < reach < peak
    assert all(error < 0.1 for *_, error in found.blocks[-1].rows)
