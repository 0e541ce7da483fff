"""Profile-likelihood intervals: the ends of all of them are sought in lock-step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fracepi.inference._arrays import Floats
from fracepi.inference._curvature import LEVEL, Curvature, Quantity, Z, log_linearised
from fracepi.inference._descent import Effort, Penalty, Runner, Tasks, descend
from fracepi.inference._space import Space

_EFFORT = Effort(tolerance=1e-3, rounds=60)
_ROUNDS = 40
_CLOSE = 0.004
"""An end is found when the root of the likelihood ratio is within this share of its threshold."""


class Profiles(NamedTuple):
    """Low and high ends by the profiled names; and a point that beats the fit, if one was met."""

    ends: Floats
    better: Floats | None


class _Walk:
    """The search for one end, at a `distance` from the estimate along one coordinate.

    `excess` is the root of the likelihood-ratio statistic over its threshold, so the end is where it is 1.
    """

    def __init__(self, start: Floats, heading: Floats, guess: float, limit: float) -> None:
        self.point, self._heading, self._limit = start, heading, limit
        self.inside, self._inside_excess = 0.0, 0.0
        self._outside: tuple[float, float] | None = None
        self._streak = 0
        self.distance = min(guess, limit)
        self.done = limit <= 0

    def starts(self) -> Floats:
        """The last point inside, moved along the profile's tangent; and as it is, in case that is bad."""
        return np.array([self.point + (self.distance - self.inside) * self._heading, self.point])

    def learn(self, point: Floats, distance: float, excess: float) -> None:
        if excess <= 1 + _CLOSE:
            self._accept(point, distance, excess)
        else:
            self._outside, self._streak = (distance, excess), 0
        if not self.done:
            self.distance = self._next()

    def _accept(self, point: Floats, distance: float, excess: float) -> None:
        if distance > self.inside:
            self._heading = (point - self.point) / (distance - self.inside)
        self.point, self.inside, self._inside_excess = point, distance, excess
        self._streak += 1
        self.done = excess >= 1 - _CLOSE or distance >= self._limit - 1e-12

    def _next(self) -> float:
        if self._outside is None:
            return min(self.inside * min(1 / max(self._inside_excess, 1e-9) + 0.002, 2.5), self._limit)
        outside, excess = self._outside
        if self._streak == 3:
            # A point that seemed outside may only have been started too far from the profile.
            self._outside = None
            return outside
        self.done = outside - self.inside <= 2e-3 * outside
        share = (1 - self._inside_excess) / (excess - self._inside_excess) if np.isfinite(excess) else 0.5
        return self.inside + (outside - self.inside) * float(np.clip(share, 0.1, 0.98))


def profile(curvature: Curvature, axes: Sequence[int], runner: Runner) -> Profiles:
    """The intervals of the estimated values on these axes."""
    solution, space = curvature.solution, curvature.solution.problem.space
    sides = [(axis, sign) for sign in (-1, 1) for axis in axes]
    walks = [_axis_walk(curvature, axis, sign) for axis, sign in sides]
    lowest = _Lowest(solution.cost)
    for _ in range(_ROUNDS):
        going = [(walk, *side) for walk, side in zip(walks, sides, strict=True) if not walk.done]
        runner.tell("Profiling", len(walks) - len(going), len(walks))
        if not going:
            break
        pinned = np.repeat(np.eye(len(space), dtype=bool)[[axis for _, axis, _ in going]], 2, axis=0)
        starts = np.vstack([walk.starts() for walk, _, _ in going])
        starts[pinned] = np.repeat([solution.units[axis] + sign * w.distance for w, axis, sign in going], 2)
        points, costs = _best_of_pairs(curvature, Tasks(starts, pinned=pinned), runner, None)
        lowest.offer(points, costs)
        for (walk, axis, _), point, cost in zip(going, points, costs, strict=True):
            walk.learn(
                point, walk.distance, _root(curvature, cost) / _threshold(curvature, axis, point[axis])
            )
    ends = [space.values(walk.point)[axis] for walk, (axis, _) in zip(walks, sides, strict=True)]
    return Profiles(np.reshape(ends, (2, -1)), lowest.point)


