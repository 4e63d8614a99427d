"""How often a trusted prediction's interval holds the true value, and how much it explains near the answer."""

import copy
import runpy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

import numpy as np

from simwise.bench import suite
from simwise.bench.fronts import sampled
from simwise.bench.harness import Bench
from simwise.bench.suite.problem import with_samples
from simwise.core.calibration import Calibration
from simwise.core.parameters import Real
from simwise.core.problem import PlainFunction, Problem
from simwise.core.result import Result
from simwise.execution.external.outputs import Output
from simwise.execution.external.program import Program
from simwise.execution.external.templates import Template
from simwise.study.minimize import minimize
from simwise.study.record import read_study
from simwise.types import Array, Point

_Posed = tuple[Problem, Callable[[Point], Any]]
_NEAR = 0.05  # of each parameter's range
_DESIGNS = {"near": 16, "close": 4, "path": 10, "anywhere": 10}
_AMPLIFIER = Path("examples/amplifier")
_BOARDS = 800
_FIRST_SEED = 11  # the model was developed on lower ones


def _from_suite(name: str, samples: int = 0, variant: str = "plain") -> _Posed:
    known = suite.load(name, variant=variant)
    return with_samples(known, samples, samples) if samples else copy.copy(known), known.truth


def _noisy_reading() -> _Posed:
    """One number a run, with noise that no seed repeats."""
    rng = np.random.default_rng(0)

    def truth(x: Any) -> float:
        return float(np.log1p(4 * (x[0] - 0.3) ** 2 + 2 * (x[1] + 0.4) ** 2 + (x[0] - x[2]) ** 2))

    reading = PlainFunction(lambda x: truth(x) + rng.normal(0, 0.02))
    return Problem(reading, [-0.5, 0.5, 0.8], [(-2, 2)] * 3, samples=1), truth


def _fit() -> _Posed:
    times = np.linspace(0, 4, 60)

    def ringing(x: Any) -> Array:
        return x[0] * np.exp(-x[1] * times) * np.cos(x[2] * times) + x[3]

    measured = np.random.default_rng(0).normal(ringing([2, 0.7, 3, 0.3]), 0.05)
    problem = Calibration(ringing, measured, [1, 1, 2.6, 0], [(0, 5), (0.1, 3), (1, 5), (-2, 2)], sigma=0.05)
    return problem, lambda x: float(np.sum(((ringing(x) - measured) / 0.05) ** 2))


def _front() -> _Posed:
    case = sampled.low_pass()
    problem = case.problem()
    return problem, lambda x: case.truth(problem.space.encode(x))


def _amplifier() -> _Posed:
    """The problem of `examples/amplifier/problem.toml`."""
    folder = _AMPLIFIER.absolute()
    code = runpy.run_path(str(folder / "amplifier.py"))
    program = Program(
        ("ngspice", "-n", "-b", "amplifier.cir"),
        folder,
        Path(gettempdir()) / "simwise-amplifier.runs",
        (Output("boards.txt", columns=("gain_db", "swing_v", "supply_ma")),),
        {"amplifier.cir": Template.read(folder / "amplifier.cir.j2")},
        keep="failed",
    )
    ohms = {
        "r_top": (20e3, 200e3, 100e3),
        "r_bottom": (5e3, 50e3, 18e3),
        "r_collector": (1e3, 10e3, 3.3e3),
        "r_gain": (10, 1e3, 470),
        "r_bias": (100, 3e3, 680),
    }
    parameters = {name: Real(low, high, log=True, start=start) for name, (low, high, start) in ohms.items()}
    problem = Problem(program, parameters=parameters, inputs=code["draw_boards"], loss=code["gain_error"], samples=100)
    rng = np.random.default_rng(987654321)
    boards = code["draw_boards"](rng, _BOARDS)
    return problem, lambda x: float(np.mean(code["gain_error"](program(x, boards, rng), boards)))


@dataclass(frozen=True)
class _Case:
    about: str
    pose: Callable[[], _Posed]
    max_runs: int = 50
    method: str = "auto"
    studies: int = 4


_CASES = {
    "kinetics": _Case("kinetics-5, 100 samples", partial(_from_suite, "kinetics-5", 100)),
    "beamline": _Case("beamline-8, 200 samples", partial(_from_suite, "beamline-8", 200)),
    "quantile": _Case("dampers-4, a quantile of 300 samples", partial(_from_suite, "dampers-4", 300)),
    "yield": _Case("filter-yield-4, 300 passes or failures", partial(_from_suite, "filter-yield-4", 300)),
    "mixed": _Case("heat-sink-6, with an integer and two choices", partial(_from_suite, "heat-sink-6")),
    "no-seed": _Case("hump-2, which ignores its seed", partial(_from_suite, "hump-2", 200, "ignored-seed")),
    "guided-es": _Case(
        "landing-3 with `guided-es`, 200 samples", partial(_from_suite, "landing-3", 200), 60, "guided-es"
    ),
    "exact": _Case("chain-10, one exact number", partial(_from_suite, "chain-10"), 100),
    "reading": _Case("one noisy number, 3 parameters", _noisy_reading, 60),
    "fit": _Case("a fit of 4 parameters to 60 points", _fit, 100),
    "front": _Case("a filter with two objectives, 300 samples", _front),
    "cvar": _Case("reserves-10, the CVaR of 300 samples", partial(_from_suite, "reserves-10", 300), 60),
    "coating": _Case("coating-6, 100 samples", partial(_from_suite, "coating-6", 100)),
    "spectrum": _Case("spectrum-8, 100 samples", partial(_from_suite, "spectrum-8", 100)),
    "amplifier": _Case("the ngspice example, 100 boards", _amplifier, 60),
    # These had no part in the design of the model.
    "alignment": _Case("alignment-12, 100 samples (held out)", partial(_from_suite, "alignment-12", 100)),
    "servo": _Case("servo-3, the median of 100 samples (held out)", partial(_from_suite, "servo-3", 100)),
    "beam": _Case("cantilever-14, the CVaR of 200 samples (held out)", partial(_from_suite, "cantilever-14", 200)),
}


