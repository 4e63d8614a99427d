"""Find the best peer on a problem without spending CPU time on solves that cannot change the answer."""

import math
from collections.abc import Sequence
from typing import Any

from simwise.bench import suite
from simwise.bench.effort import Effort, describe_effort, effort_to_target, median_effort
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.suite.problem import SuiteProblem, ignoring_seed, without_inputs

GENERAL = ("cobyla", "cobyqa", "cma", "bobyqa", "bads", "optuna-gp")
"""The peers that take any problem, cheapest first."""
CPU_SECONDS = dict.fromkeys(PEERS, 25.0) | {"bads": 10.0, "optuna-gp": 10.0}
_SECONDS_FOR_CHOICES = 30.0
"""Optuna's cap on problems with choices, which only it models as such and where its trials are slow."""

Entry = dict[str, Any]


def variant_of(problem: str, variant: str, seed: int) -> SuiteProblem:
    plain = suite.load(problem)
    if variant == "ignored-seed":
        return ignoring_seed(plain, seed)
    return without_inputs(plain) if variant == "no-inputs" else plain


def peer_solve(
    problem: str, variant: str, solver: str, common: bool, seed: int, max_runs: int, max_seconds: float
) -> Effort:
    known = variant_of(problem, variant, seed)
    return effort_to_target(known, solver, seed, common=common, max_runs=max_runs, max_seconds=max_seconds)


def race(bench: Bench, problem: str, variant: str = "plain", peers: Sequence[str] = (*GENERAL, "dfols")) -> Entry:
    """Each peer's median runs, with common and with fresh random numbers, and the best of them.

    A peer is cut off at the best median before it, and its seeds end once most have failed.
    """
    known, seeds = suite.load(problem), bench.pick(1, 5)
    modes = (True,) if known.deterministic else (True, False)
    entries: dict[str, dict[str, Entry]] = {}
    best: Entry = {"runs": math.inf, "peer": None, "common": None}
    for solver in peers:
        if solver == "dfols" and known.residuals is None:
            continue
        for common in modes:
            key = {"problem": problem, "variant": variant, "solver": solver, "common": common}
            distinct = seeds if PEERS[solver].random or not known.deterministic else 1
            seconds = _SECONDS_FOR_CHOICES if solver == "optuna-gp" and known.space.blocks else CPU_SECONDS[solver]
            entry = _entry(bench, key, distinct, int(min(best["runs"], known.budget)), seconds)
            if entry is None:
                continue
            entries.setdefault(solver, {})["common" if common else "fresh"] = entry
            if solver in GENERAL and entry["median"] < best["runs"]:
                best = {"runs": entry["median"], "peer": solver, "common": common}
    with_residuals = min([best["runs"], *(entry["median"] for entry in entries.get("dfols", {}).values())])
    tried = f"{sum(len(entries.get(solver, ())) for solver in GENERAL)}/{len(GENERAL) * len(modes)}"
    return {"budget": known.budget, "best": best, "best_with_dfols": with_residuals, "tried": tried, "peers": entries}


def describe_peer(modes: dict[str, Entry]) -> str:
    """The better of a peer's two modes. A star marks one that the CPU cap stopped before the others' count."""
    if not modes:
        return ""
    better = min(modes.values(), key=lambda entry: (entry["median"] or math.inf, entry["out_of_time"]))
    return str(better["shown"]) + "\\*" * better["out_of_time"]


def _entry(bench: Bench, key: Entry, seeds: int, max_runs: int, max_seconds: float) -> Entry | None:
    efforts: list[Entry] = []
    majority = seeds // 2 + 1
    while len(efforts) < seeds and (failed := sum(not effort["solved"] for effort in efforts)) < majority:
        batch = range(len(efforts), min(seeds, len(efforts) + majority - failed))
        found = _solves(bench, [{**key, "seed": seed} for seed in batch], max_runs, max_seconds)
        if None in found:
            return None
        efforts += found
    failures = [effort for effort in efforts if not effort["solved"]]
    median = median_effort(efforts) if len(failures) < majority else math.inf
    return {
        "median": median,
        "shown": describe_effort(efforts if math.isfinite(median) else failures),
        "out_of_time": math.isinf(median) and any(effort["stopped"] == "seconds" for effort in failures),
        "runs": " ".join(f"{'' if effort['solved'] else '>'}{effort['runs']}" for effort in efforts),
    }


def _solves(bench: Bench, keys: list[Entry], max_runs: int, max_seconds: float) -> list[Any]:
    """An earlier solve under other limits stands whenever these limits would not have let it go further."""

    def settled(key: Entry) -> Entry | None:
        for effort in sorted(bench.like(peer_solve, **key), key=lambda effort: -effort["runs"]):
            ended = effort["stopped"] in ("target", "converged")
            if ended or effort["runs"] >= max_runs or effort["seconds"] >= max_seconds:
                return effort if effort["runs"] <= max_runs else {**effort, **cut_off}
        return None

    cut_off = {"solved": False, "runs": max_runs, "stopped": "max_runs"}
    limits = {"max_runs": max_runs, "max_seconds": max_seconds}
    bench.cells(peer_solve, [{**key, **limits} for key in keys if settled(key) is None])
    return [settled(key) for key in keys]
