import csv
import dataclasses
import importlib
import io

import openpyxl
import pytest

import simwise as sw
from simwise import catalog
from simwise.cli.progress import ProgressDisplay
from simwise.core.result import Progress

FIELDS = {field.name for field in dataclasses.fields(sw.Result)} - {"history", "problem", "predictor"}


def test_a_new_project_from_init_to_export(simwise, tmp_path):
    assert simwise("init").code == 0
    start = simwise("check", "--json").json["value"]
    assert not (tmp_path / "problem.db").exists()

    ran = simwise("run", "--max-runs", 30, "--json")
    assert (ran.code, ran.json.keys() >= FIELDS) == (0, True)
    assert ran.json["interval"][1] < start / 20
    assert "of budget" in ran.err
    status = simwise("status", "--json").json
    assert [status[key] for key in ("x", "interval", "runs")] == [ran.json[key] for key in ("x", "interval", "runs")]
    assert "ended" in simwise("status", "problem.db").out
    assert len(list(csv.DictReader(io.StringIO(simwise("export").out)))) == ran.json["runs"]
    assert simwise("export", "--samples", "-o", "samples.csv", "--json").json["rows"] == ran.json["samples"]
    assert "a row for each sample" in simwise("import", "problem.toml", "samples.csv", "--study", "other.db").err

    again = simwise("init")
    assert (again.code, "would replace" in again.err) == (1, True)


def test_the_external_starter_runs_from_another_folder(simwise, tmp_path):
    simwise("init", "my throw", "--external")
    assert simwise("check", "my throw", "--json").json["shape"] == [200]
    assert (tmp_path / "my throw/runs/problem/00000/landings.csv").exists()


def test_json_is_alone_on_standard_output(simwise, project):
    project("bowl", "loud", "import os\nprint('hello')\ndef loud(x):\n    os.write(1, b'from C')\n    return bowl(x)")
    ran = simwise("run", "--json")
    assert ran.json["runs"] <= 12
    assert "hello" in ran.err
    assert "from C" in ran.err
    assert "no problem file" in simwise("run", "absent.toml", "--json").json["error"]


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return [1, 2, 3]", "there is no loss to make one number"),
        ("return float('nan')", "returned NaN"),
        ("return x['c']", "KeyError: 'c' ("),
        ("pass", "returned None"),
        ("return (", "model.py, line 10"),
    ],
)
def test_a_broken_simulator_is_named(simwise, project, command, body, cause):
    project("bowl", "broken", f"\ndef broken(x): {body}")
    ended = simwise(command)
    assert (ended.code, ended.out) == (1, "")
    assert cause in ended.err
    assert "Traceback" not in ended.err


def test_check_and_run_say_what_changed(simwise, project):
    project()
    simwise("run")
    project("b = { low = 0, high = 1 }", "b = { low = 0, high = 2 }")
    for command in ("check", "run"):
        assert "b's high was 1.0 and is now 2.0" in simwise(command).err
    assert simwise("import", "problem.toml", "problem.db", "--study", "wider.db", "--json").json["imported"] > 0
    assert simwise("run", "--study", "wider.db").code == 0


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx"])
def test_an_export_holds_no_formula_and_imports_again(simwise, project, tmp_path, name):
    code = "def f(x):\n    if x['a'] > 0.52: raise sw.SimwiseError('=1+1')\n    return x['a']\nimport simwise as sw"
    path = project("b = { low = 0, high = 1 }", 'value = { options = ["=2+2", "@home", "-x"] }', code)
    path.write_text(path.read_text().replace("bowl", "f"))
    runs = simwise("run", "--json").json["runs"]
    assert simwise("export", "problem.toml", name).code == 0
    if name.endswith("csv"):
        with (tmp_path / name).open() as file:
            assert {row["x_value"] for row in csv.DictReader(file)} <= {"'=2+2", "'@home", "'-x"}
    else:
        cells = [cell for row in openpyxl.load_workbook(name).active for cell in row]
        assert {cell.data_type for cell in cells if cell.value == "=2+2"} == {"s"}
    assert simwise("import", "problem.toml", name, "--json").json["imported"] == 0
    assert simwise("import", "problem.toml", name, "--study", "new.db", "--json").json["imported"] == runs


def test_export_spares_a_file_of_the_users(simwise, project, tmp_path):
    project()
    simwise("run")
    (tmp_path / "mine.csv").write_text("a,b,gain\n0.25,0.5,1\n")
    assert "--force" in simwise("export", "-o", "mine.csv").err
    assert simwise("import", "problem.toml", "mine.csv", "--column", "value=gain").out.startswith("Imported 1 run")


def test_status_runs_none_of_the_projects_code(simwise, project, tmp_path):
    project()
    simwise("run", "--seed", 0)
    (tmp_path / "model.py").unlink()
    assert simwise("status").code == simwise("export").code == 0


def test_progress_tells_budget_best_and_time_left():
    def at(runs):
        return Progress({}, 1.25, runs, runs, runs, 1, 1, seconds=1000 + 60 * runs, spent=runs / 40)

    display = ProgressDisplay(quiet=True)
    display(at(10))
    assert display.describe(at(20)) == "50% of budget, 20 runs (1 failed), best 1.25, 20 min left"


def test_demo_reaches_its_target_and_leaves_no_file(simwise, tmp_path):
    truth = simwise("demo", "--json").json["truth"]
    assert truth["found"] <= truth["target"] < truth["start"]
    assert not list(tmp_path.iterdir())
    assert "Did you mean 'rosenbrock'" in simwise("demo", "rosenbrok").err


def test_the_catalog_names_real_functions():
    for entry in {*catalog.PROBLEMS.values(), *catalog.FAMILIES.values()}:
        module, _, function = entry.partition(":")
        assert callable(getattr(importlib.import_module(f"simwise.catalog.{module}"), function))
