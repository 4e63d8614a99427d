"""Templates that round a parameter, so that the program runs another design than the study records.

Rounding is found by filling the templates in, since a format, a filter or arithmetic can each cause it.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from jinja2 import nodes

from simwise.core.parameters import Integer, Parameter, Real
from simwise.core.space import Space
from simwise.errors import SimwiseError
from simwise.execution.external.program import Program
from simwise.execution.external.templates import Template
from simwise.types import Array

_HARMLESS_SHARE = 2e-4
"""Of a parameter's range. Finer rounding is below what a search resolves."""
_PROBES = (0.0713, 0.2837, 0.4561, 0.6679, 0.8903)  # no round numbers, which would lie on a grid's edge
_BISECTIONS = 45
_STEPS_VERIFIED = 200

Render = Callable[[float], list[str]]


@dataclass(frozen=True)
class Rounding:
    name: str
    low: float
    high: float
    """Two values that the program cannot tell apart."""
    step: float | None
    """If the program gets the multiples of one number."""


def roundings(program: Program, space: Space, inputs: Array) -> Iterator[Rounding]:
    """Those that matter: coarse ones, which the parameter's own step does not already make."""
    templates = program.all_templates()
    start, uses = space.decode(space.start), [template.names() for template in templates]
    whole = {key for template in templates for key in _written_whole(template)}
    for index, (name, parameter) in enumerate(space.parameters.items()):
        key = name if isinstance(start, dict) else index
        if key in whole or not isinstance(parameter, Real | Integer):
            continue
        relevant = [template for template, names in zip(templates, uses, strict=True) if {name, "x"} & names]

        def render(value: float, key: str | int = key, relevant: list[Template] = relevant) -> list[str]:
            x = start.copy()
            x[key] = value
            values = program.values(x, inputs, 1, program.runs)
            return [template.render(values) for template in relevant]

        try:
            found = _rounding(name, parameter, float(start[key]), render)
        except SimwiseError:  # the template needs real inputs, or a run will report it
            continue
        if found is not None:
            yield found


def on_template_grids(parameters: Mapping[str, Parameter], program: Program) -> dict[str, Parameter]:
    """The parameters, with a step for each one that the templates round evenly. Bounds move inward to the grid."""
    stepped = dict(parameters)
    for rounding in roundings(program, Space(parameters), np.empty((1, 0))):
        parameter, step = parameters[rounding.name], rounding.step
        if step and isinstance(parameter, Real) and not (parameter.log or parameter.step):
            low, high = parameter.limits
            if math.isfinite(high - low):
                first, last = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
                count = None if parameter.start is None else min(max(round(parameter.start / step), first), last)
                low, high = _multiple(first, step), _multiple(last, step)
                start = None if count is None else _multiple(count, step)
                stepped[rounding.name] = replace(parameter, low=low, high=high, start=start, step=step)
    return stepped


def _written_whole(template: Template) -> Iterator[str | int]:
    """{{ gap }}, {{ x["gap"] }} and {{ x[0] }} keep every digit."""
    for output in template.tree().find_all(nodes.Output):
        for node in output.nodes:
            if isinstance(node, nodes.Name):
                yield node.name
            elif isinstance(node, nodes.Getitem) and isinstance(node.arg, nodes.Const):
                yield from [node.arg.value] if node.node == nodes.Name("x", "load") else []


def _rounding(name: str, parameter: Real | Integer, start: float, render: Render) -> Rounding | None:
    low, high = parameter.limits
    reach = getattr(parameter, "scale", None) or abs(start) or 1.0
    low, high = (max(low, start - reach), min(high, start + reach)) if math.isinf(high - low) else (low, high)
    low = low if low > 0 or not parameter.log else start / 10

    def at(share: float) -> float:
        return low * (high / low) ** share if parameter.log else low + share * (high - low)

    if isinstance(parameter, Integer):
        pairs = [(int(at(share)), int(at(share)) + 1) for share in _PROBES]
        same = [pair for pair in pairs if pair[1] <= high and render(pair[0]) == render(pair[1])]
        return Rounding(name, *same[0], None) if same and render(int(low)) != render(int(high)) else None
    flat = [share for share in _PROBES if render(at(share)) == render(at(share + _HARMLESS_SHARE))]
    # A format can round a whole range of small values to 0. Only a parameter that is not used is the same far out.
    if not flat or render(low) == render(high) == render(high + 1e3):
        return None
    spans = [(_edge(render, at(share), low), _edge(render, at(share), high)) for share in flat]
    step = _even_step(render, spans, low, high)
    if parameter.step and (step is None or all(_is_whole(size / step) for size in (parameter.step, low))):
        grid = [low + parameter.step * round((at(share) - low) / parameter.step) for share in flat]
        if all(render(value) != render(value + parameter.step) for value in grid):
            return None
    left, right = spans[0]
    return Rounding(name, left + (right - left) / 4, right - (right - left) / 4, step)


def _edge(render: Render, inside: float, outside: float) -> float:
    """The farthest value towards `outside` that the program gets as it gets `inside`."""
    text = render(inside)
    if render(outside) == text:
        return outside
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if render(middle) == text else (inside, middle)
    return inside


def _even_step(render: Render, spans: list[tuple[float, float]], low: float, high: float) -> float | None:
    inner = [(left, right) for left, right in spans if low < left < right < high]
    if len(spans) < len(_PROBES) - 2 or not inner:
        return None
    step = float(f"{inner[0][1] - inner[0][0]:.8g}")
    # To the nearest multiple, edges lie half-way between two; cut off, they lie on one.
    if not all(math.isclose(right - left, step, rel_tol=1e-6) and _is_whole(2 * left / step) for left, right in inner):
        return None
    multiples = range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)
    neighbours = list(pairwise(multiples))[:: 1 + len(multiples) // _STEPS_VERIFIED]
    distinct = all(render(_multiple(one, step)) != render(_multiple(other, step)) for one, other in neighbours)
    return step if neighbours and distinct else None


def _multiple(count: int, step: float) -> float:
    return float(f"{count * step:.14g}")


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-3
