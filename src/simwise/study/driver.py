"""The loop that keeps a runner busy with a study's requests."""

import math
import signal
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from simwise.core.result import Progress, Result, Stop, StopReason
from simwise.core.run import Cause, Purpose, Request, Run
from simwise.errors import SimulationError, SimwiseError
from simwise.execution.runner import Outcome, Runner
from simwise.study.engine import Engine
from simwise.study.signals import Interrupted, Terminated, Watch

Callback = Callable[[Progress], bool | None]

_FAILURES_WITHOUT_A_SUCCESS = 10
_FAILURES_IN_A_ROW = 50
_MOST_LOSSES = 6  # of one run: after that its design may be the cause, as when it outlasts every wall time
_WAIT_SECONDS = 0.1
_CALLBACK = Stop(StopReason.CALLBACK, "The callback stopped the study. Run it again to go on.")
_INTERRUPTED = Stop(StopReason.INTERRUPTED, "The study was interrupted. Run it again to go on.")
_OUT_OF_TIME = Stop(StopReason.MAX_TIME, "The time is spent. To go on, raise max_time and run the same study again.")


def drive(engine: Engine, runner: Runner, callback: Callback | None = None) -> Result:
    """Run the study to its end, and close the runner. Runs that are cut short stay pending, to be run on resuming."""
    ledger, writer = engine.ledger, engine.writer
    with Watch((ledger.budget.max_time or math.inf) - ledger.seconds) as watch:
        loop = _Loop(engine, runner, callback, watch)
        try:
            if writer is not None:
                writer.lock.in_use = True
                _note_retries(engine, runner)
            loop.run()
        except KeyboardInterrupt:
            if not watch.cut_short:  # the user's own code raised it
                watch.signal = signal.SIGINT
        finally:
            watch.finish()
            loop.wind_down()
            if writer is not None:
                writer.lock.in_use = False
                writer.stage("retried", [])
        if watch.signal is not None:
            result = engine.conclude(_INTERRUPTED)
            with suppress(OSError):  # after SIGHUP there is no terminal
                print(_how_to_resume(engine, result), file=sys.stderr, flush=True)
            raise Interrupted(result) if watch.signal == signal.SIGINT else Terminated(result, watch.signal)
        result = engine.conclude(loop.stop or (_OUT_OF_TIME if engine.pending else None))
    if not loop.succeeded and loop.obstacle is not None:
        raise SimulationError(loop.obstacle)
    if not loop.succeeded and result.failures and loop.stop is not _CALLBACK:
        failures = loop.streak or [run for run in result.history if run.purpose is not Purpose.IMPORT]
        raise SimulationError(f"All {result.failures} runs failed. {_causes(failures)}")
    return result


