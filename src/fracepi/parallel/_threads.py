"""Running a map on this machine's cores. The solver releases the GIL, so threads suffice."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any

from fracepi.parallel._budget import call_within, share_of
from fracepi.parallel._pool import Outcome, run_batch


class ThreadPool:
    """Daemon threads: the standard executor joins its threads at exit, which would hold up Ctrl-C."""

    def __init__(self, function: Callable[[Any], Any], threads: int, threads_each: int) -> None:
        self.slots = threads
        self._abandoned = Event()
        self._call = partial(call_within, copy_context(), share_of(threads_each, self._abandoned), function)
        self._waiting: SimpleQueue[tuple[int, list[Any]] | None] = SimpleQueue()
        self._finished: SimpleQueue[Outcome] = SimpleQueue()
        self._started = 0

    def batch_size(self, remaining: int | None) -> int:
        return 1

    def submit(self, first: int, items: list[Any]) -> None:
        self._waiting.put((first, items))
        if self._started < self.slots:
            self._started += 1
            Thread(target=self._work, name=f"fracepi-{self._started}", daemon=True).start()

    def take(self) -> Outcome:
        while True:
            # Python handles a signal only on the main thread, and only when that wakes.
            with suppress(Empty):
                return self._finished.get(timeout=0.1)

    def close(self) -> None:
        self._abandoned.set()
        for _ in range(self._started):
            self._waiting.put(None)

    def _work(self) -> None:
        while (batch := self._waiting.get()) is not None:
            self._finished.put(run_batch(self._call, *batch))
