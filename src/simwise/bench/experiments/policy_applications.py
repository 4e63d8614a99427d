"""The three policies, trained on families of receiver areas and of muon spectra, and tested on new members."""

import math
from typing import Any

import numpy as np

from simwise.bench.experiments._applications import fresh_run
from simwise.bench.experiments._policy_episodes import KINDS, TEST_STREAM, Outcome, mean_and_error, plus_minus
from simwise.bench.experiments._policy_training import trained, without_files, write_trainings
from simwise.bench.harness import Bench
from simwise.catalog.antenna import antenna_family
from simwise.catalog.muon_shield import muon_shield_family
from simwise.core.prior import load_prior
from simwise.core.problem import Problem
from simwise.learning.family import Family
from simwise.learning.policy.episode import Terms, play
from simwise.methods.lgso import LGSO, LazyLGSO
from simwise.methods.policy import Policy, PolicyTraining
from simwise.types import Array

_POINTS = {"antenna": 5, "muon-shield": 11}
_JUDGING_SAMPLES = {"antenna": 800, "muon-shield": 5000}
_SHOWN = {"antenna": (1.0, 2, "dB"), "muon-shield": (1e6, 0, "per million")}
_MUONS_A_RUN, _MAX_ROUNDS, _SHARE_OF_THE_GAIN = 300, 4, 0.9
_RIVALS = ("lazy", "lgso", "shipped")


def run(bench: Bench) -> dict[str, Any]:
    rows, trainings, saved, summary = [], [], {}, {}
    for problem in bench.pick(["muon-shield"], list(_POINTS)):
        keys = [{"problem": problem, "solver": kind, "seed": 0} for kind in bench.pick(KINDS[:1], KINDS)]
        trainings += (records := trained(bench, bench.pick(brief_lesson, lesson), keys))
        rivals = dict.fromkeys(bench.pick(_RIVALS[:1], _RIVALS))
        played = _test(bench, problem, rivals | {record["solver"]: record["prior"] for record in records})
        factor, digits, unit = _SHOWN[problem]
        for solver, found in _compared(played, factor).items():
            summary[f"{problem} {solver}"] = found
            saved[solver + problem] = -_POINTS[problem] * found["rounds_over_lazy"][0]
            rounds = [plus_minus(found[name]) for name in ("rounds", "rounds_over_lazy")]
            losses = [f"{plus_minus(found[name], digits)} {unit}" for name in ("gain", "loss_over_lazy")]
            rows.append([problem, solver, round(100 * found["solved"]), *rounds, *losses])
    header = ["family", "solver", "solved, %", "rounds", "more than lazy", "gain over the start", "worse than lazy by"]
    bench.write_table(header, rows)
    write_trainings(bench, trainings, saved)
    return {"rows": summary, "training": without_files(trainings)}


def lesson(problem: str, solver: str, iterations: int = 3, episodes: int = 4) -> tuple[Family, Policy]:
    """As a user would train: on from the shipped policy, with no settings, no known target and no free check."""
    options = PolicyTraining(
        kind=solver,
        iterations=iterations,
        episodes=episodes,
        validation_episodes=episodes // 2,
        validate_every=iterations,
        max_rounds=episodes,
    )
    return _family(problem), Policy(points=_POINTS[problem], training=options)


def brief_lesson(problem: str, solver: str) -> tuple[Family, Policy]:
    return lesson(problem, solver, 1, 2)


def episode(problem: str, solver: str, number: int, prior: str | None) -> dict[str, Any]:
    """All rounds are played. The answer's signed objective is then judged on samples that no solver has seen."""
    seed, drawn = _member(problem, number)
    settings = {"lgso": LGSO, "lazy": LazyLGSO}.get(solver, Policy)(points=_POINTS[problem])
    terms = Terms(-math.inf, _MAX_ROUNDS, _MAX_ROUNDS * _POINTS[problem])
    played = play(
        drawn, settings, seed, terms, load_prior(prior) if prior else None, lambda method, _: method.recommend()
    )
    return {"first": played.first, "lowest": played.lowest, "judged": _judged(problem, drawn, played.kept.u)}


def start(problem: str, number: int) -> float:
    drawn = _member(problem, number)[1]
    return _judged(problem, drawn, drawn.space.start)


def _member(problem: str, number: int) -> tuple[int, Problem]:
    """With the seed of its studies."""
    rng = np.random.default_rng([TEST_STREAM, number])
    return int(rng.integers(2**31)), _family(problem).draw(rng)


def _family(problem: str) -> Family:
    return antenna_family() if problem == "antenna" else muon_shield_family(samples=_MUONS_A_RUN, reweight=False)


def _judged(problem: str, drawn: Problem, u: Array) -> float:
    values = drawn.space.to_values(u).tolist()
    return float(drawn.objective(drawn.signed_losses(*fresh_run(drawn, values, _JUDGING_SAMPLES[problem]))))


def _test(bench: Bench, problem: str, priors: dict[str, str | None]) -> dict[str, list[Outcome]]:
    """By solver and member. A solver that `--only` leaves incomplete is left out."""
    members, played = range(bench.pick(1, 6)), {}
    starts = bench.cells(start, [{"problem": problem, "number": number} for number in members])
    for solver, prior in priors.items():
        keys = [{"problem": problem, "solver": solver, "number": number, "prior": prior} for number in members]
        if None not in (cells := bench.cells(episode, keys)) + starts:
            played[solver] = [cell | {"start": value} for cell, value in zip(cells, starts, strict=True)]
    return played


def _compared(played: dict[str, list[Outcome]], factor: float) -> dict[str, dict[str, Any]]:
    """A member is solved once a solver's runs show most of the median solver's gain. Never counts as one round more."""
    if "lazy" not in played:
        return {}
    first, lowest, judged, starts = (
        np.array([[cell[name] for cell in cells] for cells in played.values()])
        for name in ("first", "lowest", "judged", "start")
    )
    targets = first[0] + _SHARE_OF_THE_GAIN * (np.median(lowest[..., -1], axis=0) - first[0])
    rounds, lazy = 1 + (lowest > targets[:, None]).sum(axis=-1), list(played).index("lazy")
    return {
        solver: {
            "solved": float(np.mean(rounds[row] <= _MAX_ROUNDS)),
            "rounds": mean_and_error(rounds[row]),
            "rounds_over_lazy": mean_and_error(rounds[row] - rounds[lazy]),
            "gain": mean_and_error(factor * (starts[row] - judged[row])),
            "loss_over_lazy": mean_and_error(factor * (judged[row] - judged[lazy])),
        }
        for row, solver in enumerate(played)
    }
