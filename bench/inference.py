"""Fits and comparisons, timed in solves of the SEIR benchmark by pycaputo."""

import warnings
from collections.abc import Callable, Iterator

import fracepi
from bench.harness import Figure, duration, seconds
from bench.peers import pycaputo_seconds


def in_solves(name: str, job: Callable[[], object], at_most: float | None, repeats: int) -> Figure:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fracepi.FracepiWarning)
        taken = seconds(job, repeats=repeats)
    detail = f"{duration(taken)} against {duration(pycaputo_seconds())}"
    return Figure(f"{name}, in pycaputo solves", taken / pycaputo_seconds(), at_most=at_most, detail=detail)


def measure() -> Iterator[Figure]:
    school = "boarding-school"
    yield in_solves(f"fit {school}, free Caputo order", lambda: fracepi.fit(school, operator="caputo"), 1, 5)
    yield in_solves(
        f"compare {school}, 200 replicates", lambda: fracepi.compare(school, replicates=200), 50, 3
    )
    yield in_solves(f"forecast {school}", lambda: fracepi.forecast(school), None, 5)
    try:
        fracepi.read_series("italy", "deceduti")
    except fracepi.FracepiError as error:
        print(f"  italy-first-wave is not timed. {error}")
        return
    italy = "italy-first-wave"
    yield in_solves(f"fit {italy}", lambda: fracepi.fit(italy), 20, 3)
    yield in_solves(f"fit {italy}, free Caputo order", lambda: fracepi.fit(italy, operator="caputo"), 20, 3)
