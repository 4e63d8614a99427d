"""The loop: spread a few runs, then run what gains most, go on to the next stage when the front stalls, and stop."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.errors import ProblemError
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.front import hypervolume, tuning
from simwise.methods.auto.front.candidates import Box, Candidates
from simwise.methods.auto.front.ending import ending
from simwise.methods.auto.front.forecast import Forecast
from simwise.methods.auto.front.gain import Gain
from simwise.methods.auto.front.knowledge import Knowledge
from simwise.methods.auto.front.leaders import Standings, has_gained, shortfalls
from simwise.methods.auto.front.stages import REPEAT, Stage
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State

Plan = Sequence[Proposal] | Stop

_STEP = "step"
_SAME = 1e-6  # two designs that differ by less along every axis
_REMEMBERED = 2000


class FrontSearch:
    def __init__(self, context: Context) -> None:
        if context.prior is not None:
            raise ProblemError("A prior is trained on one objective, and this problem has several. Leave it out.")
        self._context, self._space, self._archive = context, context.problem.space, Archive(context)
        self._domain, self._knowledge = context.problem.domain, Knowledge(context, self._archive)
        self._stage = Stage.first(context)
        self._mark = self._knowledge.leaders
        """The front at its last significant gain."""
        self._stall = 0.0
        """Successful steps since then. Those that ran side by side could not learn of each other, and count less."""
        self._has_begun = self._repeated = False
        self._reach = tuning.REACH

    def propose(self, slots: int) -> Plan:
        context, knowledge = self._context, self._knowledge
        if not self._has_begun:  # only now does the context know the budget
            self._stage, self._has_begun = Stage.first(context), True
        if self._stage.has_had_its_share(context) or self._stall >= self._patience:
            return self._end_stage()
        if self._must_tell_noise_from_roughness():
            return self._repeat()
        taken = self._taken()
        if not len(taken) and self._stage.first_row and len(knowledge.leaders) and self._stage.level != self._level:
            return [self._stage.proposal(self.recommend().u, "check")]
        if knowledge.forecast is None or self._archive.ok.sum() < tuning.OPENING_RUNS or not len(knowledge.leaders):
            ranked, tag = self._spread_out(), "probe" if context.runs or context.pending else "start"
        else:
            ranked, tag = self._by_gain(knowledge.forecast), _STEP
        for design in chain(ranked, self._any_designs()):
            if not np.any(np.abs(taken - design).max(axis=1) < _SAME):
                return [self._stage.proposal(design, tag)]
        return self._end_stage()

    def observe(self, runs: Sequence[Run]) -> None:
        self._archive.catch_up()
        knowledge = self._knowledge
        if not self._has_begun:
            self._stage = Stage.first(self._context)
        is_step = len(runs) == 1 and runs[0].tag == _STEP
        as_predicted = is_step and knowledge.is_borne_out_by(runs[0])
        length = np.linalg.norm(self._archive.points[knowledge.leaders.rows] - runs[0].u, axis=1).min(initial=np.inf)
        knowledge.learn(runs, self._stage.level)
        if is_step:
            if not (as_predicted and len(self._archive.ok) - 1 in self.front()[1].rows):
                self._reach = max(self._reach / tuning.REACH_GROWTH**2, tuning.REACH)
            elif 2 * length > self._reach:  # a short step says nothing about long ones
                self._reach *= tuning.REACH_GROWTH
        mark = self._mark[np.isin(self._archive.levels[self._mark.rows], [self._stage.level, TRUE])]
        mark = mark.updated(knowledge.estimates[np.isin(knowledge.estimates.rows, mark.rows)])
        self._mark = mark.leaders(knowledge.worst, knowledge.spread)
        if len(knowledge.leaders) and has_gained(self._mark, knowledge.leaders, knowledge.worst, knowledge.spread):
            self._mark, self._stall, self._stage = knowledge.leaders, 0.0, replace(self._stage, fruitful=True)
        elif is_step and runs[0].ok:
            self._stall += (1 + len(self._context.pending)) ** -0.5

    def recommend(self) -> Recommendation:
        designs, leaders = self.front()
        if not len(leaders):
            return Recommendation(self._domain.anchor)
        row = hypervolume.balanced(leaders.objectives)
        estimate = float(leaders.objectives[row, 0]) if self._level == TRUE else np.nan
        return Recommendation(designs[row], estimate, leaders.feasible)

    def front(self) -> tuple[Array, Standings]:
        """The designs of the front within `worst`, and their estimates. If there are none, the one that is nearest."""
        leaders = self._knowledge.leaders
        shortfall = shortfalls(leaders.objectives, self._knowledge.worst, self._knowledge.spread)
        leaders = leaders[shortfall <= max(shortfall.min(initial=np.inf), 0)]
        return self._archive.points[leaders.rows], leaders

    def snapshot(self) -> State:
        return {
            "knowledge": self._knowledge.snapshot(),
            "stage": vars(self._stage),
            "mark": vars(self._mark),
            "stall": self._stall,
            "reach": self._reach,
            "has_begun": self._has_begun,
            "repeated": self._repeated,
        }

    def restore(self, state: State) -> None:
        self._archive.catch_up()
        self._knowledge.restore(state["knowledge"])
        self._stage, self._mark = Stage(**state["stage"]), Standings(**state["mark"])
        self._stall, self._reach = state["stall"], state["reach"]
        self._has_begun, self._repeated = state["has_begun"], state["repeated"]

    @property
    def _level(self) -> int:
        """That of the runs in the front."""
        return int(self._archive.levels[self._knowledge.leaders.rows].max(initial=TRUE))

    @property
    def _patience(self) -> int:
        noisy = self._context.deterministic is False and not self._stage.shares_numbers
        patience = tuning.PATIENCE + tuning.PATIENCE_A_DIMENSION * self._space.dim
        return patience * (tuning.NOISY_PATIENCE if noisy else 1)

    def _by_gain(self, forecast: Forecast) -> Array:
        context, knowledge = self._context, self._knowledge
        bold = 2 * self._stall >= self._patience and (len(context.runs) + len(context.pending)) % 2
        gain = Gain(self._archive, knowledge, forecast, self._reach, bool(bold))
        box, rows = knowledge.box, np.r_[knowledge.leaders.rows, knowledge.estimates.rows[-tuning.PARENTS :]]
        parents = np.clip(self._archive.points[rows], box.lower, box.upper)
        return Candidates(self._domain, context.rng, box, gain).ranked(parents, gain.effort)

    def _spread_out(self) -> Array:
        """The start, and then designs around it that are far from all runs. Each failure widens the reach."""
        context, space, start = self._context, self._space, self._domain.anchor
        earlier = np.r_[self._archive.points[-_REMEMBERED:], self._archive.pending()]
        if not len(earlier):
            return start[None]
        reach = tuning.OPENING_REACH * (1 + np.sum(~self._archive.ok) / tuning.OPENING_RUNS)
        box = Box(np.maximum(start - reach, space.lower), np.minimum(start + reach, space.upper))
        designs = np.array([self._domain.nearest(design) for design in box.draw(context.rng, tuning.PARENTS)])
        distances = np.linalg.norm(designs[:, None] - earlier, axis=2).min(axis=1)
        return designs[np.argsort(-distances, kind="stable")]

    def _any_designs(self) -> Iterator[Array]:
        """For when every design that was wanted has been run."""
        if self._space.size <= _REMEMBERED:
            yield from filter(self._domain.allows, self._space.from_values(self._space.every_design()))
        else:
            yield from self._domain.draw(self._context.rng, tuning.CANDIDATES)

    def _taken(self) -> Array:
        runs, deterministic = self._context.runs[-_REMEMBERED:], self._context.deterministic
        designs = [run.u for run in runs if self._stage.would_repeat(run, deterministic)]
        return np.r_[np.reshape(designs, (-1, self._space.dim)), self._archive.pending()]

    def _must_tell_noise_from_roughness(self) -> bool:
        """Only the same design under a new seed can, when no run has samples that differ."""
        errors = self._knowledge.leaders.errors
        return (
            self._may_repeat
            and len(self._context.runs) >= self._patience
            and (3 * self._stall >= self._patience or bool(np.any(errors > tuning.LOUD * self._knowledge.spread)))
        )

    @property
    def _may_repeat(self) -> bool:
        unknown = self._context.deterministic is None and not self._repeated
        return unknown and len(self._knowledge.leaders) > 0 and self._stage.level == self._level == TRUE

    def _repeat(self) -> Plan:
        self._repeated = True
        return [Proposal(self.recommend().u, self._stage.samples, tag=REPEAT)]

    def _end_stage(self) -> Plan:
        if self._context.pending:
            return []
        if self._may_repeat:
            return self._repeat()
        if (following := self._stage.following(self._context)) is None:
            stalled, noisy = self._stall >= self._patience, self._context.deterministic is False
            return ending(self._archive, self.front()[1], stalled, noisy)
        self._stage, self._stall = following, 0.0
        return self.propose(1)
