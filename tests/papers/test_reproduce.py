"""The command, its pages, and what it does without the counts."""

import math
import re

import pytest

import fracepi
from fracepi import plots
from fracepi.papers._claims import OpenNumber


def test_without_data_only_the_claims_that_need_it_are_not_run(cli, no_data):
    found = cli("reproduce", "china-quarantine", "--json").json
    claims = {claim["claim"]: claim for claim in found["claims"]}
    assert all(
        {"paper", "claim", "published", "computed", "agrees", "note"} <= set(c) for c in claims.values()
    )
    assert claims["R0"]["agrees"] is True
    waiting = [claim for claim in claims.values() if claim["agrees"] is None]
    assert sum(claim["claim"].startswith("Error at") for claim in waiting) == 17
    assert claims["Error at Caputo order 0.99"]["published"] == 39253
    assert all(claim["computed"] is None and str(no_data) in claim["note"] for claim in waiting)
    assert len(found["warnings"]) == 1 and "not run" in found["warnings"][0]


def test_a_copy_of_the_data_that_is_cut_short_is_not_used(no_data):
    (no_data / "time_series_covid19_confirmed_global.csv").write_text(
        "Province/State,Country/Region,Lat,Long,3/1/20,3/2/20,3/3/20,3/13/20\n,Saudi Arabia,0,0,2,4,6,8\n"
    )
    with pytest.warns(fracepi.FracepiWarning, match="no count for 2020-03-04"):
        result = fracepi.reproduce("saudi-environment")
    assert [claim.agrees for claim in result.claims if "confirmed" in claim.claim] == [None] * 3


def test_each_paper_gets_a_page_with_its_claims_and_figures(no_data, tmp_path, monkeypatch):
    # Rendering the figures would take most of the time, and the plots have their own tests.
    monkeypatch.setattr(plots, "image_bytes", lambda figure, suffix: b"")
    stages, folder = [], tmp_path / "new" / "pages"
    with pytest.warns(fracepi.FracepiWarning, match="not run"):
        result = fracepi.reproduce(
            ["mammal-human", "saudi-environment"], folder, progress=lambda *stage: stages.append(stage)
        )
    assert sorted(result.files) == sorted(folder.iterdir())
    pages = {path.stem: path.read_text(encoding="utf-8") for path in result.files}
    for claim in result.claims:
        assert all(
            claim.claim.replace("<", "&lt;").replace("'", "&#x27;") in pages[p]
            for p in (claim.paper, "index")
        )
    for page in pages.values():
        assert "A figure is left out" not in page
        assert {f"{name}.html" for name in pages} >= set(re.findall(r'href="\./([^"]+)"', page)) != set()
    assert all(f"Each state against {state}" in pages["mammal-human"] for state in ("Sm", "Lm", "Im", "Rm"))
    assert "Claims that were not run" in pages["saudi-environment"]
    done = [count for _, count, _ in stages]
    assert done == sorted(done) and stages[-1][1] == stages[-1][2]
    assert len(result.to_frame()) == len(result.claims)


def test_the_table_tells_published_claims_from_further_checks_and_nothing_is_warned(cli):
    outcome = cli("reproduce", "mammal-human")
    assert (outcome.code, outcome.err) == (0, "")
    assert re.search(r"differs +The figures can be recomputed", outcome.out)
    assert re.search(r"holds +R0 is the larger.*humans: 2\.367182", outcome.out)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["china"], "Did you mean `china-quarantine`?"),
        (["seir"], "Choose from: wuhan-tracing"),
        (["-o", __file__], "is not a folder"),
    ],
)
def test_wrong_input_is_refused_with_a_remedy(cli, args, message):
    outcome = cli("reproduce", *args)
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.parametrize(("computed", "agrees"), [(100.9, True), (98.9, False), (math.nan, False)])
def test_a_number_agrees_only_within_its_tolerance_and_otherwise_says_why(computed, agrees):
    claim = OpenNumber("paper", "R0", 100, 0.01)
    claim.compare(computed, why="A misprint.")
    assert (claim.claim.agrees, claim.claim.note) == (agrees, "" if agrees else "A misprint.")
