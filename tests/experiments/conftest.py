"""Small models whose measures have closed forms."""

import warnings

import pytest

import fracepi


@pytest.fixture(autouse=True)
def quiet():
    """Tests read the warnings from the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fracepi.FracepiWarning)
        yield


CHAIN = """
name = "chain"
until = 10
[parameters]
a = 3
b = 1
mean = "1 / b"
when = 2
[initial]
X = 1
Y = 0
[flows]
"X -> Y" = "a * X"
"Y ->" = "b * Y"
"""

# X = 1 / (1 - k t), which is infinite before t = 1 when k > 1.
BLOW_UP = """
name = "blow-up"
until = 1
[parameters]
k = 0.5
spare = 1
[initial]
X = 1
[equations]
X = "k * X^2"
"""

SIR = """
name = "plain-sir"
infected = ["I"]
until = 200
[parameters]
beta = 0.3
gamma = 0.1
u = 0
[initial]
S = 0.999
I = 0.001
R = 0
[flows]
"S -> I" = "beta * (1 - u) * S * I"
"I -> R" = "gamma * I"
"""


@pytest.fixture
def chain():
    return fracepi.loads(CHAIN)


@pytest.fixture
def blow_up():
    return fracepi.loads(BLOW_UP)


@pytest.fixture
def sir():
    return fracepi.loads(SIR)


@pytest.fixture
def algebra():
    """A model that only lends its parameters to measures, which then need no run."""
    names = "".join(f"{name} = 0.5\n" for name in ("x", "y", "z"))
    return fracepi.loads(f'until = 1\n[parameters]\n{names}[initial]\nX = 1\n[equations]\nX = "-x * X"')
