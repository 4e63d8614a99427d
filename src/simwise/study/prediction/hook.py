"""What `Result.predict` calls. It is light: the models load, and are fitted, at the first prediction."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from simwise.core.prediction import Prediction
from simwise.core.problem import Job, Problem
from simwise.core.response import Response, Responses, Role
from simwise.core.result import Result
from simwise.core.statistics import as_statistic, lower_is_better
from simwise.types import Point, State

if TYPE_CHECKING:
    from simwise.study.prediction.model import StudyModel


class PredictionHook:
    """It holds no function of the user's, so that a result pickles."""

    def __init__(self, responses: Responses, scenarios: bool) -> None:
        self._responses, self._scenarios = responses, scenarios
        self._fitted: tuple[Any, Any, StudyModel] | None = None

    @classmethod
    def of_problem(cls, problem: Problem) -> "PredictionHook":
        def bare(responses: tuple[Response, ...]) -> tuple[Response, ...]:
            return tuple(replace(response, function=None, residuals=None) for response in responses)

        whole = problem.responses
        return cls(Responses(bare(whole.objectives), bare(whole.constraints)), not problem.rows_are_random)

    @classmethod
    def of_description(cls, problem: State) -> "PredictionHook":
        """From what a study file says of its problem."""
        is_fit, objectives, constraints = problem["job"] == Job.FIT, [], []
        for name, goal in (problem["objectives"] or {"misfit" if is_fit else "loss": problem}).items():
            statistic = lower_is_better(as_statistic(goal["statistic"]), goal["maximize"])
            role, sign = Role.MISFIT if is_fit else Role.OBJECTIVE, -1.0 if goal["maximize"] else 1.0
            objectives.append(Response(name, role, None, statistic, sign))
        for name in (f"constraints[{index}]" for index in range(problem["constraints"])):
            role = Role.EQUALITY if name in problem["equalities"] else Role.LIMIT
            constraints.append(Response(name, role, None, tolerance=problem["equalities"].get(name, 0.0)))
        return cls(Responses(tuple(objectives), tuple(constraints)), problem["scenarios"])

    def __call__(self, result: Result, x: Point) -> Prediction:
        return self.model(result).predict(x)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_fitted": None}

    def model(self, result: Result) -> "StudyModel":
        from simwise.study.prediction.model import StudyModel

        if self._fitted is None or self._fitted[0] is not result.history or self._fitted[1] is not result.problem:
            self._fitted = result.history, result.problem, StudyModel(result, self._responses, self._scenarios)
        return self._fitted[2]
