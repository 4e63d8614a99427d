"""What a stop reason such as "converged" would otherwise hide."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from simwise.core.display import counted
from simwise.core.equal import Equal
from simwise.core.parameters import Choice, Real
from simwise.core.problem import Job, Problem
from simwise.core.result import StopReason
from simwise.core.run import Cause, Purpose, Run, Status
from simwise.study.conclusion import Verdict
from simwise.study.ledger import Ledger
from simwise.study.search import Search

_LAST_RUNS = 5
_MANY_FAILURES, _MANY_FAILURES_SHARE = 3, 0.2
_AT_A_BOUND = 1e-6  # of the parameter's range
_VAST = 1e5  # a range over the size of the parameter's start and value
_NAMES_SHOWN = 6


def remarks(problem: Problem, search: Search, ledger: Ledger, verdict: Verdict, runs: Sequence[Run]) -> Iterator[str]:
    if search.author != search.name:
        yield f"Method {search.name!r} has made no run, so this is still the answer of {search.author!r}."
    # Where nothing at all has succeeded, the driver raises an error instead.
    if None not in ledger.last_failure.values():
        return
    for level, message in ledger.last_failure.items():
        if message is not None:
            name = "the true simulator" if level is None else f"fidelities[{level}]"
            yield f"Every run of {name} has failed. The last: {message}"
    if not runs:
        return
    if verdict.stop.reason is not StopReason.FAILING:
        yield from _failures(runs, ledger)
    if withdrawn := [str(run.id) for run in runs if run.status is Status.WITHDRAWN]:
        yield f"{counted(len(withdrawn), 'run')} withdrawn, and not used: {_some(withdrawn)}."
    if isinstance(problem.inputs, np.ndarray) and 1 < len(problem.inputs) <= problem.max_samples:
        yield (
            f"Each run resamples the {len(problem.inputs):,} rows of inputs at random. "
            "To use every row once, in order, give them as Scenarios. To fit measurements, use a Calibration."
        )
    yield from _equalities(problem, verdict, runs)
    if verdict.stop.reason is not StopReason.UNFINISHED:
        yield from _few_samples(problem, runs)
        yield from _vast_ranges(problem, verdict)
        if problem.job is Job.DESIGN:
            yield from _bounds(problem, verdict)
    if problem.job is Job.DESIGN:
        yield from _no_gain(problem, verdict, runs)


def _failures(runs: Sequence[Run], ledger: Ledger) -> Iterator[str]:
    if passing := sum(run.cause is Cause.SURROUNDINGS for run in runs):
        yield f"{counted(passing, 'run')} failed through the surroundings, which is not held against the designs."
    if ledger.lost:
        yield f"{counted(ledger.lost, 'attempt')} lost to the surroundings had to be repeated, at no charge."
    tried = [
        run
        for run in runs
        if run.purpose in (Purpose.SEARCH, Purpose.CONFIRM)
        and not run.set_aside
        and ledger.last_failure[run.fidelity] is None
    ]
    failed, last = [run for run in tried if not run.ok], [run for run in tried[-_LAST_RUNS:] if run.fidelity is None]
    if len(failed) >= max(_MANY_FAILURES, _MANY_FAILURES_SHARE * len(tried)):
        kinds = [re.sub(r"[-+.\de]*\d", "", run.message) for run in failed]
        usual = failed[kinds.index(Counter(kinds).most_common(1)[0][0])]
        yield (
            f"{len(failed):,} of {len(tried):,} runs failed. Mend that, or keep the search out of that region with "
            f"bounds or known constraints, before you spend more. The commonest cause: {_sentence(usual.message)}"
        )
    if len(last) == _LAST_RUNS and not any(run.ok for run in last):
        yield (
            f"The last {_LAST_RUNS} runs all failed, which may be why it ended here. "
            f"The last: {_sentence(last[-1].message)}"
        )


def _equalities(problem: Problem, verdict: Verdict, runs: Sequence[Run]) -> Iterator[str]:
    """The usual tolerance knows nothing of the user's units, nor of noise."""
    for index, (given, estimate) in enumerate(zip(problem.constraints, verdict.constraints, strict=False)):
        if isinstance(given, Equal) and given.tolerance is None:
            idle = all(abs(run.constraints[index]) <= given.output_tolerance for run in runs if run.ok)
            if idle or estimate.verdict != "met":
                yield (
                    f"constraints[{index}] counts as met within ±{given.output_tolerance:g}. "
                    "If that does not suit its units or its noise, give sw.Equal a tolerance."
                )


