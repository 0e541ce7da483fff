"""Timing, and the form in which a benchmark reports."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured value and its target; `detail` gives the measurements behind a ratio."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def seconds(job: Callable[[], object], *, repeats: int = 5, warm: bool = True) -> float:
    """The median time of one call. A short job is looped, so that each sample lasts about 20 ms."""
    loops = 1
    if warm:
        job()
        first = _sample(job, 1)
        loops = max(1, round(0.02 / first))
    return sorted(_sample(job, loops) for _ in range(repeats))[repeats // 2]


def _sample(job: Callable[[], object], loops: int) -> float:
    start = time.perf_counter()
    for _ in range(loops):
        job()
    return (time.perf_counter() - start) / loops


def duration(value: float) -> str:
    if value < 1e-3:
        return f"{value * 1e6:.3g} µs"
    return f"{value * 1e3:.3g} ms" if value < 1 else f"{value:.3g} s"
