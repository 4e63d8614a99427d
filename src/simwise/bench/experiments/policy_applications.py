"""The three policies, trained on a family of rooms and on a family of muon spectra, and tested on new members."""

import math
from itertools import product
from typing import Any

import numpy as np

from simwise.bench.experiments._applications import fresh_run
from simwise.bench.experiments._policy_episodes import KINDS, TEST_STREAM, mean_and_error, plus_minus
from simwise.bench.experiments._policy_training import trained, without_files, write_trainings
from simwise.bench.harness import Bench
from simwise.catalog.antenna import antenna_family
from simwise.catalog.muon_shield import muon_shield_family
from simwise.core.prior import load_prior
from simwise.learning.family import Family
from simwise.learning.policy.episode import Terms, play
from simwise.methods.lgso import LGSO, LazyLGSO
from simwise.methods.policy import Policy, PolicyTraining

_POINTS = {"antenna": 5, "muon-shield": 11}
_JUDGING_SAMPLES = {"antenna": 800, "muon-shield": 5000}
_SHOWN = {"antenna": (1.0, 2, "dB"), "muon-shield": (1e6, 0, "per million")}
_MUONS_A_RUN, _MAX_ROUNDS, _SHARE_OF_THE_GAIN = 300, 4, 0.9
_SOLVERS = ("lgso", "lazy", *KINDS)


def run(bench: Bench) -> dict[str, Any]:
    rows, trainings, saved, summary = [], [], {}, {}
    solvers, members = bench.pick(("lazy", "when"), _SOLVERS), range(bench.pick(1, 6))
    for problem in bench.pick(["muon-shield"], list(_POINTS)):
        keys = [{"problem": problem, "solver": kind, "seed": 0} for kind in KINDS if kind in solvers]
        trainings += (records := trained(bench, bench.pick(brief_lesson, lesson), keys))
        priors = {record["solver"]: record["prior"] for record in records}
        if len(records) < len(keys):
            continue
        keys = [
            {"problem": problem, "solver": s, "number": n, "prior": priors.get(s)} for n, s in product(members, solvers)
        ]
        if None in (cells := bench.cells(episode, keys)):
            continue
        table = {
            name: np.reshape([cell[name] for cell in cells], (len(members), len(solvers), -1)) for name in cells[0]
        }
        rounds, lazy, (factor, digits, unit) = _rounds(table), solvers.index("lazy"), _SHOWN[problem]
        for column, solver in enumerate(solvers):
            ours, judged = rounds[:, column], table["judged"][..., 0]
            found: dict[str, Any] = {
                "solved": float(np.mean(ours <= _MAX_ROUNDS)),
                "rounds": mean_and_error(ours),
                "rounds_over_lazy": mean_and_error(ours - rounds[:, lazy]),
                "loss_over_lazy": mean_and_error(factor * (judged[:, column] - judged[:, lazy])),
            }
            summary[f"{problem} {solver}"], saved[solver + problem] = (
                found,
                -_POINTS[problem] * found["rounds_over_lazy"][0],
            )
            shown = [plus_minus(found[name]) for name in ("rounds", "rounds_over_lazy")]
            behind = f"{plus_minus(found['loss_over_lazy'], digits)} {unit}"
            rows.append([problem, solver, round(100 * np.mean(ours <= _MAX_ROUNDS)), *shown, behind])
    bench.write_table(
        ["family", "solver", "solved, %", "rounds", "more than lazy", "answer worse than lazy's by"], rows
    )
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
    rng = np.random.default_rng([TEST_STREAM, number])
    seed, drawn = int(rng.integers(2**31)), _family(problem).draw(rng)
    settings = {"lgso": LGSO, "lazy": LazyLGSO}.get(solver, Policy)(points=_POINTS[problem])
    terms = Terms(-math.inf, _MAX_ROUNDS, _MAX_ROUNDS * _POINTS[problem])
    played = play(
        drawn, settings, seed, terms, load_prior(prior) if prior else None, lambda method, _: method.recommend()
    )
    values = drawn.space.to_values(played.kept.u).tolist()
    losses = drawn.signed_losses(*fresh_run(drawn, values, _JUDGING_SAMPLES[problem]))
    return {"first": played.first, "lowest": played.lowest, "judged": float(drawn.objective(losses))}


def _family(problem: str) -> Family:
    return antenna_family() if problem == "antenna" else muon_shield_family(samples=_MUONS_A_RUN)


def _rounds(table: dict[str, Any]) -> Any:
    """By member and solver: until its runs show most of the median solver's gain. Never counts as one round more."""
    first, lowest = table["first"][:, :1], table["lowest"]
    targets = first + _SHARE_OF_THE_GAIN * (np.median(lowest[..., -1:], axis=1, keepdims=True) - first)
    return 1 + (lowest > targets).sum(axis=-1)
