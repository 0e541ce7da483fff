"""The time to reproduce the five papers with their pages, on two workers."""

import tempfile
import time
import warnings
from collections.abc import Iterator

import fracepi
from bench.analysis import PAPERS
from bench.harness import Figure, duration


def measure() -> Iterator[Figure]:
    total, not_run = 0.0, 0
    for name in PAPERS:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", fracepi.FracepiWarning)
            start, start_cpu = time.perf_counter(), time.process_time()
            result = fracepi.reproduce(name, folder, workers=2)
            taken, cpu = time.perf_counter() - start, time.process_time() - start_cpu
        total += taken
        not_run += sum(claim.agrees is None for claim in result.claims)
        for message in result.warnings:
            print(f"  {message}")
        yield Figure(f"seconds to reproduce {name}", taken, detail=f"{duration(cpu)} of processor time")
    # Without the data the slowest fits are left out, and the target would be met too easily.
    detail = f"{not_run} claims were not run, so the target is not judged" if not_run else ""
    yield Figure("seconds to reproduce all five", total, at_most=None if not_run else 300, detail=detail)
