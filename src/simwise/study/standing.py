"""Where a study stands, in the user's terms."""

from collections.abc import Iterable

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


def result(problem: Problem, method: str, verdict: Verdict, ledger: Ledger, runs: Iterable[Run]) -> Result:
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
        method=method,
        stop_reason=verdict.stop.reason,
        advice=verdict.advice,
        history=History(runs),
    )
