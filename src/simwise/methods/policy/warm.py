"""The warm-started global surrogate, and its replay of earlier episodes.

A *memory* is data only: the last model, and the samples of the latest episodes, each half as many as the next.
"""

import numpy as np

from simwise.core.run import Samples
from simwise.errors import ProblemError
from simwise.methods.lgso.descent import SurrogateDescent
from simwise.methods.lgso.local_model import Batch, LocalModel
from simwise.methods.lgso.neighbourhood import inside, thinned
from simwise.methods.lgso.options import DescentSettings
from simwise.methods.lgso.rules import Rule
from simwise.methods.protocol import Context
from simwise.models.ensemble import Ensemble
from simwise.models.surrogate import alike
from simwise.types import State

EMPTY: State = {"model": None, "episodes": []}
_MOST_ROWS = 2**15
_MOST_EPISODES = 6


class WarmDescent(SurrogateDescent):
    def __init__(self, settings: DescentSettings, context: Context, rule: Rule, memory: State) -> None:
        super().__init__(settings, context, rule)
        self._inherited = memory["model"] and LocalModel(**memory["model"])
        self._episodes = memory["episodes"]
        width = context.problem.draw_inputs(np.random.default_rng(0), 1).shape[1]
        if other := {episode["inputs"].shape[1] for episode in self._episodes} - {width}:
            raise ProblemError(
                f"The prior remembers samples with {other.pop()} inputs, but this problem has {width}. "
                "Train one on this problem's family, or leave the prior out."
            )

    def experience(self) -> State:
        """What this episode adds to a memory: its model, and half of its samples if they fit."""
        runs = [run for run in self.context.runs if run.ok]
        share = min(0.5, _MOST_ROWS / max(sum(run.samples for run in runs), 1))
        rng = np.random.default_rng(0)
        kept = [(run.u, thinned(data, share, rng)) for run in runs if (data := run.data()) is not None]
        if not kept or self.model is None:
            return EMPTY
        episode = {
            "designs": np.array([u for u, _ in kept]),
            "run_of": np.repeat(np.arange(len(kept), dtype=np.int32), [len(data.losses) for _, data in kept]),
            "inputs": np.concatenate([data.inputs for _, data in kept]),
            "outputs": np.concatenate([data.numbers for _, data in kept]),
        }
        return {"model": dict(vars(self.model)), "episodes": [episode]}

    def _fit(self, batches: list[Batch]) -> LocalModel:
        replayed = self._replay(batches[0][1])
        start = self.model or self._inherited
        return LocalModel.fit(self._problem, self.settings.surrogate, batches + replayed, self.context.rng, start)

    def _replay(self, today: Samples) -> list[Batch]:
        """The remembered samples in the box, under this problem's loss."""
        batches = []
        for episode in self._episodes:
            for index in np.flatnonzero(inside(episode["designs"], self.path.centre, self.path.radius)):
                rows = slice(*np.searchsorted(episode["run_of"], [index, index + 1]))
                inputs, outputs = episode["inputs"][rows], episode["outputs"][rows]
                if len(outputs) and outputs.shape[1:] == today.numbers.shape[1:]:
                    losses = self._problem.signed_losses(today.like(outputs.copy()), inputs.copy())
                    if np.isfinite(losses).all():
                        samples = Samples(inputs, outputs, losses, np.empty((len(losses), 0)), naming=today.naming)
                        batches.append((episode["designs"][index], samples))
        return batches


def remember(memory: State, experience: State) -> State:
    """Add an episode, and halve the samples of each earlier one."""
    if experience["model"] is None:
        return memory
    older = [
        {name: array if name == "designs" else array[::2] for name, array in episode.items()}
        for episode in memory["episodes"][: _MOST_EPISODES - 1]
    ]
    return {"model": experience["model"], "episodes": experience["episodes"] + older}


def check_memory(memory: State, ensemble: Ensemble, dim: int) -> None:
    """Raise `ValueError`, or the error of a failed look-up, for a memory that `remember` did not make."""
    if memory["model"] is not None:
        model = LocalModel(**memory["model"])
        given, outputs = model.weights["slope"].shape
        expected = ensemble.first_weights(given, outputs, np.random.default_rng(0))
        if not alike(model.weights, expected) or not model.mean.shape == model.scale.shape == (given + outputs,):
            raise ValueError("the surrogate's weights do not fit")
    for episode in memory["episodes"]:
        rows = {episode[name].shape[0] for name in ("run_of", "inputs", "outputs")}
        if len(rows) > 1 or episode["inputs"].ndim != 2 or episode["designs"].shape[1:] != (dim,):
            raise ValueError("the remembered samples do not fit")
