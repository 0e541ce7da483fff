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
    claims = {
        operator: page.claim(
            f"A genetic algorithm recovers one {common.OPERATORS[operator]} order for each compartment",
            "proposed as future work",
            agrees_if=f"with every compartment counted, each estimate is within {GAP}, the gap between the true orders",
        )
        for operator in ("caputo", "caputo-fabrizio")
    }
    page.text(
        f"No public series counts these eight compartments, so the counts are simulated: {DAYS} days, with "
        f"{NOISE:.0%} lognormal noise and orders from 0.98 down to 0.7. The eight orders are the only free values, "
        "and the rates and initial values are known exactly, which no real study could have. Two orders are told "
        "apart when their 95% intervals do not overlap."
    )
    fits, rows = {}, []
    for operator, claim in claims.items():
        name, variant = common.OPERATORS[operator], model.replace(operator=operator)
        every, one = (_fitted(page, variant, truth, counted) for counted in (model.states, ["H"]))
        for label, estimates in (("all eight counted", every), ("only H counted", one)):
            fits[f"{name}, {label}"] = estimates
            covered = sum(estimates[key].low <= true <= estimates[key].high for key, true in truth.items())
            rows.append(
                [name, label, _largest_miss(estimates, truth)[0], f"{covered} of 8", _apart(estimates)]
            )
        sentence = (
            f"Pairs of {name} orders that are told apart: {_apart(every)} with all eight compartments counted, "
            f"and {_apart(one)} with only H."
        )
        miss, key = _largest_miss(every, truth)
        claim.settle(
            {"largest miss": miss},
            miss < GAP,
            why=f"The counts say too little about `{key}`: it is {truth[key]:.2f}, and its interval is "
            f"{every[key].low:.3f} to {every[key].high:.3f}.",
            note=sentence,
        )
        page.finding(sentence)
    page.figure(partial(intervals, truth, fits), "The fitted orders beside the true ones.")
    page.table(
        ["Derivative", "Data", "Largest miss", "Intervals that cover", "Pairs told apart"],
        rows,
        "The four fits",
    )
    with expecting_warnings():
        people = model.simulate(DAYS, parameters=truth).y.sum(axis=0)
    page.text(
        "Compartments that exchange people under different orders do not conserve them. With these Caputo orders the "
        f"total goes from {people[0]:,.0f} to {people[-1]:,.0f} in {DAYS} days."
    )


def _largest_miss(estimates: Estimates, truth: Mapping[str, float]) -> tuple[float, str]:
    return max((round(abs(estimates[key].value - true), 4), key) for key, true in truth.items())


def _apart(estimates: Estimates) -> str:
    pairs = list(combinations(estimates.values(), 2))
    return f"{sum(a.high < b.low or b.high < a.low for a, b in pairs)} of {len(pairs)}"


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
