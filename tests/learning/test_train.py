import json
import subprocess
import sys

import numpy as np
import pytest

import simwise as sw
from simwise.core.codec import pack
from simwise.learning.checkpoint import Checkpoint
from simwise.learning.training import Training
from simwise.methods import MetaGLIS

BOX = [(0, 1)] * 3
SCRIPT = """
import numpy as np, simwise as sw
def draw(rng):
    optimum = rng.uniform(0.2, 0.8)
    return sw.Problem(lambda x, inputs, rng: [np.sum((x - optimum) ** 2)], bounds=[(0, 1)] * 2, samples=1)
"""


class Halt(BaseException):
    pass


def bowls(calls=None, halt_at=None, **options):
    def draw(rng):
        optimum = rng.uniform(0.2, 0.8)

        def simulate(x, inputs, rng):
            if calls is not None:
                if len(calls) == halt_at:
                    raise Halt
                calls.append(x)
            return [np.sum((x - optimum) ** 2)]

        return sw.Problem(simulate, bounds=BOX, samples=1, **options)

    return sw.Family(draw)


def simwise(*arguments, cwd):
    command = [sys.executable, "-c", "from simwise.cli import main; main()", *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("max_runs", [4, 37])
def test_every_run_is_counted_and_the_cap_holds(max_runs):
    calls, reports = [], []
    prior = sw.train(bowls(calls), max_runs=max_runs, progress=reports.append)
    assert prior.training["runs"] == len(calls) == reports[-1].runs <= max_runs
    assert {report.stage for report in reports} == {"solving", "fitting"}


def test_a_halted_training_resumes_to_the_same_prior_and_repeats_no_run(tmp_path):
    whole, calls = sw.train(bowls([]), max_runs=30), []
    with pytest.raises(Halt):
        sw.train(bowls(calls, halt_at=15), max_runs=30, checkpoint=tmp_path)
    resumed = sw.train(bowls(calls), max_runs=30, checkpoint=tmp_path)
    assert pack(resumed.data) == pack(whole.data)
    assert len(calls) == resumed.training["runs"] == 30
    extended = sw.train(bowls(calls), max_runs=48, checkpoint=tmp_path)
    assert (extended.training["problems"], extended.training["runs"]) == (4, len(calls))
    with pytest.raises(sw.SimwiseError, match="another seed"):
        sw.train(bowls(), max_runs=30, seed=1, checkpoint=tmp_path)


def test_a_checkpoint_refuses_a_second_trainer_and_names_damage(tmp_path):
    first = Checkpoint(tmp_path, {})
    with pytest.raises(sw.SimwiseError, match="Another training"):
        Checkpoint(tmp_path, {})
    first.close()
    (tmp_path / "training.state").write_bytes(b"half a file")
    with pytest.raises(sw.SimwiseError, match="damaged"):
        Checkpoint(tmp_path, {})
    with pytest.raises(sw.SimwiseError, match="checkpoint folder"):
        sw.train(bowls(), checkpoint=tmp_path / "training.state")


def test_workers_answer_in_order_and_pass_errors_on():
    training = Training(bowls(), 10, workers=2)
    try:
        assert list(training.map(lambda job: job * job, range(5))) == [0, 1, 4, 9, 16]
        with pytest.raises(sw.SimwiseError, match="ZeroDivisionError"):
            list(training.map(lambda job: 1 / job, [0]))
    finally:
        training.close()


def test_old_studies_make_a_prior_without_a_run(tmp_path):
    calls, paths = [], [tmp_path / f"{index}.db" for index in range(4)]
    for index, path in enumerate(paths):
        sw.minimize(bowls(calls).draw(np.random.default_rng(index)), method="glis", max_runs=14, study=path)
    before, family = (len(calls), [path.read_bytes() for path in paths]), sw.Family.from_studies([*paths, paths[0]])
    prior = sw.train(family)
    assert (prior.training["runs"], prior.training["problems"]) == (0, 4)
    assert (len(calls), [path.read_bytes() for path in paths]) == before
    with pytest.raises(sw.SimwiseError, match="no simulator"):
        family.draw(np.random.default_rng(0))
    sw.minimize(lambda x: x[0], bounds=[(0, 2)] * 3, method="glis", max_runs=3, study=tmp_path / "other.db")
    with pytest.raises(sw.SimwiseError, match=r"other\.db have different parameters"):
        sw.Family.from_studies(sorted(tmp_path.glob("*.db")))


@pytest.mark.heavy
def test_meta_glis_trains_on_what_its_solver_found():
    settings = MetaGLIS(latent=1, decoder="linear", steps=300, solver="glis", runs_each=12)
    prior = sw.train(bowls(), settings, max_runs=65)
    assert (prior.method, prior.training["problems"], prior.training["runs"]) == ("meta-glis", 5, 60)
    assert prior.training["reconstruction_error"] < prior.training["spread"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sw.train(lambda rng: None), "sw.Family"),
        (lambda: sw.train(bowls(), "glis"), "nothing to train"),
        (lambda: sw.train(bowls(), max_runs=3), "max_runs is 3"),
        (lambda: sw.train(bowls(), workers=0), "workers"),
        (lambda: sw.train(sw.Family(lambda rng: 1 / 0)), "ZeroDivisionError"),
        (lambda: sw.train(sw.Family(lambda rng: sw.Problem(lambda *_: 1 / 0, bounds=BOX))), "ZeroDivisionError"),
        (lambda: sw.train(bowls(constraints=[lambda y, _: y + 1]), max_runs=15), "feasible"),
        (lambda: sw.train(sw.Family(lambda rng: sw.Problem(lambda *_: [0], [1.0])), "meta-glis"), "both bounds"),
        (lambda: sw.Family.from_studies([]), "no study files"),
        (lambda: sw.Family.from_studies(["absent.db"]), "absent.db"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(sw.SimwiseError, match=words):
        call()


def test_problems_must_share_their_space():
    family = sw.Family(lambda rng: sw.Problem(lambda x, *_: x, bounds=[(0, 1 + rng.random())], samples=1))
    with pytest.raises(sw.SimwiseError, match="share their parameters"):
        sw.train(family, max_runs=12)


@pytest.mark.heavy
def test_the_command_trains_on_a_function_and_then_on_its_studies(tmp_path):
    (tmp_path / "bowls.py").write_text(SCRIPT)
    done = simwise("train", "bowls.py:draw", "--max-runs", "24", "--workers", "2", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["training"]["runs"] == 24, done.stderr
    assert "solving" in done.stderr
    again = simwise("train", "draw.prior.training/*.db", "-o", "old.prior", cwd=tmp_path)
    assert again.returncode == 0, again.stderr
    assert sw.load_prior(tmp_path / "old.prior").training["problems"] == 3
    refused = simwise("train", "moving-valley", "-o", "bowls.py", cwd=tmp_path)
    assert "is not a prior" in refused.stderr
    assert (tmp_path / "bowls.py").read_text() == SCRIPT


def test_a_checkpoint_refuses_other_bounds_but_not_another_start(tmp_path):
    def family(high, start):
        return sw.Family(lambda rng: sw.Problem(lambda x, inputs, rng: [x @ x], [start], [(0, high)], samples=1))

    first = sw.train(family(1, 0.5), max_runs=12, checkpoint=tmp_path)
    assert sw.train(family(1, 0.6), max_runs=12, checkpoint=tmp_path).training["runs"] == first.training["runs"]
    with pytest.raises(sw.SimwiseError, match="another space"):
        sw.train(family(2, 0.5), max_runs=12, checkpoint=tmp_path)


@pytest.mark.heavy
def test_a_small_training_keeps_every_problem_and_its_folder_or_a_pattern_lists_them(tmp_path):
    folder = tmp_path / "old"
    trained = sw.train(bowls(), max_runs=36, checkpoint=folder)
    assert trained.training["problems"] == len(list(folder.glob("*.db"))) == 3
    for source in (folder, str(folder / "*.db"), [tmp_path / "*" / "problem-*.db", folder]):
        assert sw.train(sw.Family.from_studies(source)).training["problems"] == 3
    assert json.loads(simwise("train", "old", "--json", cwd=tmp_path).stdout)["training"]["problems"] == 3
