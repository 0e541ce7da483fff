"""Running a map on a Dask cluster."""

import asyncio
import logging
import pickle
import secrets
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from contextvars import Context
from functools import cache, lru_cache, partial
from importlib import metadata
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any
from weakref import WeakKeyDictionary

from fracepi.parallel._budget import Share, call_within
from fracepi.parallel._pool import Outcome, run_batch

CONNECT_SECONDS = 3.0
_ANSWER_SECONDS = 8.0
# Workers may still be starting, or restarting after a crash.
NO_WORKER_SECONDS = 30.0
# A task costs the scheduler a few milliseconds, so a batch of this length loses about 1% to transport.
BATCH_SECONDS = 0.4
_POLL_SECONDS = 1.0
_ADDRESSES: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


@contextmanager
def client_for(scheduler: Any) -> Iterator[Any]:
    """A client for an address, closed afterwards; a client that is passed in is left open."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ModuleNotFoundError(
            "Running on a cluster needs the `cluster` extra, which is not installed. "
            'Run `pip install "dask[distributed]"`, or in a clone of fracepi `pip install ".[cluster]"`.',
            name="distributed",
        ) from error
    if isinstance(scheduler, Client):
        yield scheduler
        return
    _check_address(scheduler)
    with _quiet():
        try:
            _knock(scheduler)
            client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise ConnectionError(
                f"The Dask scheduler at {scheduler} did not answer within {CONNECT_SECONDS:g} seconds. "
                "Check the address, start it with `dask scheduler`, or leave it out to run on this machine."
            ) from error
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=2)


def _check_address(address: object) -> None:
    from distributed.comm.addressing import get_address_host_port

    try:
        if not isinstance(address, str):
            raise TypeError(address)
        if not address.startswith("inproc://"):
            host, port = get_address_host_port(address)
            if not host or not 0 < port < 65536:
                raise ValueError(address)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"`{address}` is not a scheduler's address. Give the one that `dask scheduler` prints, "
            "such as tcp://127.0.0.1:8786."
        ) from error


def _knock(address: str) -> None:
    """Dask's own timeout leaves out the handshake, so a port that accepts and says nothing would hang it."""
    from distributed import Security
    from distributed.comm import connect

    answer: Future[None] = Future()

    async def greet() -> None:
        try:
            greeting = connect(address, CONNECT_SECONDS, **Security().get_connection_args("client"))
            await (await asyncio.wait_for(greeting, CONNECT_SECONDS)).close()
            answer.set_result(None)
        except Exception as error:
            answer.set_exception(error)

    # On a thread of its own: a notebook already runs an event loop, and a name lookup cannot be cancelled.
    Thread(target=asyncio.run, args=(greet(),), daemon=True).start()
    answer.result(timeout=CONNECT_SECONDS + 0.5)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask's client logs a traceback for each failure that is then raised with an explanation."""
    loggers = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class ClusterPool:
    """Each task carries all that it needs, so the scheduler can rerun it when its worker dies."""

    def __init__(self, function: Callable[[Any], Any], client: Any) -> None:
        self._client = client
        self._address = _address(client)
        self._function = _pickled(function)
        self._key = f"fracepi-{secrets.token_hex(8)}"
        self._futures: dict[str, Any] = {}
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._item_seconds: float | None = None
        self._largest = 1
        self._polled = self._staffed = time.monotonic()
        self.slots = 1
        self._poll()

    def batch_size(self, remaining: int | None) -> int:
        """Enough items to pay for the trip, but no more than keeps every slot busy to the end."""
        if self._item_seconds is None:
            return 1
        size = min(round(BATCH_SECONDS / max(self._item_seconds, 1e-6)), 4 * self._largest)
        if remaining is not None:
            size = min(size, remaining // (2 * self.slots))
        return max(1, size)

    def submit(self, first: int, items: list[Any]) -> None:
        # Pickled here, because Dask would read meaning into the tuples and strings inside an item.
        arguments = (_version(), self._function, first, _pickled(items))
        with _explained(self._client):
            future = self._client.submit(_run_task, *arguments, key=f"{self._key}-{first}", priority=-first)
        self._futures[future.key] = future
        future.add_done_callback(self._finished.put)

    def take(self) -> Outcome:
        while True:
            if time.monotonic() - self._polled > _POLL_SECONDS:
                self._poll()
            try:
                future = self._finished.get(timeout=0.1)
            except Empty:
                continue
            with _explained(self._client):
                try:
                    seconds, outcome = future.result(timeout=_POLL_SECONDS)
                except TimeoutError:
                    # The worker died with the result, which is being computed again.
                    self._finished.put(future)
                    continue
            del self._futures[future.key]
            future.release()
            if outcome.values:
                self._item_seconds = seconds / len(outcome.values)
                self._largest = max(self._largest, len(outcome.values))
            return Outcome(*outcome)

    def close(self) -> None:
        for future in self._futures.values():
            future.release()
        self._futures.clear()

    def _poll(self) -> None:
        """Follow workers that join or leave, and give up on a cluster that has none."""
        threads = thread_count(self._client)
        self._polled = time.monotonic()
        self.slots = max(1, threads)
        if threads:
            self._staffed = self._polled
        elif self._polled - self._staffed > NO_WORKER_SECONDS:
            raise ConnectionError(
                f"The Dask scheduler at {self._address} has had no worker for {NO_WORKER_SECONDS:g} seconds. "
                f"Start one with `dask worker {self._address}`."
            )


def thread_count(scheduler: Any) -> int:
    with client_for(scheduler) as client, _explained(client):
        threads = client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
        return int(sum(threads.values()))


@contextmanager
def _explained(client: Any) -> Iterator[None]:
    from distributed import KilledWorker

    address = _address(client)
    try:
        yield
    except KilledWorker as error:
        raise ConnectionError(
            f"A task stopped several workers of {address} in turn. "
            "Their logs give the reason; a lack of memory is the usual one."
        ) from error
    except Exception as error:
        lost = client.status != "running" or client.scheduler is None
        if lost or isinstance(error, OSError | CancelledError):
            raise ConnectionError(
                f"The Dask scheduler at {address} stopped answering. Restart it and try again."
            ) from error
        raise ConnectionError(
            f"The cluster at {address} could not run the job: {error} "
            f"Its scheduler and every worker need fracepi {_version()}."
        ) from error


def _address(client: Any) -> str:
    """A client forgets its scheduler when the connection breaks."""
    return _ADDRESSES.setdefault(client, getattr(client.scheduler, "address", "its address"))


def _pickled(value: object) -> bytes:
    from distributed.protocol.pickle import dumps

    return bytes(dumps(value))


@cache
def _version() -> str:
    try:
        return metadata.version("fracepi")
    except metadata.PackageNotFoundError:
        return "unknown"


@lru_cache(maxsize=4)
def _unpickled(function: bytes) -> Any:
    """A worker prepares a job's function once, however many of its tasks it gets."""
    return pickle.loads(function)


def _run_task(version: str, function: bytes, first: int, items: bytes) -> tuple[float, Outcome]:
    if version != _version():
        raise RuntimeError(f"a worker has fracepi {_version()}.")
    call = partial(call_within, Context(), Share(threads=1), _unpickled(function))
    start = time.perf_counter()
    outcome = run_batch(call, first, pickle.loads(items))
    return time.perf_counter() - start, outcome
