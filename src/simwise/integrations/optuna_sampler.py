"""simwise as an Optuna sampler."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from simwise.checks import whole_number
from simwise.core.parameters import Choice, Integer, Parameter, Real
from simwise.core.space import Space
from simwise.errors import ProblemError, StudyError
from simwise.integrations.guest import Guest, Ticket
from simwise.integrations.rows import row_problem
from simwise.methods.protocol import Settings
from simwise.methods.registry import as_settings, check_honours

SearchSpace = dict[str, BaseDistribution]


class OptunaSampler(optuna.samplers.BaseSampler):
    """`optuna.create_study(sampler=OptunaSampler(seed=0))`, for one to four objectives.

    simwise chooses the parameters that all completed trials share, and Optuna's TPE any others. It learns from every
    trial in the storage, whoever made it, and honours `trial.set_constraint`. Failed and pruned trials are failures.

    Args:
        seed: None draws a fresh one.
        method: a name, or a settings object from `simwise.methods`.
        search_space: the distributions by name, if simwise is to choose from the first trial on.
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        method: str | Settings = "auto",
        search_space: Mapping[str, BaseDistribution] | None = None,
    ) -> None:
        self._seed = int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("seed", seed, 0)
        self._method = as_settings(method)
        self._given = None if search_space is None else dict(search_space)
        if not all(isinstance(item, BaseDistribution) for item in (self._given or {}).values()):
            raise ProblemError('search_space must be a dict such as {"gap": FloatDistribution(2, 70)}.')
        self._independent = optuna.samplers.TPESampler(seed=self._seed % 2**32)
        self._lock = threading.RLock()
        self._mirror: _Mirror | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_mirror": None}  # the mirror is rebuilt from the trials

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def recommendation(self, study: optuna.Study) -> dict[str, Any]:
        """The parameters that simwise expects to be best. With noise, `study.best_params` is only the luckiest.

        With several objectives it is a balanced design of the trade-off.
        """
        space = self._space(study)
        if not space:
            raise StudyError("There is nothing to recommend before a trial has completed. Call study.optimize first.")
        with self._lock:
            mirror = self._caught_up(study, space, len(study.get_trials(deepcopy=False)))
            return mirror.params(mirror.guest.recommendation())

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> SearchSpace:
        return self._space(study)

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: SearchSpace) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            mirror = self._caught_up(study, search_space, trial.number)
            return mirror.suggest(trial.number, study.get_trials(deepcopy=False, states=[TrialState.RUNNING]))

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        if trial.number > 0:
            return self._independent.sample_independent(study, trial, param_name, param_distribution)
        # The space is still unknown, but the start is its centre, which can be told one parameter at a time.
        space = Space({param_name: _parameter(param_distribution)})
        return param_distribution.to_external_repr(space.decode(space.start)[param_name])

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: optuna.Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def _space(self, study: optuna.Study) -> SearchSpace:
        if len(study.directions) > 1:  # so that what the method cannot do is refused before the first trial runs
            check_honours(self._method, row_problem(None, _maximized(study), 0, bounds=[(0, 1)]), None)
        space = self._given or optuna.search_space.intersection_search_space(study.get_trials(deepcopy=False))
        return {name: distribution for name, distribution in space.items() if not distribution.single()}

    def _caught_up(self, study: optuna.Study, space: SearchSpace, number: int) -> "_Mirror":
        finished = [trial for trial in study.get_trials(deepcopy=False) if trial.state.is_finished()]
        constraints = sorted({name for trial in finished for name in _constraints(trial)})
        key = study.study_name, study.directions, space, constraints
        if self._mirror is None or self._mirror.key != key or not self._mirror.continues(finished):
            start = _design(finished[0], space) if finished else {}
            parameters = {name: _parameter(item, start.get(name)) for name, item in space.items()}
            maximize = _maximized(study)
            # Processes that share a storage and a seed join at different trials, and so draw different points.
            guest = Guest(parameters, len(constraints), maximize, self._method, self._seed + max(number - 1, 0) * 2**32)
            self._mirror = _Mirror(key, guest, space, {name: _met(name, finished) for name in constraints})
        self._mirror.catch_up(finished)
        return self._mirror


class _Mirror:
    """The trials of an Optuna study as the runs of a simwise study. Designs are in Optuna's internal form."""

    def __init__(self, key: object, guest: Guest, space: SearchSpace, constraints: dict[str, float]) -> None:
        """`constraints` has the value that stands for each in a trial that does not set it."""
        self.key, self.guest, self._space, self._constraints = key, guest, space, constraints
        self._tickets: dict[int, Ticket] = {}
        self._seen: set[int] = set()

    def continues(self, finished: list[FrozenTrial]) -> bool:
        return self._seen <= {trial.number for trial in finished}

    def params(self, x: dict[str, Any]) -> dict[str, Any]:
        return {name: distribution.to_external_repr(x[name]) for name, distribution in self._space.items()}

    def suggest(self, number: int, running: list[FrozenTrial]) -> dict[str, Any]:
        ticket = self.guest.suggest()
        for other in running:  # another process may be at this very point: share its result
            x = _design(other, self._space)
            if other.number not in self._tickets and len(x) == len(self._space) and self.guest.same(x, ticket.x):
                self._tickets[other.number], ticket = ticket, self.guest.suggest()
        self._tickets[number] = ticket
        return self.params(ticket.x)

    def catch_up(self, finished: list[FrozenTrial]) -> None:
        foreign = []
        for trial in finished:
            if trial.number in self._seen:
                continue
            self._seen.add(trial.number)
            x, ticket = _design(trial, self._space), self._tickets.pop(trial.number, None)
            if ticket is not None and self.guest.same({**ticket.x, **x}, ticket.x):
                self.guest.settle(ticket, self._row(trial))
                continue
            if ticket is not None:
                self.guest.take_back(ticket)
            if len(x) == len(self._space):
                foreign.append((x, self._row(trial)))
        if foreign:
            self.guest.learn(foreign)

    def _row(self, trial: FrozenTrial) -> list[float]:
        if trial.state is not TrialState.COMPLETE:
            return [math.nan]
        stated = {name: value for name, value in _constraints(trial).items() if value != -math.inf}
        return [*trial.values, *(stated.get(name, met) for name, met in self._constraints.items())]


def _maximized(study: optuna.Study) -> list[bool]:
    return [direction is optuna.study.StudyDirection.MAXIMIZE for direction in study.directions]


def _met(name: str, trials: list[FrozenTrial]) -> float:
    """To Optuna a constraint that is not set is met. At 0 the design would seem to lie on the very boundary."""
    sizes = [abs(value) for trial in trials if math.isfinite(value := _constraints(trial).get(name, math.nan))]
    return -(float(np.median(sizes or [0])) or 1.0)


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    return getattr(trial, "constraints", {})  # since Optuna 5


def _design(trial: FrozenTrial, space: SearchSpace) -> dict[str, float]:
    return {name: item.to_internal_repr(trial.params[name]) for name, item in space.items() if name in trial.params}


def _parameter(distribution: BaseDistribution, start: Any = None) -> Parameter:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)), start=start and int(start))
    if not isinstance(distribution, FloatDistribution | IntDistribution):
        raise ProblemError(f"simwise does not know {distribution!r}. Use a float, int or categorical distribution.")
    low, high = distribution.low, distribution.high
    start = start if start is not None and low <= start <= high else None
    if isinstance(distribution, IntDistribution) and distribution.step == 1:
        return Integer(int(low), int(high), start=start and round(start), log=distribution.log)
    return Real(low, high, start=start, log=distribution.log, step=distribution.step)
