"""The concluding runs of a fit from first to last, and their replay from a study's record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simwise.core.run import Run, Status
from simwise.study.fit import monte_carlo
from simwise.study.fit.analysis import Analysis
from simwise.study.fit.laboratory import Laboratory, Steps, Trial, Wish
from simwise.study.fit.polish import polish, without_runs
from simwise.types import Array

_NEGLIGIBLE_NOISE = 0.01  # of a point's standard error


def analyse(lab: Laboratory, values: Array, earlier: Sequence[Trial]) -> Steps[Analysis | None]:
    """`values` is the search's answer. None if the true model has never succeeded."""
    centre = next((trial for trial in reversed(earlier) if np.array_equal(trial.values, values)), None)
    if centre is None:
        (centre,) = yield from lab.sample([values], "answer")
    if (centre := centre or min(earlier, key=lambda trial: trial.run.objective, default=None)) is None:
        return None
    # A model may draw random numbers without saying so, and a program may take a seed and not use it.
    if lab.problem.may_be_noisy or lab.left > 2 * lab.region.free.sum() + 1:
        repeats = list(filter(None, (yield from lab.sample([centre.values], "repeat"))))
        if repeats and 0 < _noise(centre, repeats[0]) < _NEGLIGIBLE_NOISE:  # it may be so small by chance
            repeats += filter(None, (yield from lab.sample([centre.values] * 2, "repeat")))
        if any(_noise(centre, again) >= _NEGLIGIBLE_NOISE for again in repeats):
            return (yield from monte_carlo.conclude(lab, repeats, earlier)) or _without_errors(lab, repeats[0])
        if not repeats and lab.cut_short and lab.problem.may_be_noisy:
            return _without_errors(lab, centre)
    return (yield from polish(lab, centre, earlier))


def _without_errors(lab: Laboratory, trial: Trial) -> Analysis:
    """Slopes from a search's noisy runs would be worthless."""
    return replace(without_runs(lab, trial, ()), noise=np.zeros(len(trial.predicted)))


def _noise(first: Trial, second: Trial) -> float:
    """How much two runs of one design differ, in standard errors of a point. Round-off counts as nothing."""
    problem, predicted = first.problem, first.predicted
    weights = problem.distance.weights(predicted)
    scatter = float(np.linalg.norm(weights * (predicted - problem.distance.measured)))
    if problem.misfit == "poisson" or all(curve.sigma is not None for curve in problem.measurements.curves):
        scatter = min(scatter, len(predicted) ** 0.5)
    difference = float(np.linalg.norm(weights * (second.predicted - predicted)))
    return difference / (scatter or difference) if difference > 1e-10 * np.linalg.norm(weights * predicted) else 0.0


class Replay:
    """Takes a procedure as far as the finished runs allow."""

    def __init__(self, steps: Steps[Analysis | None]) -> None:
        self._steps, self._used = steps, list[tuple[Run, tuple[object, ...]]]()
        self.analysis: Analysis | None = None
        self.wishes: list[Wish] = []
        """Empty once the procedure has ended."""
        self._send(None)

    @property
    def is_outdated(self) -> bool:
        """Whether a run that it has used was since withdrawn, corrected, or blamed on an outage."""
        return any(_state(run) != state for run, state in self._used)

    def advance(self, runs: Mapping[str, Run], *, to_the_end: bool = False) -> None:
        """`runs` are by tag. With `to_the_end`, the procedure does without those that are still to come."""
        while self.wishes:
            found = [runs.get(wish.tag) for wish in self.wishes]
            finished = [run if run is not None and run.status is not Status.PENDING else None for run in found]
            if None in finished and not to_the_end:
                return
            self._used += [(run, _state(run)) for run in finished if run is not None]
            self._send(finished)

    def _send(self, runs: list[Run | None] | None) -> None:
        try:
            # A run far from the answer may overflow. Every test that follows takes that for a bad fit.
            with np.errstate(over="ignore", invalid="ignore"):
                self.wishes = next(self._steps) if runs is None else self._steps.send(runs)
        except StopIteration as end:
            self.wishes, self.analysis = [], end.value


def _state(run: Run) -> tuple[object, ...]:
    return run.status, run.set_aside, run.ok and run.objective, run.values.tobytes()
