import errno
import os
import signal
import subprocess
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import simwise as sw
from simwise.core.run import Cause, Request
from simwise.execution.choose import open_runner
from simwise.execution.external.program import Program


def outcome_of(simulate, workers=None, chunks=1, timeout=None):
    problem = sw.Problem(simulate, [0.5], samples=4)
    with closing(open_runner(problem, workers, timeout, None, chunks)) as runner:
        runner.submit(Request(0, np.array([0.5]), np.arange(4.0)[:, None], 1, None))
        while (outcome := runner.collect(1)) is None:
            pass
    return outcome


def wrapped(error):
    outer = RuntimeError("the solver failed")
    outer.__cause__ = error
    return outer


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (ZeroDivisionError(), Cause.DESIGN),
        (FileNotFoundError(errno.ENOENT, "no result"), Cause.DESIGN),
        (UnboundLocalError("last"), Cause.DESIGN),
        (MemoryError(), Cause.DESIGN),
        (RuntimeError("Licensed to a university. The mesh is inverted."), Cause.DESIGN),
        (subprocess.CalledProcessError(1, "solver"), Cause.DESIGN),
        (OSError(errno.ENOSPC, "full"), Cause.SURROUNDINGS),
        (wrapped(OSError(errno.ESTALE, "stale")), Cause.SURROUNDINGS),
        (ConnectionRefusedError(), Cause.SURROUNDINGS),
        (RuntimeError("License checkout failed"), Cause.SURROUNDINGS),
        (subprocess.CalledProcessError(-signal.SIGTERM, "solver"), Cause.SURROUNDINGS),
        (ModuleNotFoundError("solver"), Cause.SETUP),
        (NameError("nmupy"), Cause.SETUP),
    ],
    ids=repr,
)
def test_the_cause_of_an_exception(error, cause):
    def simulate(x, inputs, rng):
        raise error

    assert outcome_of(simulate).cause is cause
    assert outcome_of(simulate, chunks=2).cause is cause


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["sh", "-c", "echo diverged; exit 1"], Cause.DESIGN),
        (["sh", "-c", "kill -SEGV $$"], Cause.DESIGN),
        (["sh", "-c", "exit 75"], Cause.SURROUNDINGS),
        (["sh", "-c", "exit 143"], Cause.SURROUNDINGS),
        (["sh", "-c", "echo write: No space left on device >&2; exit 1"], Cause.SURROUNDINGS),
        (["sh", "-c", "no-such-solver"], Cause.SETUP),
        (["no-such-solver"], Cause.SETUP),
    ],
    ids=str,
)
def test_the_cause_of_a_program_s_failure(tmp_path, command, cause):
    outcome = outcome_of(Program(tuple(command), tmp_path, tmp_path / "runs"))
    assert (outcome.outputs, outcome.cause) == (None, cause)


@pytest.mark.parametrize(("name", "cause"), [("SIGINT", Cause.SURROUNDINGS), ("SIGKILL", Cause.DESIGN)])
def test_the_cause_of_a_worker_s_death(name, cause):
    outcome = outcome_of(lambda x, inputs, rng: os.kill(os.getpid(), getattr(signal, name)), workers=1)
    assert (outcome.outputs, outcome.cause) == (None, cause)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        (dict, {"workers": 1, "chunks": 2}),
        (pd.DataFrame, {"chunks": 3}),
        (lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns)), {}),
    ],
)
def test_outputs_keep_their_names(form, options):
    outputs = outcome_of(lambda x, inputs, rng: form({"lift": inputs[:, 0], "drag": -inputs[:, 0]}), **options).outputs
    assert (outputs["lift"].tolist(), outputs["drag"].tolist()) == ([0, 1, 2, 3], [0, -1, -2, -3])
    assert form is not pd.DataFrame or outputs[:, 0].tolist() == [0, 1, 2, 3]


def test_a_named_buffer_is_copied():
    buffer = np.zeros(4)
    outcome = outcome_of(lambda x, inputs, rng: {"drag": buffer})
    buffer += 1
    assert not outcome.outputs["drag"].any()
