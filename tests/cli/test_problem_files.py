import dataclasses

import numpy as np
import pytest

import simwise as sw
from simwise.cli.project import load_project
from simwise.methods.registry import METHODS, settings_class

pytestmark = pytest.mark.usefixtures("simwise")

EVERYTHING = """# Größe
[simulator]
command = ["echo", "{{ gap * cells }}"]
constants = { cells = 100, order = 2 }

[[fidelities]]
cost = 0.05
constants = { cells = 10 }

[parameters]
gap = { low = 0.5, high = 2.5e3, start = 2.25, log = true }
turns = { type = "integer", low = 1, high = 40 }
metal = { options = ["Fe", "W"], start = "W" }
tilt = [-1, 1]

[problem]
inputs = { file = "wind.csv", columns = ["wind"] }
loss = "model.py:loss"
constraints = ["model.py:loss"]
known_constraints = "model.py:bowl"
statistic = "cvar(0.9)"
samples = [1, 50]
run_cost = 2.5
maximize = true

[run]
max_runs = 1_000
max_samples = 1e6
max_time = "1.5 h"
target = -3
seed = 4
study = "out.db"
workers = 3
chunks = 2
timeout = "0:10:00"
prior = "trained.prior"
callback = "model.py:bowl"
"""


@pytest.mark.parametrize(
    "content",
    [
        EVERYTHING.encode(),
        EVERYTHING.encode("utf-16"),
        EVERYTHING.replace("\n", "\r\n").encode("cp1252"),
        EVERYTHING.replace("[run]", "[Run]")
        .replace("max_runs", "Max-Runs")
        .replace("true", "True")
        .encode("utf-8-sig"),
        EVERYTHING.replace("2.5e3", "2.5D+03").replace("0.05", ".05").replace("2.25", "2,25").encode(),
    ],
    ids=["clean", "utf-16", "windows", "letter case", "numbers"],
)
def test_a_file_says_all_that_python_can(project, tmp_path, content):
    path = project(code="def loss(outputs, inputs): return outputs")
    path.write_bytes(content)
    (tmp_path / "wind.csv").write_text("day;wind\n1;2,5\n")
    sw.Prior("auto", None, {}).save(tmp_path / "trained.prior")
    loaded = load_project(path)
    problem, options = loaded.problem, loaded.options
    assert problem.space.parameters == {
        "gap": sw.Real(0.5, 2500, start=2.25, log=True),
        "turns": sw.Integer(1, 40),
        "metal": sw.Choice(["Fe", "W"], start="W"),
        "tilt": sw.Real(-1, 1),
    }
    assert (problem.inputs.tolist(), problem.statistic, problem.maximize) == ([[2.5]], sw.CVaR(0.9), True)
    assert (problem.min_samples, problem.max_samples, problem.run_cost) == (1, 50, 2.5)
    assert (len(problem.constraints), len(problem.known_constraints), problem.simulate.timeout) == (1, 1, 600)
    assert (problem.fidelities[0].cost, problem.fidelities[0].simulate.constants) == (0.05, {"cells": 10, "order": 2})
    assert (options.pop("prior").method, options.pop("callback").__name__) == ("auto", "bowl")
    assert options == {"max_runs": 1000, "max_samples": 10**6, "max_time": 5400, "target": -3, "seed": 4} | {
        "workers": 3,
        "chunks": 2,
    }
    assert loaded.study == tmp_path / "out.db"


