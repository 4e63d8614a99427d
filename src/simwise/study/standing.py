"""Where a study stands, in the user's terms."""

from collections.abc import Iterable, Iterator

from simwise.core.history import History
from simwise.core.problem import Problem
from simwise.core.result import Progress, Result, Stop, StopReason
from simwise.core.run import Run
from simwise.study.ledger import Ledger
from simwise.study.search import Search
from simwise.study.verdict import Verdict

UNFINISHED = Stop(StopReason.UNFINISHED, "The search has not ended.")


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
        advice=" ".join([verdict.advice, *_remarks(search, ledger)]),
        history=History(runs),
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
