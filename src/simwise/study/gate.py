"""The one place that decides whether what a simulator returned can be used."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Samples
from simwise.errors import OutputError
from simwise.execution.runner import describe_error
from simwise.types import Array


class NotFiniteError(OutputError):
    """The run had the right form but gave no usable number. That is a fact about the design, not a mistake."""


def admit(problem: Problem, inputs: Array, returned: Any, row_shape: tuple[int, ...] | None = None) -> Samples:
    """`row_shape` is the shape of one sample's output in earlier runs."""
    count = len(inputs)
    outputs = _numbers("The simulator", returned)
    if count == 1 and outputs.ndim == 0:
        outputs = outputs[None]
    if outputs.ndim not in (1, 2) or len(outputs) != count or not outputs.size:
        raise OutputError(
            f"The simulator returned shape {outputs.shape} for {count} sample{'s' * (count > 1)}. "
            f"Return one row a sample: shape ({count},) or ({count}, m)."
        )
    if row_shape is not None and outputs.shape[1:] != row_shape:
        when = "every time and at every fidelity" if problem.fidelities else "every time"
        raise OutputError(
            f"The simulator returned shape {outputs.shape}, but by its earlier runs it should be "
            f"{(count, *row_shape)}. Return the same columns {when}, with NaN for an absent output."
        )
    if problem.loss is None and outputs.size != count:
        raise OutputError(
            f"The simulator returned shape {outputs.shape}, and there is no loss to make one number of each row. "
            f"Give a loss, or return shape ({count},)."
        )
    if problem.loss is None:
        losses = _finite("The simulator", outputs.reshape(count), outputs)
    else:
        losses = _per_sample("The loss", problem.loss, outputs, inputs)
    constraints = np.empty((count, len(problem.constraints)))
    for index, constraint in enumerate(problem.constraints):
        constraints[:, index] = _per_sample(f"constraints[{index}]", constraint, outputs, inputs)
    return Samples(inputs, outputs, problem.sign * losses, constraints)


def warn_of_conditions(problem: Problem, samples: Samples) -> None:
    """`mass < 50` is 1 where the design is allowed, so the search would head for the forbidden side."""
    for index, constraint in enumerate(problem.constraints):
        if not np.isin(samples.constraints[:, index], (0, 1)).all():
            continue
        if np.asarray(constraint(samples.outputs.copy(), samples.inputs.copy())).dtype == bool:
            warnings.warn(
                f"constraints[{index}] returns True or False, and True counts as a violation. "
                "For a < b, return a - b; for a rate of violations, return (a > b) - rate.",
                stacklevel=4,
            )


def _numbers(source: str, returned: Any) -> Array:
    if returned is None:
        raise OutputError(f"{source} returned None. Is a return statement missing?")
    if isinstance(returned, Mapping):
        raise OutputError(f"{source} returned a dict. Return its values as the columns of an array: np.column_stack.")
    try:
        if np.iscomplexobj(returned):
            raise OutputError(f"{source} returned complex numbers. Return their parts, or their magnitude.")
        if np.ma.isMaskedArray(returned):
            return np.ma.filled(returned.astype(float), np.nan)
        return np.array(returned, dtype=float)
    except OutputError:
        raise
    except Exception as error:
        raise OutputError(f"{source} must return an array of numbers, not {type(returned).__name__}: {error}") from None


def _per_sample(source: str, function: Callable[[Array, Array], Any], outputs: Array, inputs: Array) -> Array:
    try:
        returned = function(outputs.copy(), inputs.copy())
    except Exception as error:
        raise OutputError(f"{source} raised {describe_error(error)} on outputs of shape {outputs.shape}.") from error
    values, count = _numbers(source, returned), len(outputs)
    if values.size != count:
        raise OutputError(f"{source} returned shape {values.shape}. Return one number a sample: shape ({count},).")
    return _finite(source, values.reshape(count), outputs)


def _finite(source: str, values: Array, outputs: Array) -> Array:
    if (bad := ~np.isfinite(values)).any():
        kind = "NaN" if np.isnan(values).any() else "infinity"
        raise NotFiniteError(
            f"{source} returned {kind} for {bad.sum()} of {len(values)} samples (the first such output: "
            f"{outputs[bad][0]}). If an output can be absent, give a loss that makes a finite number of it."
        )
    return values
