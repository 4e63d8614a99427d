"""Every file that a release wrote opens whole, resumes without a complaint, and extends. Never rebuild the files."""

import json
import runpy
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import simwise as sw
from simwise.report import write_report

HERE = Path(__file__).parent
CASES = runpy.run_path(str(HERE / "cases.py"))

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=["0.1.0"])
def files(request, tmp_path):
    return Path(shutil.copytree(HERE / request.param, tmp_path / "files"))


def stored_objectives(path):
    with closing(sqlite3.connect(path)) as db:
        return dict(db.execute("SELECT id, objective FROM runs WHERE status = 'ok'"))


def stored_standing(path):
    with closing(sqlite3.connect(path)) as db:
        return json.loads(dict(db.execute("SELECT * FROM meta"))["standing"])


@pytest.mark.parametrize("name", CASES["STUDIES"])
def test_a_study_keeps_its_runs_and_its_answer_and_extends(files, name):
    (problem, method, runs), path = CASES["STUDIES"][name], files / f"{name}.db"
    before, standing = stored_objectives(path), stored_standing(path)
    same = sw.minimize(problem(), method=method, max_runs=runs, study=path)
    assert same.runs == standing["runs"]
    assert (same.to_dict()["x"], same.value) == (pytest.approx(standing["x"]), pytest.approx(standing["value"]))
    more = sw.minimize(problem(), method=method, max_runs=runs + 8, study=path)
    assert more.runs > same.runs
    assert {run.id: run.objective for run in more.history if run.id in before} == before
    assert all(len(run.data().outputs) == run.samples for run in more.history if run.ok)


def test_a_study_has_a_report(files):
    write_report(files / "constrained.db", files / "report.html")
    assert "constrained" in (files / "report.html").read_text()


def test_a_pending_request_can_be_told(files):
    with sw.Study(CASES["bowl"](), path=files / "pending.db") as study:
        (request,) = study.pending
        study.tell(request, study.problem.simulate(request.x, request.inputs, None))
        assert (study.result().runs, study.ask().id) == (3, 3)


def test_a_study_with_a_prior_extends(files):
    prior = sw.load_prior(files / "auto.prior")
    result = sw.minimize(CASES["bowl"](), prior=prior, max_runs=20, study=files / "with-prior.db")
    assert result.runs > 8
    assert result.x == pytest.approx([0.3, 0.3], abs=0.03)


def test_a_study_of_an_external_program_extends(files):
    before = stored_objectives(files / "throw" / "problem.db")
    command = [sys.executable, "-m", "simwise", "run", "problem.toml", "--max-runs", "8", "--json"]
    finished = subprocess.run(command, cwd=files / "throw", capture_output=True, text=True, check=True)
    assert "changed" not in finished.stderr
    assert json.loads(finished.stdout)["runs"] == 8
    assert before.items() < stored_objectives(files / "throw" / "problem.db").items()


@pytest.mark.parametrize("method", CASES["TRAININGS"])
def test_a_prior_serves(files, method):
    prior = sw.load_prior(files / f"{method}.prior")
    result = sw.minimize(CASES["bowl"](), method=method, prior=prior, max_runs=25)
    assert sum((result.x - 0.3) ** 2) < 0.3  # the start is at 0.32


@pytest.mark.parametrize("name", ["auto", "policy"])
def test_a_training_goes_on_from_its_checkpoint(files, name):
    (method, runs), counts = CASES["TRAININGS"][name], []
    options = {"checkpoint": files / f"{name}.training", "progress": lambda progress: counts.append(progress.runs)}
    prior = sw.train(sw.Family(CASES["draw_bowl"]), method, runs + 60, **options)
    assert 40 <= counts[0] < prior.training["runs"]
