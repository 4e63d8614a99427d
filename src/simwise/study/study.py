"""Ask and tell. Everything else that optimises is a loop over this."""

import math
import os
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from simwise.core.checks import whole_number
from simwise.core.errors import OutputError, ProblemError, StudyError
from simwise.core.history import History
from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.core.result import Progress, Result, Stop, StopReason
from simwise.core.run import Proposal, Purpose, Request, Run, Samples, Status
from simwise.core.statistics import standard_error
from simwise.core.types import Array
from simwise.execution.runner import Outcome
from simwise.methods.protocol import Context, Settings
from simwise.methods.registry import as_settings, check_honours
from simwise.study import identity, seeds
from simwise.study.confirmation import Evidence
from simwise.study.earlier import EarlierRun, as_run
from simwise.study.gate import NotFiniteError, admit
from simwise.study.ledger import Budget, Ledger
from simwise.study.schedule import Schedule
from simwise.study.search import Search
from simwise.study.store import Store
from simwise.study.verdict import Verdict

_UNFINISHED = Stop(StopReason.UNFINISHED, "The search has not ended.")


class Study:
    """One optimisation, for when you own the loop.

        study = sw.Study(problem, path="lab.db")
        request = study.ask()
        study.tell(request, outputs)

    With a `path`, every run is on disk as it arrives, and the same call resumes. With a budget, loop until
    `done`: the last requests then confirm the answer. Without one, get those from `ask(confirm=True)`.
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Settings = "auto",
        seed: int = 0,
        path: str | os.PathLike[str] | None = None,
        *,
        prior: Prior | None = None,
        max_runs: int | None = None,
        max_samples: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        _free_check: Callable[[Array], bool] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"A study needs an sw.Problem, not {problem!r}.")
        if prior is not None and not isinstance(prior, Prior):
            raise ProblemError(f"prior must come from sw.train or sw.load_prior, not {prior!r}.")
        self.problem, self._seed = problem, whole_number("seed", seed, 0)
        budget, settings = Budget(max_runs, max_samples, max_time, target), as_settings(method)
        check_honours(settings, problem, prior)
        self._search = Search(settings, Context(problem, seeds.method_rng(self._seed), prior, free_check=_free_check))
        self._store = Store(None if path is None else Path(path))
        try:
            self._load(budget)
        except BaseException:
            self.close()
            raise

    def ask(self, *, confirm: bool = False) -> Request:
        """The next run. Several may be out at once, and may be told in any order.

        With `confirm`, or when the method has nothing to try, it is a fresh run of the recommendation.
        """
        request = None if confirm else self._poll()
        if request is not None:
            return request
        proposal = self._schedule.confirming_proposal()
        if refusal := self._ledger.refusal(1, proposal.samples or 0):
            raise StudyError(f"{refusal.advice} Loop `while not study.done` to stop in time.")
        return self._hand_out(proposal, Purpose.CONFIRM)

    def tell(self, request: Request, outputs: Any) -> None:
        """Record a run's outputs. NaN or infinity makes it a failed run.

        Outputs of the wrong form raise `OutputError`, and the request stays open for another try.
        """
        run = self._open_run(request)
        try:
            self._finish(run, self._admit(run, outputs))
        except NotFiniteError as error:
            self._finish(run, None, str(error))

    def fail(self, request: Request, why: str = "") -> None:
        """Record that a run gave no outputs. It is charged, and the search steers away."""
        self._finish(self._open_run(request), None, str(why) or "No reason was given.")

    def result(self) -> Result:
        return self._result(self._schedule.final_stop() or _UNFINISHED)

    @property
    def pending(self) -> list[Request]:
        """The requests that have not been told, including those of an earlier process."""
        return [self._request(run) for run in self._pending.values()]

    @property
    def done(self) -> bool:
        """Whether the search has ended and its answer is confirmed."""
        return not self._pending and isinstance(self._next(1), Stop)

    def close(self) -> None:
        """Release the study file for another writer."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # What follows is for the layers above: the driver, the importer, the adapters and training.

    def _poll(self, slots: int = 1) -> Request | None:
        """The next run, or None when there is none until a pending one is told, or none at all."""
        while self._orphans:
            if (run := self._pending.get(self._orphans.popleft())) is not None:
                return self._request(run)
        step = self._next(slots)
        return self._hand_out(*step) if isinstance(step, tuple) else None

    def _record(self, outcome: Outcome) -> Run:
        """Like `tell`, but with nobody to ask again: whatever is wrong makes a failed run."""
        run, samples, message = self._pending[outcome.request_id], None, outcome.failure
        run.seconds = outcome.seconds
        if message is None:
            try:
                samples = self._admit(run, outcome.outputs)
            except OutputError as error:
                message = str(error)
        self._finish(run, samples, message or "")
        return run

    def _import(self, earlier: Iterable[EarlierRun]) -> None:
        """Add evaluations made elsewhere, all or none. They inform the method and cost no budget."""
        first = len(self._finished) + len(self._pending)
        entries = [as_run(self.problem, item, first + i, self._store.samples) for i, item in enumerate(earlier)]
        with self._store.transaction():
            for arrival, (run, samples) in enumerate(entries, len(self._finished)):
                self._store.add_run(run, None if samples is None else samples.inputs)
                self._store.finish_run(run, samples, arrival)
        for run, _ in entries:
            self._account(run)
        if entries:
            self._search.observe([run for run, _ in entries])
            with self._store.transaction():
                self._store.put_snapshot(self._search.snapshot())
                self._put_standing(_UNFINISHED)

    def _progress(self) -> Progress:
        best, ledger = self._search.recommend(), self._ledger
        return Progress(
            x=self.problem.space.decode(best.u),
            value=self.problem.sign * best.objective,
            runs=ledger.runs,
            samples=ledger.samples,
            cost=ledger.cost,
            failures=ledger.failures,
            rounds=ledger.rounds,
            seconds=ledger.seconds,
            spent=ledger.spent,
        )

    def _conclude(self, stop: Stop | None = None) -> Result:
        """The result, noted in the file for whoever reads it later."""
        stop = stop or self._schedule.final_stop() or _UNFINISHED
        with self._store.transaction():
            self._put_standing(stop)
        return self._result(stop)

    def _load(self, budget: Budget) -> None:
        problem, store = self.problem, self._store
        stored = store.get("problem")
        runs = [] if stored is None else store.runs(*identity.frame(stored))
        if stored is not None and runs:
            identity.check_unchanged(store.name, stored, problem, self._seed, runs)
        self._ledger = Ledger(problem, budget, store.get("standing", {}).get("seconds", 0.0))
        self._evidence = Evidence(problem)
        self._schedule = Schedule(problem, self._search, self._ledger, self._evidence)
        self._finished: list[Run] = []
        self._pending = {run.id: run for run in runs if run.status is Status.PENDING}
        self._orphans = deque(self._pending)
        self._issued = Counter(run.purpose for run in runs)
        self._row_shape: tuple[int, ...] | None = None
        for run in runs:
            self._ledger.charge(run)
            self._schedule.note(run)
            if run.status is not Status.PENDING:
                self._account(run)
        self._search.resume(runs, store.snapshot() if runs else None, self._evidence.deterministic)
        with store.transaction():
            store.put("problem", identity.describe(problem, self._seed))
            store.put("budget", asdict(budget))
            store.put("method", self._search.name)

    def _next(self, slots: int) -> tuple[Proposal, Purpose] | Stop | None:
        def refill() -> None:
            self._search.refill(slots)
            with self._store.transaction():
                self._store.put_snapshot(self._search.snapshot())
                self._put_standing(_UNFINISHED)

        return self._schedule.next(refill, self._pending.values())

    def _hand_out(self, proposal: Proposal, purpose: Purpose) -> Request:
        problem, count = self.problem, proposal.samples or self.problem.max_samples
        if proposal.stream is None:
            lane = seeds.Lane.CONFIRM if purpose is Purpose.CONFIRM else seeds.Lane.FRESH
            seed = seeds.run_seed(self._seed, lane, self._issued[purpose])
        else:
            seed = seeds.run_seed(self._seed, seeds.Lane.COMMON, proposal.stream)
        inputs, values = problem.draw_inputs(seeds.input_rng(seed), count), problem.space.to_values(proposal.u)
        run = Run(
            id=len(self._finished) + len(self._pending),
            purpose=purpose,
            round=self._search.round,
            values=values,
            u=problem.space.from_values(values),
            samples=count,
            seed=seed,
            stream=proposal.stream,
            fidelity=proposal.fidelity,
            tag=proposal.tag,
            space=problem.space,
            sign=problem.sign,
            load=self._store.samples,
        )
        with self._store.transaction():
            self._store.add_run(run, inputs)
        self._pending[run.id] = run
        self._issued[purpose] += 1
        self._ledger.charge(run)
        self._schedule.note(run)
        if purpose is Purpose.SEARCH:
            self._search.hand_out(run)
        return Request(run.id, run.x, inputs, run.seed, run.fidelity)

    def _request(self, run: Run) -> Request:
        return Request(run.id, run.x, self._store.inputs(run.id), run.seed, run.fidelity)

    def _open_run(self, request: Request) -> Run:
        run = self._pending.get(request.id) if isinstance(request, Request) else None
        if run is None or run.seed != request.seed:
            raise StudyError("That is no open request of this study. Tell each request from ask() once.")
        return run

    def _admit(self, run: Run, outputs: Any) -> Samples:
        if self._row_shape is None:
            earlier = (data for other in self._finished if (data := other.data()) is not None)
            self._row_shape = next((data.outputs.shape[1:] for data in earlier), None)
        return admit(self.problem, self._store.inputs(run.id), outputs, self._row_shape)

    def _finish(self, run: Run, samples: Samples | None, message: str = "") -> None:
        run.status, run.message = Status.FAILED if samples is None else Status.OK, message
        if samples is not None:
            run.objective = float(self.problem.objective(samples.losses))
            run.error = standard_error(self.problem.objective, samples.losses)
            run.constraints = samples.constraints.mean(axis=0)
        try:
            with self._store.transaction():
                self._store.finish_run(run, samples, len(self._finished))
        except StudyError:
            run.status, run.objective = Status.PENDING, math.nan  # it can be told again once the disk has room
            raise
        del self._pending[run.id]
        self._account(run)
        if run.purpose is Purpose.SEARCH:
            self._search.observe([run])
        elif not self._pending:
            self._conclude()

    def _account(self, run: Run) -> None:
        self._finished.append(run)
        self._ledger.settle(run)
        self._evidence.add(run)

    def _put_standing(self, stop: Stop) -> None:
        result = self._result(stop, with_history=False)
        values = self.problem.space.parse(result.x).tolist()
        self._store.put("standing", {**result.to_dict(), "values": values})

    def _result(self, stop: Stop, *, with_history: bool = True) -> Result:
        verdict, ledger = Verdict.of(self.problem, self._search, self._evidence, stop), self._ledger
        return Result(
            x=self.problem.space.present(verdict.values),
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
            method=self._search.name,
            stop_reason=stop.reason,
            advice=verdict.advice,
            history=History(self._finished if with_history else ()),
        )
