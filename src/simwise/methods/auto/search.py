"""The default method's loop: probe, step, redraw the common inputs, change level, restart, stop."""

from collections.abc import Sequence

import numpy as np

from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.draws import REDRAW, Draws, first_samples
from simwise.methods.auto.landscape import Landscape
from simwise.methods.auto.levels import CHECK, Levels, cheapest_above
from simwise.methods.auto.planner import Planner
from simwise.methods.auto.region import SMALLEST_RADIUS, SURVEY, Region, wide_radius
from simwise.methods.auto.restarts import Restarts
from simwise.methods.auto.state import Hints, Memory
from simwise.methods.auto.survey import is_survey_due, survey
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State

__all__ = ["AutoSearch", "Hints"]

_QUIET_STEPS = 3
_FLAT_RUNS = 30

Plan = Sequence[Proposal] | Stop


class AutoSearch:
    def __init__(self, context: Context, parts: frozenset[str], hints: Hints | None = None) -> None:
        problem = context.problem
        self._context, self._parts, self._hints = context, parts, hints or Hints()
        self._space, self._archive = problem.space, Archive(context)
        self._start = problem.space.start if self._hints.start is None else self._hints.start
        self._answer: tuple[object, Recommendation] | None = None
        samples = self._hints.samples or first_samples(problem)
        memory = Memory(
            radius=self._hints.radius or wide_radius(self._space.dim),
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
        # Proposing may change these, and the answer must not depend on whether it was asked for before.
        memory = self._memory
        basis = memory.radius, memory.stall, memory.idle_redraws, self._context.confirming_samples
        if self._answer is None or self._answer[0] != basis:
            self._answer = basis, self._best()
        return self._answer[1]

    def propose(self, slots: int) -> Plan:
        memory, landscape = self._memory, self._region.landscape
        memory.in_flight = len(self._context.pending) + 1
        if memory.level != TRUE and (design := self._levels.due_check(spent=False)) is not None:
            return self._check(design)
        if landscape is None:
            return self._open()
        taken = len(np.unique(self._planner.taken(), axis=0)) if np.isfinite(self._space.size) else 0
        if self._context.deterministic and taken >= self._space.size - 1:  # the last is for the restarts to judge
            return self._end_descent(landscape, "exact")
        if memory.stall and self._has_returned(landscape, landscape.centre):
            return self._end_descent(landscape, "exact")
        if landscape.is_flat and (
            memory.stall > (_FLAT_RUNS if memory.level == TRUE else 3) or taken >= self._space.size
        ):
            return self._end_descent(landscape, "flat")
        if landscape.is_flat and not landscape.surfaces[0].scale:
            return self._run(self._planner.probe(landscape.centre, memory.radius), "probe")
        if memory.stall and (option := self._planner.untried_option(landscape)) is not None:
            return self._run(option, "probe")
        if self._draws.are_worn_out(landscape):
            return self._redraw(landscape)
        if self._draws.may_repeat and self._draws.noise_is_in_the_way(landscape):
            return self._repeat(landscape)
        return self._settle(landscape) if self._draws.have_stalled else self._step(landscape)

    def _assemble(self, memory: Memory) -> None:
        context, archive = self._context, self._archive
        self._memory, self._answer = memory, None
        self._region = Region(context, archive, memory, self._parts, self._hints)
        self._planner = Planner(context, archive, memory, self._region, self._parts)
        self._draws = Draws(context, archive, memory, self._region)
        self._levels = Levels(context, archive, memory, self._region)
        self._restarts = Restarts(context, archive, memory)

    def _best(self) -> Recommendation:
        landscape, champion, memory = self._region.landscape, self._restarts.champion, self._memory
        answer = champion or Recommendation(self._start)
        if landscape is not None:
            found = self._planner.answer(landscape)
            answer = found if self._restarts.is_beaten_by(found, landscape.own_noise) else answer
        if memory.level == TRUE:
            return answer
        # A cheap level's values are not the true ones, and its designs are good only once a check says so.
        checked = None if memory.level in memory.helpful_levels else self._levels.best_check()
        return Recommendation(answer.u if checked is None else self._archive.points[checked])

    def _step(self, landscape: Landscape) -> Plan:
        memory, planner = self._memory, self._planner
        step = planner.step(landscape)
        if step is None:
            return self._settle(landscape)
        self._region.reprice(step.multipliers)
        memory.quiet = memory.quiet + 1 if self._region.promise(step) <= self._region.negligible() else 0
        if (memory.quiet >= _QUIET_STEPS and memory.stall) or memory.radius <= SMALLEST_RADIUS:
            return self._settle(landscape)
        if self._has_returned(landscape, step.u):
            return self._end_descent(landscape, "exact", returned=True)
        if (
            np.linalg.norm((planner.taken() - step.u) @ landscape.shape, axis=1).min(initial=np.inf)
            < 1e-3 * memory.radius
        ):
            memory.radius *= 1.0 if self._context.pending else 0.5
            return self._run(planner.probe(landscape.centre, memory.radius), "probe")
        if "surveys" in self._parts and is_survey_due(self._context, landscape, step.objective, memory.stall):
            design = survey(self._context, landscape, memory.radius, planner.taken())
            if design is not None:
                return self._run(design, SURVEY)
        return self._run(step.u, "step")

    def _open(self) -> Plan:
        """No run of this descent has succeeded yet."""
        memory, taken = self._memory, self._planner.taken()
        since = slice(memory.first_row, None)
        failures = int(np.sum(~self._archive.ok[since] & (self._archive.levels[since] == memory.level)))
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

    def _repeat(self, landscape: Landscape) -> Plan:
        self._memory.repeated = True
        return [Proposal(landscape.centre, self._archive.runs[landscape.centre_row].samples, tag="repeat")]

    def _settle(self, landscape: Landscape) -> Plan:
        """The search on these common inputs has nothing more to give."""
        if self._context.pending:
            return []
        if self._draws.may_repeat:
            return self._repeat(landscape)
        noisy = self._context.deterministic is False
        if not noisy or self._is_behind(landscape) or not self._draws.are_worth_another(landscape):
            return self._end_descent(landscape, "noise" if noisy else "exact")
        self._memory.idle_redraws += self._memory.samples == self._context.problem.max_samples
        return self._redraw(landscape)

    def _redraw(self, landscape: Landscape) -> Plan:
        self._draws.redraw()
        return self._run(landscape.centre, REDRAW)

    def _has_returned(self, landscape: Landscape, design: Array) -> bool:
        return self._restarts.has_returned(design, float(self._region.merits(landscape.levels)))

    def _is_behind(self, landscape: Landscape) -> bool:
        """Whether an earlier descent did so much better that refining this one is pointless."""
        champion, error = self._restarts.champion, landscape.sample_noise[0] / np.sqrt(self._memory.samples)
        return champion is not None and landscape.levels[0] > champion.objective - error

    def _end_descent(self, landscape: Landscape, ending: str, returned: bool = False) -> Plan:
        if self._context.pending:
            return []
        if self._memory.level != TRUE:
            if (design := self._levels.due_check(spent=True)) is not None:
                return self._check(design)
            self._leave_level()
            return self.propose(1)
        self._restarts.close_descent(
            self._planner.answer(landscape), landscape.own_noise, self._region.negligible(), ending, returned
        )
        return self._restart()

    def _restart(self) -> Plan:
        memory, self._answer = self._memory, None
        memory.disappointment += self._region.landscape is None  # the last new start failed to run
        memory.first_row = len(self._archive.ok)
        self._region.reset(self._region.wide_radius)
        opening = self._restarts.opening() if "restarts" in self._parts and memory.ending != "flat" else None
        return self._restarts.verdict() if opening is None else self._run(opening, "restart")

    def _leave_level(self) -> None:
        memory, self._answer = self._memory, None
        helped = memory.level in memory.helpful_levels
        memory.level, memory.checks, memory.unchecked_cost = cheapest_above(self._context, self._levels.cost), [], 0.0
        if not helped:
            memory.hyper.clear()
        memory.first_value = None
        self._region.reset(max(memory.radius, 0.3 * self._region.wide_radius) if helped else self._region.wide_radius)
        self._region.update(len(self._archive.ok))

    def _check(self, design: Array) -> Plan:
        return [Proposal(design, self._memory.samples, None, self._memory.stream, CHECK)]

    def _run(self, design: Array, tag: str) -> Plan:
        memory = self._memory
        if memory.level != TRUE:
            memory.unchecked_cost += self._levels.cost
        stream = memory.stream if "common-numbers" in self._parts else None
        return [Proposal(design, memory.samples, None if memory.level == TRUE else memory.level, stream, tag)]
