"""When to draw new common inputs, and how many."""

from dataclasses import dataclass

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Samples
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.moves import Tag
from simwise.methods.auto.noisy.local_models import LocalModels
from simwise.methods.auto.noisy.trust_region import News
from simwise.methods.protocol import Context
from simwise.models.run_noise import FEW_SAMPLES
from simwise.types import State

# With reweighting, the runs without a gain after which a stream with few events gives way.
_SHORTEST_WAIT, _WAIT_SHARE = 3, 1 / 3  # runs, and a share of the usual patience
_STREAMS_TO_DOUBLE = 12


def first_samples(problem: Problem) -> float:
    """Few, but with inputs not so few that the parameters could fit them one by one."""
    enough = min(4 * problem.space.dim, problem.max_samples / 6) if problem.inputs is not None else 0
    return max(enough, problem.max_samples / 50, problem.run_cost)


def _events(data: Samples) -> int:
    return int(np.count_nonzero(data.losses != np.median(data.losses)))


@dataclass
class SamplingState:
    samples: int
    stream: int = 0
    unclear_steps: int = 0
    """Steps whose outcome could not be told from noise."""
    idle_redraws: int = 0
    """New streams since the last significant gain."""
    stall: int = 0
    """Runs on this stream since then."""


class Sampling:
    def __init__(self, context: Context, archive: Archive, samples: int | None) -> None:
        problem = context.problem
        self._context, self._archive = context, archive
        self._most, self.base_patience = problem.max_samples, 6 + problem.space.dim
        self._state = SamplingState(int(np.clip(samples or first_samples(problem), problem.min_samples, self._most)))

    def snapshot(self) -> State:
        return vars(self._state)

    def restore(self, state: State) -> None:
        self._state = SamplingState(**state)

    @property
    def samples(self) -> int:
        return self._state.samples

    @property
    def stream(self) -> int:
        return self._state.stream

    @property
    def idle_redraws(self) -> int:
        return self._state.idle_redraws

    @property
    def _are_few(self) -> bool:
        """Whether one draw is so small that a search on it fits its chance."""
        return self.samples < FEW_SAMPLES or not self._context.problem.rows_are_random

    @property
    def _lacks_events(self) -> bool:
        data = self._archive.runs[-1].data()
        return data is not None and 0 < _events(data) < tuning.FEW_EVENTS

    def take(self, news: News) -> None:
        self._state.unclear_steps += news.lost_in_noise
        self._state.stall += 1
        if news.gained:
            self.begin_descent()

    def begin_descent(self) -> None:
        self._state.idle_redraws = self._state.stall = 0

    def patience(self, hasty: bool) -> int:
        """How many runs the search on this draw may go without a significant gain."""
        state = self._state
        if hasty:
            return self.base_patience
        if self._context.deterministic:
            return 4 * self.base_patience
        cheap_to_redraw = state.samples < self._most or (self._are_few and state.stream > 0)
        return self.base_patience * (1 if cheap_to_redraw else 2)

    def noise_is_in_the_way(self, models: LocalModels, stall: int) -> bool:
        """Whether what the models take for noise has begun to decide anything."""
        margins, excess = models.margins, self._archive.responses.excess(models.at_centre)
        return self._state.unclear_steps >= 2 or (stall > 2 and bool(np.any(margins > 0.1 * np.abs(excess))))

    def is_worn_out(self, models: LocalModels) -> bool:
        """Whether only a handful of rare events still carry the loss. Steering those few away would gain nothing."""
        archive, paired, data = self._archive, models.window.paired, self._archive.runs[models.centre_row].data()
        new = archive.runs[-1].stream != self.stream or len(paired) < 4
        redrawing = any(run.tag == Tag.REDRAW for run in self._context.pending.values())
        if data is None or new or redrawing or self._are_few:
            return False
        if self._context.problem.reweight and self._could_be_drawn_better(data):
            return True
        if self.samples < 4 * tuning.FEW_EVENTS or models.is_flat:
            return False
        rare = _events(data) < tuning.FEW_EVENTS and np.median(data.losses) <= archive.objectives[paired].min()
        was_noisy = any(run.error > 0 for run in archive.select(paired))
        return bool(rare and was_noisy)

    def _could_be_drawn_better(self, data: Samples) -> bool:
        """Only a new stream is reweighted by what the runs have shown. Later ones last longer, so a search can end."""
        wait = max(_SHORTEST_WAIT, _WAIT_SHARE * self.base_patience) * 2 ** (self.stream // _STREAMS_TO_DOUBLE)
        return self._state.stall >= wait and bool(self._archive.responses.resting_on_few(data))

    def is_worth_another(self, models: LocalModels, cheap_level: bool) -> bool:
        """More draws of the same size pay only if the design could gain a fair part of its final error bar."""
        if self.samples < self._most:
            return True
        if cheap_level or self.idle_redraws >= (12 if self._are_few else 2):
            return False
        error = models.objective_noise / np.sqrt(self._context.confirming_samples)
        margins, excess = models.margins, self._archive.responses.excess(models.at_centre)
        held_back = np.any((margins > 0) & (np.abs(excess) < 2 * margins))
        blurred = models.overfit + models.own_noise > tuning.WORTH_A_REDRAW * error
        return bool(self._are_few or blurred or held_back)

    def redraw(self, idle: bool) -> None:
        """`idle` says that the last draw had nothing more to give."""
        state = self._state
        state.idle_redraws += idle and state.samples == self._most
        state.stream, state.stall = state.stream + 1, 0
        if self._context.problem.reweight and not idle and (state.stream == 1 or not self._lacks_events):
            return  # weights may do what more samples would
        # Larger runs are of no use unless the budget has room for enough of them to fit a model and descend.
        affordable = self._context.samples_left / (2 * self.base_patience) - self._context.problem.run_cost
        state.samples = int(max(state.samples, min(tuning.SAMPLE_GROWTH * state.samples, affordable, self._most)))
