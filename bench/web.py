"""The explorer, as a browser meets it: a server in its own process, and requests over HTTP."""

import json
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException
from statistics import median

import fracepi
from bench.harness import Figure

PAPERS = ("wuhan-tracing", "china-quarantine", "saudi-environment", "mammal-human", "italy-sidarthe")
CLIENTS, MOVES = 20, 50


@contextmanager
def explorer() -> Iterator[int]:
    command = [sys.executable, "-m", "fracepi", "serve", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield int(re.search(r":(\d+)/", server.stdout.readline())[1])
        finally:
            server.send_signal(signal.SIGINT)


def send(connection: HTTPConnection, path: str, body: dict) -> None:
    connection.request("POST", f"/api/{path}", json.dumps(body), {"Content-Type": "application/json"})


def drag(port: int, name: str) -> list[float | None]:
    """The milliseconds that each move of the order and of one parameter takes; None for an error.

    Each asks what the page does: every state, under Caputo with the ordinary operator overlaid, a peak and R0.
    """
    model = fracepi.load(name)
    parameter, value = next(iter(model.parameter_values().items()))
    fixed = {
        "text": model.to_toml(),
        "operator": "caputo",
        "overlay": ["ordinary"],
        "peak_of": model.infected[0],
    }
    times: list[float | None] = []
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        for move in range(MOVES):
            body = fixed | {
                "order": 0.99 - 0.005 * move,
                "parameters": {parameter: value * (1 - 0.004 * move)},
            }
            start = time.perf_counter()
            try:
                send(connection, "run", body)
                answer = json.load(connection.getresponse())
            except (OSError, HTTPException, ValueError):
                answer = {}
            succeeded = len(answer.get("runs", ())) == 2 and answer["r0"] is not None
            times.append((time.perf_counter() - start) * 1e3 if succeeded else None)
    return times


def typical(times: list[float | None]) -> float:
    return median(float("inf") if each is None else each for each in times)


@contextmanager
def endless_report(port: int) -> Iterator[None]:
    text = 'until = 1e9\n[initial]\nX = 1\nY = 0\n[equations]\nX = "Y"\nY = "-X"'
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        send(connection, "tasks/report", {"scenario": {"text": text}})
        response = connection.getresponse()
        response.readline()
        yield


def measure() -> Iterator[Figure]:
    with explorer() as port:
        medians = {name: typical(drag(port, name)) for name in PAPERS}
        detail = ", ".join(f"{name} {value:.1f}" for name, value in medians.items())
        yield Figure(
            "median slider request, slowest paper model (ms)",
            max(medians.values()),
            at_most=20,
            detail=detail,
        )

        with ThreadPoolExecutor(CLIENTS) as pool:
            drags = pool.map(lambda client: drag(port, PAPERS[client % len(PAPERS)]), range(CLIENTS))
            times = [each for one in drags for each in one]
        detail = f"{len(times)} requests, median {typical(times):.0f} ms"
        yield Figure(f"errors with {CLIENTS} clients at once", times.count(None), at_most=0, detail=detail)

        with endless_report(port):
            busy = typical(drag(port, PAPERS[0]))
        yield Figure(f"median slider request on {PAPERS[0]} during a long task (ms)", busy, at_most=20)
