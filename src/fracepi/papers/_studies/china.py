"""Baleanu et al. 2022: quarantine, isolation and a market reservoir in China."""

from functools import partial

import numpy as np

from fracepi.analysis import analyze, bifurcation
from fracepi.model import Model
from fracepi.papers._page import Page, Paper
from fracepi.papers._studies import common
from fracepi.papers._studies.china_fit import ORDERS, new_cases, published_fit, same_measure
from fracepi.plots import families

TRANSFORMS = {
    "caputo": "s^(order - 1)",
    "atangana-baleanu": "s^(order - 1) / ((1 - order) * s^order + order)",
    "caputo-fabrizio": "1 / ((1 - order) * s + order)",
}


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
    parts = {f"market, {state}": analysis.reservoir_routes["M"][state] for state in "AI"}
    parts |= {f"direct, {state}": analysis.routes[state] for state in "IA"}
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
    claim.settle({"largest gap": max(gaps.values())}, max(gaps.values()) < 1e-6)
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
