"""The solver's speed through `model.simulate` with daily output: against its peers, and as problems grow."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

import fracepi
from bench.harness import Figure, duration, paired, ratio, seconds
from bench.peers import MODEL, error, pycaputo_solve, scipy_solve
from fracepi.model._simulation.single import Single

PAPERS = ("wuhan-tracing", "china-quarantine", "saudi-environment", "mammal-human", "italy-sidarthe")
SEASONAL = """
derivative = { operator = "caputo", order = 0.9 }
parameters = { beta = 0.3, sigma = 0.2, gamma = 0.1, omega = "1/365", mu = "1/(70*365)" }
initial = { S = 0.999, E = 0, I = 0.001, R = 0 }
[flows]
"-> S" = "mu"
"S -> E" = "beta * (1 + 0.2 * cos(2 * pi * t / 365)) * S * I"
"E -> I" = "sigma * E"
"I -> R" = "gamma * I"
"R -> S" = "omega * R"
"S ->" = "mu * S"
"E ->" = "mu * E"
"I ->" = "mu * I"
"R ->" = "mu * R"
"""


def loosest_rtol(allowed: float) -> float:
    """The largest power of ten at which the benchmark's error is within `allowed`, and not above it."""
    for rtol in 10.0 ** np.arange(np.log10(allowed), -13, -1):
        run = MODEL.simulate(rtol=rtol)
        if error(run.t, run.y) <= allowed:
            return float(rtol)
    raise AssertionError(f"No tolerance reaches an error of {allowed:g}.")


def against_peers() -> Iterator[Figure]:
    usual, tight = (partial(MODEL.simulate, rtol=loosest_rtol(allowed)) for allowed in (1e-6, 1e-10))
    for job in (usual, tight):
        run = job()
        yield Figure(f"SEIR error at rtol {job.keywords['rtol']:g}", error(run.t, run.y))
    yield Figure("SEIR error of pycaputo", error(*pycaputo_solve()))
    yield ratio("pycaputo against fracepi", paired(pycaputo_solve, usual, repeats=7), at_least=2000)
    yield ratio("SciPy RK45 at order 1 against fracepi", paired(scipy_solve, usual), at_least=25)
    yield ratio("error 1e-10 against error 1e-6", paired(tight, usual), at_most=3)
    fresh = iter(np.linspace(0.6, 0.6001, 10**6).tolist())
    changing = paired(pycaputo_solve, lambda: usual(parameters={"beta": next(fresh)}), repeats=3)
    yield ratio("pycaputo against fracepi with new parameters in each call", changing)


def against_order_one() -> Iterator[Figure]:
    for name in PAPERS:
        model = fracepi.load(name)
        ordinary = partial(model.simulate, operator="ordinary", order=1)
        times = {
            f"{operator} {order}": paired(
                partial(model.simulate, operator=operator, order=order), ordinary, repeats=5
            )
            for operator, order in product(("caputo", "cf", "abc"), (0.9, 0.999))
        }
        worst = max(times, key=lambda case: times[case][0] / times[case][1])
        yield ratio(f"{name}: the slowest ({worst}) against order 1", times[worst], at_most=5)


def over_a_century() -> Iterator[Figure]:
    century, decade = (fracepi.loads(SEASONAL).replace(until=365 * years) for years in (100, 10))
    yield ratio("100 seasonal years against 10", paired(century.simulate, decade.simulate), at_most=12)
    long, short = (Single(model, 1e-6, None).solve(np.empty(0)).working_bytes for model in (century, decade))
    detail = f"{long:,} bytes against {short:,}"
    yield Figure("their working memory", long / short, at_most=1, detail=detail)


def towns(count: int) -> fracepi.Model:
    """SEIR in each of `count` towns of differing contact rates, which share one airport."""
    initial, flows = {}, {}
    for k, beta in enumerate(np.linspace(0.4, 0.8, count)):
        initial |= {f"S{k}": 0.999, f"E{k}": 0, f"I{k}": 0.001, f"R{k}": 0}
        flows[f"S{k} -> E{k}"] = f"{beta} * S{k} * (0.9 * I{k} + 0.1 * travellers)"
        flows |= {f"E{k} -> I{k}": f"0.2 * E{k}", f"I{k} -> R{k}": f"0.1 * I{k}"}
    lines = [
        'until = 200\nderivative = { operator = "caputo", order = 0.9 }\n[definitions]',
        f'travellers = "({" + ".join(f"I{k}" for k in range(count))}) / {count}"\n[initial]',
        *(f"{state} = {value}" for state, value in initial.items()),
        "[flows]",
        *(f'"{route}" = "{rate}"' for route, rate in flows.items()),
    ]
    return fracepi.loads("\n".join(lines))


def in_batches() -> Iterator[Figure]:
    members = {"beta": np.random.default_rng(0).uniform(0.3, 0.9, 10_000)}
    one, two = (partial(MODEL.simulate_batch, members, workers=workers) for workers in (1, 2))
    yield ratio("10,000 parameter sets, 1 thread against 2", paired(one, two, repeats=7), at_least=1.7)


def other_routes() -> Iterator[Figure]:
    """Microseconds for what has no target."""
    import numba

    from bench.peers import DAYS, ORDER, START, seir

    tempered = MODEL.extend({"derivative": {"operator": "general", "laplace": "(s + 0.2)^(order - 1)"}})
    jobs = {
        "a tempered kernel": tempered.simulate,
        "`solve` with a Python function": partial(fracepi.solve, seir, (0, 200), START, ORDER, t_eval=DAYS),
        "`solve` with a numba function": partial(
            fracepi.solve, numba.njit(seir), (0, 200), START, ORDER, t_eval=DAYS
        ),
    }
    for name, job in jobs.items():
        taken = seconds(job)
        yield Figure(f"SEIR by {name}, in ms", taken * 1e3, detail=duration(taken))


def measure() -> Iterator[Figure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fracepi.FracepiWarning)
        yield from against_peers()
        yield from against_order_one()
        yield from over_a_century()
        yield ratio("200 states against 20", paired(towns(50).simulate, towns(5).simulate), at_most=15)
        yield from in_batches()
        yield from other_routes()
