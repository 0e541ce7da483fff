import csv

import pytest

TEXT = """Bulletin
date;area;cases;deaths
13.03.2020;A;5;0
13.03.2020;B;1;0
14.03.2020;A;;1
16.03.2020;A;-2;1
Total;;4;2
"""


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "cases.csv").write_text(TEXT)
    return path


def test_json_has_times_and_values(cli, file):
    result = cli("data", file, "--column", "cases", "--where", "area=a", "--json").json
    assert (result["t"], result["values"]) == (["2020-03-13", "2020-03-14", "2020-03-16"], [5, None, -2])
    assert result["warnings"] == []


def test_text_says_what_was_understood(cli, file):
    out = cli("data", file, "--column", "cases", "--where", "area!=B").out
    for fact in (
        "UTF-8",
        "semicolons",
        "line 2",
        "`date`: dates, day first",
        "daily",
        "line 7 (totals)",
        "1 negative value",
    ):
        assert fact in out


def test_columns_are_listed_when_none_is_chosen(cli, file):
    outcome = cli("data", file)
    assert outcome.code == 0 and "deaths" in outcome.out and "--column" in outcome.out
    assert [each["name"] for each in cli("data", file, "--json").json["columns"]] == [
        "date",
        "area",
        "cases",
        "deaths",
    ]


def test_ambiguity_exits_with_2_and_writes_nothing(cli, file, tmp_path):
    outcome = cli("data", file, "--column", "cases", "--json", "-o", tmp_path / "out.csv")
    assert (outcome.code, outcome.out) == (2, "")
    assert "--sum" in outcome.err and not (tmp_path / "out.csv").exists()


def test_written_csv_reads_back_and_the_plot_is_drawn(cli, tmp_path):
    first = cli("data", "boarding-school", "--json", "-o", tmp_path / "a.csv", "-o", tmp_path / "a.png").json
    second = cli("data", tmp_path / "a.csv", "--json").json
    assert (first["t"], first["values"]) == (second["t"], second["values"])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_text_from_a_file_stays_text(cli, tmp_path):
    name = "=cmd|<script>x</script>\x1b[2J $\\frac$"
    (path := tmp_path / "odd.csv").write_text(f"day,{name}\n1,5\n2,8\n")
    outcome = cli("data", path, "-o", tmp_path / "a.csv", "-o", tmp_path / "a.html", "-o", tmp_path / "a.svg")
    refused = cli("data", path, "--column", name[1:])
    assert (outcome.code, refused.code) == (0, 2)
    assert "\x1b" not in outcome.out + outcome.err + refused.err
    assert next(csv.reader((tmp_path / "a.csv").read_text().splitlines()))[1].startswith("'=")
    assert "<script>x" not in (tmp_path / "a.html").read_text() + (tmp_path / "a.svg").read_text()


def test_data_sets_are_listed_with_their_credit(cli):
    assert "Protezione Civile" in cli("datasets").out
    assert cli("datasets", "--json").json["datasets"][0]["available"] is True
