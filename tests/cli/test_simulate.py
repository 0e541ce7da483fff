import csv
import json
from math import exp

import pytest


@pytest.fixture
def decay(tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text(
        'until = 4\n[parameters]\nk = 1\n[initial]\nX = 1\n[definitions]\nloss = "k * X"\n[equations]\nX = "-loss"\n'
    )
    return path


def test_the_flags_choose_the_operator_the_values_and_the_times(cli, decay):
    flags = "--operator CF --order 0.8 --set k=6 --at 1 --rtol 1e-9 --json"
    run = cli("simulate", decay, *flags.split()).json
    assert run["t"] == [1]
    assert run["y"]["X"] == pytest.approx([0.051289], abs=1e-6)
    assert "jumps" in run["warnings"][0]


def test_the_table_has_a_row_for_each_day(cli, decay):
    *_, header, _, first, _, _, _, last = cli("simulate", decay).out.splitlines()
    assert (header.split(), first.split()) == (["t", "X"], ["0", "1"])
    assert [float(cell) for cell in last.split()] == pytest.approx([4, exp(-4)], rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "times"),
    [
        ("--every 0.1 --until 0.4", [0, 0.1, 0.2, 0.3, 0.4]),
        ("--every 3", [0, 3, 4]),
        ("--every 9", [0, 4]),
        ("--at 40,1 --at 1,0", [0, 1, 40]),
        ("--at 0", [0]),
    ],
)
def test_the_output_times(cli, decay, flags, times):
    assert cli("simulate", decay, *flags.split(), "--json").json["t"] == times


def test_show_gives_definitions_and_expressions(cli, decay):
    run = cli(
        "simulate", decay, "--set", "k=2", "--at", "1", "--show", "loss,X", "--show", "max(X,1)", "--json"
    ).json
    assert {name: values[0] for name, values in run["y"].items()} == pytest.approx(
        {"loss": 2 * exp(-2), "X": exp(-2), "max(X,1)": 1}, rel=1e-5
    )


def test_a_papers_scheme_takes_its_step_or_its_terms(cli, decay):
    series = cli("simulate", decay, "--method", "adomian", "--terms", "3", "--at", "0.1", "--json").json
    assert series["y"]["X"] == pytest.approx([1 - 0.1 + 0.1**2 / 2], rel=1e-12)
    heun = cli(
        "simulate", decay, "--method", "pece", "--step", "0.5", "--at", "0.5", "--show", "2*X", "--json"
    ).json
    assert heun["y"]["2*X"] == pytest.approx([2 * (1 - 0.5 + 0.5**2 / 2)], rel=1e-12)


def test_each_output_file_gets_the_format_of_its_suffix(cli, decay, tmp_path):
    table, values, figure = (tmp_path / name for name in ("run.csv", "run.json", "run.PNG"))
    outcome = cli("simulate", decay, "--every", "0.01", "--log", "-o", table, "-o", values, "-o", figure)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(row["X"]) for row in rows] == json.loads(values.read_text())["y"]["X"]
    assert len(rows) == 401
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert len(outcome.out.splitlines()) < 40


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--at 1 --every 1", "Give one"),
        ("--every 0", "above 0"),
        ("--every 1e-300", "the limit"),
        ("--until 1e12", "limits"),
        ("--at 9 --until 5", "after the end"),
        ("--at -1", "before the start"),
        ("--order 1.5", "order"),
        ("--set kk=1", "Did you mean `k`?"),
        ("--show los", "Did you mean `loss`?"),
    ],
)
def test_wrong_input_exits_with_2(cli, decay, flags, message):
    outcome = cli("simulate", decay, *flags.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_run_that_blows_up_exits_with_1_and_writes_nothing(cli, tmp_path):
    model = tmp_path / "burst.toml"
    model.write_text('until = 2\n[initial]\nX = 1\n[equations]\nX = "X^2"\n')
    outcome = cli("simulate", model, "--json", "-o", tmp_path / "run.csv")
    assert (outcome.code, outcome.out) == (1, "")
    assert "`X`" in outcome.err
    assert list(tmp_path.iterdir()) == [model]
