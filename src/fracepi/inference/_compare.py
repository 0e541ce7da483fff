"""Whether a fractional order is worth having: every operator refitted to the same counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from fracepi._results import warn_all
from fracepi.errors import ComputationError, InputError
from fracepi.inference import _holdout
from fracepi.inference._arrays import stream
from fracepi.inference._comparison import Comparison, Entrant
from fracepi.inference._curvature import Curvature
from fracepi.inference._descent import Runner
from fracepi.inference._estimation import Plan, profiled, solve, uncertainty
from fracepi.inference._fit import MOST_REPLICATES, connected, keeping_best
from fracepi.inference._fit_result import Fit
from fracepi.inference._options import (
    ORDER_BOUNDS,
    ModelSource,
    Options,
    as_list,
    configured,
    given,
    runner_of,
    strategy_of,
    whole_number,
)
from fracepi.inference._ratio_test import ratio_test
from fracepi.inference._rivals import rival_study
from fracepi.inference._search import Leader, Search, Solution, Strategy
from fracepi.inference._study import Study, read_study
from fracepi.model import Model
from fracepi.model.expression import names_in

FRACTIONAL = ("caputo", "caputo-fabrizio", "atangana-baleanu")


def compare(
    model: ModelSource,
    data: Any = None,
    *,
    also: Sequence[ModelSource] | ModelSource = (),
    replicates: int = 200,
    origins: int = 4,
    **options: Unpack[Options],
) -> Comparison:
    """Refit a model under the ordinary operator and each fractional one, and test whether the order helps.

    Every free value is refitted each time, and the order is freed too: from 0.5 to 1, unless `[fit.estimate]`
    bounds it. The p-value comes from `replicates` data sets simulated from the ordinary fit. Each row is also
    scored on forecasts from `origins` times in the second half of the data; 0 skips that. `also` names rival
    models, each fitted under its own operator to the same rows. The other options are those of `fit`.
    """
    chosen = given(options)
    replicates = whole_number("replicates", replicates, 19, MOST_REPLICATES)
    origins = whole_number("origins", origins, 0, 100)
    notes = []
    if chosen.pop("operator", None) is not None:
        notes.append("`operator` has no effect on a comparison, which fits every operator.")
    if "order" in as_list(chosen.get("fix", ())):
        raise InputError("A comparison frees the order, so it cannot be fixed. Narrow its bounds instead.")
    strategy, runner = strategy_of(chosen), runner_of(chosen)
    study = read_study(configured(model, data, chosen), data, chosen)
    sources = [also] if isinstance(also, str | Model) or not isinstance(also, Sequence) else also
    rivals = [rival_study(source, study) for source in sources]
    leader = Leader()
    with connected(runner) as runner, keeping_best(study, strategy, leader):
        result = _Contest(study, strategy, runner, leader, notes).run(rivals, replicates, origins)
    warn_all(result.warnings)
    return result


def _freed(study: Study, operator: str) -> Study:
    """The study under a fractional operator, estimating its order wherever that has an effect."""
    study = study.under(operator)
    model, bounds = study.model, study.spec.estimate
    own = {*model.derivative.orders, *(name.removeprefix("order.") for name in bounds if "." in name)}
    laplace = model.derivative.laplace if operator == "general" else None
    if "order" in bounds or own >= set(model.states) or (laplace and "order" not in names_in(laplace)):
        return study
    return study.estimating({**bounds, "order": ORDER_BOUNDS})


class _Contest:
    def __init__(
        self, study: Study, strategy: Strategy, runner: Runner, leader: Leader, notes: list[str]
    ) -> None:
        self._strategy, self._runner, self._leader, self._notes = strategy, runner, leader, notes
        operators = [*FRACTIONAL, *["general"] * (study.model.derivative.operator == "general")]
        self._studies = {"ordinary": study.under("ordinary")} | {
            name: _freed(study, name) for name in operators
        }
        for each in self._studies.values():
            each.problem()

    def run(self, rivals: list[Study], replicates: int, origins: int) -> Comparison:
        solutions = self._search_all()
        fits = {name: self._fit(self._studies[name], solution) for name, solution in solutions.items()}
        fits["ordinary"] = self._rechecked(fits)
        fractional = [fit._curvature.solution for name, fit in fits.items() if name != "ordinary"]
        rng = stream(self._strategy.seed, "ratio test")
        test = ratio_test(fits["ordinary"]._curvature, fractional, replicates, rng, self._runner)
        labels = list(fits)
        for study in rivals:
            name = study.model.name
            label = next(
                text for n in range(len(fits) + 1) if (text := f"{name} ({n + 1})" if n else name) not in fits
            )
            fits[label] = self._fit(study, solve(study, self._strategy, self._runner))
        windows, scores = self._holdout(fits, origins)
        entrants = [
            Entrant(label, fit, label not in labels, scores.get(label)) for label, fit in fits.items()
        ]
        return Comparison(entrants, test, windows, self._notes)

    def _search_all(self) -> dict[str, Solution]:
        """The operators share what they find, so that none loses through a poorer search."""
        solutions: dict[str, Solution] = {}
        for name, study in self._studies.items():
            hints = [solution.values for solution in solutions.values()]
            try:
                solutions[name] = solve(study, self._strategy, self._runner, self._leader, hints)
            except ComputationError as error:
                if name == "ordinary":
                    raise
                self._notes.append(f"The {name} operator is left out. {error}")
        if len(solutions) == 1:
            raise ComputationError(self._notes[-1])
        for name in list(solutions):
            solutions[name] = self._improved(
                solutions[name], [s for key, s in solutions.items() if key != name]
            )
        return solutions

    def _improved(self, solution: Solution, others: Sequence[Solution]) -> Solution:
        starts = np.array([solution.problem.space.locate(other.values) for other in others])
        return Search(solution.problem, self._strategy, self._runner, self._leader).improve(solution, starts)

    def _rechecked(self, fits: Mapping[str, Fit]) -> Fit:
        """The ordinary fit, after a last try from wherever the profiles moved the others."""
        solution, *others = (fit._curvature.solution for fit in fits.values())
        better = self._improved(solution, others)
        return fits["ordinary"] if better is solution else self._fit(self._studies["ordinary"], better)

    def _fit(self, study: Study, solution: Solution) -> Fit:
        """With profile intervals for the orders, and Wald intervals for the rest."""
        axes = np.flatnonzero(solution.problem.space.orders).tolist()
        if not axes:
            return Fit(study, uncertainty(solution, Plan(), self._strategy, self._runner), self._strategy)
        curvature, order_ends = profiled(Curvature(solution), axes, self._strategy, self._runner)
        found = uncertainty(curvature.solution, Plan(), self._strategy, self._runner)
        ends = found.ends.copy()
        ends[:, axes] = order_ends
        return Fit(study, replace(found, ends=ends, profiled_orders=True), self._strategy)

    def _holdout(
        self, fits: Mapping[str, Fit], origins: int
    ) -> tuple[list[_holdout.Window], dict[str, dict[str, float]]]:
        """The windows, and each fit's mean score by series, with that of all rows under the key ""."""
        series = fits["ordinary"]._problem.series
        most = max(fit._problem.parameter_count for fit in fits.values())
        windows = _holdout.windows(series, most, origins)
        if origins and not windows:
            self._notes.append("There are too few rows to hold any out, so no forecasts were scored.")
        if not windows:
            return [], {}
        jobs = [
            (fit._curvature.solution, _shifted(window, fits["ordinary"], fit), number, self._strategy.seed)
            for fit in fits.values()
            for number, window in enumerate(windows)
        ]
        results = iter(self._runner.map(_holdout.score, jobs, "Scoring forecasts"))
        scores = {}
        for label in fits:
            own = [next(results) for _ in windows]
            if any(result is None for result in own):
                self._notes.append(
                    f"`{label}` has no held-out score: it failed to forecast from some origin."
                )
                continue
            rows = [np.concatenate(parts) for parts in zip(*own, strict=True)]
            by_series = {
                one.label: float(part.mean()) for one, part in zip(series, rows, strict=True) if part.size
            }
            scores[label] = {"": float(np.concatenate(rows).mean()), **by_series}
        return windows, scores


def _shifted(window: _holdout.Window, source: Fit, target: Fit) -> _holdout.Window:
    """The same rows on the clock of a rival, which may start on another day or count in weeks."""
    ours, theirs = (np.concatenate([one.t for one in fit._problem.series]) for fit in (source, target))
    return _holdout.Window(*(float(theirs[np.argmin(np.abs(ours - time))]) for time in window))