def profile_of(curvature: Curvature, quantity: Quantity, runner: Runner) -> Profiles:
    """The interval of a quantity such as R0.

    A stiff penalty draws its logarithm towards a target. Wherever the fit then ends is a point of the
    profile.
    """
    solution, space = curvature.solution, curvature.solution.problem.space
    centre, gradient = curvature.log_gradient(quantity)
    variance = float(gradient @ curvature.covariance @ gradient)
    if not variance > 0:
        return Profiles(np.exp(np.full((2, 1), centre)), None)
    error = min(float(np.sqrt(variance)), 0.25)
    heading = curvature.covariance @ gradient / variance
    walks = {
        sign: _Walk(solution.units, sign * heading, curvature.profile_root * error, 30) for sign in (-1, 1)
    }
    with np.errstate(all="ignore"):
        shifts = np.log(quantity(space.values(solution.explored.units))) - centre
    for sign, walk in walks.items():
        _reach_explored(walk, curvature, sign * shifts, curvature.profile_root)
    penalty = partial(_towards, quantity, space, error / 10)
    lowest = _Lowest(solution.cost)
    for _ in range(_ROUNDS):
        going = {sign: walk for sign, walk in walks.items() if not walk.done}
        if not going:
            break
        runner.tell("Profiling R0", 2 - len(going), 2)
        targets = np.repeat([[centre + sign * walk.distance] for sign, walk in going.items()], 2, axis=0)
        tasks = Tasks(np.vstack([walk.starts() for walk in going.values()]), targets=targets)
        points, costs = _best_of_pairs(curvature, tasks, runner, penalty)
        lowest.offer(points, costs)
        reached = np.log(quantity(space.values(points))) - centre
        for (sign, walk), point, cost, shift in zip(going.items(), points, costs, reached, strict=True):
            excess = _root(curvature, cost) / curvature.profile_root
            stopped_by_bounds = excess < 1 and walk.distance - sign * shift > error
            walk.learn(point, walk.distance, excess)
            walk.done |= stopped_by_bounds
    ends = quantity(space.values(np.array([walk.point for walk in walks.values()])))
    return Profiles(ends[:, None], lowest.point)


class _Lowest:
    def __init__(self, cost: float) -> None:
        self._to_beat = cost - 0.01
        self.point: Floats | None = None

    def offer(self, points: Floats, costs: Floats) -> None:
        if costs.min() < self._to_beat:
            self._to_beat, self.point = costs.min(), points[np.argmin(costs)]


def _axis_walk(curvature: Curvature, axis: int, sign: int) -> _Walk:
    solution = curvature.solution
    heading = sign * curvature.covariance[axis] / curvature.covariance[axis, axis]
    limit = 1 - solution.units[axis] if sign > 0 else solution.units[axis]
    walk = _Walk(solution.units, heading, min(curvature.profile_root * curvature.errors[axis], 0.1), limit)
    places = solution.explored.units[:, axis]
    thresholds = np.array([_threshold(curvature, axis, place) for place in places])
    _reach_explored(walk, curvature, sign * (places - solution.units[axis]), thresholds)
    return walk


def _reach_explored(walk: _Walk, curvature: Curvature, distances: Floats, thresholds: Floats | float) -> None:
    """The search may have met a point far away and nearly as good: the interval must reach it."""
    units, costs = curvature.solution.explored
    excesses = np.array([_root(curvature, cost) for cost in costs]) / thresholds
    distances = np.where((excesses < 1) & np.isfinite(distances), distances, 0)
    farthest = int(np.argmax(distances))
    if distances[farthest] > walk.distance:
        walk.learn(units[farthest], distances[farthest], excesses[farthest])


def _best_of_pairs(
    curvature: Curvature, tasks: Tasks, runner: Runner, penalty: Penalty | None
) -> tuple[Floats, Floats]:
    """Each pair of tasks is one profile point, and the descent runs from the better of its two starts."""
    problem, starts = curvature.solution.problem, np.clip(tasks.starts, 0, 1)
    costs = problem.cost(starts)
    if penalty is not None and tasks.targets is not None:
        costs += np.nan_to_num(penalty(starts, tasks.targets)[0], nan=np.inf)
    chosen = 2 * np.arange(len(starts) // 2) + np.argmin(costs.reshape(-1, 2), axis=1)
    ends = descend(problem, tasks.take(chosen), _EFFORT, runner.workers, penalty)
    return ends.units, ends.cost


def _towards(
    quantity: Quantity, space: Space, slack: float, units: Floats, targets: Floats
) -> tuple[Floats, Floats, Floats]:
    value, gradient = log_linearised(quantity, space.values, units)
    miss, gradient = (value - targets[:, 0]) / slack, gradient / slack
    return miss**2 / 2, np.nan_to_num(miss)[:, None] * gradient, gradient[:, :, None] * gradient[:, None, :]


def _root(curvature: Curvature, cost: float) -> float:
    return float(np.sqrt(2 * max(cost - curvature.solution.cost, 0)))


def _threshold(curvature: Curvature, axis: int, unit: float) -> float:
    """The root of the likelihood ratio that rejects this value. It is lower for an order near 1."""
    space = curvature.solution.problem.space
    if not (space.orders[axis] and space.high[axis] == 1):
        return curvature.profile_root
    return curvature.profile_root * boundary_root((1 - unit) / curvature.errors[axis]) / Z


def boundary_root(distance: float) -> float:
    """Feldman and Cousins' critical root for a true value this many standard errors inside a bound.

    An estimate cannot pass the bound, so the usual 1.96 would cover 97.5% there; 1.645 covers 95%.
    """
    return float(np.interp(distance, *_boundary_table()))


@cache
def _boundary_table() -> tuple[Floats, Floats]:
    distances = np.linspace(1e-9, Z, 40)
    roots = np.linspace(1.6, 2.0, 401)
    table = []
    for distance in distances:
        across = np.where(distance >= roots, roots, (distance**2 + roots**2) / (2 * distance))
        table.append(np.interp(LEVEL, ndtr(roots) - ndtr(-across), roots))
    return distances, np.array(table)
