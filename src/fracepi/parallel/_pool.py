"""What a map needs from the threads or the cluster that run it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol


class Outcome(NamedTuple):
    """The values of a batch that starts at item `first`, up to the item that raised `error`."""

    first: int
    values: list[Any]
    error: BaseException | None


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many batches can run at once."""

    def batch_size(self, remaining: int | None) -> int: ...

    def submit(self, first: int, items: list[Any]) -> None: ...

    def take(self) -> Outcome:
        """Wait for any batch to finish."""

    def close(self) -> None:
        """Drop the batches that are left, without waiting for those that run."""


def run_batch(function: Callable[[Any], Any], first: int, items: Sequence[Any]) -> Outcome:
    values = []
    try:
        for item in items:
            values.append(function(item))
    except BaseException as error:
        return Outcome(first, values, error)
    return Outcome(first, values, None)
