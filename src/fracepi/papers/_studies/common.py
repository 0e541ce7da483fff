"""The steps that several studies take."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from fracepi.analysis import Analysis, Statement, analyze
from fracepi.experiments import sweep
from fracepi.inference import compare
from fracepi.model import Model
from fracepi.papers._claims import OpenClaim
from fracepi.papers._figures import Panel, scheme_and_errors
from fracepi.papers._page import Page, expecting_warnings

OPERATORS = {"caputo": "Caputo", "atangana-baleanu": "Atangana-Baleanu", "caputo-fabrizio": "Caputo-Fabrizio"}
_SCHEMES = {"pece": "PECE", "adams-bashforth": "Adams-Bashforth"}
_STEPS = (1.0, 0.5, 0.25, 0.125)
_REPLICATES, _FORECASTS = 99, 2
_LONG_RUN = 180


def curves(page: Page, model: Model, vary: Mapping[str, Any], shown: Sequence[str], caption: str) -> None:
    """A figure of these outputs over time, with a line for each varied value."""
    runs = sweep(model, vary, f"peak({shown[0]})", **page.parallel)
    page.figure(partial(runs.plot, "curves", shown), caption)


def statement(analysis: Analysis, topic: str) -> Statement:
    return next(one for one in analysis.statements if one.topic == topic)


def proved(page: Page, analysis: Analysis, topic: str, text: str, *, note: str = "") -> None:
    """A theorem of the paper, which agrees if `analyze` proves it too."""
    claim = page.claim(text, "proved", agrees_if="the analysis proves it")
    found = statement(analysis, topic)
    claim.settle(found.status, found.status == "proved", note=f"{found.text} {note}".strip())


def endemic_state(page: Page, analysis: Analysis, shown: Sequence[str]) -> None:
    claim = page.claim("There is a stable endemic state", None, agrees_if="there is exactly one")
    found = [one for one in analysis.equilibria if one.kind == "endemic" and one.stable]
    claim.settle({name: found[0].state[name] for name in shown} if found else "none", len(found) == 1)


def scheme(page: Page, models: Mapping[str, Model], method: str, state: str) -> None:
    """The paper's scheme beside the adaptive solver, for each labelled model. The first is drawn."""
    claim = page.claim(
        f"The {_SCHEMES[method]} scheme solves the equations",
        "its method",
        agrees_if=f"the error is below 1% at step {_STEPS[-1]:g}",
    )
    with expecting_warnings():
        runs = {
            label: [model.simulate(method=method, step=step) for step in _STEPS]
            for label, model in models.items()
        }
        label, model = next(iter(models.items()))
        exact = model.simulate()
    errors = {name: [run.to_dict()["error"] for run in own] for name, own in runs.items()}
    worst = max(own[-1] for own in errors.values())
    claim.settle(
        float(f"{worst:.3g}"), worst < 0.01, note="The largest error, as a part of a state's largest value."
    )
    lines = {f"{_SCHEMES[method]}, step 1": (exact.t, runs[label][0][state])}
    panel = Panel(label, f"{state} (people)", lines, adaptive=(exact.t, exact[state]))
    page.figure(
        partial(scheme_and_errors, panel, _STEPS, errors),
        f"The {_SCHEMES[method]} scheme beside the adaptive solver.",
    )
    page.table(
        ["Derivative", *(f"Step {step:g}" for step in _STEPS), "Observed order"],
        [
            [name, *(float(f"{error:.3g}") for error in own), round(math.log2(own[-2] / own[-1]), 2)]
            for name, own in errors.items()
        ],
        "The scheme's largest error, as a part of a state's largest value",
    )


def with_cases(model: Model, rate: str, fit: Mapping[str, Any], **parameters: float) -> Model:
    """The model with a tally of reported cases. Its order is 1, since a tally of another order can fall."""
    tables = {"parameters": parameters, "counters": {"cases": rate}, "fit": fit}
    return model.extend({**tables, "derivative": {"orders": {"cases": 1}}})


def rival(model: Model, name: str, estimate: Mapping[str, Any], tables: Mapping[str, Any]) -> Model:
    """The ordinary model with one more mechanism in place of an order. `estimate` adds free values."""
    return model.replace(operator="ordinary").extend({"name": name, "fit": {"estimate": estimate}, **tables})


def with_lockdown(model: Model, rates: Sequence[str], days: tuple[float, float]) -> Model:
    """The rival in which these rates fall by one factor, on one day between these two."""
    tables = {
        "parameters": {"lockdown": sum(days) / 2, "factor": 0.5},
        "changes": [{"at": "lockdown", "set": {name: f"factor * {name}" for name in rates}}],
    }
    return rival(model, "lockdown", {"lockdown": days, "factor": (0.01, 1)}, tables)


def order_claim(page: Page, published: str) -> OpenClaim:
    return page.claim(
        "Refitted to new cases, a fractional operator fits better than the ordinary one",
        published,
        agrees_if="the verdict of compare is fractional (p at most 0.05)",
    )


def refit(page: Page, claim: OpenClaim, model: Model, *rivals: Model) -> None:
    """Refit under each operator. The rivals show whether the order stands in for something else."""
    free = dict(model.fit.estimate) if model.fit else {}
    bounds = ", ".join(f"`{name}` ({low:g} to {high:g})" for name, (low, high) in free.items())
    page.text(
        f"The free values are {bounds}, and the order (0.5 to 1). All others are the paper's. The rival `lockdown` "
        "is the ordinary model in which transmission also falls, by a free factor on a free day."
    )
    result = compare(
        model, also=rivals, replicates=_REPLICATES, origins=_FORECASTS, seed=page.seed, **page.parallel
    )
    page.show(result)
    with expecting_warnings():
        r0, susceptible = analyze(result.best.model).r0, result.best.model.simulate(_LONG_RUN)["S"]
    implied = (
        f"The fit that the verdict favours has R0 = {r0:.3g}, and infects "
        f"{1 - susceptible.min() / susceptible[0]:.0%} of the population within {_LONG_RUN} days."
    )
    page.text(implied)
    best = max((row for row in result.rows if row["operator"] != "ordinary"), key=lambda row: row["loglik"])
    computed = (
        f"{result.verdict}, p = {result.p_value:.2g}; {OPERATORS[best['operator']]} order {best['order']:.3f} "
        f"({best['order_low']:.3f} to {best['order_high']:.3f})"
    )
    note = f"{implied} Free: {', '.join(free)} and the order."
    if result.verdict == "fractional":
        claim.settle(computed, True, note=f"{result.summary} {note}")
    else:
        claim.settle(computed, False, why=result.summary, note=note)