def study_and_truths(case: str, seed: int, path: Path) -> tuple[Result, list[tuple[str, Point, Any]]]:
    """A finished study, and designs of each kind with their true values."""
    posed, (problem, truth) = _CASES[case], _CASES[case].pose()
    result = minimize(problem, method=posed.method, max_runs=posed.max_runs, seed=seed, study=path)
    space, rng = problem.space, np.random.default_rng([seed, 5])
    answer, runs = space.encode(result.x), [run.u for run in result.history]

    def draw(kind: str) -> Point:
        if kind == "anywhere":
            return space.decode(rng.uniform(*space.window(answer)))
        centre = runs[rng.integers(len(runs))] if kind == "path" else answer
        return space.decode(centre + rng.uniform(-1, 1, space.dim) * _NEAR / (10 if kind == "close" else 1))

    designs = [(kind, draw(kind)) for kind, count in _DESIGNS.items() for _ in range(count)]
    return result, [(kind, x, truth(x)) for kind, x in designs]


def scores(result: Result, truths: list[tuple[str, Point, Any]]) -> dict[str, Any]:
    guesses, kinds = [result.predict(x) for _, x, _ in truths], np.array([kind for kind, _, _ in truths])
    true = np.array([np.atleast_1d(truth) for _, _, truth in truths])
    values = np.array([list(guess.values.values()) for guess in guesses])
    low, high = np.array([list(guess.intervals.values()) for guess in guesses]).transpose(2, 0, 1)
    trusted, near = np.array([guess.trusted for guess in guesses]), kinds == "near"
    return {
        "trusted": int(trusted.sum() * true.shape[1]),
        "covered": int(((low <= true) & (true <= high))[trusted].sum()),
        "trusted near": float(trusted[near].mean()),
        "trusted anywhere": float(trusted[kinds == "anywhere"].mean()),
        "R2": float(np.min(1 - np.mean((values - true)[near] ** 2, axis=0) / np.var(true[near], axis=0))),
        "R2 of changes": float(np.min(1 - np.var((values - true)[near], axis=0) / np.var(true[near], axis=0))),
        "width": float(np.max(np.median((high - low)[near], axis=0) / 2 / np.std(true[near], axis=0))),
    }


def one_study(case: str, seed: int) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "study.db"
        result, truths = study_and_truths(case, seed, path)
        return {"problem": scores(result, truths), "file": scores(read_study(path).result, truths)}


def run(bench: Bench) -> dict[str, Any]:
    cases = bench.pick({"reading": replace(_CASES["reading"], studies=1)}, dict(_CASES))
    if not _AMPLIFIER.is_dir() and "amplifier" in cases:
        del cases["amplifier"]
        bench.log("The amplifier is left out. To measure it, run this in simwise's checkout.")
    keys: list[dict[str, Any]] = [
        {"case": name, "seed": _FIRST_SEED + at} for name in reversed(cases) for at in range(cases[name].studies)
    ]
    keys.sort(key=lambda key: key["seed"])
    cells = list(zip(keys, bench.cells(one_study, keys), strict=True))
    rows, summary = [], {}
    for name, case in cases.items():
        if studies := [study for key, study in cells if study and key["case"] == name]:
            summary[name] = found = {source: _pooled([study[source] for study in studies]) for source in studies[0]}
            own, bare = found["problem"], found["file"]
            rows.append(
                [
                    case.about,
                    f"{len(studies)} × {case.max_runs}",
                    f"{own['trusted near']:.0%}, {own['trusted anywhere']:.0%}",
                    own["trusted"],
                    *(f"{part['covered'] / max(part['trusted'], 1):.1%}" for part in (own, bare)),
                    *(f"{part['R2']:.3f}" for part in (own, bare)),
                    f"{own['R2 of changes']:.3f}",
                    f"{own['width']:.2g}",
                ]
            )
    header = ["problem", "studies × runs", "trusted: near, anywhere", "trusted intervals", "covered", "from the file"]
    bench.write_table([*header, "R² near", "from the file", "less the offset", "half-width"], rows)
    return summary


def _pooled(studies: list[dict[str, Any]]) -> dict[str, float]:
    pool: dict[str, Any] = {"trusted": np.sum, "covered": np.sum, "width": np.median}
    pool |= dict.fromkeys(("R2", "R2 of changes"), np.median)
    return {name: pool.get(name, np.mean)([study[name] for study in studies]).item() for name in studies[0]}
