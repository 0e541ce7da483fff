import tomllib
from pathlib import Path

import pytest

from fracepi.errors import ModelError
from fracepi.model import load, loads

GOOD = """\
description = '''
[flows]
beta = 1'''
infected = [
    "I",  # ] "
]
[derivative]
order = 0.9
[parameters]
beta = 0.5
gamma = 0.1
[initial]
S = 0.99
I = 0.01
[definitions]
force = "beta * I"
[flows]
"S->I" = "force * S"
"I ->" = "gamma * I"
[counters]
cases = "force * S"
[[changes]]
at = 10
set = { beta = 0.3 }
[[changes]]
at = 20
set = { gamma = 0.2 }
[fit]
likelihood = "poisson"
[[fit.observe]]
column = "n"
model = "I"
[control]
minimize = "peak(I)"
"""


def refusal_of(text):
    with pytest.raises(ModelError) as refusal:
        loads(text, name="m.toml")
    return refusal.value


@pytest.mark.parametrize(
    ("line", "written", "advice"),
    [
        (19, '"I ->" = "gama * I"', "Did you mean `gamma`?"),
        (19, '"I ->" = "γ * I"', "Did you mean `gamma`?"),
        (18, '"S->I" = "beta * SI"', "`S * I`"),
        (18, '"S->I" = "beta S I"', "`beta * S`"),
        (18, '"S->I" = "beta * time"', "written `t`"),
        (18, '"S->I" = "__import__(\'os\')"', "not Python code"),
        (18, '"S -> X" = "1"', "`X` is not a declared compartment"),
        (18, '"S -> cases" = "1"', "`cases` is a counter"),
        (18, '"S -> S" = "1"', "to itself"),
        (18, '"S to I" = "1"', "is not a flow"),
        (18, 'S -> I = "1"', '`"S -> I" = "rate"`'),
        (19, '"S → I" = "1"', "declared twice. Add the two rates"),
        (19, '"S->I" = "1"', "declared twice. Add the two rates"),
        (19, "until = 50", "top of the file"),
        (21, "until = 50", "top of the file"),
        (17, "[flow]", "Did you mean `flows`?"),
        (17, "[initial]", "declared twice"),
        (16, 'force = "force + 1"', "(force -> force)"),
        (16, "beta = 1", "declared twice: under [parameters] and under [definitions]"),
        (11, "beta = 1", "`beta` is declared twice"),
        (11, 'gamma = "1 + gamma"', "refers to itself"),
        (11, 'gamma = "I"', "under [definitions]"),
        (11, 'gamma = "t"', "under [definitions]"),
        (11, "gamma = nan", "not finite"),
        (11, "gamma = -inf", "not finite"),
        (11, "gamma = 1" + "0" * 400, "not finite"),
        (11, 'gamma = "9^9^9"', "not finite"),
        (11, 'gamma = "1 / (beta - 0.5)"', "not finite"),
        (11, "gamma = 1/7", '`gamma = "1/7"`'),
        (11, "gamma = 0,1", "0.5"),
        (11, "gamma = .1", "`gamma = 0.1`"),
        (11, "gamma =", "has no value"),
        (11, 'gamma = "0.1', "never closed"),
        (11, "gamma = true", "Expected a number"),
        (11, "gamma = [1, 2]", "found a list"),
        (11, "pi = 3", "reserved"),
        (11, "order = 0.5", "under [derivative]"),
        (11, '"a b" = 1', "cannot be a name"),
        (13, 'S = "force"', "`force` is a definition"),
        (13, 'S = "S"', "refers to itself"),
        (8, "order = 1.5", "outside (0, 1]"),
        (8, "order = 0", "outside (0, 1]"),
        (8, "orders = { S = -1 }", "outside (0, 1]"),
        (8, "orders = { s = 1 }", "Did you mean `S`?"),
        (8, "ordr = 0.9", "Did you mean `order`?"),
        (8, 'operator = "caputto"', "Did you mean `caputo`?"),
        (8, 'operator = "general"', "laplace ="),
        (8, "scale = 0", "above 0"),
        (8, 'powered = ["S"]', "a parameter is needed"),
        (26, 'at = "I"', "Only parameters"),
        (27, "set = { gamm = 0.2 }", "Did you mean `gamma`?"),
        (27, "set = { S = 0 }", "a parameter is needed"),
        (27, 'set = { gamma = "1 / (beta - 0.3)" }', "not finite"),
        (29, 'likelihood = "poison"', "Did you mean `poisson`?"),
        (29, "estimate = { beta = [3, 1] }", "below the second"),
        (29, "estimate = { order = [0.5, 2] }", "(0, 1]"),
        (29, 'data = "C:\\Users\\x.csv"', "backslash"),
        (29, 'start_date = "20/02/2020"', "2020-02-24"),
        (31, 'colum = "n"', "Did you mean `column`?"),
        (34, 'minimize = "peek(I)"', "Did you mean `peak`?"),
        (34, 'subject_to = ["peak(I)"]', "comparison"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_shown_at_its_line_with_a_remedy(line, written, advice):
    lines = GOOD.splitlines()
    lines[line - 1] = written
    error = refusal_of("\n".join(lines))
    assert error.line == line
    assert str(error).startswith(f"m.toml, line {line}")
    assert f"{line} | {written[:90]}" in str(error)
    assert advice in str(error)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "no compartments"),
        ("[initial]\nS = 1", "Add [flows]"),
        ("format = 2\nnovelty = 1", "Upgrade fracepi"),
        ("until = -1\n" + GOOD, "above 0"),
        ("order = 0.9\n" + GOOD, "under [derivative]"),
        (GOOD.replace('"I",', '"J",'), "`J` is not a declared compartment"),
        (GOOD.replace("order = 0.9", 'order = 0.9\noperator = "ordinary"'), "has order 1"),
        (GOOD.replace("order = 0.9", 'operator = "cf"\nnormalization = "order - 1"'), "above 0"),
        (GOOD.replace("at = 20\n", ""), "`changes[2].at`: This key is missing"),
        (GOOD.replace('"beta * I"', '"a"\na = "b"\nb = "force"'), "force -> a -> b -> force"),
        (GOOD.replace('model = "I"', 'model = "cases"'), 'kind = "new"'),
        (GOOD.replace("gamma =", '"μ" =').replace("gamma", "µ"), "look alike"),
        ("a = " + "[" * 50_000, "nested more than 100"),
        ("a" + ".a" * 200_000 + " = 1", "nested more than 100"),
        ("a = " + "9" * 5000, "too many digits"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_refused(text, advice):
    assert advice in str(refusal_of(text))


@pytest.mark.parametrize("table", ["definitions", "parameters"])
@pytest.mark.parametrize(
    ("formula", "count", "advice"), [("{0} + {0}", 60, "200,000 terms"), ("{0} + 1", 3000, "100 deep")]
)
def test_names_that_multiply_are_refused_without_being_written_out(table, formula, count, advice):
    rows = "".join(f'x{i + 1} = "{formula.format(f"x{i}")}"\n' for i in reversed(range(count)))
    assert advice in str(refusal_of(GOOD.replace(f"[{table}]\n", f"[{table}]\n{rows}x0 = 1\n")))


def paths_of(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        yield (*path, key)
        yield from paths_of(child, (*path, key))


def with_value(node, path, value):
    if not path:
        return value
    copy = node.copy()
    copy[path[0]] = with_value(node[path[0]], path[1:], value)
    return copy


@pytest.mark.parametrize("wrong", [True, "?", float("nan"), [[1]], {"k": {"k": 1}}], ids=str)
def test_a_value_of_any_type_at_any_key_is_refused_or_can_be_written_back(wrong):
    file = Path(__file__).parent / "fixtures" / "format-1.toml"
    model, tables = load(file), tomllib.loads(file.read_text(encoding="utf-8"))
    for path in paths_of(tables):
        try:
            changed = model.extend({path[0]: with_value(tables, path, wrong)[path[0]]})
        except ModelError as refusal:
            assert "format-1.toml" in str(refusal)
        else:
            assert loads(changed.to_toml()).checksum == changed.checksum, path
