"""When to draw new common inputs, and how many."""

import numpy as np

from simwise.core.problem import Problem
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.landscape import Landscape
from simwise.methods.auto.mean_model import FEW_SAMPLES
from simwise.methods.auto.region import FEW_EVENTS, Region
from simwise.methods.auto.state import Memory
from simwise.methods.protocol import Context

REDRAW = "redraw"
_GROWTH = 4
_WORTH_A_REDRAW = 0.1  # of the final standard error


def first_samples(problem: Problem) -> float:
    """Few, but with inputs not so few that the parameters could fit them one by one."""
    enough = min(4 * problem.space.dim, problem.max_samples / 6) if problem.inputs is not None else 0
    return max(enough, problem.max_samples / 50, problem.run_cost)


class Draws:
    def __init__(self, context: Context, archive: Archive, memory: Memory, region: Region) -> None:
        self._context, self._archive, self._memory, self._region = context, archive, memory, region
        self._most = context.problem.max_samples
        self._patience = 6 + context.problem.space.dim

    @property
    def have_stalled(self) -> bool:
        """Whether the search on this draw has gone long enough without a significant gain."""
        memory = self._memory
        if memory.level != TRUE:
            return memory.stall >= self._patience
        if self._context.deterministic:
            return memory.stall >= 4 * self._patience
        cheap_to_redraw = memory.samples < self._most or (memory.samples < FEW_SAMPLES and memory.stream > 0)
        return memory.stall >= self._patience * (1 if cheap_to_redraw else 2)

    @property
    def may_repeat(self) -> bool:
        """Only the same design under a new seed tells noise from roughness, when no run has samples that differ."""
        return self._context.deterministic is None and not self._memory.repeated and self._memory.level == TRUE

    def noise_is_in_the_way(self, landscape: Landscape) -> bool:
        """Whether what the models take for noise has begun to decide anything."""
        margins, memory = self._region.margins()[1:], self._memory
        return memory.doubts >= 2 or (memory.stall > 2 and bool(np.any(margins > 0.1 * np.abs(landscape.levels[1:]))))

    def are_worn_out(self, landscape: Landscape) -> bool:
        """Whether only a handful of rare events still carry the loss. Steering those few away would gain nothing."""
        memory, data = self._memory, self._archive.runs[landscape.centre_row].data()
        new = self._archive.runs[-1].stream != memory.stream or len(memory.paired) < 4
        if data is None or new or memory.samples < 4 * FEW_EVENTS or landscape.is_flat:
            return False
        usual = np.median(data.losses)
        rare = (
            np.count_nonzero(data.losses != usual) < FEW_EVENTS
            and usual <= self._archive.targets[memory.paired, 0].min()
        )
        was_noisy = any(run.error > 0 for run in self._archive.select(memory.paired))
        return bool(rare and was_noisy and not any(run.tag == REDRAW for run in self._context.pending.values()))

    def are_worth_another(self, landscape: Landscape) -> bool:
        """More draws of the same size pay only if the design could gain a fair part of its final error bar."""
        memory = self._memory
        if memory.samples < self._most:
            return True
        if memory.level != TRUE or memory.idle_redraws >= (12 if memory.samples < FEW_SAMPLES else 2):
            return False
        error = landscape.sample_noise[0] / np.sqrt(self._context.confirming_samples)
        margins = self._region.margins()[1:]
        held_back = np.any((margins > 0) & (np.abs(landscape.levels[1:]) < 2 * margins))
        blurred = landscape.overfit + landscape.own_noise > _WORTH_A_REDRAW * error
        return bool(memory.samples < FEW_SAMPLES or blurred or held_back)

    def redraw(self) -> None:
        memory = self._memory
        memory.stream += 1
        memory.stall = memory.quiet = 0
        # Larger runs are of no use unless the budget has room for enough of them to fit a model and descend.
        affordable = self._context.samples_left / (2 * self._patience) - self._context.problem.run_cost
        memory.samples = int(max(memory.samples, min(_GROWTH * memory.samples, affordable, self._most)))
        memory.radius = max(memory.radius, float(np.sqrt(memory.radius * self._region.wide_radius)))
