"""simwise as a method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from simwise.checks import whole_number
from simwise.core.result import Progress, Result, StopReason
from simwise.errors import OutputError, ProblemError
from simwise.integrations.rows import row_problem
from simwise.integrations.scipy_constraints import Constraints, read_bounds
from simwise.study.minimize import minimize
from simwise.types import Array

_PASSED_ON = ("method", "seed", "max_time", "target", "study", "prior")
_UNUSED = ("jac", "hess", "hessp", "tol")
_STATUS = {
    **dict.fromkeys((StopReason.CONVERGED, StopReason.TARGET, StopReason.EXHAUSTED), 0),
    **dict.fromkeys((StopReason.MAX_RUNS, StopReason.MAX_TIME), 1),
    StopReason.CALLBACK: 99,  # as in SciPy's own methods
}
_FAILED = 2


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
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """`scipy.optimize.minimize(fun, x0, method=scipy_method, options={"maxfev": 100})`.

    Options:
        maxfev: a hard cap on the calls of `fun`. `maxiter` means the same, as it does for COBYLA.
        expensive_constraints: call the constraints once a run and model them. By default they are taken to be
            cheap and exact: they are called freely, and `fun` never sees a violation.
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
    objective = _Objective(lambda x: fun(x, *args), Constraints(constraints, start), expensive_constraints, low, high)
    start = objective.placed(start)
    if np.array_equal(low, high):
        return objective.at_the_only_point(start)
    problem = row_problem(
        objective,
        objective.constraints.inequality_count if expensive_constraints else 0,
        x0=start,
        bounds=np.c_[low, high].tolist(),
        known_constraints=[] if expensive_constraints else objective.constraints.one_by_one(),
    )
    notify = _notifier(callback, objective)
    result = minimize(
        problem,
        max_runs=min(caps, default=None),
        callback=lambda progress: objective.error is not None or notify(progress),
        **{name: options[name] for name in _PASSED_ON if name in options},
    )
    if objective.error is not None:
        raise objective.error
    if disp:
        print(result)
    return objective.answer(result)


class _Objective:
    """The user's function as a simulator. It keeps an exception for the caller, who expects SciPy to pass it on."""

    def __init__(
        self, function: Callable[[Array], Any], constraints: Constraints, expensive: bool, low: Array, high: Array
    ) -> None:
        if expensive and constraints.equality_count:
            raise ProblemError("An expensive constraint cannot be an equality. Give it a lower and an upper limit.")
        self.constraints, self._function, self._bounds = constraints, function, (low, high)
        self._modelled = expensive and constraints.inequality_count > 0
        self.calls = 0
        self.error: BaseException | None = None

    def __call__(self, x: Array) -> Any:
        try:
            point = self.constraints.onto_equalities(x, *self._bounds)
            value = math.nan if point is None else self._value(point)
            return np.r_[value, self.constraints.inequalities(x)] if self._modelled else value
        except (Exception, SystemExit) as error:
            self.error = error
            raise

    def placed(self, x: Array) -> Array:
        point = self.constraints.onto_equalities(x, *self._bounds)
        if point is None:
            raise ProblemError(f"Found no point near {x} that meets the equality constraints. Start at one that does.")
        return point

    def answer(self, result: Result) -> OptimizeResult:
        x = self.placed(result.x)
        if self._modelled:
            violation = float(np.max([0.0, *(constraint.value for constraint in result.constraints)]))
        else:
            violation = self.constraints.violation(x)
        sound = math.isfinite(result.value) and not (self._modelled and not violation <= 0)
        status = _STATUS.get(result.stop_reason, _FAILED)
        status = status if sound or result.stop_reason is StopReason.CALLBACK else _FAILED
        return OptimizeResult(
            x=x,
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

    def at_the_only_point(self, x: Array) -> OptimizeResult:
        value, violation = self._value(x), self.constraints.violation(x)
        sound = math.isfinite(value) and not self.constraints.inequalities(x).max(initial=0) > 0
        status, message = 0 if sound else _FAILED, "The bounds fix every variable."
        return OptimizeResult(
            x=x, fun=value, success=sound, status=status, message=message, nfev=1, nit=0, maxcv=violation
        )

    def _value(self, x: Array) -> float:
        self.calls += 1
        value = self._function(x.copy())
        if value is None or np.size(value) != 1:
            raise OutputError(f"The objective function must return one number, not {value!r}.")
        return float(np.ravel(value)[0])


def _notifier(callback: Callable[..., Any] | None, objective: _Objective) -> Callable[[Progress], bool]:
    """SciPy picks the form of the call by the parameter's name, and stops on StopIteration."""
    if callback is None:
        return lambda progress: False
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # compiled functions may not have a signature
        wants_result = False

    def notify(progress: Progress) -> bool:
        x = objective.placed(progress.x)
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
