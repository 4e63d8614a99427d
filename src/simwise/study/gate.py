"""The one place that decides whether what a simulator returned can be used."""

import re
import warnings
from typing import Any

import numpy as np

from simwise.core.outputs import Layout, as_array, as_outputs, count_of, flatten
from simwise.core.problem import Problem
from simwise.core.response import Response
from simwise.core.run import Samples
from simwise.errors import OutputError
from simwise.execution.runner import describe_error
from simwise.limits import MOST_OUTPUTS
from simwise.study.source import never_returns
from simwise.types import Array

# A design can make a loss divide by zero, or find no crossing to index. It cannot cause these.
_MISTAKES = (TypeError, AttributeError, NameError, ImportError, OutputError)
_SHAPE_MISTAKES = re.compile(
    r"too many indices|only integers, slices|out of bounds for (axis [1-9]|array of dimension)"
    r"|could not be broadcast|values to unpack"
)
_ONLY_THE_END = (
    "The simulator returns a varying number of columns. The loss reads only the last ones, so the study keeps as many "
    "of those as the first run had."
)


class NotFiniteError(OutputError):
    """The run had the right form but gave no usable number. That is a fact about the design, not a mistake."""


class FormError(OutputError):
    """The outputs and the problem do not fit together. Unless some run has passed, that is a mistake in the set-up."""


def admit(
    problem: Problem, inputs: Array, returned: Any, earlier: Layout | None = None, weights: Array | None = None
) -> Samples:
    """`earlier` is the layout of the outputs in earlier runs. `weights` are those that random inputs came with."""
    if returned is None and never_returns(problem.simulate):
        raise FormError("The simulator returned None, since it has no return statement. Add one.")
    numbers, layout = _read(returned, len(inputs), earlier)
    if earlier is not None and layout != earlier:
        numbers, layout = _fitted_to(earlier, problem, inputs, numbers, layout), earlier
    if not problem.rows_are_random:
        weights = problem.row_weights if len(inputs) == problem.max_samples else None
    return problem.responses.samples(inputs, numbers, layout, _values(problem, inputs, numbers, layout), weights)


def warn_of_conditions(problem: Problem, samples: Samples) -> None:
    """`mass < 50` is 1 where the design is allowed, so the search would head for the forbidden side."""
    for constraint, values in zip(problem.responses.constraints, samples.constraints.T, strict=True):
        if constraint.function is None or not np.isin(values, (0, 1)).all():
            continue
        if np.asarray(constraint.function(samples.like(samples.matrix.copy()), samples.inputs.copy())).dtype == bool:
            warnings.warn(
                f"{constraint.name} returns True or False, and True counts as a violation. "
                "For a < b, return a - b; for a rate of violations, return (a > b) - rate.",
                stacklevel=5,
            )


def _read(returned: Any, count: int, earlier: Layout | None) -> tuple[Array, Layout]:
    if (size := count_of(returned)) > MOST_OUTPUTS:
        raise FormError(
            f"The simulator returned {size:,} numbers, and the limit for a run is {MOST_OUTPUTS:,}. "
            "Return only what the loss and the constraints need, or use fewer samples."
        )
    try:
        return flatten(as_outputs(returned), count, earlier)
    except OutputError as error:
        # None, no rows or a lone NaN is also how many simulators say that a design cannot be run.
        if returned is None or not count_of(returned):
            raise
        if isinstance(returned, float | np.ndarray) and np.size(returned) == 1 and _is_absent(returned):
            raise NotFiniteError(f"The simulator returned {np.ravel(returned)[0]} for the whole run.") from None
        raise FormError(str(error)) from None


def _is_absent(number: Any) -> bool:
    return np.asarray(number).dtype.kind == "f" and not np.isfinite(number).all()


def _values(problem: Problem, inputs: Array, numbers: Array, layout: Layout) -> Array:
    responses = problem.responses
    labels = [f"Objective {name!r}" for name in problem.objectives] or ["The loss"]
    labels += [constraint.name for constraint in responses.constraints]
    pairs = zip(labels, responses, strict=True)
    return np.column_stack([_per_sample(label, response, inputs, numbers, layout) for label, response in pairs])


