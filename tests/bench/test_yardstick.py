"""The wide suite, the race between peers, and the comparison with them."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simwise.bench import race, suite
from simwise.bench.comparison import overall
from simwise.bench.discovery import run_experiment
from simwise.bench.experiments.false_convergence import local_gain
from simwise.bench.harness import Bench
from simwise.bench.standings import Entrant, Standings, read_counts
from simwise.bench.suite import selection
from simwise.bench.suite.cutest import CutestProblem, Source
from simwise.errors import ProblemError

CUTEST = [name for name in suite.ENTRIES if name.partition("-")[0] in selection.FIRST]
BASINS = [
    pytest.param(name, marks=[pytest.mark.heavy] * ("bbob" not in name)) for name in suite.ENTRIES if "basins-" in name
]


@pytest.mark.heavy
def test_every_cutest_problem_gives_what_its_package_gives():
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    for kind, name in (name.split("-") for name in CUTEST):
        ours, theirs = suite.load(f"{kind}-{name}").source, s2mpj_load(name)
        x = np.clip(theirs.x0, theirs.xl, theirs.xu)
        x[theirs.xl < theirs.xu] = free = ours.frame.to_values(ours.frame.start + 0.01 * np.cos(range(len(ours.x0))))
        parts = [np.r_[theirs.aeq @ x - theirs.beq, theirs.ceq(x)]]
        if kind != "fit":
            parts = [[theirs.fun(x)], np.r_[theirs.aub @ x - theirs.bub, theirs.cub(x)], *parts]
        outputs = ours.outputs(free)
        for found, expected in zip([outputs] if ours.fit else [outputs[:1], *ours.split(outputs)], parts, strict=True):
            assert np.sort(found) == pytest.approx(np.sort(expected), rel=1e-7, abs=1e-8), name


@pytest.mark.parametrize(
    ("kind", "name", "published"),
    [("fit", "MISRA1A", 0.12455138894), ("bare", "BROWNDEN", 85822.2), ("constrained", "HS61", -143.6461422)],
)
def test_best_values_are_the_published_ones(kind, name, published):
    assert selection.best_value(kind, name) == pytest.approx(published, rel=1e-6)
    assert suite.load(f"{kind}-{name}").best_value == pytest.approx(published, rel=1e-6)


def test_no_family_is_on_both_sides_and_each_kind_has_enough():
    tuning, held_out = (
        {selection.family(name.split("-")[1]) for name in suite.names(held_out=side) if name in CUTEST}
        for side in (False, True)
    )
    assert not tuning & held_out
    assert selection.family("KOWOSBNE") == selection.family("MGH09LS") != selection.family("MGH10")
    sizes = Counter(suite.ENTRIES[name].kind for name in suite.HELD_OUT)
    assert sizes >= Counter(fit=20, bare=15, noisy=10, constrained=15, basins=10, simulator=6)
    assert len(suite.TUNING) >= 100


def test_a_design_that_misses_an_equality_solves_nothing():
    problem = CutestProblem("constrained", "HS71", 17.0140173)
    best = np.array([1, 4.74299963, 3.82114998, 1.37940829])
    assert problem.solved_by(best)
    assert not problem.solved_by(best * [1, 1, 1, 0.999])
    assert problem.truth(best * [1, 1, 1, 0.999]) < problem.target


def test_the_noisy_kind_has_its_stated_noise_whatever_the_seed():
    problem = suite.load("noisy-BEALE")
    runs = [problem.simulate(problem.source.x0, np.empty((1, 0)), np.random.default_rng(0))[0, 0] for _ in range(500)]
    assert np.std(runs) == pytest.approx(0.01 * Source("BEALE", fit=False).first[0], rel=0.1)


@pytest.mark.parametrize("name", BASINS)
def test_neither_the_start_nor_the_centre_solves_a_problem_with_many_basins(name):
    problem = suite.load(name)
    for u in (problem.space.start, np.full(problem.space.dim, 0.5)):
        assert not problem.solved_by(problem.space.decode(u))


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(100, 600))
def test_cutting_peers_off_changes_neither_the_best_median_nor_the_most_solved(tmp_path_factory, seed, most):
    names, needs, rng = ["noisy-BEALE", "noisy-HELIX", "noisy-POWER"], {}, np.random.default_rng(seed)

    def peer_count(problem, variant, solver, seed, max_runs, **choices):
        need = needs.setdefault((problem, solver, *choices.values()), rng.integers(1, most, 3))[seed]
        return int(need) if need <= max_runs else -max_runs

    bench = Bench("x", cache=tmp_path_factory.mktemp("race"), only=["solver=cma,cobyqa"])
    problems = [Standings({}, name) for name in names]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(race, "peer_count", peer_count)
        race.race(bench, problems)
    solved = Counter()
    for standings in problems:
        medians = [(k[1], np.median(runs)) for k, runs in needs.items() if k[0] == standings.problem]
        within = [(solver, median) for solver, median in medians if median <= standings.budget]
        assert standings.runs() == min((median for _, median in within), default=math.inf)
        assert not {"cma", "cobyqa"} & set(standings.unfinished)
        solved.update({solver for solver, _ in within})
    assert max(race.solved_by(peer, problems)[0] for peer in ("cma", "cobyqa")) == max(solved.values(), default=0)


def test_a_peer_that_was_stopped_too_soon_is_marked():
    standings = Standings({}, "basins-bbob21-2")
    standings.note(Entrant("direct", "tenth", True, False), 0, 60)
    for seed, count in enumerate([30, -40, -70]):
        standings.note(Entrant("optuna-gp", "tenth", True, False), seed, count)
    assert [standings.describe(peer) for peer in ("direct", "optuna-gp", "turbo", "bads")] == ["60", ">40?", "?", ""]
    assert standings.next_solve("optuna-gp", standings.runs())[1:] == (1, 59)


def test_the_packaged_counts_cover_the_suite():
    assert read_counts().keys() >= suite.ENTRIES.keys()


def test_the_overall_ratio_is_a_geometric_mean_with_the_interval_of_a_mean():
    logs = np.random.default_rng(0).normal(0.5, 1, 400)
    total = overall([{"ratio": np.exp(log), "runs": 1, "peer": None, "unfinished": []} for log in logs])
    assert np.log(total["ratio"]) == pytest.approx(logs.mean())
    assert np.log(total["interval"]) == pytest.approx(logs.mean() + np.array([-1.96, 1.96]) * logs.std() / 20, abs=0.01)
    assert total["behind"] == np.sum(logs < -np.log(1.5))


def test_auto_finds_the_peers_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary, bench = run_experiment("auto", size="quick")
    rows = summary["simulator"]["rows"]
    assert summary["all"]["ratio"] == pytest.approx(np.sqrt(np.prod([r["peer_runs"] / r["runs"] for r in rows])))
    assert "simulator" in (bench.output / "auto.svg").read_text()
    (bench.output / "peer-runs.json").write_text("{}")
    with pytest.raises(ProblemError, match="simwise bench peers"):
        run_experiment("auto", size="quick")


@pytest.mark.parametrize(
    ("name", "x", "gain"),
    [("bare-ROSENBR", [1, 1], 0), ("bare-ROSENBR", [0, 0], 1 / 24.2), ("constrained-HS12", [3, 3], 1)],
)
def test_a_local_solver_gains_what_is_left_of_the_gap(name, x, gain):
    assert local_gain(suite.load(name), np.array(x, dtype=float)) == pytest.approx(gain, abs=1e-4)
