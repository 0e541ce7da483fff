"""Holding BLAS to one thread, so that a search does not depend on the number of cores.

OpenBLAS adds in another order when it has threads, even for two variables, and SLSQP turns that last bit into
the ninth digit of a policy. A Dask worker has one BLAS thread, where other processes have one for each core.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import Any

_LOCK = Lock()
_RESTORE = ExitStack()
_holders = 0


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which is found only once it is loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so the first thread to enter makes it and the last undoes it."""
    global _holders
    with _LOCK:
        if not _holders:
            _RESTORE.enter_context(_libraries().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _LOCK:
            _holders -= 1
            if not _holders:
                _RESTORE.close()
