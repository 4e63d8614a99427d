"""Where a study stands, in the user's terms."""

import math
from collections.abc import Iterable, Iterator

from simwise.core.history import History
from simwise.core.problem import Problem
from simwise.core.result import Progress, Result, Stop, StopReason
from simwise.core.run import Purpose, Run
from simwise.study.ledger import Ledger
from simwise.study.search import Search
from simwise.study.verdict import Verdict

UNFINISHED = Stop(StopReason.UNFINISHED, "The search has not ended.")
_LAST_RUNS = 5


def progress(problem: Problem, search: Search, ledger: Ledger) -> Progress:
    best = search.recommend()
    return Progress(
        x=problem.space.decode(best.u),
        value=problem.sign * best.objective,
        runs=ledger.runs,
        samples=ledger.samples,
        cost=ledger.cost,
        failures=ledger.failures,
        rounds=ledger.rounds,
        seconds=ledger.seconds,
        spent=ledger.spent,
    )


def result(problem: Problem, search: Search, verdict: Verdict, ledger: Ledger, runs: Iterable[Run]) -> Result:
    history = History(runs)
    return Result(
        x=problem.space.present(verdict.values),
        value=verdict.objective.value,
        interval=verdict.objective.interval,
        feasible=verdict.feasible,
        constraints=verdict.constraints,
        runs=ledger.runs,
        samples=ledger.samples,
        cost=ledger.cost,
        failures=ledger.failures,
        rounds=ledger.rounds,
        seconds=ledger.seconds,
        method=search.author,
        stop_reason=verdict.stop.reason,
        advice=" ".join([verdict.advice, *_remarks(search, ledger), *_doubts(problem, verdict, history)]),
        history=history,
    )


def _remarks(search: Search, ledger: Ledger) -> Iterator[str]:
    if search.author != search.name:
        yield f"Method {search.name!r} has made no run, so this is still the answer of {search.author!r}."
    # Where nothing at all has succeeded, the driver raises an error instead.
    if None in ledger.last_failure.values():
        for level, message in ledger.last_failure.items():
            if message is not None:
                name = "the true simulator" if level is None else f"fidelities[{level}]"
                yield f"Every run of {name} has failed. The last: {message}"


def _doubts(problem: Problem, verdict: Verdict, history: History) -> Iterator[str]:
    """What a stop reason such as "converged" would otherwise hide."""
    last = [run for run in history[-_LAST_RUNS:] if run.fidelity is None and run.purpose is not Purpose.IMPORT]
    if len(last) == _LAST_RUNS and not any(run.ok for run in last) and any(run.ok for run in history):
        yield f"The last {_LAST_RUNS} runs all failed, which may be why it ended here. The last: {last[-1].message}"
    first = next((run for run in history if run.purpose is Purpose.SEARCH and run.fidelity is None), None)
    if first is None or not first.ok or not first.error > 0 or problem.constraints:
        return
    low, high = verdict.objective.interval
    gain, margin = (
        first.objective - problem.sign * verdict.objective.value,
        math.hypot(2 * first.error, (high - low) / 2),
    )
    if gain < margin < math.inf:
        yield (
            "Within the noise, this design is no better than the first run's "
            f"{first.value:.4g} ± {2 * first.error:.2g}. To tell them apart, allow more samples a run."
        )
