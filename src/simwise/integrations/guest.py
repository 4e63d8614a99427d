"""A study inside another tool's loop, where the host decides when a point is due and when to stop."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simwise.core.parameters import Parameter
from simwise.core.run import Purpose, Request
from simwise.integrations.rows import row_problem
from simwise.methods.protocol import Settings
from simwise.study.importing.earlier import EarlierRun
from simwise.study.study import Study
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
        self, parameters: Mapping[str, Parameter], constraints: int, maximize: bool, method: str | Settings, seed: int
    ) -> None:
        problem = row_problem(_run_by_the_host, constraints, parameters=parameters, maximize=maximize)
        self._study, self._space = Study(problem, method, seed), problem.space
        self._rng = np.random.default_rng(seed)
        self._tried: list[Array] = []
        self._returned: deque[Ticket] = deque()

    def suggest(self, slots: int = 1) -> Ticket:
        if self._returned:
            return self._returned.popleft()
        step = self._study._next(slots)
        if isinstance(step, tuple) and step[1] is Purpose.SEARCH and (request := self._study._poll(slots)):
            ticket = Ticket(request.x, request)
        else:
            ticket = Ticket(self._space.decode(self._spare_point(waiting=step is None)))
        self._tried.append(self._space.encode(ticket.x))
        return ticket

    def settle(self, ticket: Ticket, row: Sequence[float]) -> None:
        """`row` holds the objective and then each constraint. A number that is not finite makes a failed run."""
        if ticket.request is None:
            self._study._import([_earlier(ticket.x, row)])
        elif not np.isfinite(row).all():
            self._study.fail(ticket.request, "The evaluation gave no finite value.")
        else:
            self._study.tell(ticket.request, [row] if len(row) > 1 else row)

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
        self._study._import([_earlier(x, row) for x, row in evaluations])
        self._tried.extend(self._space.encode(x) for x, _ in evaluations)

    def recommendation(self) -> Point:
        return self._study._progress().x

    def same(self, first: Point, second: Point) -> bool:
        return bool(np.abs(self._space.encode(first) - self._space.encode(second)).max() < _SAME_DESIGN)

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


def _earlier(x: Point, row: Sequence[float]) -> EarlierRun:
    return EarlierRun(x, value=row[0], constraints=row[1:])


def _run_by_the_host(x: Point) -> float:
    raise NotImplementedError("The host evaluates every point.")
