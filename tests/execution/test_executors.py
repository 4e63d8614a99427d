import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import simwise as sw
from simwise.errors import SimulationError
from simwise.study.record import read_study

START = [0.8, 0.8]


def test_a_thread_pool_is_kept_full_and_left_open(random_search):
    together = threading.Barrier(3, timeout=30)
    calls = iter(range(100))

    def simulate(x):
        if next(calls) < 3:
            together.wait()
        return x[0]

    with ThreadPoolExecutor(3) as executor:
        assert sw.minimize(simulate, START, method=random_search, max_runs=12, executor=executor).failures == 0
        assert executor.submit(abs, -1).result() == 1


def test_a_spawned_pool_takes_a_lambda_and_a_crash_loses_nothing(random_search, tmp_path):
    def simulate(x):
        return os._exit(1) if (tmp_path / "crash").exists() else x[0]

    options = {"method": random_search, "study": tmp_path / "s.db"}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert sw.minimize(simulate, START, max_runs=4, executor=executor, **options).failures == 0
        (tmp_path / "crash").touch()
        with pytest.raises(SimulationError, match="executor has stopped working"):
            sw.minimize(simulate, START, max_runs=8, executor=executor, **options)
    record = read_study(tmp_path / "s.db")
    assert (len(record.result.history), len(record.pending), record.result.failures) == (4, 1, 0)


@pytest.mark.heavy
@pytest.mark.usefixtures("no_new_children")
def test_a_timeout_frees_the_executor_and_leaves_out_the_queue(random_search, tmp_path):
    def simulate(x):
        if not (tmp_path / "stuck").exists():
            (tmp_path / "stuck").touch()
            time.sleep(600)
        return x[0]

    with ThreadPoolExecutor(1) as executor:
        result = sw.minimize(simulate, START, method=random_search, max_runs=5, executor=executor, workers=3, timeout=1)
    assert [run.ok for run in result.history] == [False, True, True, True, True]


def echo(x, inputs, rng):
    return np.c_[inputs, rng.random(len(inputs)), np.full(len(inputs), len(inputs))]


def chunked(simulate=echo):
    return sw.Problem(simulate, START, inputs=lambda rng, n: rng.random(n), loss=lambda y, inputs: y[:, 1], samples=10)


def test_chunks_keep_their_rows_and_do_not_depend_on_the_workers(random_search):
    with ThreadPoolExecutor(4) as executor:
        results = [
            sw.minimize(chunked(), method=random_search, max_runs=4, chunks=3, **options)
            for options in ({}, {"workers": 2}, {"executor": executor})
        ]
    firsts = [next(run for run in result.history if run.id == 0).data() for result in results]
    assert all(np.array_equal(data.outputs, firsts[0].outputs) for data in firsts)
    assert np.array_equal(firsts[0].outputs[:, :1], firsts[0].inputs)
    assert len(set(firsts[0].outputs[:, 1])) == 10
    assert firsts[0].outputs[:, 2].tolist() == [4] * 4 + [3] * 6
    assert [(result.runs, result.samples) for result in results] == [(4, 40)] * 3


def test_a_failed_chunk_fails_its_run_and_spares_the_rest(random_search):
    calls = []

    def simulate(*arguments):
        calls.append(1)
        return 1 / 0 if len(calls) == 2 else echo(*arguments)

    result = sw.minimize(chunked(simulate), method=random_search, max_runs=3, chunks=5)
    assert result.history[0].message.startswith("Chunk 2 of 5: ZeroDivisionError")
    assert len(calls) == 2 + 5 + 5


def test_a_simulator_that_ignores_the_size_of_its_chunk_is_told(random_search):
    with pytest.raises(SimulationError, match=r"chunks of \[5, 5\] samples"):
        sw.minimize(chunked(lambda x, inputs, rng: np.zeros((10, 2))), method=random_search, max_runs=2, chunks=2)
