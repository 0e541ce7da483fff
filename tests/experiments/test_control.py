import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import fracepi
from fracepi import ComputationError, InputError, control

QUICK = {"generations": 3}
TRACING = (1.8887e-7, 4.72175e-6)
WUHAN_CASES = [
    ("peak(I) + peak(A)", 1.5, 1.5, 3.4179),
    ("peak(I) + peak(A)", 2, 1, 2.2787),
    ("peak(E) + peak(I) + peak(A) + peak(Sq) + peak(Eq) + peak(H)", 2, 1, 2.2787),
]


def sir_peak(beta, gamma=0.1):
    return 1 - gamma / beta * (1 + math.log(0.999 * beta / gamma))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("objective", "least_c", "least_r0", "published"), WUHAN_CASES)
def test_the_wuhan_cases_reach_the_published_contact_rates(objective, least_c, least_r0, published, seed):
    result = control(
        "wuhan-tracing",
        minimize=objective,
        subject_to=f"{least_r0} <= r0() <= 6.5",
        choose={"c": (least_c, 15), "q": TRACING},
        parameters={"theta": 0.01},
        seed=seed,
    )
    assert result.best["c"] == pytest.approx(published, rel=1e-3)
    assert [row["binding"] for row in result.constraints] == [True, False]
    assert result.constraints[0]["value"] >= least_r0


def test_a_limit_on_the_peak_is_met_exactly_and_binds(sir):
    result = control(sir, maximize="beta", subject_to="peak(I) <= 0.2", choose={"beta": (0.15, 0.9)}, **QUICK)
    assert result.objective == pytest.approx(brentq(lambda beta: sir_peak(beta) - 0.2, 0.15, 0.9), rel=1e-6)
    (constraint,) = result.constraints
    assert constraint["binding"]
    assert constraint["value"] <= 0.2
    assert result.bounds["beta"]["binding"] is None
    assert result.baseline == 0.3


def test_an_equality_and_a_bound_are_both_reached(sir):
    choose = {"beta": (0.1, 0.5), "gamma": (0.05, 0.5)}
    result = control(sir, minimize="peak_time(I)", subject_to="beta / gamma == 2", choose=choose, **QUICK)
    assert result.best == {"beta": 0.5, "gamma": pytest.approx(0.25, rel=1e-6)}
    assert result.bounds["beta"]["binding"] == "high"


@pytest.mark.parametrize(
    ("objective", "subject_to", "choose", "best"),
    [
        ("100 * (y - x^2)^2 + (1 - x)^2", [], {"x": (-2, 2), "y": (-2, 2)}, [1, 1]),
        ("x + y", ["x^2 + y^2 == 2"], {"x": (-3, 3), "y": (-3, 3)}, [-1, -1]),
        ("x^2 + y^2 - 10 * (cos(2*pi*x) + cos(2*pi*y))", [], {"x": (-3.3, 5), "y": (-5, 4.1)}, [0, 0]),
        ("(x / 3e-9 - 1)^2 + (y / 2e7 - x / 3e-9)^2", [], {"x": (1e-12, 1e-3), "y": (0, 1e9)}, [3e-9, 2e7]),
        ("x + 4e-6 / (x + 1e-3)", [], {"x": (0, 1e6)}, [1e-3]),
        ("1e-20 * (x - 0.3)^2", [], {"x": (0, 1)}, [0.3]),
        ("1e9 + (x - 0.3)^2 * 1e4", [], {"x": (0, 1)}, [0.3]),
        ("abs(x - 0.3) + abs(y - x)", [], {"x": (0, 1), "y": (0, 1)}, [0.3, 0.3]),
        ("x + if(x < 0.7, 5, 0)", [], {"x": (0, 1)}, [0.7]),
        (
            "x^2 + 2 * y^2",
            ["x + y == 0.3", "2*x + 2*y == 0.6", "z == 0.5"],
            {"x": (0, 1), "y": (0, 1)},
            [0.2, 0.1],
        ),
        ("x", ["x * y >= 0.9999"], {"x": (0, 1), "y": (0, 1)}, [0.9999, 1]),
    ],
)
def test_awkward_problems_reach_their_known_optimum(algebra, objective, subject_to, choose, best):
    result = control(algebra, minimize=objective, subject_to=subject_to, choose=choose)
    assert result.feasible
    for found, expected in zip(result.best.values(), best, strict=True):
        assert found == pytest.approx(expected, rel=1e-3, abs=0 if expected else 1e-4)


