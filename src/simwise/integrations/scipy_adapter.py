"""simwise as a method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from simwise.checks import whole_number
from simwise.core.domain import NothingAllowedError
from simwise.core.equal import DEFAULT_OUTPUT_TOLERANCE
from simwise.core.problem import Problem
from simwise.core.result import Progress, Result, StopReason
from simwise.errors import OutputError, ProblemError, SimulationError
from simwise.integrations.fingerprint import described
from simwise.integrations.rows import as_outputs, row_problem
from simwise.integrations.scipy_constraints import Constraints, read_bounds
from simwise.io.sqlite import is_sqlite
from simwise.study.minimize import minimize
from simwise.study.record import read_study
from simwise.study.storage.database import study_path
from simwise.types import Array

_PASSED_ON = ("method", "seed", "max_time", "target", "study", "prior")
_UNUSED = ("jac", "hess", "hessp", "tol")
_STATUS = {
    **dict.fromkeys((StopReason.CONVERGED, StopReason.TARGET, StopReason.EXHAUSTED), 0),
    **dict.fromkeys((StopReason.MAX_RUNS, StopReason.MAX_TIME), 1),
    StopReason.CALLBACK: 99,  # as in SciPy's own methods
}
_FAILED = 2
_ROUGH_TOLERANCE = 1e-6


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxfev: int | None = None,
    maxiter: int | None = None,
    expensive_constraints: bool = False,
    catol: float | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """`scipy.optimize.minimize(fun, x0, method=scipy_method, options={"maxfev": 100})`.

    Options:
        maxfev: a hard cap on the calls of `fun`. `maxiter` means the same, as it does for COBYLA.
        expensive_constraints: call the constraints once a run and model them. By default they are taken to be
            cheap and exact: they are called freely, and `fun` never sees a violation.
        catol: how far an equality may be from its value. By default round-off, or 1e-4 if it is expensive.
        method, seed, max_time, target, study, prior: as for `simwise.minimize`.

    The result also has `interval`, `maxcv`, and the whole `simwise.Result` as `simwise`.
    """
    if "max_runs" in options:  # a mere warning would let the study spend the default budget
        raise ProblemError("With SciPy, max_runs is called maxfev. Rename the option.")
    if unknown := [name for name in options if name not in _PASSED_ON + _UNUSED]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3)
    caps = [whole_number(name, cap, 1) for name, cap in (("maxfev", maxfev), ("maxiter", maxiter)) if cap is not None]
    start = np.atleast_1d(np.asarray(x0, dtype=float))
    low, high = read_bounds(bounds, len(start))
    start = np.clip(start, low, high)
    objective = _Objective(fun, args, Constraints(constraints, start), expensive_constraints)
    if np.array_equal(low, high):
        return objective.at_the_only_point(start, catol)
    notify = _notifier(callback, objective)
    try:
        result = minimize(
            _problem(objective, start, np.c_[low, high].tolist(), catol, options.get("study")),
            max_runs=min(caps, default=None),
            callback=lambda progress: objective.error is not None or notify(progress),
            retries=0,  # SciPy's users expect NaN to be about the point, and no pause
            **{name: options[name] for name in _PASSED_ON if name in options},
        )
    except (NothingAllowedError, SimulationError) as error:
        if objective.error is None:
            return objective.without_answer(start, str(error))
    if objective.error is not None:
        raise objective.error
    if disp:
        print(result)
    return objective.answer(result, catol)


class _Objective:
    """The user's function as a simulator. It keeps an exception for the caller, who expects SciPy to pass it on."""

    def __init__(
        self, function: Callable[..., Any], args: tuple[Any, ...], constraints: Constraints, expensive: bool
    ) -> None:
        self.constraints, self._function, self._args = constraints, function, args
        self.modelled = expensive and constraints.inequality_count + constraints.equality_count > 0
        self.calls = 0
        self.error: BaseException | None = None

    def __call__(self, x: Array, inputs: Array, rng: np.random.Generator) -> Any:
        try:
            row = [self._value(x)]
            if self.modelled:
                row += [*self.constraints.inequalities(x), *self.constraints.equalities(x)]
            return as_outputs(row)
        except (Exception, SystemExit) as error:
            self.error = error
            raise

    def fingerprint(self) -> str:
        # With jac=True, SciPy hands over a wrapper that drops the gradient.
        function = self._function.fun if type(self._function).__name__ == "MemoizeJac" else self._function  # type: ignore[attr-defined]
        return described([function, self._args, self.constraints.definition()])

    def former_fingerprints(self) -> list[str]:
        return ["_Objective"]

    def answer(self, result: Result, catol: float | None) -> OptimizeResult:
        means, met = np.array([constraint.value for constraint in result.constraints]), True
        if self.modelled:
            limits, equalities = np.split(means, [self.constraints.inequality_count])
            violation = float(np.max(np.r_[0.0, limits, np.abs(equalities)]))
            met = _are_met(limits, equalities, DEFAULT_OUTPUT_TOLERANCE if catol is None else catol)
        else:
            violation = self.constraints.violation(result.x)
        status = _STATUS.get(result.stop_reason, _FAILED)
        sound = math.isfinite(result.value) and met
        status = status if sound or result.stop_reason is StopReason.CALLBACK else _FAILED
        return OptimizeResult(
            x=result.x,
            fun=result.value,
            success=status < _FAILED,
            status=status,
            message=result.advice.replace("max_runs and run the same study again", "maxfev"),
            nfev=self.calls,
            nit=result.rounds,
            maxcv=violation,
            interval=result.interval,
            simwise=result,
        )

    def at_the_only_point(self, x: Array, catol: float | None) -> OptimizeResult:
        value, constraints = self._value(x), self.constraints
        met = _are_met(constraints.inequalities(x), constraints.equalities(x), catol or _ROUGH_TOLERANCE)
        return self._unsearched(
            x, value, 0 if math.isfinite(value) and met else _FAILED, "The bounds fix every variable."
        )

    def without_answer(self, x: Array, why: str) -> OptimizeResult:
        return self._unsearched(x, math.nan, _FAILED, why)

    def _unsearched(self, x: Array, value: float, status: int, message: str) -> OptimizeResult:
        violation = self.constraints.violation(x)
        return OptimizeResult(
            x=x, fun=value, success=not status, status=status, message=message, nfev=self.calls, nit=0, maxcv=violation
        )

    def _value(self, x: Array) -> float:
        self.calls += 1
        value = self._function(x.copy(), *self._args)
        if value is None or np.size(value) != 1 or np.iscomplexobj(value):
            raise OutputError(f"The objective function must return one number, and a real one, not {value!r}.")
        return float(np.ravel(value)[0])


