"""Error against time on the SEIR benchmark: `python -m bench.work_precision FIGURE.png`."""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

import fracepi
from bench.harness import seconds
from bench.peers import DAYS, MODEL, error, pycaputo_solve, scipy_solve
from fracepi import plots

Points = list[tuple[float, float]]


def points(jobs: Iterable[Callable], error_of: Callable) -> Points:
    return [(error_of(job()), seconds(job, repeats=3)) for job in jobs]


def of_run(run) -> float:
    return error(run.t, run.y)


def at_order_one(method: str) -> Points:
    exact = scipy_solve(1e-13, "DOP853")
    jobs = [partial(scipy_solve, 10.0**-digits, method) for digits in range(3, 12)]
    return points(jobs, lambda y: float(np.abs(y - exact).max()))


def measure() -> dict[str, Points]:
    return {
        "fracepi": points([partial(MODEL.simulate, rtol=10.0**-k) for k in range(2, 11)], of_run),
        "pycaputo, PECE on a graded mesh": points(
            [partial(pycaputo_solve, steps) for steps in (107, 213, 426, 852, 1704, 3408, 6816)],
            lambda found: error(*found),
        ),
        "fracepi's `pece`, with its error check": points(
            [partial(MODEL.simulate, method="pece", step=2.0**-k, t_eval=DAYS) for k in range(7)], of_run
        ),
        "SciPy RK45, order 1 only": at_order_one("RK45"),
        "SciPy LSODA, order 1 only": at_order_one("LSODA"),
    }


def main(path: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fracepi.FracepiWarning)
        measured = measure()
    figure, axes = plots.figure()
    for index, (name, found) in enumerate(measured.items()):
        errors, times = zip(*found, strict=True)
        style = plots.line_style(index) | ({"linestyle": ":"} if "order 1" in name else {})
        axes.loglog(times, errors, marker="o", markersize=4, label=name.replace("`", ""), **style)
    axes.set(xlabel="Time for one solve (seconds)", ylabel="Largest error (share of the population)")
    axes.set_title("SEIR at Caputo order 0.9, over 200 days")
    plots.legend(figure)
    plots.save(figure, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
