"""Baleanu et al. 2022: quarantine, isolation and a market reservoir in China."""

from functools import partial

import numpy as np

from fracepi.analysis import analyze, bifurcation
from fracepi.inference import fit
from fracepi.model import Model
from fracepi.papers._figures import Array, Panel, errors_by_order, side_by_side
from fracepi.papers._page import Page, Paper, expecting_warnings
from fracepi.papers._studies import common
from fracepi.plots import families

ORDERS = [0.95, 0.96, 0.97, 0.98, 0.99, 1.0]
PUBLISHED_ERRORS = {
    "caputo": [57984, 50338, 44278, 40401, 39253, 40988],
    "atangana-baleanu": [75418, 62881, 52074, 43978, 39966, 40988],
    "caputo-fabrizio": [43620, 42339, 41430, 40904, 40760, 40988],
}
TRANSFORMS = {
    "caputo": "s^(order - 1)",
    "atangana-baleanu": "s^(order - 1) / ((1 - order) * s^order + order)",
    "caputo-fabrizio": "1 / ((1 - order) * s + order)",
}
DAYS = np.arange(100)
PRINTED_DATES = np.datetime64("2020-01-11") + DAYS
DATES = PRINTED_DATES + 1
ROWS = {"where": {"Country": "China"}, "start_date": str(DATES[0]), "to": str(DATES[-1])}
FREE = {"theta2": (1e-8, 1e-5), "sigma1": (1e-6, 1e-4), "M0": (1, 1e6)}


def theory(page: Page, model: Model) -> None:
    r0 = page.number("R0", 6.6361, within=1e-5)
    routes = page.claim("R0 is the sum of four routes", None, agrees_if="they add up to it within 1e-9")
    bound = page.claim("P is at most beta / xi", "proved", agrees_if="the invariant region has that bound")
    quadratic = page.claim(
        "Endemic states solve a quadratic, which allows for a backward bifurcation",
        "at most two endemic states",
        agrees_if="the complete list of equilibria has no more",
    )
    analysis = analyze(model)
    r0.compare(analysis.r0 or 0.0)
    parts = {f"market through {state}": analysis.reservoir_routes["M"][state] for state in "AI"}
    parts |= {f"direct from {state}": analysis.routes[state] for state in "IA"}
    routes.settle(parts, abs(sum(parts.values()) - (analysis.r0 or 0.0)) < 1e-9)
    p, highest = model.parameter_values(), analysis.region[0].high
    bound.settle(highest, np.isclose(highest, p["beta"] / p["xi"], rtol=1e-9))
    common.proved(page, analysis, "positivity", "Solutions stay non-negative")
    common.endemic_state(page, analysis, ["V", "I"])
    page.show(analysis)
    branches = bifurcation(model, {"theta2": (1e-8, 4e-7)})
    kinds = ", ".join(
        f"{one.direction or ''} {one.kind} at theta2 = {one.value:.4g}".strip() for one in branches.points
    )
    count = sum(one.kind == "endemic" for one in analysis.equilibria)
    note = f"With the paper's other values, the bifurcations in theta2 are: {kinds}."
    quadratic.settle({"endemic states": count}, analysis.complete and count <= 2, note=note)
    page.figure(branches.plot, f"The equilibria as transmission from the market varies. {note}")


def kernels(page: Page, model: Model) -> None:
    claim = page.claim(
        "The general derivative gives the three named ones, by its kernel",
        "power, Mittag-Leffler and exponential kernels",
        agrees_if="I differs by less than 1e-6 of its peak, at order 0.95",
    )
    gaps = {}
    for operator, laplace in TRANSFORMS.items():
        general = model.extend({"derivative": {"operator": "general", "laplace": laplace}})
        ours, named = (
            one.simulate(order=0.95, rtol=1e-8)["I"] for one in (general, model.replace(operator=operator))
        )
        gaps[common.OPERATORS[operator]] = float(f"{abs(ours - named).max() / named.max():.1g}")
    claim.settle(gaps, max(gaps.values()) < 1e-6)
    rows = [
        [name, laplace, gap] for (name, gap), laplace in zip(gaps.items(), TRANSFORMS.values(), strict=True)
    ]
    page.table(["Derivative", "Its kernel's Laplace transform", "Gap in I"], rows, "The three kernels")
    for operator, name in common.OPERATORS.items():
        variant = model.replace(operator=operator)
        common.curves(
            page,
            variant,
            {"order": ORDERS},
            model.states,
            f"Each state by order, under {name}. M is virus, and the others are people.",
        )


