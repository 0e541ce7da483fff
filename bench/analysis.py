"""The time to analyse each paper's model, and models of 100 states."""

import warnings
from collections.abc import Iterator

import numpy as np

import fracepi
from bench.harness import Figure, duration, seconds
from fracepi.analysis import r0_function

PAPERS = ("wuhan-tracing", "china-quarantine", "saudi-environment", "mammal-human", "italy-sidarthe")
GROUPS = 25


def age_groups(mu: float) -> tuple[fracepi.Model, float]:
    """SEIR in 25 groups with a full contact matrix, and its R0 in closed form."""
    contacts = np.random.default_rng(0).uniform(0.1, 1, (GROUPS, GROUPS)).round(3)
    groups = range(GROUPS)
    lines = [f"infected = {[f'{kind}{i}' for i in groups for kind in 'EI']}"]
    lines += [f"parameters = {{ beta = 0.05, sigma = 0.2, gamma = 0.1, mu = {mu} }}", "[initial]"]
    lines += [f"S{i} = 999\nE{i} = 0\nI{i} = 1\nR{i} = 0" for i in groups]
    lines += ["[flows]"]
    for i in groups:
        force = " + ".join(f"{contacts[i, j]} * I{j} / (S{j} + E{j} + I{j} + R{j})" for j in groups)
        lines += [f'"S{i} -> E{i}" = "beta * S{i} * ({force})"', f'"-> S{i}" = "1000 * mu"']
        lines += [f'"E{i} -> I{i}" = "sigma * E{i}"', f'"I{i} -> R{i}" = "gamma * I{i}"']
        lines += [f'"{kind}{i} ->" = "mu * {kind}{i}"' for kind in "SEIR"]
    radius = np.abs(np.linalg.eigvals(contacts)).max()
    return fracepi.loads("\n".join(lines)), 0.05 * 0.2 / (0.2 + mu) / (0.1 + mu) * radius


def measure() -> Iterator[Figure]:
    warnings.simplefilter("ignore", fracepi.FracepiWarning)
    for name in PAPERS:
        taken = seconds(lambda name=name: fracepi.analyze(name), repeats=1, warm=False)
        yield Figure(f"seconds to analyse {name}", taken, at_most=10)
    for label, mu in (("closed", 0), ("with births", 0.001)):
        model, exact = age_groups(mu)
        results = []
        taken = seconds(lambda m=model, r=results: r.append(fracepi.analyze(m)), repeats=1, warm=False)
        yield Figure(f"seconds to analyse 100 states, {label}", taken, at_most=60)
        yield Figure(f"relative error of their R0, {label}", abs(results[0].r0 / exact - 1), at_most=1e-9)
    taken = seconds(lambda: fracepi.bifurcation("china-quarantine", "theta2=0:1e-6"), repeats=3)
    yield Figure("seconds for a bifurcation diagram of china-quarantine", taken)
    r0 = r0_function("china-quarantine", ["theta2", "xi"])
    members = np.random.default_rng(0).uniform(0.5, 2, (10_000, 2)) * [3.4e-7, 3.6e-5]
    taken = seconds(lambda: r0(members))
    yield Figure(
        "microseconds for each R0 of china-quarantine", taken * 100, detail=f"10,000 in {duration(taken)}"
    )
