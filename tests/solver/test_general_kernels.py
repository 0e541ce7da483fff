import mpmath
import numpy as np
import pytest

from fracepi import InputError, solve

TIMES = [0.01, 0.5, 3, 20]
TIGHT = {"rtol": 1e-10, "atol": 1e-12}

KERNELS = {
    "tempered": lambda s: (s + 0.2) ** -0.3,
    "strongly tempered": lambda s: (s + 40) ** -0.8,
    "two terms": lambda s: s**-0.1 + 0.5 * s**-0.6,
    "distant terms": lambda s: s**-0.02 + 3 * s**-0.95,
    "ordinary and half": lambda s: 1 + s**-0.5,
    "two exponentials": lambda s: 2 / (s + 1) + 5 / (s + 30),
    "Prabhakar": lambda s: s**-0.2 * (1 + 0.7 * s**-0.6) ** -0.5,
    "low order": lambda s: s**-0.9,
}


def general(f, y0, transform, **options):
    return solve(f, (0, 20), y0, operator="general", laplace=transform, t_eval=TIMES, **(TIGHT | options))


@pytest.mark.parametrize("rate", [0.8, 1e4])
@pytest.mark.parametrize("name", KERNELS)
def test_decay_matches_the_inverse_laplace_transform(name, rate):
    kernel = KERNELS[name]
    exact = [float(mpmath.invertlaplace(lambda s: kernel(s) / (s * kernel(s) + rate), t)) for t in TIMES]
    np.testing.assert_allclose(general(lambda t, y: -rate * y, [1.0], kernel).y[0], exact, rtol=0, atol=1e-9)


def test_an_order_spread_over_zero_to_one():
    def exact(s):
        kernel = (s - 1) / (s * mpmath.log(s))
        return kernel / (s * kernel + 1)

    run = general(lambda t, y: -y, [1.0], lambda s: (s - 1) / (s * np.log(s)))
    np.testing.assert_allclose(run.y[0], [float(mpmath.invertlaplace(exact, t)) for t in TIMES], atol=1e-9)


@pytest.mark.parametrize("q", [0.3, 0.9, 0.999])
@pytest.mark.parametrize("start", ["jump", "continuous"])
@pytest.mark.parametrize("operator", ["caputo", "cf", "abc"])
def test_the_named_kernels_are_special_cases(operator, start, q):
    def sir(t, y):
        return [-0.9 * y[0] * y[1], 0.9 * y[0] * y[1] - 0.3 * y[1]]

    transform = {
        "caputo": lambda s: s ** (q - 1),
        "cf": lambda s: 1 / ((1 - q) * s + q),
        "abc": lambda s: s ** (q - 1) / ((1 - q) * s**q + q),
    }[operator]
    named = solve(sir, (0, 20), [0.99, 0.01], q, operator, TIMES, start=start, **TIGHT)
    np.testing.assert_allclose(
        general(sir, [0.99, 0.01], transform, start=start).y, named.y, rtol=0, atol=1e-9
    )


def test_a_constant_transform_is_the_ordinary_derivative():
    run = general(lambda t, y: -y, [1.0], lambda s: 1.0)
    np.testing.assert_allclose(run.y[0], np.exp(-np.array(TIMES)), atol=1e-9)


@pytest.mark.parametrize(
    ("transform", "reason"),
    [
        (lambda s: -(s**-0.5), "not a positive real number"),
        (lambda s: 1 / (s - 1), "not a positive real number"),
        (lambda s: s**-1.5, "falls faster than 1/s"),
        (lambda s: (s**2 + 0.1 * s + 4) / (s * (s + 1) ** 1.5), "cannot be represented"),
        (lambda s: (1 - np.exp(-s)) / s, "cannot be represented"),
        (lambda s: (s**2 + 1) ** -0.25, "cannot be represented"),
    ],
)
def test_a_kernel_that_cannot_be_represented_is_refused(transform, reason):
    with pytest.raises(InputError, match=reason):
        general(lambda t, y: -y, [1.0], transform, rtol=1e-6)
