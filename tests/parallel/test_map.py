import subprocess
import sys
import threading
from contextvars import ContextVar
from itertools import count

import pytest

from fracepi.parallel import parallel_imap, parallel_map, worker_count


@pytest.mark.parametrize("workers", [1, 2, 7, None])
@pytest.mark.parametrize("size", [0, 1, 50])
def test_values_come_in_the_order_of_the_items(workers, size):
    assert parallel_map(lambda x: x * x, range(size), workers=workers) == [x * x for x in range(size)]


def test_order_holds_when_a_later_item_finishes_first():
    second_done = threading.Event()

    def job(item):
        if item == 0:
            assert second_done.wait(30)
        second_done.set()
        return item

    assert list(parallel_imap(job, [0, 1], workers=2)) == [0, 1]


def test_imap_reads_only_a_few_items_ahead():
    items = count()
    values = parallel_imap(lambda x: x, items, workers=2)
    assert [next(values) for _ in range(5)] == [0, 1, 2, 3, 4]
    values.close()
    assert next(items) <= 5 + 8


@pytest.mark.parametrize("workers", [1, 3])
def test_the_first_failing_item_is_raised_after_the_values_before_it(workers):
    def job(item):
        if item >= 4:
            raise KeyError(item)
        return item

    seen = []
    with pytest.raises(KeyError, match="4"):
        seen.extend(parallel_imap(job, range(20), workers=workers))
    assert seen == [0, 1, 2, 3]


@pytest.mark.parametrize("workers", [1, 3])
def test_items_see_a_copy_of_the_callers_context(workers):
    limit = ContextVar("limit")
    limit.set(5)

    def job(item):
        seen = limit.get()
        limit.set(item)
        return seen

    assert parallel_map(job, range(10), workers=workers) == [5] * 10
    assert limit.get() == 5


@pytest.mark.parametrize(("workers", "size", "each"), [(4, 8, 1), (4, 2, 2), (4, 1, 4), (1, 3, 1)])
def test_nested_maps_share_the_threads(workers, size, each):
    assert parallel_map(lambda _: worker_count(16), range(size), workers=workers) == [each] * size
    assert worker_count(16) == 16


@pytest.mark.parametrize("workers", [1, 2])
def test_progress_counts_up_on_the_callers_thread(workers):
    calls = []

    def progress(*state):
        calls.append((*state, threading.current_thread()))

    parallel_map(abs, range(3), workers=workers, progress=progress, stage="Starts")
    assert calls == [("Starts", done, 3, threading.current_thread()) for done in range(4)]


def test_an_exception_from_progress_cancels_the_rest():
    ran = []

    def progress(stage, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        parallel_map(ran.append, range(1000), workers=2, progress=progress)
    assert len(ran) <= 4


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "2"])
def test_a_wrong_number_of_workers_is_refused(workers):
    with pytest.raises(ValueError, match="whole number"):
        parallel_map(abs, [1], workers=workers)


def test_an_interrupt_does_not_wait_for_running_items_and_no_heavy_library_is_loaded():
    script = """
import _thread, sys, threading
from fracepi.parallel import parallel_map
def job(item):
    if item:
        _thread.interrupt_main()
    threading.Event().wait()
try:
    parallel_map(job, [0, 1], workers=2)
except KeyboardInterrupt:
    print("interrupted", [name for name in ("numpy", "distributed") if name in sys.modules])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout == "interrupted []\n"
