"""The loop that keeps a runner busy with a study's requests."""

from collections.abc import Callable

from simwise.core.errors import SimulationError
from simwise.core.result import Progress, Result, Stop, StopReason
from simwise.core.run import Run
from simwise.execution.runner import Runner
from simwise.study.study import Study

Callback = Callable[[Progress], bool | None]

_FAILURES_WITHOUT_A_SUCCESS = 10
_FAILURES_IN_A_ROW = 50
_CALLBACK = Stop(StopReason.CALLBACK, "The callback stopped the study. Run it again to go on.")


def drive(study: Study, runner: Runner, callback: Callback | None = None) -> Result:
    stop: Stop | None = None
    running, streak = 0, list[Run]()
    succeeded = any(run.ok for run in study._finished)
    while True:
        while stop is None and runner.free_slots and (request := study._poll(runner.free_slots)) is not None:
            runner.submit(request)
            running += 1
        if not running:
            break
        for outcome in runner.collect():
            running -= 1
            run = study._record(outcome)
            succeeded, streak = succeeded or run.ok, [] if run.ok else [*streak, run]
            if len(streak) >= (_FAILURES_IN_A_ROW if succeeded else _FAILURES_WITHOUT_A_SUCCESS):
                advice = f"The last {len(streak)} runs failed. {_causes(streak)} Mend that and run the study again."
                stop = Stop(StopReason.FAILING, advice)
            if callback is not None and callback(study._progress()):
                stop = stop or _CALLBACK
    result = study._conclude(stop)
    if not succeeded and result.failures and stop is not _CALLBACK:
        raise SimulationError(f"All {result.failures} runs failed. {_causes(streak or list(result.history))}")
    return result


def _causes(failures: list[Run]) -> str:
    first, last = failures[0], failures[-1]
    return f"At x = {first.x}: {first.message}" + (
        f"\nThe last: {last.message}" if last.message != first.message else ""
    )
