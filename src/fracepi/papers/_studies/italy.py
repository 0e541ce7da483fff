"""Baleanu et al. 2022: detected and undetected cases in Italy."""

from functools import partial

import numpy as np

from fracepi.analysis import analyze
from fracepi.model import Model
from fracepi.papers._figures import Panel, side_by_side
from fracepi.papers._page import Page, Paper, expecting_warnings
from fracepi.papers._studies import common
from fracepi.papers._studies.italy_fit import new_cases, published_fit


def theory(page: Page, model: Model) -> None:
    for order in (1, 0.99, 0.9):
        claim = page.claim(
            f"R0 at order {order} is 1 / S*, the threshold of equation 31",
            "S* = 1 / R0",
            agrees_if="the disease-free state is stable at 0.99 / R0 and unstable at 1.01 / R0",
        )
        r0 = analyze(model, order=order).r0 or 0.0
        below, above = (
            analyze(model, order=order, parameters={"S": s / r0}).equilibria[0].stable for s in (0.99, 1.01)
        )
        claim.settle(r0, below and not above)
    analysis = analyze(model, order=0.99)
    page.erratum(
        "The R0 formula is right as printed",
        "equation 46",
        analysis.r0,
        why="Equation 46 has misprints, though the threshold in equation 31 is right. This is R0 at order 0.99 from "
        "the next-generation matrix, whose formula is on the page.",
    )
    common.proved(page, analysis, "positivity", "Solutions stay non-negative")
    common.proved(page, analysis, "contraction", "The solution is unique where T^q L / Gamma(q + 1) < 1")
    mild = analyze(model, order=0.99, parameters={"alpha": 0.05, "gamma": 0.05})
    common.proved(
        page,
        mild,
        "Lyapunov function",
        "For R0 < 1 a linear Lyapunov function gives global stability",
        note=f"That is with alpha = gamma = 0.05, where R0 is {mild.r0:.3f}.",
    )
    page.show(analysis)


def conservation(page: Page, model: Model) -> None:
    test = "the sum moves by less than 1e-6, at order 0.99"
    ten = page.claim("All ten states sum to a constant", "conserved", agrees_if=test)
    eight = page.claim("The eight compartments, without Ir and Hd, sum to a constant", None, agrees_if=test)
    with expecting_warnings():
        run = model.simulate(order=0.99)
    sums = {
        "all ten states": run.y.sum(axis=0),
        "the eight compartments": run[" + ".join(model.compartments)],
    }
    for claim, total in zip((ten, eight), sums.values(), strict=True):
        claim.settle(
            {"first": total[0], "last": total[-1]},
            np.ptp(total) < 1e-6,
            why="Ir and Hd are running totals of people who are also in other states, so they break the conservation.",
        )
    lines = {label: (run.t, total) for label, total in sums.items()}
    page.figure(
        partial(side_by_side, Panel("Caputo 0.99", "Share of the population", lines)), "The two sums."
    )


def figures(page: Page, model: Model) -> None:
    with expecting_warnings():
        common.curves(
            page,
            model,
            {"order": [0.8, 0.9, 0.95, 0.99, 1]},
            model.states,
            "Every state by order, as shares of the population.",
        )
        variant, shown = model.replace(order=0.99, until=150), ["I", "D", "A", "R", "T", "E"]
        for name, varied in (
            ("alpha", [0.57, 0.595, 0.62, 0.645, 0.67]),
            ("gamma", [0.456, 0.55, 0.65, 0.75, 0.85]),
        ):
            common.curves(
                page,
                variant,
                {name: varied},
                shown,
                f"Shares of the population as {name} varies, at order 0.99.",
            )
        deaths = model.simulate(1000, order=0.9)["E"]
    page.text(
        f"Under a Caputo order below 1 a running total can fall. At order 0.9 the dead, E, peak on day "
        f"{deaths.argmax()} and are {1 - deaths[-1] / deaths.max():.0%} fewer by day 1000."
    )


def series(page: Page, model: Model) -> None:
    claim = page.claim(
        "The Laplace-Adomian series gives the course of the epidemic",
        "its method",
        agrees_if="with 100 terms it converges up to the peak of I, at order 0.99",
    )
    variant, rows, sums, errors = model.replace(order=0.99), [], {}, {}
    with expecting_warnings():
        exact = variant.simulate(80, rtol=1e-10)
        for terms in (3, 5, 10, 20, 40, 100):
            reach = variant.simulate(0.01, method="adomian", terms=terms).to_dict()["converges_until"]
            t = np.linspace(0, 0.99 * reach, 200)[1:]
            total = variant.simulate(t[-1], method="adomian", terms=terms, t_eval=t)["I"]
            true = exact(t)[model.states.index("I")]
            sums[f"{terms} terms"] = (t, total)
            errors[f"{terms} terms"] = (t, np.maximum(abs(total / true - 1), 1e-10))
            rows.append([terms, round(reach, 1), float(f"{abs(total[-1] / true[-1] - 1):.2g}")])
    peak = int(exact["I"].argmax())
    claim.settle(
        {"converges until day": round(reach, 1), "peak on day": peak},
        reach >= peak,
        why="It is a power series in t^q, which converges only for short times, however many terms are taken.",
    )
    share, adaptive = "I (share of the population)", (exact.t, exact["I"])
    page.figure(
        partial(
            side_by_side,
            Panel(
                "Where each sum stops converging", share, sums, adaptive=adaptive, log=True, mark_ends=True
            ),
            Panel("Each sum's error until then", "Relative error in I", errors, log=True, mark_ends=True),
        ),
        "The series beside the adaptive solver, at order 0.99. Errors below that solver's 1e-10 are drawn at 1e-10.",
    )
    page.table(
        ["Terms", "Converges until day", "Relative error in I there"], rows, "How far the series converges"
    )


PAPER = Paper(
    "italy-sidarthe",
    "Baleanu et al. 2022, doi:10.1016/j.jare.2022.08.010",
    "A Caputo model of detected and undetected cases in Italy, solved by the Laplace-Adomian series. The paper prints "
    "no initial values, so those of its source model (Giordano et al. 2020) are used.",
    {
        "R0 and stability": theory,
        "Conservation": conservation,
        "Orders and rates": figures,
        "The paper's series": series,
        "The fit as published": published_fit,
        "Refitted to new cases": new_cases,
    },
)
