"""Alzahrani, El-Dessoky and Baleanu 2021: virus in the environment, in Saudi Arabia."""

from functools import partial

import numpy as np

from fracepi.analysis import analyze
from fracepi.model import Model
from fracepi.papers._figures import Panel, side_by_side
from fracepi.papers._page import Page, Paper
from fracepi.papers._studies import common
from fracepi.papers._studies.refit import Refit, with_cases, with_lockdown

ORDERS = [0.8, 0.9, 0.95, 1.0]
DAYS = np.arange(173)
DATES = np.datetime64("2020-03-01") + DAYS
WHERE = {"Country/Region": "Saudi Arabia"}


def theory(page: Page, model: Model) -> None:
    printed = page.number("R0, from the printed values alone", 1.63, within=0.003)
    completed = page.number("R0, with the kappa that was left out", 1.63, within=0.003)
    routes = page.claim("R0 has four routes", "E2, I, IA and En", agrees_if="the analysis finds those four")
    analysis, kappa = analyze(model), model.parameter_values()["kappa"]
    printed.compare(
        analyze(model, parameters={"kappa": 0}).r0 or 0.0,
        why="The paper gives no value for the treatment rate kappa. This is R0 with kappa = 0.",
    )
    completed.compare(
        analysis.r0 or 0.0,
        note=f"kappa = {kappa:g} was inferred from this R0, so this is no independent check.",
    )
    routes.settle(analysis.routes, set(analysis.routes) == {"E2", "I", "IA", "En"})
    common.endemic_state(page, analysis, ["I"])
    fractional = common.statement(analyze(model, order=0.95), "contraction")
    common.proved(
        page,
        analysis,
        "contraction",
        "The solution exists and is unique where (a + b T) L < 1",
        note=f"That is at order 1. At order 0.95: {fractional.text} A sharper bound on L might help.",
    )
    page.show(analysis)


def figures(page: Page, model: Model) -> None:
    common.curves(
        page,
        model,
        {"order": ORDERS},
        model.states,
        "Every state over 500 days, by order. En is virus, and the others are people.",
    )
    values = model.parameter_values()
    for name, shown in (("nu", ["E2", "I + IA + T"]), ("w1", ["E2", "I", "IA"])):
        varied = [float(f"{values[name] * factor:.4g}") for factor in (0.5, 0.75, 1, 1.5)]
        caption = f"People, as {name} varies around the paper's {values[name]:g}, at each order."
        common.curves(page, model, {name: varied, "order": ORDERS}, shown, caption)


def as_printed(model: Model, order: float, step: float) -> Model:
    """The model on which the correct scheme takes the same steps as the printed formula does on this one.

    The printed weights, (1-q) + 3h/2 and (1-q) + qh/2, are a + 3bh/2 and a + bh/2 for this a and b.
    """
    a, b = (1 - order) * (1 - 0.75 * step), (3 - order) / 2
    return model.extend({"derivative": {"order": b / (a + b), "normalization": 1 / (a + b)}})


def scheme(page: Page, model: Model) -> None:
    printed = page.claim(
        "The Adams-Bashforth formula is right as printed",
        "3h/2, where the derivation gives 3qh/2",
        agrees_if="its error in I is below 1% at step 0.125 and order 0.8",
    )
    models = {f"Caputo-Fabrizio {order}": model.replace(order=order) for order in ORDERS[:2]}
    common.scheme(page, models, "adams-bashforth", "I")
    exact = model.simulate(order=0.8)["I"]
    variants = {
        "with 3qh/2": model.replace(order=0.8),
        "as printed, with 3h/2": as_printed(model, 0.8, 0.125),
    }
    runs = {label: one.simulate(method="adams-bashforth", step=0.125) for label, one in variants.items()}
    _, wrong = (run["I"] for run in runs.values())
    error = abs(wrong - exact).max() / exact.max()
    printed.settle(
        {"relative error": round(error, 3)},
        error < 0.01,
        why=f"The printed formula drops a q, and converges to another equation: I peaks on day {wrong.argmax()} and "
        f"not on day {exact.argmax()}. It may be only a misprint, and the two agree at order 1.",
    )
    lines = {label: (run.t, run["I"]) for label, run in runs.items()}
    page.figure(
        partial(
            side_by_side,
            Panel(
                "Caputo-Fabrizio 0.8, step 0.125",
                "I (people)",
                lines,
                adaptive=(np.arange(len(exact)), exact),
            ),
        ),
        "The scheme with and without the q that the printed formula drops.",
    )


def published_fit(page: Page, model: Model) -> None:
    follows = {
        day: page.claim(
            f"I follows the cumulative confirmed cases, on day {day}",
            "least-squares fit",
            agrees_if="I is within 10% of the count",
        )
        for day in (90, 172)
    }
    meaning = page.claim(
        "The fitted model has as many cases as were confirmed",
        "least-squares fit",
        agrees_if="those who ever enter I by 20 August are within a factor 2 of the count",
    )
    cases = page.counts("jhu-confirmed", None, DATES, where=WHERE)
    run = model.extend({"counters": {"ever": "sigma2 * (1 - rho) * E2"}}).simulate(t_eval=DAYS)
    for day, claim in follows.items():
        claim.settle(
            {"I": round(run["I"][day]), "confirmed": cases[day]},
            abs(run["I"][day] / cases[day] - 1) <= 0.1,
            why=f"I counts those who are ill now, and falls after day {run['I'].argmax()}, which a total cannot.",
        )
    meaning.settle(
        {"model": round(run["ever"][-1]), "confirmed": cases[-1]},
        0.5 <= run["ever"][-1] / cases[-1] <= 2,
        why="It is the prevalence I that was fitted to a running total. Meanwhile S falls by "
        f"{(run['S'][0] - run['S'][-1]) / 1e6:.1f} million.",
    )
    now, ever = {"I: ill now": (DATES, run["I"])}, {"ever entered I": (DATES[1:], run["ever"][1:])}
    page.figure(
        partial(
            side_by_side,
            Panel("As published", "People", now, (DATES, cases)),
            Panel("With the model's own running total", "People", now | ever, (DATES, cases), log=True),
        ),
        "The paper's values at order 1, against cumulative confirmed cases.",
    )


def new_cases(page: Page, model: Model) -> None:
    refit = Refit(page)
    page.counts("jhu-confirmed", None, DATES, where=WHERE)
    page.text("New cases are a share, `reported`, of the flow from E2 into I, with negative-binomial noise.")
    table = {
        "data": "jhu-confirmed",
        "where": WHERE,
        "start_date": str(DATES[0]),
        "from": str(DATES[1]),
        "to": str(DATES[-1]),
        "estimate": {"eta_I": (0.01, 10), "En": (1, 1e6), "reported": (1e-3, 1)},
        "observe": [{"column": "Saudi Arabia", "model": "cases", "kind": "cumulative"}],
    }
    counted = with_cases(model, "reported * sigma2 * (1 - rho) * E2", table, reported=0.1)
    refit.run(counted, with_lockdown(counted, ["eta_e", "eta_I", "eta_A", "eta_en"], (10, 160)))


PAPER = Paper(
    "saudi-environment",
    "Alzahrani, El-Dessoky and Baleanu 2021, doi:10.1016/j.aej.2021.03.028",
    "A Caputo-Fabrizio model with virus in the environment, fitted to the confirmed cases in Saudi Arabia from "
    "1 March to 20 August 2020.",
    {
        "R0 and equilibria": theory,
        "Orders and the environment": figures,
        "The paper's scheme": scheme,
        "The fit as published": published_fit,
        "Refitted to new cases": new_cases,
    },
)
