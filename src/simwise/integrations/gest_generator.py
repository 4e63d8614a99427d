"""simwise as a generator of the gest-api standard, which libEnsemble, Xopt and Optimas drive."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gest_api import Generator
from gest_api import vocs as standard

from simwise.checks import is_number, whole_number
from simwise.core.parameters import Choice, Integer, Parameter, Real
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.integrations.guest import Guest, Ticket
from simwise.io.arrays import real_numbers
from simwise.methods.protocol import Settings


class GestGenerator(Generator):
    """One to four objectives, any constraints, and continuous or discrete variables.

    A variable's `default_value` is its start. A result with a missing or non-finite objective or constraint is a
    failed run. Results that the generator did not suggest inform it too.

    Args:
        method: a name, or a settings object from `simwise.methods`.
        batch_size: how many points `suggest()` gives when it is not told.
    """

    returns_id = True

    def __init__(
        self, vocs: standard.VOCS, *, method: str | Settings = "auto", seed: int = 0, batch_size: int = 1
    ) -> None:
        super().__init__(vocs)
        self.vocs, self._batch_size = vocs, whole_number("batch_size", batch_size, 1)
        self._options = {
            name: _ordered(variable.values)
            for name, variable in vocs.variables.items()
            if isinstance(variable, standard.DiscreteVariable)
        }
        self._space = Space({name: self._parameter(name, variable) for name, variable in vocs.variables.items()})
        self._limits = [(name, *side) for name, constraint in vocs.constraints.items() for side in _sides(constraint)]
        maximize = [isinstance(goal, standard.MaximizeObjective) for goal in vocs.objectives.values()]
        self._guest = Guest(self._space.parameters, len(self._limits), maximize, method, seed)
        self._tickets: dict[int, Ticket] = {}
        self._issued = 0

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        count = self._batch_size if num_points is None else whole_number("num_points", num_points, 0)
        points = []
        for slots in range(count, 0, -1):
            ticket = self._tickets[self._issued] = self._guest.suggest(slots)
            points.append({**self._point(ticket.x), "_id": self._issued})
            self._issued += 1
        return points

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """All or none: an error leaves the generator as it was."""
        waiting, answered, foreign = dict(self._tickets), [], []
        for result in results:
            key, row = result.get("_id"), self._row(result)
            if key is None:
                x = self._design(result)
                key = next((key for key, ticket in waiting.items() if self._guest.same(ticket.x, x)), None)
            elif key not in waiting:
                raise ProblemError(f"The _id {key!r} is not one that awaits a result. Omit _id from outside points.")
            if key is None:
                foreign.append((x, row))
            else:
                ticket = waiting.pop(key)
                answered.append((ticket, row, self._design_run(ticket, result)))
        self._tickets = waiting
        for answer in answered:
            self._guest.settle(*answer)
        if foreign:
            self._guest.learn(foreign)

    def recommendation(self) -> dict[str, Any]:
        """The variables and constants that simwise expects to be best. With noise, the best result is the luckiest.

        With several objectives it is a balanced design of the trade-off.
        """
        return self._point(self._guest.recommendation())

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        if not isinstance(vocs, standard.VOCS):
            raise ProblemError(f"A generator needs a gest_api.vocs.VOCS, not {vocs!r}.")
        goals = list(vocs.objectives.values())
        if not goals or not all(isinstance(g, standard.MinimizeObjective | standard.MaximizeObjective) for g in goals):
            raise ProblemError("simwise needs at least one objective, and each must be MINIMIZE or MAXIMIZE.")
        for name, variable in vocs.variables.items():
            if isinstance(variable, standard.ContextualVariable):
                raise ProblemError(
                    f"simwise cannot condition on the contextual variable {name}. Make it an observable."
                )
        for name, field in {**vocs.variables, **vocs.objectives, **vocs.constraints}.items():
            if np.dtype(field.dtype).shape:
                raise ProblemError(f"{name} is an array, and simwise takes scalars. Name each element.")

    def _parameter(self, name: str, variable: Any) -> Parameter:
        """A discrete variable becomes an index: numbers keep their order, and other values have none."""
        start = variable.default_value
        try:
            if name in self._options:
                options = self._options[name]
                index = None if start is None else self._index(name, start)
                if all(map(is_number, options)):
                    return Integer(0, len(options) - 1, start=index)
                return Choice(range(len(options)), start=index)
            low, high = variable.domain
            if np.dtype(variable.dtype).kind in "iu":
                return Integer(math.ceil(low), math.floor(high), start=start)
            return Real(low, high, start=start)
        except ProblemError as error:
            raise ProblemError(f"Variable {name}: {error}") from None

    def _point(self, x: Mapping[str, Any]) -> dict[str, Any]:
        variables = {name: self._options[name][value] if name in self._options else value for name, value in x.items()}
        return {**variables, **{name: constant.value for name, constant in self.vocs.constants.items()}}

    def _design(self, result: Mapping[str, Any]) -> dict[str, Any]:
        x = {name: self._index(name, value) if name in self._options else value for name, value in result.items()}
        return self._space.present(self._space.parse(x))

    def _design_run(self, ticket: Ticket, result: Mapping[str, Any]) -> dict[str, Any] | None:
        """What the host says that it ran, if that is not what it was given."""
        stated = {name: result[name] for name in self._space.names if result.get(name) is not None}
        x = self._design(self._point(ticket.x) | stated)
        return None if self._guest.same(x, ticket.x) else x

    def _index(self, name: str, value: Any) -> int:
        if value not in self._options[name]:
            raise ProblemError(f"{name} is {value!r}, which is not one of {self._options[name]!r}.")
        return self._options[name].index(value)

    def _row(self, result: Mapping[str, Any]) -> list[float]:
        def number(name: str) -> float:
            try:
                return math.nan if result.get(name) is None else real_numbers(result[name], name).item()
            except ValueError:
                raise ProblemError(f"{name} must be one number, not {result[name]!r}.") from None

        limits = [sign * (number(name) - limit) for name, sign, limit in self._limits]
        return [*map(number, self.vocs.objectives), *limits]


def _ordered(values: set[Any]) -> list[Any]:
    """A set's own order differs between processes."""
    return sorted(values) if all(map(is_number, values)) else sorted(values, key=repr)


def _sides(constraint: Any) -> list[tuple[float, float]]:
    """Each (sign, limit) is met when `sign * (value - limit) <= 0`."""
    if isinstance(constraint, standard.BoundsConstraint):
        sides = [(-1.0, constraint.range[0]), (1.0, constraint.range[1])]
        return [side for side in sides if math.isfinite(side[1])]
    sign = 1.0 if isinstance(constraint, standard.LessThanConstraint) else -1.0
    return [(sign, math.nextafter(constraint.value, -sign * math.inf))]  # these two are strict
