"""An SIR outbreak with a case counter, and counts of it that are made without fracepi's solver."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import fracepi

SIR = """
name = "outbreak"
infected = ["I"]

[derivative]
orders = { cases = 1 }

[parameters]
N = 1e5
beta = 0.8
gamma = 0.4

[initial]
S = "N - I"
I = 10
R = 0

[flows]
"S -> I" = "beta * S * I / N"
"I -> R" = "gamma * I"

[counters]
cases = "beta * S * I / N"

[fit.estimate]
beta = [0.1, 3]
gamma = [0.02, 2]

[[fit.observe]]
column = "y"
model = "cases"
kind = "new"
"""


@pytest.fixture(autouse=True)
def only_our_warnings():
    """A result repeats its warnings, so tests read them there. One from NumPy is a bug."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", fracepi.FracepiWarning)
        yield


@pytest.fixture(scope="session")
def sir():
    return fracepi.loads(SIR)


def solve_sir(times, beta=0.5, gamma=0.2, size=1e5, infected=10):
    """The rows S, I and cases at these times."""

    def rates(t, y):
        infection = beta * y[0] * y[1] / size
        return [-infection, infection - gamma * y[1], infection]

    start = [size - infected, infected, 0]
    return solve_ivp(rates, (0, max(times)), start, "DOP853", times, rtol=1e-11, atol=1e-10).y


@pytest.fixture(scope="session")
def truth():
    """`truth(times)` solves the outbreak with beta 0.5 and gamma 0.2, or with the values given."""
    return solve_sir


@pytest.fixture(scope="session")
def noisy():
    """Negative-binomial counts around some expected ones, as the column `y` against `t` from 1."""

    def counts(expected, seed=1, k=20):
        values = np.random.default_rng(seed).negative_binomial(k, k / (k + expected))
        return pd.DataFrame({"t": np.arange(1, len(values) + 1), "y": values})

    return counts


@pytest.fixture(scope="session")
def cases(noisy):
    return noisy(np.diff(solve_sir(np.arange(61))[2]))


@pytest.fixture(scope="session")
def two_valleys(sir):
    """A Caputo model, and counts of order 1 that it may fit as well near 0.9, with a slower recovery."""
    model = sir.extend({"derivative": {"orders": {"cases": None}}, "fit": {"estimate": {"order": [0.5, 1]}}})
    expected = np.diff(solve_sir(np.arange(61))[2])

    def drawn(seed):
        counts = np.random.default_rng([seed, 1, 100]).negative_binomial(10, 10 / (10 + expected))
        return model.replace(operator="caputo"), pd.DataFrame({"t": np.arange(1, 61), "y": counts})

    return drawn


@pytest.fixture(scope="session")
def line():
    """A model whose x is a + b t, so that least squares has closed forms."""
    return fracepi.loads(
        """
        [parameters]
        b = 1
        [initial]
        x = 10
        [equations]
        x = "b"
        [fit]
        likelihood = "normal"
        estimate = { x = [-100, 100], b = [-10, 10] }
        observe = [{ column = "y", model = "x" }]
        """
    )


@pytest.fixture(scope="session")
def points():
    t = np.arange(1, 13)
    return pd.DataFrame({"t": t, "y": 20 + 2 * t + np.random.default_rng(3).normal(0, 1.5, len(t))})