def rates(page: Page, model: Model) -> None:
    values, panels = model.parameter_values(), []
    for name in ("theta2", "omega", "sigma2", "kappa_v", "tau_m"):
        runs = {
            f"× {factor:g}": model.simulate(order=0.99, parameters={name: factor * values[name]})
            for factor in (0.5, 0.75, 1, 1.5, 2)
        }
        panels.append((f"{name} ({values[name]:g})", {label: run["I"] for label, run in runs.items()}))
    page.figure(
        partial(
            families, runs["× 1"].t, dict(panels), xlabel="Time (days)", ylabel="I (people)", ordered=True
        ),
        "I as each of five parameters is scaled from the paper's value, at Caputo order 0.99.",
    )


def scheme(page: Page, model: Model) -> None:
    models = {
        f"{name} 0.95": model.replace(operator=key, order=0.95) for key, name in common.OPERATORS.items()
    }
    common.scheme(page, models, "pece", "I")


def _cases(page: Page, dates: Array) -> Array:
    return page.counts("who-2020", "Cumulative_cases", dates, where=ROWS["where"])


def _infected(model: Model, operator: str, order: float) -> Array:
    return model.simulate(operator=operator, order=order, t_eval=DAYS)["I"]


def _errors(model: Model, cases: Array) -> Array:
    """The Euclidean norm of I less the cumulative cases, by operator and order."""
    curves = np.array(
        [[_infected(model, operator, order) for order in ORDERS] for operator in PUBLISHED_ERRORS]
    )
    return np.asarray(np.linalg.norm(curves - cases, axis=2))


def published_fit(page: Page, model: Model) -> None:
    published = np.array(list(PUBLISHED_ERRORS.values()))
    cells = {
        (row, column): page.number(f"Error at {name} order {order}", published[row, column], within=0.002)
        for row, name in enumerate(common.OPERATORS.values())
        for column, order in enumerate(ORDERS[:-1])
    }
    cells[0, -1] = page.number("Error at order 1", published[0, -1], within=0.002)
    dates = page.number("Error at order 1, on the dates that the paper gives", published[0, -1], within=0.002)
    start = page.claim(
        "The error table follows from the equations as printed, with their jump at t = 0",
        "yes",
        agrees_if="every error is within 0.2%",
    )
    best = page.number("With the rates held, the best Caputo order", 0.99, within=0.001)

    cases = _cases(page, DATES)
    errors, as_dated = _errors(model, cases), _errors(model, _cases(page, PRINTED_DATES))
    for cell, claim in cells.items():
        claim.compare(errors[cell])
    dates.compare(
        as_dated[0, -1],
        why="The paper gives 11 January to 19 April 2020, but its table matches the WHO rows dated one day later. "
        f"On its own dates the best Caputo order is {ORDERS[as_dated[0].argmin()]}.",
    )
    with expecting_warnings():
        off = abs(_errors(model.replace(start="jump"), cases) / published - 1).max()
    start.settle(
        f"up to {off:.1%} off",
        off <= 0.002,
        why="The table matches the continuous start, which subtracts the jump. The built-in model uses that start.",
    )
    best.compare(ORDERS[errors[0].argmin()])

    rows = [
        [name, order, published[i, j], round(errors[i, j]), f"{errors[i, j] / published[i, j] - 1:.3%}",
         round(errors[i, j] / np.linalg.norm(cases), 4), round(as_dated[i, j])]
        for i, name in enumerate(common.OPERATORS.values())
        for j, order in enumerate(ORDERS)
    ]  # fmt: skip
    columns = [
        "Derivative",
        "Order",
        "Published",
        "Computed",
        "Difference",
        "Relative error",
        "On the paper's dates",
    ]
    page.table(columns, rows, "The norm of I less the cumulative cases, over 100 days")
    _against_counts(page, model, cases)


def _against_counts(page: Page, model: Model, cases: Array) -> None:
    panels = []
    for order in (0.95, 0.99):
        lines = {name: (DATES, _infected(model, key, order)) for key, name in common.OPERATORS.items()}
        panels.append(Panel(f"Order {order}", "Cumulative cases, and I", lines, (DATES, cases)))
    page.figure(
        partial(side_by_side, *panels), "The three kernels against the WHO's counts, with the paper's values."
    )
    susceptible = model.simulate(order=0.99, t_eval=DAYS)["S"]
    page.text(
        "I counts those who are ill now, and follows a running total because it empties very slowly. At Caputo order "
        f"0.99, S falls by {1 - susceptible[-1] / susceptible[0]:.0%} over these days."
    )


