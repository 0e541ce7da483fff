"""Levenberg-Marquardt in the unit cube, for many starts or data sets in lock-step.

A solve costs far less inside a batch than a round of Python does, so each round advances every task that
is still moving through one call of the simulator.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fracepi.inference._arrays import Flags, Floats, Indices
from fracepi.inference._problem import Local, Problem
from fracepi.parallel import Progress, parallel_map

Penalty = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
"""From points and their targets to an added cost, with its gradient and curvature."""
Watch = Callable[[Floats, Floats, int], None]
"""Told the points, their costs and the number of finished tasks, after each round."""

# Fixed, so that results do not depend on the number of workers.
_CHUNK = 64
_PATIENCE = 8


@dataclass(frozen=True)
class Runner:
    """Where work runs, and who is told of it."""

    workers: int | None = 1
    scheduler: Any = None
    progress: Progress | None = None

    def tell(self, stage: str, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(stage, done, total)

    def map(self, function: Callable[[Any], Any], items: list[Any], stage: str) -> list[Any]:
        where = {"workers": self.workers, "scheduler": self.scheduler, "progress": self.progress}
        return parallel_map(function, items, stage=stage, **where)


class Tasks(NamedTuple):
    """One row a task. `observed` replaces the counts, and `pinned` coordinates stay where they start."""

    starts: Floats
    observed: Floats | None = None
    pinned: Flags | None = None
    targets: Floats | None = None

    def take(self, rows: Indices) -> Tasks:
        return Tasks._make(None if field is None else field[rows] for field in self)


class Effort(NamedTuple):
    """A task ends when it can gain less than `tolerance` in log-likelihood.

    In a `race` only the best task matters, so one that crawls far behind it is given up.
    """

    tolerance: float = 1e-3
    rounds: int = 150
    race: bool = False


class Optima(NamedTuple):
    """Where each task ended. The cost leaves any penalty out, and is infinite if the start was bad."""

    units: Floats
    cost: Floats
    finished: Flags


def minimise(
    problem: Problem,
    tasks: Tasks,
    effort: Effort,
    runner: Runner,
    stage: str,
    penalty: Penalty | None = None,
) -> Optima:
    """`descend`, in chunks that are spread over the workers."""
    count = len(tasks.starts)
    chunks = [tasks.take(rows) for rows in np.array_split(np.arange(count), -(-count // _CHUNK))]
    job = partial(descend, problem, effort=effort, workers=runner.workers, penalty=penalty)
    return Optima._make(map(np.concatenate, zip(*runner.map(job, chunks, stage), strict=True)))


def descend(
    problem: Problem,
    tasks: Tasks,
    effort: Effort,
    workers: int | None = 1,
    penalty: Penalty | None = None,
    watch: Watch | None = None,
) -> Optima:
    descent = _Descent(problem, tasks, workers, penalty)
    moving = np.flatnonzero(np.isfinite(descent.here.cost))
    earlier = descent.here.cost.copy()
    for number in range(1, effort.rounds + 1):
        if watch is not None:
            watch(descent.units, descent.here.cost, len(earlier) - len(moving))
        if not moving.size:
            break
        moving = descent.advance(moving, effort.tolerance)
        if number % _PATIENCE == 0:
            cost = descent.here.cost
            worthwhile = effort.tolerance + (0.02 * (cost[moving] - cost.min()) if effort.race else 0)
            moving, earlier = moving[earlier[moving] - cost[moving] > worthwhile], cost.copy()
    finished = np.ones(len(earlier), dtype=bool)
    finished[moving] = False
    return Optima(descent.units, descent.plain_cost(), finished)


class _Descent:
    def __init__(self, problem: Problem, tasks: Tasks, workers: int | None, penalty: Penalty | None) -> None:
        count = len(tasks.starts)
        self._problem, self._workers, self._penalty = problem, workers, penalty
        self._targets = np.zeros((count, 0)) if tasks.targets is None else tasks.targets
        observed = problem.observed if tasks.observed is None else tasks.observed
        self._observed = np.broadcast_to(observed, (count, problem.rows))
        self._pinned = np.zeros(tasks.starts.shape, dtype=bool) if tasks.pinned is None else tasks.pinned
        # The damping is `caution` times the gradient's length, so no step is longer than 1 / caution.
        self._caution = np.full(count, 1.0)
        self._refusals = np.zeros(count)
        self.units = np.clip(tasks.starts, 0, 1)
        self.here = self._evaluate(self.units, np.arange(count), None)

    def _evaluate(self, units: Floats, rows: Indices, guess: Floats | None) -> Local:
        local = self._problem.local(units, self._observed[rows], guess, self._workers)
        if self._penalty is None:
            return local
        cost, gradient, curvature = self._penalty(units, self._targets[rows])
        total = np.where(np.isfinite(cost), local.cost + cost, np.inf)
        return Local(total, local.gradient + gradient, local.curvature + curvature, local.dispersion)

    def plain_cost(self) -> Floats:
        if self._penalty is None:
            return self.here.cost
        return self.here.cost - np.nan_to_num(self._penalty(self.units, self._targets)[0], posinf=0.0)

    def advance(self, rows: Indices, tolerance: float) -> Indices:
        """Try one step for each of these tasks, and return those that should go on."""
        rows, steps, promised = self._propose(rows, tolerance)
        if not rows.size:
            return rows
        units = np.clip(self.units[rows] + steps, 0, 1)
        trial = self._evaluate(units, rows, self.here.dispersion[rows])
        kept = (self.here.cost[rows] - trial.cost) / promised
        better = kept > 0
        self.units[rows[better]] = units[better]
        for current, new in zip(self.here, trial, strict=True):
            current[rows[better]] = new[better]
        self._refusals[rows] = np.where(better, 0, self._refusals[rows] + 1)
        relief = np.clip(1 - (2 * np.clip(kept, 0, 1) - 1) ** 3, 0.25, 2)
        factor = np.where(better, relief, 4.0 ** self._refusals[rows])
        self._caution[rows] = np.maximum(self._caution[rows] * factor, 1e-4)
        return rows[better | ((promised > tolerance) & (self._refusals[rows] < 8))]

    def _propose(self, rows: Indices, tolerance: float) -> tuple[Indices, Floats, Floats]:
        """The tasks that have something to gain, their steps, and what each step should gain."""
        units, gradient, curvature = self.units[rows], self.here.gradient[rows], self.here.curvature[rows]
        held = self._pinned[rows] | ((units <= 0) & (gradient > 0)) | ((units >= 1) & (gradient < 0))
        slope = np.linalg.norm(np.where(held, 0, gradient), axis=1)
        steps, promised = _step(units, gradient, curvature, held, self._caution[rows] * slope)
        going = promised > tolerance
        if not going.all():
            # A small promise may come from the damping alone.
            slow = np.flatnonzero(~going)
            bold = _step(units[slow], gradient[slow], curvature[slow], held[slow], 1e-3 * slope[slow])
            going[slow] = (bold[1] > tolerance) & (promised[slow] > 0)
        return rows[going], steps[going], promised[going]


def _step(
    units: Floats, gradient: Floats, curvature: Floats, held: Flags, damping: Floats
) -> tuple[Floats, Floats]:
    """The damped Newton step within the cube, and the gain that the quadratic model promises for it.

    Where the step meets a face, that coordinate is held there and the others are solved for again.
    """
    identity = np.eye(units.shape[1])
    damped = curvature * (1 + 1e-12 * identity) + (damping[:, None, None] + 1e-30) * identity
    steps, held = np.zeros_like(units), held.copy()
    todo = np.arange(len(units))
    while todo.size:
        free, step, matrix = ~held[todo], steps[todo], damped[todo]
        pull = -(gradient[todo] + np.einsum("bpq,bq->bp", matrix, step)) * free
        matrix = np.where(free[:, :, None] & free[:, None, :], matrix, identity)
        move = np.linalg.solve(matrix, pull[:, :, None])[:, :, 0]
        to_face = np.where(move > 0, 1.0, 0.0) - units[todo]
        with np.errstate(all="ignore"):
            room = np.where(free & (move != 0), (to_face - step) / move, np.inf)
        share = np.clip(room.min(axis=1, initial=np.inf), 0, 1)[:, None]
        met = room <= share
        steps[todo] = np.where(met, to_face, step + share * move)
        held[todo] |= met
        todo = todo[met.any(axis=1)]
    change = gradient + 0.5 * np.einsum("bpq,bq->bp", curvature, steps)
    return steps, -np.einsum("bp,bp->b", change, steps)