def test_the_time_of_a_change_can_be_the_lever(chain):
    model = chain.extend({"changes": [{"at": "when", "set": {"a": 0}}], "parameters": {"a": 1}})
    result = control(model, minimize="final(X) + 0.1 * when", choose={"when": (0, 10)}, **QUICK)
    assert result.best["when"] == pytest.approx(math.log(10), rel=1e-4)


def test_the_order_can_be_the_lever(chain):
    target = math.e * math.erfc(1)
    options = {"choose": {"order": (0.3, 0.7)}, "parameters": {"a": 1}, **QUICK}
    result = control(chain, minimize=f"(at(X, 1) - {target})^2", **options)
    assert result.best["order"] == pytest.approx(0.5, abs=1e-4)
    assert result.model.derivative.operator == "caputo"


def test_policies_that_fail_are_ruled_out_and_reported(blow_up):
    result = control(blow_up, maximize="k", subject_to="final(X) <= 10", choose={"k": (0, 3)}, **QUICK)
    assert result.best["k"] == pytest.approx(0.9, rel=1e-6)
    assert "failed and were ruled out" in result.warnings[0]
    with pytest.raises(ComputationError, match="policies tried failed"):
        control(blow_up, minimize="final(X)", choose={"k": (2, 3)}, **QUICK)


def test_a_flat_objective_and_an_idle_lever_are_warned_of(blow_up):
    flat = control(blow_up, minimize="final(X)", choose={"spare": (0, 3)}, **QUICK)
    assert "same for every policy" in flat.warnings[0]
    idle = control(blow_up, minimize="final(X)", choose={"k": (0, 0.5), "spare": (0, 3)}, **QUICK)
    assert idle.best["k"] == 0
    assert "`spare` changes no measure" in idle.warnings[0]


def test_an_artefact_of_the_controlled_run_is_warned_of():
    options = {"choose": {"alpha": (0.5, 0.6)}, "order": 0.9, "until": 1000, "generations": 1}
    warnings = control("italy-sidarthe", minimize="final(E)", **options).warnings
    assert any(warning.startswith("Under control: ") for warning in warnings)


def test_a_peak_that_is_only_put_off_past_the_horizon_is_warned_of(sir):
    (warning,) = control(sir, minimize="peak(I)", choose={"u": (0, 0.5)}, until=60, **QUICK).warnings
    assert "`I` is highest at the horizon, day 60" in warning


def test_the_nearest_point_of_an_impossible_problem_is_found(algebra):
    choose = {"x": (-3, 3), "y": (-3, 3)}
    result = control(algebra, minimize="y", subject_to="(x - 5)^2 + (y - 1)^2 <= 1", choose=choose, **QUICK)
    assert not result.feasible
    assert result.best == pytest.approx({"x": 3, "y": 1}, abs=1e-3)
    assert "least relative miss" in result._repr_html_()


def test_an_impossible_problem_exits_with_1_and_writes_no_policy(cli, tmp_path):
    problem = ["--minimize", "peak(I)", "--subject-to", "r0() <= 0.5", "--choose", "beta=0.2:0.6"]
    files = ["-o", tmp_path / "policy.toml", "-o", tmp_path / "result.json"]
    for extra in ([], files):
        outcome = cli("control", "sir", *problem, "--generations", 2, "--json", *extra)
        shown = json.loads(outcome.out)
        assert (outcome.code, shown["feasible"], shown["best"]) == (1, False, {"beta": 0.2})
        assert "`r0() <= 0.5`" in shown["warnings"][0]
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]


def test_a_pareto_front_is_the_exact_one_from_end_to_end(algebra):
    objectives = ["x^2 + y^2", "(x - 1)^2 + y^2"]
    result = control(algebra, minimize=objectives, choose={"x": (-2, 2), "y": (-2, 2)}, generations=15)
    first, second = np.sqrt([[point[text] for text in objectives] for point in result.front]).T
    np.testing.assert_allclose(first + second, 1, atol=1e-3)
    assert first[0] < 1e-3
    assert second[-1] < 1e-3
    assert 0 < np.diff(first).min() <= np.diff(first).max() < 0.15
    assert result.best["x"] == pytest.approx(0.5, abs=0.06)


def test_a_front_keeps_its_constraints_and_may_maximise(sir):
    problem = {"minimize": "peak(I)", "maximize": "beta", "subject_to": "peak(I) <= 0.4"}
    result = control(sir, **problem, choose={"beta": (0.2, 0.9)}, population=12, generations=5)
    assert len(result.to_frame()) == len(result.front) > 8
    for point in result.front:
        assert point["peak(I)"] == pytest.approx(sir_peak(point["beta"]), rel=1e-6)
    assert result.front[-1]["peak(I)"] == pytest.approx(0.4, rel=1e-5)
    assert len(result.plot("front").axes[0].lines[0].get_xdata()) == len(result.front)


