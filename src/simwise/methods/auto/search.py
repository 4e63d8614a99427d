"""The default method's loop: probe, step, redraw the common inputs, change level, restart, stop."""

from collections.abc import Sequence

import numpy as np

from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.core.types import Array, State
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.landscape import Landscape
from simwise.methods.auto.levels import CHECK, Levels, cheapest_above
from simwise.methods.auto.mean_model import FEW_SAMPLES
from simwise.methods.auto.planner import Planner
from simwise.methods.auto.region import FIRST, SMALLEST_RADIUS, Region
from simwise.methods.auto.restarts import Restarts, better
from simwise.methods.auto.state import Hints, Memory
from simwise.methods.auto.step import Step
from simwise.methods.protocol import Context, Recommendation

__all__ = ["AutoSearch", "Hints"]

RADIUS = 0.15
RADIUS_POWER = 0.25
PATIENCE = 1.0
_FIRST_SAMPLE_SHARE = 0.02
_SAMPLE_GROWTH = 4
_QUIET_STEPS = 3
_FLAT_RUNS = 30
_FEW_EVENTS = 8


class AutoSearch:
    def __init__(self, context: Context, parts: frozenset[str], hints: Hints | None = None) -> None:
        problem = context.problem
        self._context, self._parts, self._hints = context, parts, hints or Hints()
        self._space, self._archive = problem.space, Archive(context)
        self._start = problem.space.start if self._hints.start is None else self._hints.start
        self._wide_radius = RADIUS * self._space.dim**RADIUS_POWER
        self._patience = round(PATIENCE * (6 + self._space.dim))
        samples = self._hints.samples or max(problem.max_samples * _FIRST_SAMPLE_SHARE, problem.run_cost)
        memory = Memory(
            radius=self._hints.radius or self._wide_radius,
            penalties=np.full(len(problem.constraints), np.inf),
            samples=int(np.clip(samples, problem.min_samples, problem.max_samples)),
            level=cheapest_above(context, 0.0),
            trust=[0.1] * (1 + len(problem.constraints)),
        )
        self._assemble(memory)

    def snapshot(self) -> State:
        return vars(self._memory)

    def restore(self, state: State) -> None:
        self._archive.catch_up()
        self._assemble(Memory(**state))

    def observe(self, runs: Sequence[Run]) -> None:
        self._archive.catch_up()
        self._answer = None
        if self._memory.level != TRUE and len(runs) == 1 and runs[0].tag == CHECK:
            if not self._levels.take_check(len(self._archive.ok) - 1):
                self._leave_level()
        else:
            self._region.update(len(runs))

    def recommend(self) -> Recommendation:
        if self._answer is None:
            landscape, champion, memory = self._region.landscape, self._restarts.champion, self._memory
            answer = champion or Recommendation(self._start)
            if landscape is not None:
                found = self._planner.answer(landscape)
                answer = found if champion is None or (found.feasible and better(found, champion)) else champion
            if memory.level != TRUE:
                # A cheap level's values are not the true ones, and its designs are good only once a check says so.
                checked = None if memory.level in memory.helpful_levels else self._levels.best_check()
                answer = Recommendation(answer.u if checked is None else self._archive.points[checked])
            self._answer = answer
        return self._answer

    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        memory, landscape, planner = self._memory, self._region.landscape, self._planner
        if memory.level != TRUE and (design := self._levels.due_check(spent=False)) is not None:
            return self._check(design)
        if landscape is None:
            return self._open()
        last_one = self._context.deterministic and self._space.size - 1 <= len(np.unique(planner.taken(), axis=0))
        if last_one or (memory.stall and self._restarts.has_returned(landscape.centre, landscape.levels[0])):
            return self._end_descent(landscape, "exact")
        if self._has_worn_out_its_samples(landscape):
            return self._redraw(landscape)
        if not np.ptp(landscape.values, axis=0).any():
            if memory.stall > (_FLAT_RUNS if memory.level == TRUE else 3) or len(planner.taken()) >= self._space.size:
                return self._end_descent(landscape, "flat")
            if not landscape.surfaces[0].scale:
                return self._run(planner.probe(landscape.centre, memory.radius), "probe")
        if len(landscape.rows) <= FIRST and len(planner.taken()) < self._space.size:
            return self._run(planner.probe(landscape.centre, memory.radius), "probe")
        if memory.stall and (option := planner.untried_option(landscape)) is not None:
            return self._run(option, "probe")
        margins = self._region.margins()[1:]
        doubtful = memory.doubts >= 2 or (memory.stall > 2 and np.any(margins > 0.1 * np.abs(landscape.levels[1:])))
        if doubtful and self._should_repeat():
            return self._repeat(landscape)
        can_grow = memory.samples < self._context.problem.max_samples
        short_streams = can_grow or (memory.samples < FEW_SAMPLES and memory.stream > 0)
        if memory.stall >= self._patience * (1 if short_streams or memory.level != TRUE else 2):
            if memory.level != TRUE or not self._context.deterministic or memory.stall >= 4 * self._patience:
                return self._settle(landscape)
        step = planner.step(landscape)
        if step is None or self._is_quiet(landscape, step):
            return self._settle(landscape)
        if np.linalg.norm((planner.taken() - step.u) @ landscape.shape, axis=1).min(initial=1) < 1e-3 * memory.radius:
            memory.radius *= 1.0 if self._context.pending else 0.5
            return self._run(planner.probe(landscape.centre, memory.radius), "probe")
        return self._run(step.u, "step")

    def _assemble(self, memory: Memory) -> None:
        context, archive = self._context, self._archive
        self._memory, self._region = memory, Region(context, archive, memory, self._parts, self._hints)
        self._planner = Planner(context, archive, memory, self._region, self._parts)
        self._restarts, self._levels = Restarts(context, archive, memory), Levels(context, archive, memory, self._region)
        self._answer: Recommendation | None = None

    def _open(self) -> Sequence[Proposal] | Stop:
        """No run of this descent has succeeded yet."""
        memory, taken = self._memory, self._planner.taken()
        failures = int(np.sum(~self._archive.ok[memory.first_row :] & (self._archive.levels[memory.first_row :] == memory.level)))
        if memory.champion is not None:
            if self._context.pending and not failures:
                return []
            return self._restart()
        if memory.level != TRUE and failures >= 3:
            self._leave_level()
            return self.propose(1)
        best = self._levels.best_check()
        start = self._space.snap(self._start) if best is None else self._archive.points[best]
        if not failures and not np.any(np.all(taken == start, axis=1)) and not self._context.pending:
            return self._run(start, "start")
        return self._run(self._planner.probe(start, memory.radius * 1.3 ** min(failures, 12)), "probe")

    def _is_quiet(self, landscape: Landscape, step: Step) -> bool:
        """Reprice the constraints by the step's multipliers, and say whether steps have stopped promising gains."""
        memory, count = self._memory, len(self._memory.penalties)
        if count:
            spreads = np.ptp(landscape.values, axis=0)
            earlier = np.where(np.isfinite(memory.penalties), memory.penalties, 0.0)
            floor = 0.3 * (spreads[0] or 1.0) / np.where(spreads[1:] > 0, spreads[1:], np.inf)
            memory.penalties = np.max([2 * step.multipliers[:count], 0.5 * earlier, floor], axis=0)
        here, there = landscape.levels + self._region.margins(), np.r_[landscape.levels[0] + step.objective, step.limits[:count]]
        promise = self._region.merits(here) - self._region.merits(there)
        memory.quiet = memory.quiet + 1 if promise <= self._region.negligible() else 0
        return (memory.quiet >= _QUIET_STEPS and memory.stall > 0) or memory.radius <= SMALLEST_RADIUS

    def _should_repeat(self) -> bool:
        return self._context.deterministic is None and not self._memory.repeated and self._memory.level == TRUE

    def _repeat(self, landscape: Landscape) -> list[Proposal]:
        """Only the same design under a new seed tells noise from roughness, when a run has no samples that differ."""
        self._memory.repeated = True
        return [Proposal(landscape.centre, self._archive.runs[landscape.centre_row].samples, tag="repeat")]

    def _settle(self, landscape: Landscape) -> Sequence[Proposal] | Stop:
        """The search on these common inputs has nothing more to give."""
        memory, most = self._memory, self._context.problem.max_samples
        if self._context.pending:
            return []
        if self._should_repeat():
            return self._repeat(landscape)
        noisy, behind = self._context.deterministic is False, self._is_behind(landscape)
        idle_limit = 12 if memory.samples < FEW_SAMPLES else 2
        worth_it = memory.samples < most or (memory.level == TRUE and memory.idle_redraws < idle_limit)
        if not noisy or behind or not worth_it:
            return self._end_descent(landscape, "noise" if noisy else "exact")
        memory.idle_redraws += memory.samples == most
        return self._redraw(landscape)

    def _redraw(self, landscape: Landscape) -> list[Proposal]:
        memory = self._memory
        memory.stream += 1
        memory.stall = memory.quiet = 0
        if self._context.deterministic is False:
            # Larger runs are of no use unless the budget has room for enough of them to fit a model and descend.
            affordable = self._context.samples_left / (2 * self._patience) - self._context.problem.run_cost
            most = max(memory.samples, min(affordable, self._context.problem.max_samples))
            memory.samples = int(min(_SAMPLE_GROWTH * memory.samples, most))
            memory.radius = max(memory.radius, float(np.sqrt(memory.radius * self._wide_radius)))
        return self._run(landscape.centre, "redraw")

    def _has_worn_out_its_samples(self, landscape: Landscape) -> bool:
        """Whether only a handful of rare events still carry the loss. Steering those few away would gain nothing."""
        memory, data = self._memory, self._archive.runs[landscape.centre_row].data()
        fresh_enough = self._archive.runs[-1].stream != memory.stream or len(memory.paired) < 4
        if data is None or fresh_enough or memory.samples < 4 * _FEW_EVENTS or not np.ptp(landscape.values[:, 0]):
            return False
        usual = np.median(data.losses)
        rare = np.count_nonzero(data.losses != usual) < _FEW_EVENTS and data.losses.min() == usual
        was_noisy = any(run.error > 0 for run in self._archive.select(memory.paired))
        return bool(rare and was_noisy and not any(run.tag == "redraw" for run in self._context.pending.values()))

    def _is_behind(self, landscape: Landscape) -> bool:
        """Whether an earlier descent did so much better that refining this one is pointless."""
        champion, error = self._restarts.champion, landscape.sample_noise[0] / np.sqrt(self._memory.samples)
        return champion is not None and landscape.levels[0] > champion.objective - error

    def _end_descent(self, landscape: Landscape, ending: str) -> Sequence[Proposal] | Stop:
        if self._context.pending:
            return []
        if self._memory.level != TRUE:
            if (design := self._levels.due_check(spent=True)) is not None:
                return self._check(design)
            self._leave_level()
            return self.propose(1)
        self._restarts.close_descent(self._planner.answer(landscape), self._region.negligible(), ending)
        return self._restart()

    def _restart(self) -> Sequence[Proposal] | Stop:
        memory, self._answer = self._memory, None
        memory.disappointment += self._region.landscape is None  # the last new start failed to run
        memory.first_row = len(self._archive.ok)
        self._region.reset(self._wide_radius)
        opening = self._restarts.opening() if "restarts" in self._parts and memory.ending != "flat" else None
        return self._restarts.verdict() if opening is None else self._run(opening, "restart")

    def _leave_level(self) -> None:
        memory, self._answer = self._memory, None
        helped = memory.level in memory.helpful_levels
        memory.level, memory.checks, memory.unchecked_cost = cheapest_above(self._context, self._levels.cost), [], 0.0
        if not helped:
            memory.hyper.clear()
        memory.first_value = None
        self._region.reset(max(memory.radius, 0.3 * self._wide_radius) if helped else self._wide_radius)
        self._region.update(len(self._archive.ok))

    def _check(self, design: Array) -> list[Proposal]:
        return [Proposal(design, self._memory.samples, None, self._memory.stream, CHECK)]

    def _run(self, design: Array, tag: str) -> list[Proposal]:
        memory = self._memory
        if memory.level != TRUE:
            memory.unchecked_cost += self._levels.cost
        stream = memory.stream if "common-numbers" in self._parts else None
        return [Proposal(design, memory.samples, None if memory.level == TRUE else memory.level, stream, tag)]
