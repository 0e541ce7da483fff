"""The Wuhan paper's proposed future work: one order for each compartment, fitted by genetic algorithm."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from fracepi.inference import Estimate, fit
from fracepi.model import Model
from fracepi.papers._figures import intervals
from fracepi.papers._page import Page, expecting_warnings
from fracepi.papers._studies import common

DAYS, NOISE, GAP = 60, 0.05, 0.04

Estimates = Mapping[str, Estimate]


def own_orders(page: Page, model: Model) -> None:
    truth = {f"order.{state}": 0.98 - GAP * place for place, state in enumerate(model.states)}
    counted = {"all eight": model.states, "only H": ("H",)}
    claims = {
        (operator, label): page.claim(
            f"One {common.OPERATORS[operator]} order for each compartment, fitted by genetic algorithm with {label} "
            "counted: the orders can be told apart",
            None,
            agrees_if="most pairs have 95% intervals that do not overlap",
        )
        for operator in ("caputo", "caputo-fabrizio")
        for label in counted
    }
    page.text(
        f"The paper proposes this fit as future work. No public series counts these eight compartments, so the "
        f"counts are simulated: {DAYS} days, with {NOISE:.0%} lognormal noise and orders from 0.98 down to 0.7. "
        "The eight orders are the only free values, "
        "and the rates and initial values are known exactly, which no real study could have. Two orders are told "
        "apart when their 95% intervals do not overlap."
    )
    fits, rows = {}, []
    for (operator, label), claim in claims.items():
        name = common.OPERATORS[operator]
        found = fits[f"{name}, {label} counted"] = _fitted(
            page, model.replace(operator=operator), truth, counted[label]
        )
        pairs = [a.high < b.low or b.high < a.low for a, b in combinations(found.values(), 2)]
        covered = sum(found[key].low <= true <= found[key].high for key, true in truth.items())
        miss = max(abs(found[key].value - true) for key, true in truth.items())
        claim.settle(
            {"pairs told apart": sum(pairs), "pairs": len(pairs)},
            sum(pairs) > len(pairs) / 2,
            why="Very different orders give almost the same counts.",
            note=f"The paper proposes this fit as future work. On simulated counts, the largest miss is {miss:.3f}.",
        )
        rows.append(
            [name, label, round(miss, 3), f"{covered} of {len(truth)}", f"{sum(pairs)} of {len(pairs)}"]
        )
    page.figure(partial(intervals, truth, fits), "The fitted orders beside the true ones.")
    page.table(
        ["Derivative", "Counted", "Largest miss", "Intervals that cover", "Pairs told apart"],
        rows,
        "The four fits",
    )
    with expecting_warnings():
        people = model.simulate(DAYS, parameters=truth).y.sum(axis=0)
    page.text(
        "Compartments that exchange people under different orders do not conserve them. With these Caputo orders the "
        f"total goes from {people[0]:,.0f} to {people[-1]:,.0f} in {DAYS} days."
    )


def _fitted(page: Page, model: Model, truth: dict[str, float], counted: Sequence[str]) -> Estimates:
    with expecting_warnings():
        counts = model.simulate(parameters=truth, t_eval=np.arange(1, DAYS + 1), until=DAYS).to_frame()
        counts *= np.random.default_rng(page.seed).lognormal(0, NOISE, counts.shape)
        return fit(
            model,
            counts.reset_index(),
            time="t",
            observe={state: f"{state}:level" for state in counted},
            estimate=dict.fromkeys(truth, (0.5, 1)),
            likelihood="lognormal",
            optimizer="ga",
            seed=page.seed,
            **page.parallel,
        ).estimates
