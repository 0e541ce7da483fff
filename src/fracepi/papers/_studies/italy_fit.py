"""The Italy paper's fit: as published, and to new cases."""

from functools import partial

import numpy as np

from fracepi.model import Model, load
from fracepi.papers._figures import Array, Panel, side_by_side
from fracepi.papers._page import Page, expecting_warnings
from fracepi.papers._studies.refit import Refit, with_cases, with_lockdown

ORDERS = [0.95, 0.96, 0.97, 0.98, 0.99, 1.0]
PUBLISHED_ERRORS = [57984, 50338, 44278, 40401, 39253, 40988]
START = np.datetime64("2020-02-20")
DAYS = np.arange(4, 100)  # the counts begin on day 4
DATES = START + DAYS
EARLY = 45
OBSERVED = {"totale_positivi": "population * (D + R + T)", "dimessi_guariti": "population * Hd"}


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
        f"built-in `{model.name}-lockdown`, the peak is {changing:.0f} at order 1. The paper's figure may "
        "use other initial values, or fewer days.",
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
    refit = Refit(page, order=0.99)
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
    counted = with_cases(model, "reported * population * (epsilon * I + theta * A)", table, reported=0.1)
    refit.run(counted, with_lockdown(counted, ["alpha", "beta", "gamma", "delta"], (5, 60)))