def _few_samples(problem: Problem, runs: Sequence[Run]) -> Iterator[str]:
    if problem.reweight or problem.obstacle_to_reweighting:
        return
    # Not the last run alone, which may have had no event at all.
    for run in reversed(runs[-_LAST_RUNS:]):
        if run.ok and (data := run.data()) is not None and (found := problem.responses.resting_on_few(data)):
            response, count = found[0]
            yield (
                f"In run {run.id}, the noise of {'the loss' if response.name == 'loss' else response.name} comes from "
                f"about {count:.0f} of {run.samples:,} samples. If the inputs decide which, set reweight=True to "
                "simulate more of those that matter."
            )
            return


def _bounds(problem: Problem, verdict: Verdict) -> Iterator[str]:
    found = []
    for (name, parameter), value in zip(problem.space.parameters.items(), verdict.values.tolist(), strict=True):
        if isinstance(parameter, Choice):
            continue
        low, high = parameter.limits
        step = getattr(parameter, "step", 1) or 0
        if high - low <= step:  # it is fixed, or has two values and no inside
            continue
        for side, bound in (("lower", low), ("upper", high)):
            scale = bound if parameter.log else high - low if high - low < math.inf else 0.0
            if math.isfinite(bound) and abs(value - bound) <= _AT_A_BOUND * scale:
                found.append(f"{name} is on its {side} bound ({bound:g})")
    if found:
        yield f"In this design {_some(found)}. A better one may lie beyond, if the bounds can be widened."


def _vast_ranges(problem: Problem, verdict: Verdict) -> Iterator[str]:
    """A bound such as 1e10 is often meant as none, but it sets the unit of every step."""
    space = problem.space
    sizes = np.max([np.abs(verdict.values), np.abs(space.to_values(space.start)), np.ones(len(space.names))], axis=0)
    vast = [
        name
        for (name, parameter), size in zip(space.parameters.items(), sizes, strict=True)
        if isinstance(parameter, Real) and not parameter.log and _VAST * size < np.ptp(parameter.limits) < math.inf
    ]
    if vast:
        yield (
            f"The range of {_some(vast)} is vast beside its start and its value here, so the search may have missed "
            "finer changes. If a bound is only meant to be far away, leave it open (None) in a new study."
        )


def _no_gain(problem: Problem, verdict: Verdict, runs: Sequence[Run]) -> Iterator[str]:
    first = next((run for run in runs if run.purpose is Purpose.SEARCH and run.fidelity is None), None)
    if first is None or not first.ok or not first.error > 0 or problem.constraints:
        return
    low, high = verdict.objective.interval
    gain = first.objective - problem.sign * verdict.objective.value
    if gain < math.hypot(2 * first.error, (high - low) / 2) < math.inf:
        yield (
            "Within the noise, this design is no better than the first run's "
            f"{first.value:.4g} ± {2 * first.error:.2g}. To tell them apart, allow more samples a run."
        )


def _some(items: list[str]) -> str:
    more = len(items) - _NAMES_SHOWN
    return ", ".join(items[:_NAMES_SHOWN]) + (f", and {more:,} more" if more > 0 else "")


def _sentence(message: str) -> str:
    return message if message.endswith(".") else f"{message}."
