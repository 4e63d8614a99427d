"""The optimiser's own CPU time a run and its peak memory, beside Optuna's GP sampler."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from simwise.bench.harness import Bench
from simwise.core.problem import Problem
from simwise.methods.auto import PARTS, Auto
from simwise.methods.auto.search import AutoSearch, Plan
from simwise.methods.protocol import Context, Method
from simwise.study.minimize import minimize
from simwise.types import Array

_SAMPLES = 3000
_OPTUNA_LAST_MARK = 500
"""Two suggestions at run 2000 take over two CPU minutes."""
_WINDOW = 100
"""Our time at a run is the mean over so many runs up to it, so that it includes occasional refits."""


class _Cone:
    """A noisy simulator that keeps count of its own CPU time."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def __call__(self, x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        began = time.process_time()
        offset = x - np.sin(np.arange(len(x)))
        outputs = np.sqrt(offset @ offset) + inputs @ np.sin(offset[:2]) + 0.1 * rng.normal(size=len(inputs))
        self.seconds += time.process_time() - began
        return outputs


class _TirelessSearch(AutoSearch):
    """It restarts for as long as the budget lasts, where `auto` would stop long before run 2000."""

    def propose(self, slots: int) -> Plan:
        self._memory.disappointment = 0
        return super().propose(slots)


class _Tireless(Auto):
    def start(self, context: Context) -> Method:
        return _TirelessSearch(context, frozenset(PARTS))


def measure(solver: str, parameters: int, marks: list[int]) -> dict[str, Any]:
    """In a process of its own, whose peak memory is then the solver's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, solver, parameters, marks).result()


def run(bench: Bench) -> dict[str, Any]:
    rows, summary = [], []
    for parameters, marks in bench.pick([(10, [15])], [(10, [200, 2000]), (100, [200])]):
        for solver in ("auto", "optuna-gp"):
            reached = marks if solver == "auto" else [min(mark, _OPTUNA_LAST_MARK) for mark in marks]
            if (found := bench.cell(measure, solver=solver, parameters=parameters, marks=reached)) is not None:
                summary.append({"solver": solver, "parameters": parameters, **found})
                rows += [[solver, parameters, at, 1000 * seconds, found["megabytes"]] for at, seconds in found["times"]]
    bench.write_table(["solver", "parameters", "at run", "ms a run", "peak MB of the whole study"], rows)
    return {"samples": _SAMPLES, "measurements": summary}


def _measure_here(solver: str, parameters: int, marks: list[int]) -> dict[str, Any]:
    import resource

    problem = Problem(
        _Cone(),
        np.zeros(parameters),
        [(-2, 2)] * parameters,
        inputs=lambda rng, n: rng.normal(size=(n, 2)),
        loss=lambda outputs, inputs: outputs**2,
        samples=_SAMPLES,
    )
    with threadpool_limits(1):
        times = _time_optuna(problem, marks) if solver == "optuna-gp" else _time_auto(problem, marks)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"times": times, "megabytes": peak / (2**20 if sys.platform == "darwin" else 2**10)}


def _time_auto(problem: Problem, marks: list[int]) -> list[tuple[int, float]]:
    simulator: Any = problem.simulate
    clock = [time.process_time()]

    def note(progress: Any) -> bool:
        clock.append(time.process_time() - simulator.seconds)
        return len(clock) > marks[-1]

    minimize(problem, method=_Tireless(), max_runs=2 * marks[-1], callback=note)
    steps = np.diff(clock)
    return [(at, float(steps[:at][-_WINDOW:].mean())) for at in sorted({min(mark, len(steps)) for mark in marks})]


def _time_optuna(problem: Problem, marks: list[int]) -> list[tuple[int, float]]:
    """Getting there by itself would take hours, so it is handed random trials up to each mark.

    The second suggestion after that is timed: the first pays for fitting its kernel from nothing.
    """
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    rng, times = np.random.default_rng(0), []
    box = dict.fromkeys(problem.space.names, optuna.distributions.FloatDistribution(-2, 2))
    study, inputs = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=0)), problem.draw_inputs(rng, _SAMPLES)

    def value(params: dict[str, float]) -> float:
        outputs = problem.simulate(np.array([params[name] for name in box]), inputs, rng)
        return float(problem.signed_losses(outputs, inputs).mean())

    for mark in marks:
        for _ in range(mark - 2 - len(study.trials)):
            params = {name: rng.uniform(-2, 2) for name in box}
            study.add_trial(optuna.trial.create_trial(params=params, distributions=dict(box), value=value(params)))
        for _ in range(2):
            began = time.process_time()
            trial = study.ask(dict(box))
            seconds = time.process_time() - began
            study.tell(trial, value(trial.params))
        times.append((mark, seconds))
    return times
