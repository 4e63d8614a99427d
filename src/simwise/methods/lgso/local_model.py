"""A surrogate of the simulator near one design, and the gradient of the objective through it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from simwise.core.outputs import Layout
from simwise.core.problem import Problem
from simwise.core.run import Samples
from simwise.core.scenarios import Scenarios
from simwise.core.statistics import Mean, Statistic
from simwise.methods.lgso.loss_slopes import is_differentiable, losses_and_slopes
from simwise.models.ensemble import Ensemble, reframe
from simwise.models.surrogate import Dataset, Surrogate, Weights
from simwise.types import Array, State

Batch = tuple[Array, Samples]
"""A design and some of its samples."""

_TRIAL_SAMPLES = 1024
_FARTHEST = 1e4  # in standard deviations; beyond it float32 networks overflow


@dataclass(frozen=True, eq=False)
class Reading:
    """What the members of a surrogate say about one design."""

    values: Array
    """Shape (members,): the objective."""
    gradients: Array
    """Shape (members, d)."""
    targets: Array
    """Shape (members, samples, m): what the members drew, in units of the data's deviation."""

    @functools.cached_property
    def gradient(self) -> Array:
        return np.asarray(self.gradients.sum(axis=0) / len(self.gradients))

    @property
    def output_spread(self) -> float:
        """The papers' sigma: the deviation of the members' mean outputs."""
        means = self.targets.sum(axis=1)
        means -= means.sum(axis=0) / len(means)
        return float(np.sqrt(np.vecdot(means.T, means.T) / len(means)).sum() / self.targets[0].size)


