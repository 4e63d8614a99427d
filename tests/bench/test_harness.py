import json
import math
import operator
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from typer.testing import CliRunner

from simwise.bench import race
from simwise.bench.discovery import experiments, run_experiment
from simwise.bench.harness import Bench, OutOfTime
from simwise.cli.app import build_app
from simwise.errors import MissingDependencyError, ProblemError

KEYS = [{"solver": solver, "seed": seed} for solver in ("a", "b") for seed in range(2)]


@pytest.fixture
def calls():
    return []


@pytest.fixture
def work(calls):
    def work(solver, seed):
        calls.append((solver, seed))
        return {"value": np.float64(seed), "far": math.inf}

    return work


def test_a_cell_is_computed_once_across_processes(tmp_path, work, calls):
    first = Bench("x", cache=tmp_path).cells(work, KEYS)
    assert Bench("x", cache=tmp_path, size="quick").cells(work, KEYS) == first
    assert first[1] == {"value": 1.0, "far": math.inf}
    assert len(calls) == 4


def test_only_skips_missing_cells_and_keeps_known_ones(tmp_path, work, calls):
    Bench("x", cache=tmp_path).cell(work, solver="b", seed=1)
    bench = Bench("x", cache=tmp_path, only=["solver=a", "problem=anything"])
    assert [value is not None for value in bench.cells(work, KEYS)] == [True, True, False, True]
    assert bench.skipped == 1


@pytest.mark.parametrize(
    ("redo", "again"),
    [(["solver=a"], [("a", 0), ("a", 1)]), (["solver=a,b", "seed=1"], [("a", 1), ("b", 1)]), (["solver=c"], [])],
)
def test_redo_forgets_just_the_matching_cells(tmp_path, work, calls, redo, again):
    Bench("x", cache=tmp_path).cells(work, KEYS)
    Bench("x", cache=tmp_path, redo=redo)
    Bench("x", cache=tmp_path).cells(work, KEYS)
    assert calls[4:] == again


def test_a_misspelt_redo_is_refused(tmp_path, work):
    Bench("x", cache=tmp_path).cells(work, KEYS)
    with pytest.raises(ProblemError, match=r"solvr.*solver"):
        Bench("x", cache=tmp_path, redo=["solvr=a"])


def test_a_near_miss_in_only_is_refused_before_any_cell_runs(tmp_path, work, calls):
    with pytest.raises(ProblemError, match=r"solvr.*solver"):
        Bench("x", cache=tmp_path, only=["solvr=a"]).cells(work, KEYS)
    assert not calls


@pytest.mark.parametrize("flag", ["only", "redo"])
@pytest.mark.parametrize(
    ("text", "hint"),
    [("solver=cobyqa,cmaa", "mean 'cma'"), ("problem=hump2", "mean 'hump-2'"), ("colour=red", "solver")],
)
def test_a_name_or_value_that_no_cell_has_is_refused_and_results_stay(tmp_path, monkeypatch, flag, text, hint):
    monkeypatch.setattr(race, "peer_count", lambda max_runs, **key: -max_runs)
    (tmp_path / "peers-simulator.md").write_text("published")
    with pytest.raises(ProblemError, match=rf"--{flag}.*{hint}"):
        run_experiment("peers", size="quick", cache=tmp_path / "cache", output=tmp_path, **{flag: [text]})
    assert {path.name: path.read_text() for path in tmp_path.glob("*.*")} == {"peers-simulator.md": "published"}


def test_the_time_limit_stops_between_cells_and_loses_none(tmp_path, work, calls, monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 10.0 * len(calls))
    with pytest.raises(OutOfTime):
        Bench("x", cache=tmp_path, time_limit=15).cells(work, KEYS)
    assert len(calls) == 2
    Bench("x", cache=tmp_path).cells(work, KEYS)
    assert len(calls) == 4


def test_a_line_cut_short_costs_only_its_own_cell(tmp_path, work, calls):
    Bench("x", cache=tmp_path).cells(work, KEYS)
    file = tmp_path / "x.jsonl"
    file.write_text(file.read_text()[:-9])
    for _ in range(2):
        Bench("x", cache=tmp_path).cells(work, KEYS)
    assert calls[4:] == [("b", 1)]


def test_two_processes_keep_the_order_of_the_keys(tmp_path):
    with closing(Bench("x", cache=tmp_path, processes=2)) as bench:
        assert bench.cells(dict, KEYS) == KEYS
    assert len(Bench("x", cache=tmp_path).known(dict)) == 4
    assert Bench("x", cache=tmp_path).known(operator.add) == []


def test_tables_are_markdown_and_summaries_are_strict_json(tmp_path):
    bench = Bench("x", cache=tmp_path)
    assert bench.write_table("abc", [[1234.5, 0.12345, None]]).splitlines()[2] == "| 1234 | 0.123 |  |"
    bench.write_summary({"runs": math.inf, "x": np.arange(2)})
    assert json.loads((tmp_path / "results/x.json").read_text()) == {"runs": None, "x": [0, 1]}


@pytest.mark.parametrize(
    ("options", "hint"),
    [({"size": "ful"}, "full"), ({"only": ["auto"]}, "name=value"), ({"processes": 0}, "processes")],
)
def test_bad_options_name_the_remedy(tmp_path, options, hint):
    with pytest.raises(ProblemError, match=hint):
        Bench("x", cache=tmp_path, **options)


def test_every_experiment_has_a_description_and_a_near_name_is_suggested(tmp_path):
    assert all(experiments().values())
    with pytest.raises(ProblemError, match="astro-df"):
        run_experiment("astrodf", cache=tmp_path)


def test_a_missing_peer_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cma", None)
    (tmp_path / "results").mkdir()
    (tmp_path / "results/peer-runs.json").write_text("{}")
    with pytest.raises(MissingDependencyError, match=r"\.\[bench\]"):
        run_experiment("peers", size="quick", cache=tmp_path, only=["solver=cma"])


def test_the_command_lists_stops_and_resumes(tmp_path):
    def bench(*arguments):
        return CliRunner().invoke(build_app(), ["bench", *arguments])

    assert "auto-held-out" in bench().stdout
    (tmp_path / "results").mkdir()
    (tmp_path / "results/peer-runs.json").write_text("{}")
    arguments = ["peers", "--size", "quick", "--cache", str(tmp_path), "--only", "solver=dfols", "--json"]
    assert bench(*arguments, "--time-limit", "1e-9").exit_code == 75
    answer = json.loads(bench(*arguments, "--only", "problem=kinetics-5", "--only", "seed=0,1,2").stdout)
    assert answer["summary"]["problems"]["kinetics-5"]["best"] == "dfols"
    assert not answer["finished"]