def _are_met(limits: Array, equalities: Array, tolerance: float) -> bool:
    return bool(np.all(limits <= 0) and np.all(np.abs(equalities) <= tolerance))


def _problem(objective: _Objective, start: Array, bounds: Any, catol: float | None, study: Any) -> Problem:
    constraints = objective.constraints
    if objective.modelled:
        tolerances = [catol] * constraints.equality_count
        return row_problem(objective, [False], constraints.inequality_count, tolerances, x0=start, bounds=bounds)

    def starting_at(x0: Array, tolerance: float | None) -> Problem:
        return row_problem(
            objective, [False], 0, x0=x0, bounds=bounds, known_constraints=constraints.as_known(tolerance)
        )

    problem = starting_at(start, catol)
    if not constraints.equality_count:
        return problem
    if catol is None:
        try:
            _ = problem.domain.anchor
        except NothingAllowedError:  # a function such as a quadrature is not good to round-off
            problem = starting_at(start, catol := _ROUGH_TOLERANCE)
    stored = _stored_start(study, problem)
    return problem if stored is None else starting_at(stored, catol)


def _stored_start(study: Any, problem: Problem) -> Array | None:
    """Studies of release 0.1.0 hold the start as it was once moved onto the equalities."""
    if study is None or not is_sqlite(study_path(study)):
        return None
    space = read_study(study).space
    stored = space.to_values(space.start)
    if len(stored) != len(problem.space.names) or not problem.space.contains(u := problem.space.from_values(stored)):
        return None
    return stored if np.abs(problem.domain.nearest(u) - u).max() < 1e-4 else None


def _notifier(callback: Callable[..., Any] | None, objective: _Objective) -> Callable[[Progress], bool]:
    """SciPy picks the form of the call by the parameter's name, and stops on StopIteration."""
    if callback is None:
        return lambda progress: False
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # compiled functions may not have a signature
        wants_result = False

    def notify(progress: Progress) -> bool:
        x = np.array(progress.x)
        try:
            if wants_result:
                state = OptimizeResult(x=x, fun=progress.value, nfev=objective.calls, nit=progress.rounds)
                callback(intermediate_result=state)
            else:
                callback(x)
        except StopIteration:
            return True
        return False

    return notify
