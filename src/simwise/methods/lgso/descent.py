"""The loop that L-GSO, its lazy form and the learned policies share. They differ only in their `Rule`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simwise.core.result import Stop, StopReason
from simwise.core.run import Proposal, Run
from simwise.methods.adam import Adam
from simwise.methods.lgso.adaptation import Adaptation
from simwise.methods.lgso.incumbent import Incumbent, speaks_for_itself
from simwise.methods.lgso.local_model import Batch, LocalModel, Reading
from simwise.methods.lgso.neighbourhood import inside, latin_box, load_batches, surrounding_runs, training_runs
from simwise.methods.lgso.options import DescentSettings
from simwise.methods.lgso.quadratic import Quadratic
from simwise.methods.lgso.rules import Rule, Situation
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State

_CHECKED = Stop(StopReason.TARGET, "The free check found the target met.")
_STALLED = Stop(StopReason.CONVERGED, "Recent rounds found nothing better. To refine, lower radius and rate.")
_OUT_OF_STEPS = Stop(StopReason.EXHAUSTED, "The method has taken max_steps steps. To go on, raise it.")
_WIDEST = 8.0
_SHORT_MEMORY = 0.8  # an adaptive walk starts afresh, and must be able to stop within a few steps


@dataclass(eq=False)
class Path:
    """Where the descent stands. Data only, so `vars` is its snapshot."""

    u: Array
    centre: Array
    """Of the last round, like the fields down to `surprise`."""
    first_gradient: Array
    radius: float
    first_value: float = math.nan
    surprise: float = 0.0
    step: int = 0
    idle: int = 0
    rounds: int = 0
    round_start: int | None = None
    """While a round is out, the number of runs that came before it."""
    forecast: float = math.nan
    """What the old surrogate expects at the centre of the round that is out."""
    widening: float = 1.0
    """It grows while rounds show no slope at all."""
    checked: bool = False


class SurrogateDescent:
    def __init__(self, settings: DescentSettings, context: Context, rule: Rule) -> None:
        self.settings, self.context, self.rule = settings, context, rule
        self._problem, self._space = context.problem, context.problem.space
        self._domain = self._problem.domain
        start = self._domain.anchor
        self.path, self.best = Path(start, start, np.zeros(len(start)), settings.radius), Incumbent(start)
        self.model: LocalModel | None = None
        self.quadratic: Quadratic | None = None
        self.adaptation, self._adam = Adaptation(self._space.bounded), self._new_adam()

    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        path, reading = self.path, None
        if self.context.pending:
            return []
        if not path.rounds:
            path.u = path.centre = self._domain.nearest(self.best.u)
        if path.round_start is not None:
            reading = self._learn(path.round_start)
        while (stop := self._stop()) is None:
            if reading is None or path.idle:  # a fresh surrogate always takes one step
                width = self.rule.decide(self._situation(reading), self.context.rng)
                if width is not None or reading is None:
                    return self._round((width or 1.0) * self._radius, reading)
            self._step(reading.gradient)
            reading = self._read()
        return stop

    def observe(self, runs: Sequence[Run]) -> None:
        for run in runs:
            if self._may_recommend(run):
                self.best.offer_run(run, self.path.rounds)

    def recommend(self) -> Recommendation:
        return Recommendation(self.path.u) if self.path.checked else Recommendation(self.best.u, self.best.objective)

    def snapshot(self) -> State:
        parts = {"path": self.path, "best": self.best, "adam": self._adam, "model": self.model}
        parts |= {"adaptation": self.adaptation, "quadratic": self.quadratic}
        return {name: part and dict(vars(part)) for name, part in parts.items()}

    def restore(self, state: State) -> None:
        self.path, self.best, self._adam = Path(**state["path"]), Incumbent(**state["best"]), Adam(**state["adam"])
        self.model = state["model"] and LocalModel(**state["model"])
        self.adaptation = Adaptation(**state.get("adaptation", vars(self.adaptation)))
        self.quadratic = Quadratic(**state["quadratic"]) if state.get("quadratic") else None

    @property
    def _radius(self) -> float:
        return self.settings.radius * self.adaptation.width

    def _new_adam(self) -> Adam:
        return Adam(_SHORT_MEMORY) if self.settings.adapts else Adam()

    def _fit(self, batches: list[Batch]) -> LocalModel:
        return LocalModel.fit(self._problem, self.settings.surrogate, batches, self.context.rng)

    def _stop(self) -> Stop | None:
        path, settings = self.path, self.settings
        if path.checked:
            return _CHECKED
        if path.step >= (settings.max_steps or math.inf):
            return _OUT_OF_STEPS
        return _STALLED if path.rounds - self.best.round >= (settings.stall_rounds or math.inf) else None

    def _round(self, radius: float, reading: Reading | None) -> list[Proposal]:
        path = self.path
        if self.quadratic is not None and (read := self._read_surrogate()) is not None:
            self.adaptation.predictions = np.array([read.gradient, self.quadratic.read(path.u).gradient])
        path.centre, path.radius, path.round_start = path.u, radius * path.widening, len(self.context.runs)
        path.forecast = math.nan if reading is None else float(reading.values.mean())
        path.rounds += 1
        count = self.settings.round_size(self._space.dim) - 1
        box = latin_box(self._space, path.u, path.radius, count, self.context.rng)
        stream = path.round_start if self.settings.share_seed else None
        # The centre goes first: if the budget ends within the round, the steps that led here are not lost.
        return [
            Proposal(path.u, stream=stream, tag=f"centre step={path.step}"),
            *(Proposal(u, stream=stream, tag=f"box step={path.step}") for u in box),
        ]

    def _learn(self, round_start: int) -> Reading | None:
        """Fit a surrogate to the finished round. None if it gives no direction."""
        path, runs, steps = self.path, self.context.runs, self.path.idle
        path.round_start, path.idle = None, 0
        centre = next((run for run in runs[round_start:] if run.tag.startswith("centre")), None)
        if centre is not None and not centre.ok and not math.isnan(self.best.objective):
            # The surrogate knows nothing of failures, and would lead further into them.
            path.u, self._adam = self._domain.nearest((path.u + 3 * self.best.u) / 4), self._new_adam()
            if self.settings.adapts:
                self.adaptation.retreat()
            return None
        nearby = training_runs(runs, round_start, path.centre, path.radius)
        batches = load_batches(nearby, self.context.rng)
        reading, around = None, []
        if self.settings.adapts:
            self.adaptation.weigh_models([run for run in runs[round_start:] if run.ok])
            around = surrounding_runs(runs, path.centre, path.radius)
            varies = len({run.objective for run in around}) > 1
            self.quadratic = Quadratic.fit(around, path.centre, path.radius) if varies else None
        if len({u.tobytes() for u, _ in batches}) > 1:
            self.model = self._fit(batches)
            reading = self._read()
        path.widening = min(2 * path.widening, _WIDEST) if reading is None else 1.0
        if reading is None:
            return None
        value = float(reading.values.mean())
        miss, moves = abs(path.forecast - value), abs(path.forecast - path.first_value) + abs(value - path.first_value)
        path.surprise = miss / moves if moves > 0 else 0.0
        if self.quadratic is not None:
            reading = self._adapt(self.quadratic, around, reading, steps)
        elif centre is not None and centre.ok and not speaks_for_itself(centre):
            # The luckiest of many small runs is a fluke, so pool the neighbours' evidence through the surrogate.
            error = float(np.std([run.objective for run in nearby]) / np.sqrt(len(nearby)))
            self.best.offer(centre.u, (value + centre.objective) / 2, error, path.rounds)
        path.first_value, path.first_gradient = float(reading.values.mean()), reading.gradient
        return reading

    def _adapt(self, quadratic: Quadratic, around: list[Run], reading: Reading, steps: int) -> Reading:
        """Judge the last walk, and begin the next at the best design of the box. Returns the reading there."""
        path, adaptation = self.path, self.adaptation
        adaptation.weigh_walk(quadratic, np.array([path.first_gradient, reading.gradient]), steps, self._radius)
        in_box = max(inside(np.array([run.u for run in around]), path.centre, path.radius).sum(), 2)
        origin = adaptation.weigh_box(quadratic, around[:in_box], path.radius / self.settings.radius)
        path.u, self._adam = self._domain.nearest(origin.u), self._new_adam()
        if not speaks_for_itself(origin) and self._may_recommend(origin):
            self.best.offer(origin.u, adaptation.origin_value, quadratic.error, path.rounds)
        return reading if origin is around[0] else self._read() or reading

    def _read(self) -> Reading | None:
        if self.quadratic is None or self.adaptation.lead <= 0:
            return self._read_surrogate()
        reading = self.quadratic.read(self.path.u)
        return reading if reading.gradient.any() else None

    def _read_surrogate(self) -> Reading | None:
        if self.model is None or self.path.checked:
            return None
        settings, rng = self.settings, self.context.rng
        reading = self.model.read(self._problem, settings.surrogate, self.path.u, settings.gradient_samples, rng)
        usable = math.isfinite(reading.values.sum() + reading.gradient.sum()) and reading.gradients.any()
        return reading if usable else None

    def _step(self, gradient: Array) -> None:
        path, settings = self.path, self.settings
        move = settings.rate * self.adaptation.pace * self._adam.direction(gradient, isotropic=settings.adapts)
        move *= self._radius / max(math.sqrt(move @ move), self._radius)  # as in the authors' code
        u = np.minimum(np.maximum(path.u - move, self._space.lower), self._space.upper)
        path.u = u if self._allows(u) else self._domain.nearest(u)
        path.step += 1
        path.idle += 1
        path.checked = self.context.free_check is not None and bool(self.context.free_check(path.u))

    def _may_recommend(self, run: Run) -> bool:
        within_bounds = (run.u >= self._space.lower - 1e-9).all() and (run.u <= self._space.upper + 1e-9).all()
        return bool(run.ok and run.fidelity is None and within_bounds and self._allows(run.u))

    def _allows(self, u: Array) -> bool:
        return not self._problem.known_constraints or self._domain.allows(u)

    def _situation(self, reading: Reading | None) -> Situation:
        path, origin = self.path, self.adaptation.origin
        return Situation(
            u=path.u,
            step=path.step,
            rounds=path.rounds,
            spent=self.context.spent,
            reading=reading,
            idle=path.idle,
            offset=(path.u - path.centre) / path.radius if origin is None else (path.u - origin) / self._radius,
            radius=path.radius,
            usual_radius=self._radius,
            momentum=self._adam.mean + np.zeros(len(path.u)),
            first_gradient=path.first_gradient,
            surprise=path.surprise,
            stalled=path.rounds - self.best.round,
        )
