"""Mahdy et al. 2021: spill-over from a mammal host."""

from functools import partial

import numpy as np

from fracepi.analysis import analyze
from fracepi.experiments import sweep
from fracepi.model import Model
from fracepi.papers._page import Page, Paper, expecting_warnings
from fracepi.papers._studies import common


def theory(page: Page, model: Model) -> None:
    page.erratum(
        "The figures can be recomputed from the paper",
        "no parameter or initial values",
        "illustrative values",
        why="The values are missing from the paper, so its figures cannot be checked. Every number on this page "
        "comes from illustrative values, which describe no real outbreak.",
    )
    larger = page.claim(
        "R0 is the larger of the two hosts' own", None, agrees_if="each closed form is met within 1e-9"
    )
    alone = page.claim(
        "Another endemic state has infected humans only", None, agrees_if="there is exactly one"
    )
    analysis, p = analyze(model), model.parameter_values()
    hosts = [
        p[f"A_{h}"] * p[beta] * p[f"theta_{h}"]
        / (p[f"mu_{h}"] * (p[f"mu_{h}"] + p[f"theta_{h}"]) * (p[f"mu_{h}"] + p[f"tau_{h}"] + deaths))
        for h, beta, deaths in (("m", "beta1", 0.0), ("h", "beta3", p["omega"]))
    ]  # fmt: skip
    found = {"R0": analysis.r0 or 0.0, "mammals": analysis.hosts[0].r0, "humans": analysis.hosts[1].r0}
    larger.settle(found, np.allclose(list(found.values()), [max(hosts), *hosts], rtol=1e-9))
    human = [one for one in analysis.equilibria if one.state["Im"] == 0 and one.state["Ih"] > 0]
    alone.settle({"Ih": human[0].state["Ih"]} if human else "none", len(human) == 1)
    common.endemic_state(page, analysis, ["Im", "Ih"])
    common.proved(page, analysis, "Lipschitz bound", "The right-hand sides have Lipschitz constants")
    common.proved(page, analysis, "contraction", "A contraction gives existence and uniqueness")
    page.show(analysis)


def figures(page: Page, model: Model) -> None:
    caption = "Mammals (m) and people (h) to day 50, at the paper's order 0.85 and at order 1."
    common.curves(page, model, {"order": [0.85, 1]}, model.states, caption)
    with expecting_warnings():
        runs = sweep(model, {"order": [0.85]}, "peak(Ih)", **page.parallel)
    for against in ("Sm", "Lm", "Im", "Rm"):
        others = [state for state in model.states if state != against]
        page.figure(
            partial(runs.plot, "phase", others, against=against),
            f"Each state against {against}, at order 0.85. A dot marks the start.",
        )


def scheme(page: Page, model: Model) -> None:
    common.scheme(page, {"Caputo-Fabrizio 0.85": model}, "pece", "Ih")


PAPER = Paper(
    "mammal-human",
    "Mahdy et al. 2021, doi:10.21203/rs.3.rs-387857/v1",
    "A Caputo-Fabrizio model of spill-over from a mammal host to people. The paper prints no values, so those used "
    "here are illustrative.",
    {
        "R0, equilibria and uniqueness": theory,
        "Time courses and phase portraits": figures,
        "The paper's scheme": scheme,
    },
)