class _Loop:
    def __init__(self, engine: Engine, runner: Runner, callback: Callback | None, watch: Watch) -> None:
        self._engine, self._runner, self._callback, self._watch = engine, runner, callback, watch
        self._running = 0
        self.stop: Stop | None = None
        self.streak: list[Run] = []
        self.obstacle: str | None = None
        """What stopped the study, if that was no design's fault."""
        self._losses = Counter[int]()
        self._lost: list[Request] = []
        self._quiet_until = -math.inf
        self.succeeded = any(run.ok and run.purpose is not Purpose.IMPORT for run in engine.finished)

    def run(self) -> None:
        # A method that had nothing to propose is not asked again until there is news.
        news, wait = True, _WAIT_SECONDS
        while not self._watch.due:
            outcome = self._collect(wait) if self._running else None
            if outcome is not None:
                self._take(outcome)
                news, wait = True, 0  # store all that has arrived before the method thinks
                continue
            pause = self._quiet_until - time.monotonic() if self.stop is None else 0.0
            slots = self._runner.free_slots
            if news and slots and pause <= 0 and self.stop is None and not self._watch.due:
                news = self._submit(slots)
            if not self._running and pause <= 0:
                return
            if not self._running:
                time.sleep(min(pause, _WAIT_SECONDS))
            wait = 0 if news and pause <= 0 and self.stop is None and self._runner.free_slots else _WAIT_SECONDS

    def wind_down(self) -> None:
        """Store the runs that have finished meanwhile, and end the rest."""
        try:
            for _ in range(0 if self._runner.in_process else self._running):
                with suppress(SimwiseError, KeyboardInterrupt):  # an executor passes on the Ctrl-C that its workers got
                    outcome = self._runner.collect(0)
                    # A failure may be the work of the very signal that stops the study.
                    if outcome is not None and outcome.failure is None:
                        if self._watch.signal is not None:
                            self._engine.search.dismiss()
                        self._engine.record(outcome)
                        self.succeeded = True
        finally:
            self._runner.close()

    def _submit(self, slots: int) -> bool:
        request = self._lost.pop(0) if self._lost else self._engine.poll(slots)
        if request is not None and not self._watch.due:
            self._runner.submit(request, partial(self._put_in_inbox, self._engine.pending[request.id]))
            self._running += 1
        return request is not None

    def _put_in_inbox(self, run: Run, outcome: Outcome) -> None:
        if self._engine.writer is not None:
            self._engine.writer.inbox.put(run, outcome)

    def _collect(self, wait: float) -> Outcome | None:
        if self._runner.in_process:
            outcome = self._watch.exposed(self._runner.collect, wait)
        else:
            outcome = self._runner.collect(wait)
        # A simulator that caught the interruption may have returned half its work.
        spoiled = self._watch.cut_short or (self._watch.signal is not None and outcome and outcome.failure)
        return None if spoiled else outcome

    def _take(self, outcome: Outcome) -> None:
        self._running -= 1
        run, inquest = self._engine.pending[outcome.request_id], self._engine.inquest
        if outcome.cause == Cause.SURROUNDINGS and self._losses[run.id] < _MOST_LOSSES:
            self._repeat(run, outcome)
            return
        self._put_in_inbox(run, outcome)
        self._engine.record(outcome)
        self.succeeded = self.succeeded or run.ok
        if inquest.outage is not None:
            self._pause(inquest.attempts)
        if run.cause is Cause.SETUP:
            self._give_up(f"The set-up has a mistake that no design can mend. {_causes([run])}")
        if run.purpose is not Purpose.CHECK:
            self.streak = [] if run.ok else [failure for failure in (*self.streak, run) if not failure.set_aside]
        if len(self.streak) >= (_FAILURES_IN_A_ROW if self.succeeded else _FAILURES_WITHOUT_A_SUCCESS):
            advice = f"The last {len(self.streak)} runs failed. {_causes(self.streak)} Mend that and run it again."
            self.stop = Stop(StopReason.FAILING, advice)
        if self._callback is not None and self._watch.exposed(self._callback, self._engine.progress()):
            self.stop = self.stop or _CALLBACK

    def _repeat(self, run: Run, outcome: Outcome) -> None:
        """A run that the surroundings ended stays open, and is not charged again."""
        inquest = self._engine.inquest
        self._losses[run.id] += 1
        self._engine.ledger.lost += 1
        inquest.attempts += inquest.outage is not None and run.purpose is Purpose.CHECK
        if (attempts := max(self._losses[run.id], inquest.attempts)) > self._engine.retries:
            self._give_up(
                f"The surroundings have ended run {run.id}, and the retries are used up: {outcome.failure}\n"
                "The run stays open. Mend that and run it again."
            )
        self._lost.append(self._engine.request(run))
        self._pause(attempts)

    def _pause(self, attempt: int) -> None:
        self._quiet_until = time.monotonic() + self._engine.inquest.pause(attempt)

    def _give_up(self, why: str) -> None:
        self.obstacle = self.obstacle or why
        self.stop = Stop(StopReason.FAILING, self.obstacle)


def _note_retries(engine: Engine, runner: Runner) -> None:
    """A simulator that kills the study's own process would do so at the same run on every resume."""
    if engine.writer is None or not engine.pending:
        return
    run = next(iter(engine.pending.values()))
    if runner.in_process and engine.writer.store.get("retried") == [run.id]:
        warnings.warn(
            f"The study has died twice during run {run.id}, at x = {run.x}. If the simulator crashes its process, "
            "set workers=1: a crash is then a failed run.",
            stacklevel=4,
        )
    engine.writer.stage("retried", [run.id])
    engine.writer.flush()


def _how_to_resume(engine: Engine, result: Result) -> str:
    stopped = f"simwise: stopped after {len(result.history)} finished runs."
    if unfinished := len(engine.pending):
        stopped += f" {unfinished} more had begun, and count as spent."
    if engine.writer is not None:
        return f"{stopped} They are in {engine.writer.store.name}. To resume, run the same command or call again."
    return (
        f"{stopped} The best design so far is {result.x}, and the exception's `result` has the rest. "
        "To be able to resume, give minimize a file: study='name.db'."
    )


def _causes(failures: list[Run]) -> str:
    first, last = failures[0], failures[-1]
    return f"At x = {first.x}: {first.message}" + (
        f"\nThe last: {last.message}" if last.message != first.message else ""
    )