@dataclass(frozen=True, eq=False)
class LocalModel:
    """Data only, so `vars` is its snapshot. Columns are the design, then the inputs, then the targets."""

    weights: Weights
    mean: Array
    scale: Array
    row_shape: Sequence[int] | None
    """Of one sample's numbers. None when the targets are the losses themselves."""
    naming: State | None = None
    """The fields of the outputs' `Layout`, if they have names."""

    @classmethod
    def fit(
        cls,
        problem: Problem,
        surrogate: Surrogate,
        batches: Sequence[Batch],
        rng: np.random.Generator,
        start: "LocalModel | None" = None,
    ) -> Self:
        """`start` is an earlier ensemble to go on from."""
        sizes = np.array([len(samples.losses) for _, samples in batches])
        designs = np.array([u for u, _ in batches])
        inputs = np.concatenate([samples.inputs for _, samples in batches])
        targets, row_shape = _targets(problem, batches, inputs)
        design_mean = sizes @ designs / sizes.sum()
        design_scale = np.sqrt(sizes @ (designs - design_mean) ** 2 / sizes.sum())
        d, k = designs.shape[1], inputs.shape[1]
        columns = np.empty((k + targets.shape[1], len(inputs)))  # NumPy reduces along rows many times faster
        columns[:k], columns[k:] = inputs.T, targets.T
        if not np.isfinite(inputs).all():
            columns = np.nan_to_num(columns, posinf=0, neginf=0)
        mean = np.r_[design_mean, columns.mean(axis=1)]
        columns -= mean[d:, None]
        scale = np.r_[design_scale, np.sqrt(np.vecdot(columns, columns) / len(inputs))]
        constant = scale <= 1e-13 * np.abs(mean)
        scale[constant] = 1.0
        columns /= scale[d:, None]
        standard = columns.astype(np.float32).T
        data = Dataset(
            designs=((designs - mean[:d]) / scale[:d]).astype(np.float32),
            run_of=np.repeat(np.arange(len(sizes)), sizes),
            inputs=standard[:, :k],
            targets=standard[:, k:],
            mean_suffices=row_shape is None and isinstance(problem.objective, Mean),
        )
        if isinstance(surrogate, Ensemble) and start is not None and len(start.mean) == len(mean):
            shift, stretch = np.array([mean - start.mean, scale])[:, : d + k] / start.scale[: d + k]
            weights = surrogate.fit(data, rng, reframe(start.weights, shift, stretch))
        else:
            weights = surrogate.fit(data, rng)
        # Targets that never vary say nothing about a slope, whatever the untrained networks make of them.
        scale[d + k :][constant[d + k :]] = 0.0
        naming = batches[0][1].naming
        return cls(weights, mean, scale, row_shape, None if naming is None else dict(vars(naming)))

    def read(self, problem: Problem, surrogate: Surrogate, u: Array, count: int, rng: np.random.Generator) -> Reading:
        """Algorithm 1, lines 10 and 11, on `count` fresh samples."""
        inputs = draw_rows(problem, rng, count)
        d, given = len(u), len(u) + inputs.shape[1]
        mean, scale = self.mean[given:], self.scale[given:]
        # In mirrored pairs, or the members' means would differ more by their noise than by what they have learned.
        noise = rng.standard_normal(((count + 1) // 2, surrogate.noise_size(len(mean))), dtype=np.float32)
        standard, pull_back = surrogate.sample(
            self.weights,
            _standard(u, self.mean[:d], self.scale[:d]),
            _standard(inputs, self.mean[d:given], self.scale[d:given]),
            np.concatenate([noise, -noise])[:count],
        )
        targets = mean + scale * standard
        if self.row_shape is None:
            losses, slopes = targets[..., 0], np.broadcast_to(scale, targets.shape)
        else:
            rows, all_inputs = targets.reshape(-1, len(mean)), np.concatenate([inputs] * len(targets))
            layout = Layout.from_state(self.naming) if self.naming else Layout((tuple(self.row_shape),))
            losses, slopes = losses_and_slopes(problem, rows, all_inputs, scale, layout)
            losses, slopes = losses.reshape(targets.shape[:2]), slopes.reshape(targets.shape)
        values, cotangent = _objectives(problem.objective, losses, slopes)
        unit = np.abs(cotangent).max() or 1.0  # keeps a loss of any size within float32
        gradients = unit * pull_back((cotangent / unit).astype(np.float32)).astype(float) / self.scale[:d]
        return Reading(values, gradients, standard)


def draw_rows(problem: Problem, rng: np.random.Generator, count: int) -> Array:
    """Inputs that count alike, which those of a weighted table of scenarios do not."""
    if isinstance(scenarios := problem.inputs, Scenarios):
        chances = None if scenarios.weights is None else scenarios.weights / scenarios.weights.sum()
        return rng.choice(scenarios.table, count, p=chances)
    return problem.draw_inputs(rng, count)


def _objectives(statistic: Statistic, losses: Array, slopes: Array) -> tuple[Array, Array]:
    """Each member's objective over the samples whose loss is defined, and its derivative by their targets."""
    usable = np.isfinite(losses + slopes.sum(axis=-1))
    if isinstance(statistic, Mean) and usable.all():
        return losses.sum(axis=1) / losses.shape[1], slopes / losses.shape[1]
    values, cotangent = np.full(len(losses), np.nan), np.zeros(slopes.shape)
    for member, kept in enumerate(usable):
        if kept.any():
            values[member] = statistic(losses[member, kept])
            cotangent[member, kept] = statistic.weights(losses[member, kept])[:, None] * slopes[member, kept]
    return values, cotangent


def _targets(problem: Problem, batches: Sequence[Batch], inputs: Array) -> tuple[Array, tuple[int, ...] | None]:
    """The outputs where gradients can pass through the loss, and otherwise the losses."""
    if problem.loss is not None:
        outputs = np.concatenate([samples.numbers for _, samples in batches])
        table, trial = outputs.reshape(len(outputs), -1), slice(None, None, max(len(outputs) // _TRIAL_SAMPLES, 1))
        if np.isfinite(table).all() and is_differentiable(problem, table[trial], inputs[trial], batches[0][1].layout):
            return table, outputs.shape[1:]
    return np.concatenate([samples.losses for _, samples in batches])[:, None], None


def _standard(values: Array, mean: Array, scale: Array) -> Array:
    standard = np.minimum(np.maximum((values - mean) / scale, -_FARTHEST), _FARTHEST).astype(np.float32)
    standard[np.isnan(standard)] = 0
    return standard
