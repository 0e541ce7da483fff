import numpy as np
import pytest
from pytest import approx

import fracepi
from fracepi import bifurcation

OSCILLATING = "logistic-host-with-saturating-incidence"


def points(result):
    return [(point.kind, point.value) for point in result.points]


def at(kind, value):
    return kind, approx(value, rel=1e-7)


def test_a_leaky_vaccine_bifurcates_backwards(textbook):
    result = bifurcation(textbook("leaky-vaccine"), {"beta": (1, 20)})
    loss, leaving, phi, sigma = 1.01, 0.02, 0.5, 0.1
    # Where the quadratic for I has a double root (Brauer 2004).
    fold = loss - leaving / sigma - phi + 2 * np.sqrt(loss * sigma * (1 - sigma) * phi) / sigma
    assert points(result) == [
        at("fold", fold),
        at("transcritical", loss * (leaving + phi) / (leaving + sigma * phi)),
    ]
    assert (result.points[1].direction, result.points[1].r0) == ("backward", approx(1))
    free, endemic = result.branches
    assert all(
        s is bool(v < result.points[1].value)
        for v, s in zip(free.values, free.stable, strict=True)
        if s is not None
    )
    upper = endemic.states["I"] > result.points[0].state["I"]
    assert all(s is bool(u) for u, s in zip(upper, endemic.stable, strict=True) if s is not None)


def test_a_fold_a_hair_from_the_threshold_is_found(sir):
    """With treatment r I / (1 + a I), the bifurcation turns backward at a = 0.04."""
    model = sir("10 - b*S*I - m*S", "b*S*I - g*I - r*I/(1 + a*I)", "-R", b=1e-4, r=0.1, a=0.04)
    assert [p.kind for p in bifurcation(model, "b=0:2.001e-4", parameters={"a": 0.0401}).points] == [
        "fold",
        "transcritical",
    ]
    assert [p.direction for p in bifurcation(model, "b=0:2.001e-4", parameters={"a": 0.0399}).points] == [
        "forward"
    ]


def test_hopf_points_in_a_parameter_and_in_the_order(textbook):
    model = textbook(OSCILLATING)
    assert points(bifurcation(model, "K=0.1:6")) == [at("transcritical", 2 / 3), at("hopf", 7 / 3)]
    critical = 2 / np.pi * np.arccos(1 / 6 / (2 * np.sqrt(1 / 5)))
    assert points(bifurcation(model, "order=0.5:1")) == [at("hopf", critical)]
    assert points(bifurcation(model, "K=1:6", order=critical)) == [at("hopf", 4)]


def test_strains_invade_each_other(textbook):
    result = bifurcation(textbook("superinfection"), "b2=0.5:12")
    alone = 1 / 1.1 - 1 / 5
    invades = 2.2 / (1.1 / 5 + 0.7 * alone)
    excludes = max(np.roots([0.7 / 2.2, 1.1 - 0.7, -5 * 2.2]))
    assert points(result) == [at("transcritical", value) for value in (2.2, invades, excludes)]


def test_folds_at_the_corner_of_a_treatment_capacity(textbook):
    result = bifurcation(textbook("treatment-up-to-a-capacity"), "beta=0.001:0.03")
    corner = 2.3 * 0.1 / (16 - 2.3 * 0.5)
    assert points(result) == [
        at("fold", 1 / 300),
        at("transcritical", 0.23 / 16),
        ("fold", approx(corner, rel=1e-6)),
    ]


@pytest.mark.parametrize(
    ("name", "vary", "expected"),
    [
        ("sir", "beta=0:1", 0.1),
        ("sird", "gamma=0.01:1", 0.298),
        ("vaccination-at-birth", "p=0:1", 1 - 0.11 / 0.9),
        ("sir-with-immune-people-at-the-start", "S=1:1000", 1000 / 3 - 310),
        ("badly-scaled", "beta=1e-14:1", (1 + 1 / 50 / 28028.35) * (0.2 + 1 / 28028.35) / 1.3e9),
        ("incidence-that-is-not-rational", "beta=0:0.01", 4.2e-4),
        ("reinfection-in-a-closed-population", "s=0:1", 0.2),
        ("mixed-orders-with-a-scale", "beta=0.01:2", 0.1155),
    ],
)
def test_one_transcritical_point(name, vary, expected, textbook):
    result = bifurcation(textbook(name), vary)
    assert (points(result), result.warnings) == ([at("transcritical", expected)], ())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "bta=0:1"}, "Did you mean `beta`"),
        ({"vary": "beta=1:0"}, "rise"),
        ({"vary": "beta=0:inf"}, "finite"),
        ({"vary": "beta"}, "two numbers"),
        ({"vary": {"beta": (0, 1), "gamma": (0, 1)}}, "exactly one"),
        ({"vary": "order=0.5:2"}, "order"),
        ({"vary": "beta=0:1", "show": "i"}, "Did you mean `I`"),
    ],
)
def test_a_wrong_range_is_refused(options, message):
    with pytest.raises(fracepi.InputError, match=message):
        bifurcation("sir", **options)


def test_a_model_with_no_equilibrium_says_so(sir):
    with pytest.raises(fracepi.ComputationError, match="no branch"):
        bifurcation(sir("10 - b*S*I", "b*S*I - g*I", "g*I", b=3e-4), "b=1e-4:1e-3")
