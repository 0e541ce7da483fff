"""Baleanu et al. 2022: detected and undetected cases in Italy."""

from functools import partial

import numpy as np

from fracepi.analysis import analyze
from fracepi.model import Model, load
from fracepi.papers._figures import Array, Panel, side_by_side
from fracepi.papers._page import Page, Paper, expecting_warnings
from fracepi.papers._studies import china, common

ORDERS = china.ORDERS
PUBLISHED_ERRORS = china.PUBLISHED_ERRORS["caputo"]
START = np.datetime64("2020-02-20")
DAYS = np.arange(4, 100)  # the counts begin on day 4
DATES = START + DAYS
EARLY = 45
OBSERVED = {"totale_positivi": "population * (D + R + T)", "dimessi_guariti": "population * Hd"}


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
    peak = exact["I"].argmax()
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


def _modelled(model: Model, order: float, column: str = "totale_positivi") -> Array:
    with expecting_warnings():
        return model.simulate(DAYS[-1], order=order, t_eval=DAYS)[OBSERVED[column]]


def published_fit(page: Page, model: Model) -> None:
    page.erratum(
        "The error table belongs to this model",
        ", ".join(map(str, PUBLISHED_ERRORS)),
        "the same as in china-quarantine",
        why="The error table repeats the Caputo column of the China paper digit for digit, which suggests a slip "
        "in copying.",
    )
    error = page.number("Error at order 0.99, on the Italian counts", PUBLISHED_ERRORS[-2], within=0.05)
    best = page.number("With the rates held, the best order of those from 0.95 to 1", 0.99, within=0.001)
    follows = page.claim(
        "With constant rates the model follows the active cases",
        "its figure",
        agrees_if="the peaks are within a factor 2, at order 0.99",
    )
    counts = {column: page.counts("italy", column, DATES) for column in OBSERVED}
    gaps = np.array([_modelled(model, order) for order in ORDERS]) - counts["totale_positivi"]
    early, whole = np.linalg.norm(gaps[:, DAYS <= EARLY], axis=1), np.linalg.norm(gaps, axis=1)
    error.compare(
        whole[-2],
        why=f"This is the norm of D + R + T less the active cases, to day {DAYS[-1]}; to day {EARLY} it is "
        f"{early[-2]:.0f}. The series, the days and the initial values are this study's choice, and the paper's "
        "may differ.",
    )
    best.compare(
        ORDERS[whole.argmin()], why="The model overshoots the counts, so the slowest epidemic is nearest."
    )
    models = {
        "constant rates, order 0.99": (model, 0.99),
        "with the lockdown, order 1": (load(f"{model.name}-lockdown"), 1),
    }
    constant, changing = (_modelled(*run).max() for run in models.values())
    reported = counts["totale_positivi"].max()
    follows.settle(
        {"model": round(constant), "reported": reported},
        0.5 <= constant / reported <= 2,
        why="Constant rates leave out the lockdown. With the changing rates of the source model, which are the "
        f"built-in `{model.name}-lockdown`, the peak is {changing:.0f} at order 1.",
    )
    panels = [
        Panel(title, "People", {name: (DATES, _modelled(*run, column)) for name, run in models.items()},
              (DATES, counts[column]), log=True)
        for column, title in zip(OBSERVED, ("Active cases: D + R + T", "Recovered: Hd"), strict=True)
    ]  # fmt: skip
    page.figure(
        partial(side_by_side, *panels),
        "The paper's values, and the changing rates of its source model, against the Civil Protection's counts.",
    )
    page.table(
        ["Order", "Published", f"Computed to day {EARLY}", f"Computed to day {DAYS[-1]}"],
        list(zip(ORDERS, PUBLISHED_ERRORS, early.round().tolist(), whole.round().tolist(), strict=True)),
        "The norm of D + R + T less the active cases, from 24 February 2020",
    )


def new_cases(page: Page, model: Model) -> None:
    claim = common.order_claim(page, "order 0.99 is best")
    page.counts("italy", "nuovi_positivi", DATES)
    page.text(
        "New cases are a share, `reported`, of the detections from I and A, with negative-binomial noise."
    )
    table = {
        "data": "italy",
        "start_date": str(START),
        "from": str(DATES[0]),
        "to": str(DATES[-1]),
        "estimate": {"alpha": (0.05, 3), "I": (1e-7, 1e-2), "reported": (1e-3, 1)},
        "observe": [{"column": "nuovi_positivi", "model": "cases", "kind": "new"}],
    }
    counted = common.with_cases(
        model, "reported * population * (epsilon * I + theta * A)", table, reported=0.1
    )
    common.refit(
        page, claim, counted, common.with_lockdown(counted, ["alpha", "beta", "gamma", "delta"], (5, 60))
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
