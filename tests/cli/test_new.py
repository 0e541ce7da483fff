import re
from pathlib import Path

import pytest

from fracepi.model import load, loads


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_file_runs_and_so_do_its_commented_lines(cli):
    assert cli("new", "flu.toml").code == 0
    assert cli("simulate", "flu.toml", "--json").json["y"]["I"][0] == 10
    text, count = re.subn(r"(?m)^# (\w+ = )", r"\1", Path("flu.toml").read_text(encoding="utf-8"))
    assert count
    assert loads(text).derivative.orders == {"cases": 1}


@pytest.mark.parametrize("name", ["seirs", "mammal-human"])
@pytest.mark.parametrize("file", ["copy.toml", "copy.xml"])
def test_a_copy_is_the_same_model_and_stands_alone(cli, name, file):
    assert cli("new", file, "--from", name).code == 0
    assert load(file) == load(name)
    assert "extends" not in Path(file).read_text(encoding="utf-8")


def test_a_copy_of_a_built_in_keeps_its_comments(cli):
    cli("new", "copy.toml", "--from", "wuhan-tracing")
    assert "doi:10.1016/j.aej.2020.08.034" in Path("copy.toml").read_text(encoding="utf-8")


def test_options_are_written_into_the_copy(cli):
    cli("new", "m.xml", "--from", "sir", "--operator", "abc", "--order", 0.8, "--set", "beta=2")
    cli("new", "m.toml", "--from", "m.xml")
    assert load("m.toml") == load("sir").replace(operator="abc", order=0.8, parameters={"beta": 2})


def test_a_file_is_replaced_only_by_force(cli):
    Path("m.toml").write_text("my work")
    refused = cli("new", "m.toml")
    assert (refused.code, Path("m.toml").read_text()) == (2, "my work")
    assert "--force" in refused.err
    assert cli("new", "m.toml", "--force").code == 0
    assert load("m.toml").name == "m"


@pytest.mark.parametrize("args", [("m.csv",), ("m.toml", "--from", "sier"), ("m.toml", "--order", 2)])
def test_a_mistake_writes_nothing(cli, args):
    assert cli("new", *args).code == 2
    assert list(Path().iterdir()) == []
