"""Do intervals cover, and does the verdict keep its level? Counted on outbreaks whose truth is known.

    python -m bench.calibration [--outbreaks 200] [--replicates 39] [STUDY ...]

Exits with 1 if a rate misses its target.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import fracepi
from bench.harness import Figure

MODEL = """
extends = "sir"

[parameters]
N = 1e5
beta = 0.5
gamma = 0.2

[initial]
I = 10

[counters]
cases = "beta * S * I / N"

[fit.estimate]
beta = [0.1, 3]
gamma = [0.02, 2]
order = [0.5, 1]

[[fit.observe]]
column = "cases"
model = "cases"
kind = "new"
"""
TRUTH = {"beta": 0.5, "gamma": 0.2}
# Each search starts away from the truth.
GUESS = {"beta": 1.0, "gamma": 0.5}
DISPERSION = 10
DAYS = 60
# Left to converge, a chain on these outbreaks can take half a minute.
MCMC_STEPS = 500
FORECAST_ORIGIN, HORIZON = 35, 14
COVERAGE = {"at_least": 91, "at_most": 98}

Outcomes = dict[str, float]


def outbreak(order: float, seed: int, purpose: int) -> pd.DataFrame:
    """Daily negative-binomial counts around the Caputo model of this order."""
    run = fracepi.loads(MODEL).simulate(DAYS, operator="caputo", order=order, parameters=TRUTH, rtol=1e-9)
    expected = np.diff(run["cases"])
    rng = np.random.default_rng([seed, purpose, round(100 * order)])
    counts = rng.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + expected))
    return pd.DataFrame({"day": np.arange(1, DAYS + 1), "cases": counts})


def intervals(order: float, method: str, seed: int) -> Outcomes:
    data = outbreak(order, seed, 1)
    fit = fracepi.fit(
        fracepi.loads(MODEL),
        data,
        operator="caputo",
        parameters=GUESS,
        intervals=method,
        steps=MCMC_STEPS if method == "mcmc" else None,
        seed=seed,
        workers=1,
    )
    truth = TRUTH | {"order": order, "R0": TRUTH["beta"] / TRUTH["gamma"]}
    found = fit.estimates | {"R0": fit.r0}
    return {name: found[name].low <= value <= found[name].high for name, value in truth.items()}


def bands(order: float, seed: int) -> Outcomes:
    data = outbreak(order, seed, 2)
    options = {"operator": "caputo", "parameters": GUESS, "seed": seed, "workers": 1}
    result = fracepi.forecast(fracepi.loads(MODEL), data[:FORECAST_ORIGIN], horizon=HORIZON, **options)
    later, levels = data["cases"].to_numpy()[FORECAST_ORIGIN:][:HORIZON], result.quantiles["cases"]
    inside = (levels[0.025] <= later) & (later <= levels[0.975])
    return {f"all {HORIZON} days": inside.mean(), "first day": inside[0], "last day": inside[-1]}


def verdicts(order: float, known: bool, replicates: int, seed: int) -> Outcomes:
    start = (
        {"fix": ["gamma"], "parameters": GUESS | {"gamma": TRUTH["gamma"]}}
        if known
        else {"parameters": GUESS}
    )
    result = fracepi.compare(
        fracepi.loads(MODEL),
        outbreak(order, seed, 3),
        replicates=replicates,
        origins=0,
        seed=seed,
        workers=1,
        **start,
    )
    return {"fractional": result.verdict == "fractional", "too weak to tell": result.too_weak}


def quietly(trial: Callable[[int], Outcomes], seed: int) -> Outcomes:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fracepi.FracepiWarning)
        return trial(seed)


def percentages(trial: Callable[[int], Outcomes], options: argparse.Namespace) -> dict[str, float]:
    gathered = defaultdict(list)
    jobs = (delayed(quietly)(trial, seed) for seed in range(options.outbreaks))
    for done, outcomes in enumerate(Parallel(options.workers, return_as="generator")(jobs), 1):
        for name, value in outcomes.items():
            gathered[name].append(value)
        if done % 25 == 0 and done < options.outbreaks:
            so_far = ", ".join(f"{name} {np.mean(values):.0%}" for name, values in gathered.items())
            print(f"         after {done}: {so_far}", file=sys.stderr, flush=True)
    return {name: 100 * float(np.mean(values)) for name, values in gathered.items()}


def interval_study(method: str, options: argparse.Namespace) -> Iterator[Figure]:
    target = COVERAGE if method == "profile" else {}
    for order in (1.0, 0.9):
        for name, rate in percentages(partial(intervals, order, method), options).items():
            yield Figure(f"order {order:g}: 95% {method} interval covers {name}", rate, **target)


def forecast_study(options: argparse.Namespace) -> Iterator[Figure]:
    """On three times the outbreaks, since the rate of a single day is noisy."""
    more = argparse.Namespace(**vars(options) | {"outbreaks": 3 * options.outbreaks})
    for order in (1.0, 0.9):
        for name, rate in percentages(partial(bands, order), more).items():
            case = f"order {order:g}, {more.outbreaks} outbreaks"
            yield Figure(f"{case}: 95% forecast band covers {name}", rate, **COVERAGE)


def verdict_study(options: argparse.Namespace) -> Iterator[Figure]:
    for order in (1.0, 0.9, 0.8):
        for known in (True, False):
            case = f"order {order:g}, recovery rate {'known' if known else 'unknown'}"
            for name, rate in percentages(
                partial(verdicts, order, known, options.replicates), options
            ).items():
                limit = 8 if order == 1 and name == "fractional" else None
                yield Figure(f"{case}: {name}", rate, at_most=limit)


STUDIES = {
    "profile": partial(interval_study, "profile"),
    "forecast": forecast_study,
    "verdict": verdict_study,
}
ON_REQUEST = {method: partial(interval_study, method) for method in ("wald", "bootstrap", "mcmc")}


def main() -> int:
    studies = STUDIES | ON_REQUEST
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"{', '.join(studies)}; by default the first three"
    )
    parser.add_argument("--outbreaks", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=39, help="behind each p-value")
    parser.add_argument("--workers", type=int, default=-1, help="processes; by default one a core")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(studies):
        parser.error(f"no study is called {', '.join(sorted(unknown))}")
    missed = 0
    for name in options.studies or STUDIES:
        print(f"\n{name}", flush=True)
        for figure in studies[name](options):
            judged = figure.at_most is not None
            verdict = "" if not judged else "ok" if figure.met else "MISSED"
            target = f" (target {figure.at_least or 0:g} to {figure.at_most:g}%)" if judged else ""
            print(f"  {verdict:6} {figure.name}: {figure.value:.1f}%{target}", flush=True)
            missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
