"""What the user wants optimised."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from simwise.checks import check_call, is_number, positive_number, whole_number
from simwise.core.domain import Domain, KnownConstraint
from simwise.core.equal import Equal, unwrapped
from simwise.core.objective import Objective
from simwise.core.parameters import Parameter
from simwise.core.response import PerSample, Response, Responses, Role
from simwise.core.scenarios import Scenarios, as_table
from simwise.core.space import Space
from simwise.core.statistics import Mean, Statistic, as_statistic, lower_is_better
from simwise.errors import ProblemError
from simwise.io.arrays import real_numbers
from simwise.limits import FEWEST_REWEIGHTED, MOST_INPUTS, MOST_SAMPLES, check_size
from simwise.types import Array, Point, State

Simulator = Callable[[Point, Array, np.random.Generator], Any]
Draw = Callable[[np.random.Generator, int], Any]

_USUAL_SAMPLES = 3000
_MOST_OBJECTIVES = 4
_PLAIN_REMEDY = (
    " For a plain f(x), call sw.minimize(f, x0), or wrap it: sw.Problem(lambda x, inputs, rng: f(x), ..., samples=1)."
)


class Job(StrEnum):
    """What the user wants in the end."""

    DESIGN = "design"
    FIT = "fit"
    FRONT = "front"


@dataclass(frozen=True)
class Fidelity:
    """A cheaper version of the simulator. `cost` is relative to the true one."""

    simulate: Callable[..., Any] | None
    cost: float

    def __post_init__(self) -> None:
        if self.simulate is not None and not callable(self.simulate):
            raise ProblemError(f"A fidelity's simulate must be a function, not {self.simulate!r}.")
        if positive_number("A fidelity's cost", self.cost) >= 1:
            raise ProblemError(f"A fidelity's cost is relative to the true simulator: below 1, not {self.cost!r}.")


class Problem:
    """A simulator, its parameters, and what to minimise about its outputs.

    Args:
        simulate: `(x, inputs, rng) -> outputs` of shape (n,) or (n, m), where n is `len(inputs)`; or a dict
            of such arrays, or a DataFrame. None if you make the runs yourself, through `Study`.
        x0, bounds: the start and one `(low, high)` pair a parameter; `x` then arrives as an array.
        parameters: named parameters instead; `x` then arrives as a dict.
        inputs: `(rng, n) -> (n, k)`, an array or table file to resample, or `Scenarios`.
        loss: `(outputs, inputs) -> (n,)`. By default, the output itself.
        statistic: "mean", "median", a `Quantile` or a `CVaR` of the loss.
        samples: samples in a run, or `(fewest, most)` to let the method choose. By default 3000; with
            `Scenarios`, their number; with neither a simulator nor inputs, 1.
        run_cost: the overhead of one run, in samples.
        constraints: each `(outputs, inputs) -> (n,)`, met when its mean is at most 0; or an `Equal`.
        known_constraints: each `(x) -> float or array`, met when at most 0; or an `Equal`. The simulator never sees
            a violation.
        fidelities: cheaper versions of the simulator.
        objectives: two to four named `Objective`s, instead of `loss`, `statistic` and `maximize`.
        reweight: let simwise draw the inputs that matter more often, and weigh them so that estimates stay unbiased.
            It pays when rare events carry the loss or a constraint. The rows of a run must not interact.
    """

    reweight = False

    def __init__(
        self,
        simulate: Simulator | None,
        x0: Any = None,
        bounds: Any = None,
        *,
        parameters: Mapping[str, Parameter] | None = None,
        inputs: Draw | Scenarios | Array | Sequence[Any] | str | os.PathLike[str] | None = None,
        loss: PerSample | None = None,
        statistic: str | Statistic = "mean",
        samples: int | tuple[int, int] | None = None,
        run_cost: float = 0,
        constraints: Sequence[PerSample | Equal] = (),
        known_constraints: Sequence[KnownConstraint] = (),
        fidelities: Sequence[Fidelity] = (),
        maximize: bool = False,
        objectives: Mapping[str, Objective] | None = None,
        reweight: bool = False,
    ) -> None:
        if simulate is not None:
            check_call("simulate", simulate, "x, inputs, rng", _PLAIN_REMEDY)
        self.objectives = {} if objectives is None else _objectives(objectives)
        if self.objectives:
            if loss is not None or maximize or as_statistic(statistic) != Mean():
                raise ProblemError(
                    "With objectives, leave out loss, statistic and maximize: each Objective has its own."
                )
            first = next(iter(self.objectives.values()))
            loss, statistic, maximize = first.function, first.statistic, first.maximize
        if parameters is not None and (x0 is not None or bounds is not None):
            raise ProblemError("Give either parameters, or x0 and bounds, not both.")
        if loss is not None:
            check_call("loss", loss, "outputs, inputs")
        if not is_number(run_cost) or not 0 <= run_cost < np.inf:
            raise ProblemError(f"run_cost must be a number of samples, 0 or more, not {run_cost!r}.")
        self.simulate, self.loss, self.run_cost, self.maximize = simulate, loss, float(run_cost), bool(maximize)
        self.space = Space.from_arrays(x0, bounds) if parameters is None else Space(parameters)
        self.inputs = _input_source(inputs)
        self.statistic = as_statistic(statistic)
        self.min_samples, self.max_samples = _sample_range(samples, self.inputs, simulate is None)
        if not isinstance(reweight, bool | np.bool_):
            raise ProblemError(f"reweight must be True or False, not {reweight!r}.")
        if reweight and (obstacle := self.obstacle_to_reweighting) is not None:
            raise ProblemError(f"reweight chooses among random inputs, but {obstacle}, or leave reweight out.")
        self.reweight = bool(reweight)
        remedy = " A constraint on the design alone goes in known_constraints."
        self.constraints = _functions("constraints", constraints, "outputs, inputs", remedy)
        self.known_constraints = _functions("known_constraints", known_constraints, "x")
        if not isinstance(fidelities, Sequence) or not all(isinstance(level, Fidelity) for level in fidelities):
            raise ProblemError("fidelities must be a list such as [sw.Fidelity(coarse_simulate, cost=0.05)].")
        self.fidelities = tuple(fidelities)
        for level in fidelities:
            if simulate is not None or level.simulate is not None:
                check_call("A fidelity's simulate", level.simulate, "x, inputs, rng")

    @property
    def domain(self) -> Domain:
        """It follows `space` and `known_constraints`, which a copy of the problem may replace."""
        domain: Domain | None = self.__dict__.get("_domain")
        if domain is None or domain.space is not self.space or domain.constraints != tuple(self.known_constraints):
            domain = self._domain = Domain(self.space, self.known_constraints)
        return domain

    @property
    def job(self) -> Job:
        objectives = self.responses.objectives
        return Job.FRONT if len(objectives) > 1 else Job.FIT if objectives[0].role is Role.MISFIT else Job.DESIGN

    @property
    def rows_are_random(self) -> bool:
        """Whether a run's rows are independent samples, whose scatter tells how far the run's value may be off."""
        return not isinstance(self.inputs, Scenarios)

    @property
    def row_weights(self) -> Array | None:
        return self.inputs.weights if isinstance(self.inputs, Scenarios) else None

    @property
    def obstacle_to_reweighting(self) -> str | None:
        """Why `reweight` could do nothing here, and the remedy."""
        if self.inputs is None:
            return "there are none. Draw the random numbers that matter in `inputs` instead of in the simulator"
        if not self.rows_are_random:
            return "every run takes all the scenarios. Give the table itself as `inputs`, to be resampled"
        if self.max_samples < FEWEST_REWEIGHTED:
            return f"a run has too few samples. Allow {FEWEST_REWEIGHTED} or more"
        return None

    def told(self, outputs: Any) -> Any:
        """What was handed to `Study.tell`, as `simulate` would have returned it. For subclasses."""
        return outputs

    def identity(self) -> State:
        """What else a study file must agree on, as JSON values under labels that suit a message. For subclasses."""
        return {}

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
        objectives = tuple(objective.response(name) for name, objective in self.objectives.items())
        return Responses(
            objectives or (Response("loss", Role.OBJECTIVE, self.loss, self.objective, self.sign),),
            tuple(_constraint(f"constraints[{index}]", given) for index, given in enumerate(self.constraints)),
        )

    def simulator(self, fidelity: int | None) -> Simulator:
        """`fidelity` indexes `fidelities`; None is the true simulator."""
        simulate = self.simulate if fidelity is None else self.fidelities[fidelity].simulate
        if simulate is None:
            raise ProblemError(
                "This problem has no simulator. Give it one, or make the runs yourself: with Study.ask and "
                "Study.tell, or `simwise ask` and `simwise tell`."
            )
        return simulate

    def weight(self, fidelity: int | None) -> float:
        return 1.0 if fidelity is None else self.fidelities[fidelity].cost

    def draw_inputs(self, rng: np.random.Generator, count: int) -> Array:
        if self.inputs is None:
            return np.empty((count, 0))
        if isinstance(self.inputs, Scenarios):
            return self.inputs.table.copy()
        if isinstance(self.inputs, np.ndarray):
            return self.inputs[rng.integers(len(self.inputs), size=count)]
        try:
            drawn = real_numbers(self.inputs(rng, count), "inputs")
        except Exception as error:
            raise ProblemError(f"inputs(rng, {count}) must give numbers, but raised {error!r}.") from error
        if drawn.ndim not in (1, 2) or len(drawn) != count:
            raise ProblemError(f"inputs(rng, {count}) returned shape {drawn.shape}. Return shape ({count}, k).")
        _check_inputs_fit(drawn.size)
        return drawn[:, None] if drawn.ndim == 1 else drawn

    def signed_losses(self, outputs: Any, inputs: Array) -> Array:
        """The loss of each sample, lower being better. `outputs` has the form that the loss takes."""
        return self.responses.objectives[0].per_sample(outputs, inputs)

    def constraint_values(self, outputs: Any, inputs: Array) -> Array:
        """Shape (n, number of constraints)."""
        columns = [constraint.per_sample(outputs, inputs) for constraint in self.responses.constraints]
        return np.column_stack([np.empty((len(inputs), 0)), *columns])


@dataclass(frozen=True)
class PlainFunction:
    """`f(x) -> float` as a simulator of one sample."""

    function: Callable[[Point], Any]

    def __post_init__(self) -> None:
        check_call("The function", self.function, "x", " Wrap a simulator (x, inputs, rng) in sw.Problem.")

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Any:
        value = self.function(x)
        return value if value is None or isinstance(value, Mapping) else np.ravel(value)


def _functions(name: str, functions: Any, arguments: str, remedy: str = "") -> tuple[Callable[..., Any], ...]:
    if not isinstance(functions, Sequence):
        raise ProblemError(f"{name} must be a list of functions. Write {name}=[function].")
    for index, function in enumerate(functions):
        check_call(f"{name}[{index}]", unwrapped(function), arguments, remedy)
    return tuple(functions)


def _constraint(name: str, given: PerSample | Equal) -> Response:
    if isinstance(given, Equal):
        return Response(name, Role.EQUALITY, given.function, tolerance=given.output_tolerance)
    return Response(name, Role.LIMIT, given)


def _objectives(objectives: Any) -> dict[str, Objective]:
    if not isinstance(objectives, Mapping) or not objectives:
        raise ProblemError('objectives must be a dict such as {"mass": sw.Objective(mass_of), ...}, and not empty.')
    if len(objectives) > _MOST_OBJECTIVES:
        raise ProblemError(
            f"There are {len(objectives)} objectives, and a trade-off can have {_MOST_OBJECTIVES}. "
            "Make constraints of the others."
        )
    for name, objective in objectives.items():
        if not isinstance(name, str) or not name or not isinstance(objective, Objective):
            raise ProblemError(f"Objective {name!r} needs a text name and an sw.Objective(function).")
    return dict(objectives)


def _sample_range(samples: Any, inputs: Any, by_hand: bool) -> tuple[int, int]:
    if samples is None:
        usual = 1 if by_hand and inputs is None else _USUAL_SAMPLES
        samples = len(inputs) if isinstance(inputs, Scenarios) else usual
    pair = samples if isinstance(samples, tuple | list) and len(samples) == 2 else (samples, samples)
    fewest, most = (whole_number("samples", count, 1) for count in pair)
    if fewest > most:
        raise ProblemError(f"samples is (fewest, most), but {fewest} is more than {most}. Swap them.")
    check_size("samples in a run", most, MOST_SAMPLES, "Use fewer, or let each sample stand for a batch of events.")
    if isinstance(table := inputs.table if isinstance(inputs, Scenarios) else inputs, np.ndarray):
        _check_inputs_fit(most * table.shape[1])
    if isinstance(inputs, Scenarios) and not fewest == most == len(inputs):
        raise ProblemError(f"Every run takes all {len(inputs)} scenarios, but samples is {samples}. Leave it out.")
    if isinstance(inputs, np.ndarray) and 1 < len(inputs) == most:
        warnings.warn(
            f"The {most} rows of inputs are resampled: each run draws them at random, some twice and some not at all. "
            "For every row in order, use inputs=sw.Scenarios(table). To fit measurements, use sw.Calibration.",
            stacklevel=3,
        )
    return fewest, most


def _check_inputs_fit(size: int) -> None:
    check_size("numbers in the inputs of a run", size, MOST_INPUTS, "Use fewer samples, or fewer columns.")


def _input_source(inputs: Any) -> Draw | Scenarios | Array | None:
    if inputs is None or isinstance(inputs, Scenarios):
        return inputs
    if callable(inputs):
        check_call("inputs", inputs, "rng, n")
        return inputs
    return as_table("inputs", inputs)
