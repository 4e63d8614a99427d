"""One of several goals that pull against each other."""

import math
from dataclasses import KW_ONLY, dataclass

from simwise.checks import check_call, is_number
from simwise.core.response import PerSample, Response, Role
from simwise.core.statistics import Statistic, as_statistic, lower_is_better
from simwise.errors import ProblemError
from simwise.types import State


@dataclass(frozen=True)
class Objective:
    """`function` is `(outputs, inputs) -> (n,)`. A design whose statistic is beyond `worst` is of no interest."""

    function: PerSample
    statistic: str | Statistic = "mean"
    _: KW_ONLY
    maximize: bool = False
    worst: float | None = None

    def __post_init__(self) -> None:
        check_call("An objective's function", self.function, "outputs, inputs")
        if self.worst is not None and not (is_number(self.worst) and math.isfinite(self.worst)):
            raise ProblemError(f"An objective's worst must be a finite number or None, not {self.worst!r}.")
        object.__setattr__(self, "statistic", as_statistic(self.statistic))
        object.__setattr__(self, "maximize", bool(self.maximize))
        object.__setattr__(self, "worst", None if self.worst is None else float(self.worst))

    def response(self, name: str) -> Response:
        sign, statistic = -1.0 if self.maximize else 1.0, lower_is_better(as_statistic(self.statistic), self.maximize)
        worst = math.inf if self.worst is None else sign * self.worst
        return Response(name, Role.OBJECTIVE, self.function, statistic, sign, worst=worst)

    def describe(self) -> State:
        return {"statistic": str(self.statistic), "maximize": self.maximize, "worst": self.worst}
