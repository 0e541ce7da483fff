import numpy as np
import pytest
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_info, threadpool_limits

import fracepi
from fracepi import control

REGULATOR = """
until = 1
[parameters]
u = 0
[initial]
x = 1
[equations]
x = "u - x"
[control]
minimize = "0.5 * integral(x^2 + u^2)"
[control.choose]
u = { bounds = [-2, 2], pieces = 20 }
"""
QUICK = {"generations": 3}


@pytest.mark.parametrize(("order", "least"), [(1, 0.1929258), (0.9, 0.1795446), (0.8, 0.1670928)])
def test_the_fractional_regulator_reaches_its_reference_cost(order, least):
    result = control(fracepi.loads(REGULATOR), order=order)
    assert result.objective == pytest.approx(least, abs=1e-6)
    assert len(result.best["u"]) == 20


def test_a_schedule_is_the_same_on_any_number_of_cores_and_leaves_blas_as_it_was():
    problem = {"minimize": "final(R) + 2000 * integral((0.5 - beta)^2)", "choose": {"beta": "0.1:0.5:20"}}

    def blas_threads():
        return {
            pool["filepath"]: pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        }

    def policy(threads, workers):
        with threadpool_limits(threads, "blas"):
            before = blas_threads()
            best = control("sir", **problem, generations=2, workers=workers).best
            assert blas_threads() == before
        return best

    assert policy(1, 1) == policy(2, 1) == policy(2, 2) == policy(3, 8)


def test_the_written_policy_gives_the_objective_again(cli, tmp_path):
    source, policy = tmp_path / "regulator.toml", tmp_path / "controlled.toml"
    source.write_text(REGULATOR)
    options = ["--choose", "u=-2:2:5", "--operator", "cf", "--order", 0.8, "--until", 2, "--generations", 2]
    shown = cli("control", source, *options, "--json", "-o", policy).json
    model = fracepi.load(policy)
    assert model.simulate(t_eval=[0.2, 0.6, 1, 1.4, 1.8])["u"].tolist() == shown["best"]["u"]
    (again,) = fracepi.sweep(model, {"x": [1]}, "0.5 * integral(x^2 + u^2)").rows
    assert again["0.5 * integral(x^2 + u^2)"] == pytest.approx(shown["objective"], rel=1e-6)


def test_a_budget_is_spent_at_once_where_early_effort_counts_most(chain):
    problem = {"minimize": "integral(X)", "subject_to": "integral(a) <= 2.5", "choose": {"a": "0:1:10"}}
    result = control(chain, **problem, **QUICK)
    np.testing.assert_allclose(result.best["a"], [1, 1, 0.5] + [0] * 7, atol=1e-5)
    assert result.bounds["a"]["binding"] == ["high", "high", None] + ["low"] * 7


def test_a_peak_with_many_equal_humps_is_driven_to_its_exact_least():
    # X rises by 1 - u a day, so u must average 0.6, and its peak is least when it is even.
    model = fracepi.loads('until = 10\n[parameters]\nu = 0\n[initial]\nX = 0\n[equations]\nX = "1 - u"')
    result = control(model, minimize="peak(u)", subject_to="peak(X) <= 4", choose={"u": "0:1:12"}, **QUICK)
    np.testing.assert_allclose(result.best["u"], 0.6, atol=1e-5)


def test_flattening_the_curve_holds_the_limit_between_samples_and_nears_the_theory(sir):
    problem = {"minimize": "integral(u)", "subject_to": "peak(I) <= 0.1", "choose": {"u": "0:0.9:40"}}
    result = control(sir, **problem, until=120, **QUICK)
    state, highest = [0.999, 0.001], 0
    for u in result.best["u"]:

        def rates(t, y, u=u):
            return [-0.3 * (1 - u) * y[0] * y[1], (0.3 * (1 - u) * y[0] - 0.1) * y[1]]

        path = solve_ivp(rates, (0, 3), state, t_eval=np.linspace(0, 3, 200), rtol=1e-11, atol=1e-13).y
        state, highest = path[:, -1], max(highest, path[1].max())
    assert highest == pytest.approx(0.1, rel=1e-6)
    # With no pieces it is best to wait for I = 0.1 and hold it there, by u = 1 - 1 / (3 S), until S = 1/3.
    s = 0.8
    for _ in range(50):
        s = 0.9 + np.log(s / 0.999) / 3
    least = ((s - 1 / 3) - np.log(3 * s) / 3) / 0.01
    assert least < result.objective < 1.01 * least


def test_a_schedule_replaces_the_changes_to_its_lever_and_keeps_the_others(chain):
    model = chain.extend({"changes": [{"at": 3.3, "set": {"a": 9, "b": 2}}]})
    result = control(model, minimize="integral((a - b)^2)", choose={"a": "0:5:2"}, **QUICK)
    assert result.best["a"] == pytest.approx([1.34, 2], abs=1e-4)
    assert "takes the place of the model's own changes" in result.warnings[0]
    assert result.baseline == pytest.approx(4 * 3.3 + 49 * 6.7)


def test_schedules_of_different_lengths_mix_with_a_constant(algebra):
    choose = {"x": "0:1:2", "y": "0:1:3", "z": "0:1"}
    model = algebra.extend({"initial": {"T": 0}, "equations": {"T": 1}})
    result = control(model, minimize="integral((x - T)^2 + (y - T)^2 + (z - T)^2)", choose=choose, **QUICK)
    expected = {"x": [1 / 4, 3 / 4], "y": [1 / 6, 1 / 2, 5 / 6], "z": 1 / 2}
    for name, values in expected.items():
        assert result.best[name] == pytest.approx(values, abs=1e-4)
    frame = result.to_frame()
    assert frame["from t"].tolist() == pytest.approx([0, 1 / 3, 1 / 2, 2 / 3])
    assert frame["y"].tolist() == pytest.approx([1 / 6, 1 / 2, 1 / 2, 5 / 6], abs=1e-4)


def test_a_powered_lever_is_named_as_such_in_the_warnings_and_the_figure(chain):
    model = chain.extend({"derivative": {"operator": "caputo", "order": 0.5, "powered": ["a"]}})
    result = control(model, maximize="integral(a)", choose={"a": "1:4:2"}, generations=1)
    assert result.best == {"a": [4, 4]}
    assert result.objective == pytest.approx(20)
    assert any("stands for a^order" in warning for warning in result.warnings)
    assert "a^order" in [axes.get_ylabel() for axes in result.plot("runs").axes]
