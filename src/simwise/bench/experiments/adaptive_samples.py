"""Samples that the default method needs when it chooses the size of each run, against the fixed size."""

from statistics import geometric_mean
from typing import Any

from simwise.bench import suite
from simwise.bench.comparison import METHOD_SECONDS, charged
from simwise.bench.effort import Effort, describe_effort, effort_to_target, median_effort
from simwise.bench.harness import Bench
from simwise.bench.suite.problem import with_samples

_FEWEST = 10


def sized_solve(problem: str, solver: str, adaptive: bool, seed: int) -> Effort:
    """Both ways get the same budget of samples."""
    known = suite.load(problem)
    sized = with_samples(known, _FEWEST, known.max_samples) if adaptive else known
    budget = known.budget * known.max_samples
    return effort_to_target(sized, solver, seed, max_samples=budget, max_seconds=METHOD_SECONDS)


def run(bench: Bench) -> dict[str, Any]:
    rows, ratios = [], {}
    for name in bench.pick(suite.TRIAL[:1], suite.YARDSTICK):
        keys = [{"problem": name, "solver": "auto", "seed": seed} for seed in range(bench.pick(1, 5))]
        fixed, free = (
            [effort for effort in bench.cells(sized_solve, [{**key, "adaptive": way} for key in keys]) if effort]
            for way in (False, True)
        )
        if fixed and free:
            budget = suite.load(name).budget * suite.load(name).max_samples
            ratios[name] = min(median_effort(fixed, "samples"), budget) / charged(
                median_effort(free, "samples"), budget
            )
            counts = [describe_effort(efforts, unit) for unit in ("runs", "samples") for efforts in (fixed, free)]
            rows.append([name, *counts, ratios[name]])
    mean = geometric_mean(ratios.values()) if ratios else None
    header = ["problem", "runs, fixed", "runs, adaptive", "samples, fixed", "samples, adaptive", "times fewer samples"]
    bench.write_table(header, [*rows, ["**geometric mean**", "", "", "", "", mean]])
    return {"fewest": _FEWEST, "ratio": mean, "ratios": ratios}
