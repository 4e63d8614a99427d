"""What the user wants optimised."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simwise.checks import is_number, positive_number, whole_number
from simwise.core.parameters import Parameter
from simwise.core.response import PerSample, Response, Responses, Role
from simwise.core.space import Space
from simwise.core.statistics import Statistic, as_statistic, lower_is_better
from simwise.errors import ProblemError
from simwise.io.tables import read_numbers
from simwise.types import Array, Point

Simulator = Callable[[Point, Array, np.random.Generator], Any]
Draw = Callable[[np.random.Generator, int], Any]

_PLAIN_REMEDY = (
    " For a plain f(x), call sw.minimize(f, x0), or wrap it: sw.Problem(lambda x, inputs, rng: f(x), ..., samples=1)."
)


@dataclass(frozen=True)
class Fidelity:
    """A cheaper version of the simulator. `cost` is relative to the true one."""

    simulate: Simulator
    cost: float

    def __post_init__(self) -> None:
        _check_call("A fidelity's simulate", self.simulate, "x, inputs, rng")
        if positive_number("A fidelity's cost", self.cost) >= 1:
            raise ProblemError(f"A fidelity's cost is relative to the true simulator: below 1, not {self.cost!r}.")


class Problem:
    """A simulator, its parameters, and what to minimise about its outputs.

    Args:
        simulate: `(x, inputs, rng) -> outputs` of shape (n,) or (n, m), where n is `len(inputs)`.
        x0, bounds: the start and one `(low, high)` pair a parameter; `x` then arrives as an array.
        parameters: named parameters instead; `x` then arrives as a dict.
        inputs: `(rng, n) -> (n, k)`, or an array or table file to resample.
        loss: `(outputs, inputs) -> (n,)`. By default, the output itself.
        statistic: "mean", "median", a `Quantile` or a `CVaR` of the loss.
        samples: samples in a run, or `(fewest, most)` to let the method choose.
        run_cost: the overhead of one run, in samples.
        constraints: each `(outputs, inputs) -> (n,)`, met when its mean is at most 0.
        known_constraints: each `(x) -> float`, met when at most 0. The simulator never sees a violation.
        fidelities: cheaper versions of the simulator.
    """

    def __init__(
        self,
        simulate: Simulator,
        x0: Any = None,
        bounds: Any = None,
        *,
        parameters: Mapping[str, Parameter] | None = None,
        inputs: Draw | Array | Sequence[Any] | str | os.PathLike[str] | None = None,
        loss: PerSample | None = None,
        statistic: str | Statistic = "mean",
        samples: int | tuple[int, int] = 3000,
        run_cost: float = 0,
        constraints: Sequence[PerSample] = (),
        known_constraints: Sequence[Callable[[Point], float]] = (),
        fidelities: Sequence[Fidelity] = (),
        maximize: bool = False,
    ) -> None:
        _check_call("simulate", simulate, "x, inputs, rng", _PLAIN_REMEDY)
        if parameters is not None and (x0 is not None or bounds is not None):
            raise ProblemError("Give either parameters, or x0 and bounds, not both.")
        if loss is not None:
            _check_call("loss", loss, "outputs, inputs")
        if not is_number(run_cost) or not 0 <= run_cost < np.inf:
            raise ProblemError(f"run_cost must be a number of samples, 0 or more, not {run_cost!r}.")
        self.simulate, self.loss, self.run_cost, self.maximize = simulate, loss, float(run_cost), bool(maximize)
        self.space = Space.from_arrays(x0, bounds) if parameters is None else Space(parameters)
        self.inputs = _input_source(inputs)
        self.statistic = as_statistic(statistic)
        self.min_samples, self.max_samples = _sample_range(samples)
        remedy = " A constraint on the design alone goes in known_constraints."
        self.constraints = _functions("constraints", constraints, "outputs, inputs", remedy)
        self.known_constraints = _functions("known_constraints", known_constraints, "x")
        if not isinstance(fidelities, Sequence) or not all(isinstance(level, Fidelity) for level in fidelities):
            raise ProblemError("fidelities must be a list such as [sw.Fidelity(coarse_simulate, cost=0.05)].")
        self.fidelities = tuple(fidelities)

    @property
    def sign(self) -> float:
        """Inside simwise lower is always better: losses are multiplied by this."""
        return -1.0 if self.maximize else 1.0

    @property
    def objective(self) -> Statistic:
        """The statistic of the signed losses."""
        return lower_is_better(self.statistic, self.maximize)

    @property
    def responses(self) -> Responses:
        objective = Response("loss", Role.OBJECTIVE, self.loss, self.objective, self.sign)
        limits = (Response(f"constraints[{i}]", Role.LIMIT, limit) for i, limit in enumerate(self.constraints))
        return Responses((objective,), tuple(limits))

    def simulator(self, fidelity: int | None) -> Simulator:
        """`fidelity` indexes `fidelities`; None is the true simulator."""
        return self.simulate if fidelity is None else self.fidelities[fidelity].simulate

    def weight(self, fidelity: int | None) -> float:
        return 1.0 if fidelity is None else self.fidelities[fidelity].cost

    def draw_inputs(self, rng: np.random.Generator, count: int) -> Array:
        if self.inputs is None:
            return np.empty((count, 0))
        if isinstance(self.inputs, np.ndarray):
            return self.inputs[rng.integers(len(self.inputs), size=count)]
        try:
            drawn = np.array(self.inputs(rng, count), dtype=float)
        except Exception as error:
            raise ProblemError(f"inputs(rng, {count}) must give numbers, but raised {error!r}.") from error
        if drawn.ndim not in (1, 2) or len(drawn) != count:
            raise ProblemError(f"inputs(rng, {count}) returned shape {drawn.shape}. Return shape ({count}, k).")
        return drawn[:, None] if drawn.ndim == 1 else drawn

    def signed_losses(self, outputs: Array, inputs: Array) -> Array:
        """The loss of each sample, lower being better. `outputs` has the shape that the simulator returns."""
        losses = outputs if self.loss is None else self.loss(outputs, inputs)
        return self.sign * np.asarray(losses, dtype=float).reshape(len(outputs))

    def constraint_values(self, outputs: Array, inputs: Array) -> Array:
        """Shape (n, number of constraints)."""
        values = np.empty((len(outputs), len(self.constraints)))
        for index, constraint in enumerate(self.constraints):
            values[:, index] = np.ravel(constraint(outputs, inputs))
        return values

    def known_values(self, u: Array) -> Array:
        """The known constraints at the design nearest to `u`. NaN counts as a violation."""
        values = np.empty(len(self.known_constraints))
        for index, constraint in enumerate(self.known_constraints):
            try:
                returned = np.asarray(constraint(self.space.decode(u)))
                values[index] = returned.astype(float).item()
            except Exception as error:
                raise ProblemError(f"known_constraints[{index}] must give one number, but raised {error!r}.") from error
            if returned.dtype == bool:
                raise ProblemError(
                    f"known_constraints[{index}] returned True or False. Return a number that is at most 0 where "
                    "the design is allowed: for a < b, return a - b."
                )
        return np.where(np.isnan(values), np.inf, values)

    def allows(self, u: Array) -> bool:
        return bool(np.all(self.known_values(u) <= 0))


@dataclass(frozen=True)
class PlainFunction:
    """`f(x) -> float` as a simulator of one sample."""

    function: Callable[[Point], Any]

    def __post_init__(self) -> None:
        _check_call("The function", self.function, "x", " Wrap a simulator (x, inputs, rng) in sw.Problem.")

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Any:
        value = self.function(x)
        return None if value is None else np.ravel(value)


def _check_call(name: str, function: Any, arguments: str, remedy: str = "") -> None:
    if not callable(function):
        raise ProblemError(f"{name} must be a function of ({arguments}), not {function!r}.")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may not have one
        return
    try:
        signature.bind(*arguments.split(", "))
    except TypeError:
        raise ProblemError(f"{name} must take ({arguments}), but takes {signature}.{remedy}") from None


def _functions(name: str, functions: Any, arguments: str, remedy: str = "") -> tuple[Callable[..., Any], ...]:
    if not isinstance(functions, Sequence):
        raise ProblemError(f"{name} must be a list of functions. Write {name}=[function].")
    for index, function in enumerate(functions):
        _check_call(f"{name}[{index}]", function, arguments, remedy)
    return tuple(functions)


def _sample_range(samples: Any) -> tuple[int, int]:
    pair = samples if isinstance(samples, tuple | list) and len(samples) == 2 else (samples, samples)
    fewest, most = (whole_number("samples", count, 1) for count in pair)
    if fewest > most:
        raise ProblemError(f"samples is (fewest, most), but {fewest} is more than {most}. Swap them.")
    return fewest, most


def _input_source(inputs: Any) -> Draw | Array | None:
    if inputs is None:
        return None
    if callable(inputs):
        _check_call("inputs", inputs, "rng, n")
        return inputs
    if isinstance(inputs, str | os.PathLike):
        return read_numbers(Path(inputs))
    try:
        table = np.array(inputs, dtype=float)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"inputs must be a function, a table of numbers or a file: {error}.") from error
    if table.ndim not in (1, 2) or not len(table):
        raise ProblemError(f"inputs must have one row a sample and at least one row, but has shape {table.shape}.")
    return table[:, None] if table.ndim == 1 else table