def _per_sample(source: str, response: Response, inputs: Array, numbers: Array, layout: Layout) -> Array:
    count = len(inputs)
    found = str(layout) if layout.names else f"shape {numbers.shape}"
    if response.function is None:
        if numbers.size != count:
            raise _unless_absent(numbers)(
                f"The simulator returned {found}, and there is no loss to make one number of each row. "
                f"Give a loss, or return shape ({count},)."
            )
        return response.sign * _finite("The simulator", numbers.reshape(count), numbers)
    try:
        returned = response.function(layout.like(numbers.copy()), inputs.copy())
    except (NotFiniteError, FormError):
        raise
    except Exception as error:
        kind = _unless_absent(numbers) if _is_mistake(error, layout) else OutputError
        on = found if layout.names else f"outputs of {found}"
        raise kind(f"{source} raised {describe_error(error)} on {on}.") from error
    try:
        values = as_array(source, returned)
    except OutputError as error:
        raise FormError(str(error)) from None
    if values.size != count:
        raise FormError(f"{source} returned shape {values.shape}. Return one number a sample: shape ({count},).")
    return response.sign * _finite(source, values.reshape(count), numbers)


def _is_mistake(error: Exception, layout: Layout) -> bool:
    misnamed = isinstance(error, KeyError) and bool(layout.names)
    return misnamed or isinstance(error, _MISTAKES) or _SHAPE_MISTAKES.search(str(error)) is not None


def _unless_absent(numbers: Array) -> type[OutputError]:
    return FormError if np.isfinite(numbers).any() else OutputError


def _finite(source: str, values: Array, numbers: Array) -> Array:
    if (bad := ~np.isfinite(values)).any():
        kind = "NaN" if np.isnan(values).any() else "infinity"
        raise NotFiniteError(
            f"{source} returned {kind} for {bad.sum()} of {len(values)} samples (the first such output: "
            f"{numbers[bad.argmax()]}). If an output can be absent, give a loss that makes a finite number of it."
        )
    return values


def _fitted_to(earlier: Layout, problem: Problem, inputs: Array, numbers: Array, layout: Layout) -> Array:
    """A solver's log has as many entries as it took iterations. That is harmless if only its end is read.

    Otherwise a run that broke off would pass for a good one: fewer residuals have a smaller sum.
    """
    pairs = list(zip(earlier.shapes, layout.shapes, strict=False))
    if earlier.names == layout.names and all(old == new or len(old) == len(new) == 1 for old, new in pairs):
        outputs = layout.like(numbers)
        entries = list(outputs.values()) if isinstance(outputs, dict) else [outputs]

        def aligned(padding: float) -> Array:
            parts = (_last(entry, old, padding) for entry, (old, _) in zip(entries, pairs, strict=True))
            return np.hstack([part.reshape(len(inputs), -1) for part in parts])

        try:
            own, kept = _values(problem, inputs, numbers, layout), aligned(np.nan)
            # NaN shows a loss that reads the padding, and a number shows one that passes over NaN.
            trials = kept, aligned(1 + 2 * np.abs(np.nan_to_num(numbers)).max())
            if all(np.array_equal(own, _values(problem, inputs, trial, earlier)) for trial in trials):
                if any(new > old for old, new in pairs):
                    warnings.warn(_ONLY_THE_END, stacklevel=2)
                return kept
        except OutputError:
            pass
    when = "every time and at every fidelity" if problem.fidelities else "every time"
    raise _unless_absent(numbers)(
        f"The simulator returned {layout}, but by its earlier runs it should be {earlier}. "
        f"Return the same columns {when}, with NaN for an absent output."
    )


def _last(entry: Array, shape: tuple[int, ...], padding: float) -> Array:
    if entry.shape[1:] == shape:
        return entry
    return np.pad(entry[:, -shape[0] :], ((0, 0), (max(shape[0] - entry.shape[1], 0), 0)), constant_values=padding)