FUNCTION = 'function = "model.py:bowl"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_runs", "max_run", "line 9: run.max_run: Unknown key 'max_run'. Did you mean 'max_runs'"),
        ("[run]", "[runs]", "line 8: runs: Unknown key 'runs'. Did you mean 'run'"),
        ("", "samples = 3", r"line 10: run.samples: 'samples' belongs under \[problem\]"),
        ("b = { low", "b = { lwo", "line 6: parameters.b.lwo: Unknown key 'lwo'"),
        ("b = { low = 0", "b = { low = 2", "line 6: parameters.b: The lower bound 2 is above"),
        ("b = { low = 0", "b = { start = 'x', low = 0", "line 6: parameters.b: 'x' is not a number"),
        ("b = { low = 0", "b = { options = [1], low = 0", "line 6: parameters.b: high does not apply"),
        ("12", "12.5", "line 9: run.max_runs: this must be a whole number"),
        ("12", "true", "line 9: run.max_runs: true is not a number"),
        ("12", "1,200", "line 9: .* decimal point"),
        ("", "timeout = '5 parsecs'", "line 10: run.timeout: '5 parsecs' is not a length of time"),
        ('"model.py:bowl"', "model.py:bowl", "line 2: .* Put text in quotes"),
        ("bowl", "bowel", "line 2: simulator.function: Unknown name in model.py: 'bowel'. Did you mean 'bowl'"),
        ("model.py", "modle.py", "line 2: simulator.function: There is no file"),
        (FUNCTION, 'command = "solver -i in"', "line 2: simulator.command: no shell is involved"),
        (FUNCTION, 'command = ["echo", "{{ aa }}"]', "Unknown name 'aa'. Did you mean 'a'"),
        (FUNCTION, 'command = ["./model.py"]', "model.py is not executable"),
        (FUNCTION, 'command = ["echo"]\noutputs = "../shared.csv"', "outside the run's folder"),
        ("", "[method]\nname = 'lgs'", "line 11: method.name: Unknown method 'lgs'. Did you mean 'lgso'"),
        ("", "[method]\nname = 'scout'\nlearning = 3", "line 12: method.learning: Unknown option"),
        ("", "[problem]\nsamples = 5", "A function of x alone gives one sample"),
        ("", "x = " + "[" * 50, "line 10: brackets nest deeper"),
        ("", "x" + ".x" * 50 + " = 1", "line 10: keys nest deeper"),
        ("", "#" * 10**6, "limit of 1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_slip_names_its_line_and_cause(project, old, new, message):
    with pytest.raises(sw.SimwiseError, match=f"problem.toml.*{message}"):
        load_project(project(old, new))


def test_a_missing_program_or_script_is_named(simwise, project):
    project(FUNCTION, 'command = ["no-such-solver"]')
    assert "Cannot find the program 'no-such-solver'" in simwise("run").err
    project(FUNCTION, 'command = ["cat", "model.py"]')
    assert 'write "{{ project }}/model.py"' in simwise("check").err


def test_a_guessed_code_page_is_announced_where_it_matters(project):
    path = project("b = { low = 0, high = 1 }", 'b = { options = ["Süd", "Nord"] }')
    path.write_bytes(path.read_text().encode("cp1252"))
    with pytest.warns(UserWarning, match="read as cp1252. If 'Süd' is wrong"):
        load_project(path)


def test_arrays_and_whole_problems(project):
    path = project(code="import simwise as sw\nwhole = sw.Problem(noisy, [1.0])")
    path.write_text('[simulator]\nfunction = "model.py:noisy"\n[problem]\nx0 = [1, 2]\nbounds = [[0, inf], [0, 3]]')
    space = load_project(path).problem.space
    assert (np.array(space.decode(space.start)).tolist(), space.bounded) == ([1, 2], False)
    path.write_text('[problem]\nobject = "model.py:whole"')
    assert load_project(path).problem.space.names == ["x0"]


@pytest.mark.parametrize("name", METHODS)
def test_every_option_of_every_method_can_be_written(project, name):
    def as_toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items() if item is not None) + "}"
        return repr(list(value) if isinstance(value, tuple) else value)

    settings, path = settings_class(name)(), project()
    options = {key: value for key, value in dataclasses.asdict(settings).items() if not key.startswith("_")}
    path.write_text(f"method = {as_toml({'name': name, **options})}\n{path.read_text()}")
    assert load_project(path).method == settings


def test_runs_go_to_the_files_scheduler(simwise, project):
    from distributed import LocalCluster

    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        project(new=f'[cluster]\nscheduler = "{cluster.scheduler_address}"')
        ran = simwise("run", "--max-runs", 4, "--json").json
        assert cluster.scheduler.n_tasks == ran["runs"] > ran["failures"] == 0


def test_a_file_named_like_a_library_reaches_the_workers(simwise, project, tmp_path):
    project("model.py", "random.py")
    (tmp_path / "model.py").rename(tmp_path / "random.py")
    ran = simwise("run", "--workers", 1, "--max-runs", 4, "--json").json
    assert (ran["runs"] > 0, ran["failures"]) == (True, 0)
