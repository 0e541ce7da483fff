"""Array types, and the seeded streams of random numbers."""

import zlib

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers of one purpose, which do not depend on what else was drawn or in which order."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def latin_hypercube(rng: np.random.Generator, count: int, dimensions: int) -> Floats:
    """Points of the unit cube with one in each of `count` slices of every axis."""
    slices = rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    return np.asarray((slices + rng.random((count, dimensions))) / count)
