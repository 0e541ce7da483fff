import pytest
from pytest import approx


def test_analyze_prints_the_promised_json(cli):
    values = cli("analyze", "seirs", "--set", "beta=0.3", "--json").json
    assert (values["r0"], values["r0_formula"]) == (approx(3), "beta / gamma")
    assert (values["elasticities"]["beta"], values["elasticities"]["gamma"]) == approx((1, -1))
    assert [(e["kind"], e["stable"], e["critical_order"]) for e in values["equilibria"]] == [
        ("disease-free", False, None),
        ("endemic", True, None),
    ]
    assert values["equilibria"][1]["state"]["S"] == approx(1e6 / 3)


def test_analyze_reads_well_and_writes_what_a_paper_needs(cli, tmp_path):
    done = cli("analyze", "china-quarantine", "-o", str(tmp_path / "a.tex"), "-o", str(tmp_path / "a.csv"))
    for part in ("R0 = 6.636142", "shed by A", "proved complete", "Routh-Hurwitz", "Positivity (proved)"):
        assert part in done.out
    latex = (tmp_path / "a.tex").read_text(encoding="utf-8")
    assert all(part in latex for part in ("R_0", r"\theta_{2}", "pmatrix", r"D\, S"))
    assert (tmp_path / "a.csv").read_text().splitlines()[0] == "kind,stable,critical_order,S,V,I,A,K,U,R,M"


def test_analyze_without_infected_succeeds_and_says_what_to_add(cli, tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text('initial = { y = 1 }\nequations = { y = "1 - y" }')
    done = cli("analyze", str(path), "--json")
    assert (done.code, done.json["r0"], done.json["equilibria"][0]["state"]) == (0, None, {"y": 1})
    assert "infected = " in done.json["warnings"][0]


def test_effective_gives_the_reproduction_number_along_a_run(cli):
    values = cli("analyze", "sir", "--effective", "--until", "200", "--json").json
    # The final size of an epidemic with R0 = 3 leaves 5.952% susceptible.
    assert (values["effective_r"][0], values["effective_r"][-1]) == approx((3, 3 * 0.05952), rel=1e-3)


def test_bifurcation_prints_its_points_and_draws_them(cli, tmp_path):
    done = cli("bifurcation", "seirs", "--vary", "beta=0.02:0.5", "--json", "-o", str(tmp_path / "b.png"))
    assert [(point["kind"], point["value"]) for point in done.json["points"]] == [
        ("transcritical", approx(0.1))
    ]
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("vary", [(), ("--vary", "beta=1"), ("--vary", "beta=0:1", "--vary", "gamma=0:1")])
def test_bifurcation_needs_one_range(cli, vary):
    done = cli("bifurcation", "seirs", *vary)
    assert done.code == 2
    assert "--vary" in done.err or "beta=1:20" in done.err