def test_a_front_reaches_the_bounds_of_its_lever(sir):
    result = control(sir, minimize=["peak(I)", "u"], choose={"u": (0, 0.5)}, population=6, generations=2)
    assert [result.front[end]["u"] for end in (0, -1)] == [0.5, 0]


def test_the_seed_fixes_the_result_whatever_the_threads(sir):
    problem = {"minimize": "peak(I) + u^2", "choose": {"u": (0, 0.6)}, "seed": 4, **QUICK}
    assert control(sir, **problem, workers=1).to_dict() == control(sir, **problem, workers=3).to_dict()


def test_the_figures_show_the_progress_and_both_runs(sir):
    result = control(sir, minimize="peak(I) + u^2", choose={"u": (0, 0.6)}, generations=6)
    best = [generation["best"] for generation in result.history]
    assert best == sorted(best, reverse=True)
    assert result.objective <= best[-1] + 1e-7
    runs, progress = (
        {line.get_label(): line.get_ydata() for line in axes.lines} for axes in result.plot().axes
    )
    assert list(progress["best member"]) == best
    assert runs["without control"].max() == pytest.approx(sir_peak(0.3), rel=1e-3)
    assert runs["with control"].max() == pytest.approx(sir_peak(0.3 * (1 - result.best["u"])), rel=1e-3)


def test_a_fitted_model_gives_the_outcomes_spread(sir):
    betas = np.linspace(0.27, 0.33, 201)
    estimates = {"beta": {"value": 0.3}}
    fitted = sir.extend({"fitted": {"estimates": estimates, "draws": {"beta": betas.tolist()}}})
    problem = {"minimize": "u", "subject_to": "peak(I) <= 0.2", "choose": {"u": (0, 0.5)}, **QUICK}
    result = control(fitted, **problem)
    spread = result.uncertainty["measures"]["peak(I)"]
    for case, share in (("controlled", 1 - result.best["u"]), ("uncontrolled", 1)):
        expected = [sir_peak(beta * share) for beta in (0.2715, 0.3, 0.3285)]
        assert list(spread[case].values()) == pytest.approx(expected, rel=1e-5)
    assert result.uncertainty["met"]["peak(I) <= 0.2"] == pytest.approx(0.5, abs=0.01)
    assert any("of the fit's draws" in warning for warning in result.warnings)
    assert len(result.plot("runs").axes[0].collections) == 2
    assert control(fitted, **problem, parameters={"beta": 0.25}).uncertainty is None


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({}, "what to minimise"),
        ({"minimize": "peak(I)"}, "no lever"),
        ({"minimize": "peak(I)", "choose": {"bta": (0, 1)}}, "Did you mean `beta`"),
        ({"minimize": "peak(I)", "choose": {"beta": "1:0"}}, "beta"),
        ({"minimize": "peak(I)", "choose": {"beta": "0:1:2.5"}}, "LOW:HIGH:PIECES"),
        ({"minimize": "peak(I)", "choose": {"I": "0:1:5"}}, "parameter"),
        ({"minimize": "peak(I)", "choose": {"u": "0:1:100000"}}, "at most 400"),
        ({"minimize": "I", "choose": {"u": "0:1"}}, "changes with time"),
        ({"minimize": "peak(I) + u", "choose": {"u": "0:1:5"}}, r"Write integral\(u\)"),
        ({"minimize": "u", "maximize": "u", "choose": {"u": "0:1"}}, "both"),
        ({"minimize": "u", "choose": {"u": "0:1"}, "subject_to": "peak(I)"}, "comparison"),
        ({"minimize": "u", "choose": {"u": "0:1"}, "subject_to": "u != 1"}, "comparison"),
        ({"minimize": "u", "choose": {"u": "0:1"}, "population": 1}, "population"),
    ],
)
def test_wrong_input_is_explained(sir, problem, message):
    with pytest.raises(InputError, match=message):
        control(sir, **problem)


def test_the_control_table_survives_writing(sir):
    table = {"maximize": "final(S)", "subject_to": ["1 <= r0() <= 2"], "choose": {"u": [0, 1]}}
    model = sir.extend({"control": table})
    assert fracepi.loads(model.to_toml()).control == model.control
