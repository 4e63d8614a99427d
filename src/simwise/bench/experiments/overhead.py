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
from simwise.study.minimize import minimize
from simwise.types import Array

_SAMPLES = 3000
_SIZES = [(10, 1, [200, 500]), (100, 1, [200]), (40, 100, [100, 200, 300])]
"""Parameters, outputs of a sample, and the runs at which the time is taken."""
_WINDOW = 100
"""Our time at a run is the mean over so many runs up to it, so that it includes occasional refits."""


class _Cone:
    """A noisy simulator that keeps count of its own CPU time. Each of its outputs has its tip somewhere else."""

    def __init__(self, outputs: int) -> None:
        self.seconds, self._phases = 0.0, 0.01 * np.arange(outputs)[:, None]

    def __call__(self, x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        began = time.process_time()
        offsets = x - np.sin(np.arange(len(x)) + self._phases)
        outputs = np.linalg.norm(offsets, axis=1) + inputs @ np.sin(offsets[:, :2]).T
        outputs += 0.1 * rng.normal(size=outputs.shape)
        self.seconds += time.process_time() - began
        return outputs


def measure(solver: str, parameters: int, outputs: int, marks: list[int]) -> dict[str, Any]:
    """In a process of its own, whose peak memory is then the solver's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, solver, parameters, outputs, marks).result()


def run(bench: Bench) -> dict[str, Any]:
    """A study that ends before a mark is timed at its last run."""
    rows, summary = [], []
    for parameters, outputs, marks in bench.pick([(10, 2, [15])], _SIZES):
        for solver in ("auto", "optuna-gp") if outputs == 1 else ("auto",):  # Optuna never sees the outputs
            size = {"solver": solver, "parameters": parameters, "outputs": outputs}
            if (found := bench.cell(measure, **size, marks=marks)) is not None:
                summary.append({**size, **found})
                rows += [[*size.values(), at, 1000 * seconds, found["megabytes"]] for at, seconds in found["times"]]
    bench.write_table(["solver", "parameters", "outputs", "at run", "ms a run", "peak MB of the whole study"], rows)
    return {"samples": _SAMPLES, "measurements": summary}


def _measure_here(solver: str, parameters: int, outputs: int, marks: list[int]) -> dict[str, Any]:
    import resource

    problem = Problem(
        _Cone(outputs),
        np.zeros(parameters),
        [(-2, 2)] * parameters,
        inputs=lambda rng, n: rng.normal(size=(n, 2)),
        loss=lambda values, inputs: np.mean(values**2, axis=1),
        samples=_SAMPLES,
    )
    with threadpool_limits(1):
        times = _time_optuna(problem, marks) if solver == "optuna-gp" else _time_auto(problem, marks)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"times": times, "megabytes": peak / (2**20 if sys.platform == "darwin" else 2**10)}


def _time_auto(problem: Problem, marks: list[int]) -> list[tuple[int, float]]:
    simulator: Any = problem.simulate
    minimize(problem, max_runs=4)  # loads the modules
    clock = [time.process_time() - simulator.seconds]

    def note(progress: Any) -> bool:
        clock.append(time.process_time() - simulator.seconds)
        return len(clock) > marks[-1]

    minimize(problem, max_runs=2 * marks[-1], callback=note)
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
        outputs = problem.simulator(None)(np.array([params[name] for name in box]), inputs, rng)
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
