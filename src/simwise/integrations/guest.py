"""A study inside another tool's loop, where the host decides when a point is due and when to stop."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simwise.core.parameters import Parameter
from simwise.core.run import Request
from simwise.integrations.rows import as_outputs, row_problem
from simwise.methods.protocol import Settings
from simwise.study.earlier import EarlierRun
from simwise.study.engine import Engine
from simwise.types import Array, Point

_CANDIDATES = 64
_LEAST_REACH = 1e-3
_FIRST_REACH = 0.25
_SAME_DESIGN = 1e-6  # a host may store designs in single precision


@dataclass(eq=False)
class Ticket:
    """A point that the host has been given. Without a request, the method did not ask for it."""

    x: Point
    request: Request | None = None
    returned: bool = False


class Guest:
    """It always has a point to give, and spends none on confirming the answer, which no host would report."""

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        constraints: int,
        maximize: Sequence[bool],
        method: str | Settings,
        seed: int,
    ) -> None:
        """`maximize` has an entry for each objective."""
        problem = row_problem(None, maximize, constraints, parameters=parameters)
        self._study, self._space = Engine(problem, method, seed, checks=False), problem.space
        self._objectives = len(maximize)
        self._rng = np.random.default_rng(seed)
        self._tried: list[Array] = []
        self._returned: deque[Ticket] = deque()

    def suggest(self, slots: int = 1) -> Ticket:
        if self._returned:
            return self._returned.popleft()
        if request := self._study.poll(slots, conclude=False):
            ticket = Ticket(request.x, request)
        else:
            ticket = Ticket(self._space.decode(self._spare_point(self._study.is_waiting(slots))))
        self._tried.append(self._space.encode(ticket.x))
        return ticket

    def settle(self, ticket: Ticket, row: Sequence[float], x: Point = None) -> None:
        """`row` holds each objective and then each constraint. A number that is not finite makes a failed run.

        `x` is what was really run, if that differs.
        """
        if ticket.request is None:
            self._study.add_earlier([self._earlier(x or ticket.x, row)])
        elif not np.isfinite(row).all():
            self._study.fail(ticket.request.id, "The evaluation gave no finite value.", x)
        else:
            self._study.tell(ticket.request.id, as_outputs(row), x)

    def take_back(self, ticket: Ticket) -> None:
        """The host ran something else. The point gets one more chance, and then counts as one that cannot be run."""
        if ticket.returned:
            self.settle(ticket, [math.nan])
        elif ticket.request is not None:
            ticket.returned = True
            self._returned.append(ticket)

    def learn(self, evaluations: Sequence[tuple[Point, Sequence[float]]]) -> None:
        """Evaluations that the host chose."""
        if len(evaluations) == 1 and not self._tried and self.same(evaluations[0][0], self.recommendation()):
            # The method is likely to ask for the start first. Answer with this, rather than have it run twice.
            ticket = self.suggest()
            if self.same(ticket.x, evaluations[0][0]):
                return self.settle(ticket, evaluations[0][1])
            self._returned.append(ticket)
        self._study.add_earlier([self._earlier(x, row) for x, row in evaluations])
        self._tried.extend(self._space.encode(x) for x, _ in evaluations)

    def recommendation(self) -> Point:
        """No run confirms it, so if the run nearest to it broke a constraint, the nearest sound run takes its place."""
        x, runs = self._study.progress().x, [run for run in self._study.finished if run.ok]
        if not self._study.problem.constraints or not runs:
            return x
        points = np.array([run.u for run in runs])
        distances = np.linalg.norm(points - self._space.encode(x), axis=1)
        sound = np.array([np.all(run.constraints <= 0) for run in runs]) & self._space.contains(points)
        if sound[np.argmin(distances)] or not sound.any():
            return x
        return runs[np.argmin(np.where(sound, distances, np.inf))].x

    def same(self, first: Point, second: Point) -> bool:
        return bool(np.abs(self._space.encode(first) - self._space.encode(second)).max() < _SAME_DESIGN)

    def _earlier(self, x: Point, row: Sequence[float]) -> EarlierRun:
        return EarlierRun(x, value=row[0], further=row[1 : self._objectives], constraints=row[self._objectives :])

    def _spare_point(self, waiting: bool) -> Array:
        """The least covered of some candidates: near the best while the method waits, anywhere once it has ended."""
        space, tried = self._space, np.array(self._tried).reshape(-1, self._space.dim)
        candidates = space.snap(self._rng.random((_CANDIDATES, space.dim)))
        if waiting:
            centre = space.encode(self.recommendation())
            reach = float(np.median(np.linalg.norm(tried[-2 * space.dim :] - centre, axis=1))) or _FIRST_REACH
            moves = self._rng.normal(size=candidates.shape)
            moves *= max(reach, _LEAST_REACH) / np.linalg.norm(moves, axis=1, keepdims=True)
            near = np.vstack([space.snap(centre + moves), space.neighbours(centre)[:_CANDIDATES]])
            candidates = near if _gaps(near, tried).any() else candidates
        return candidates[np.argmax(_gaps(candidates, tried))]


def _gaps(candidates: Array, tried: Array) -> Array:
    return np.array([np.linalg.norm(tried - candidate, axis=1).min(initial=np.inf) for candidate in candidates])