def same_measure(page: Page, model: Model) -> None:
    beats = page.claim(
        "Order 0.99 fits better than order 1",
        PUBLISHED_ERRORS["caputo"][-2],
        agrees_if="order 1, with three values refitted, has a larger error than that",
    )
    freed = page.number("The best Caputo order, with those three values free too", 0.99, within=0.005)
    cases = _cases(page, DATES)
    page.text(
        "The paper moves the order and holds every rate. Here theta2, sigma1 and M0 are refitted too, by the paper's "
        "own measure: least squares on the cumulative count. Running totals are not independent, so these fits "
        "give no honest intervals, and the next section fits new cases."
    )
    least_squares = partial(
        fit, model, "who-2020", observe={"Cumulative_cases": "I:level"}, likelihood="least-squares",
        from_=ROWS["start_date"], seed=page.seed, **ROWS, **page.parallel,
    )  # fmt: skip
    with expecting_warnings():
        ordinary = least_squares(estimate=FREE, operator="ordinary")
        caputo = least_squares(estimate={**FREE, "order": (0.5, 1)}, order=0.97)
    found = ", ".join(f"{name} {one.value:.5g}" for name, one in ordinary.estimates.items())
    beats.settle(
        ordinary.rss**0.5,
        ordinary.rss**0.5 > PUBLISHED_ERRORS["caputo"][-2],
        why=f"The paper moved the order alone. Order 1 has this error with {found}.",
    )
    freed.compare(
        caputo.estimates["order"].value,
        why=f"The search started from 0.97, and ends at this order with an error of {caputo.rss**0.5:.0f}.",
    )
    errors = zip(_errors(model, cases), PUBLISHED_ERRORS.values(), strict=True)
    by_kernel = dict(zip(common.OPERATORS.values(), errors, strict=True))
    page.figure(
        partial(
            errors_by_order, ORDERS, by_kernel, ordinary.rss**0.5, "china-quarantine: the paper's error table"
        ),
        "The error by kernel and order with the paper's rates, and at order 1 after the refit.",
    )
    published = _infected(model, "caputo", 0.99)
    lines = {
        f"as published: order 0.99, error {np.linalg.norm(published - cases):,.0f}": (DATES, published),
        f"refitted at order 1, error {ordinary.rss**0.5:,.0f}": (
            DATES,
            ordinary.model.simulate(t_eval=DAYS)["I"],
        ),
    }
    page.figure(
        partial(side_by_side, Panel("COVID-19 in China, 2020", "Cumulative cases", lines, (DATES, cases))),
        "The paper's best fit beside the ordinary model with three values refitted.",
    )


def new_cases(page: Page, model: Model) -> None:
    claim = common.order_claim(page, "not tested on new cases")
    _cases(page, DATES)
    page.text(
        "New cases are the flow from V into I, with negative-binomial noise. The rival `imported-cases` is the "
        "ordinary model with a steady, free number of cases a day from elsewhere."
    )
    observe = [{"column": "New_cases", "model": "cases", "kind": "new"}]
    table = {"data": "who-2020", "from": str(DATES[1]), **ROWS, "estimate": FREE, "observe": observe}
    counted = common.with_cases(model, "(1 - omega) * sigma1 * V + imported", table, imported=0)
    other = common.rival(
        counted, "imported-cases", {"imported": (0.1, 1000)}, {"parameters": {"imported": 10}}
    )
    common.refit(page, claim, counted, other, common.with_lockdown(counted, ["theta1", "theta2"], (5, 60)))


PAPER = Paper(
    "china-quarantine",
    "Baleanu et al. 2022, Alexandria Engineering Journal 61(6), 4779",
    "A model of quarantine, isolation and a market reservoir in China, run with three kernels and set against the "
    "WHO's counts. The paper gives no value for its scale factor; 1 reproduces its table.",
    {
        "R0 and equilibria": theory,
        "Kernels and orders": kernels,
        "The rates": rates,
        "The paper's scheme": scheme,
        "The fit as published": published_fit,
        "Refitted by the same measure": same_measure,
        "Refitted to new cases": new_cases,
    },
)
